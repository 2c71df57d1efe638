import pytest

from daemon.files.lab_table import read_lab_table
from daemon.model.errors import BadInput

VIALS, TUBES = [("N2O", "ppm")], [("α-pinene", "ng")]
KNOWN = {"s-1", "s-2", "s-3"}


def read(tmp_path, text, wanted=VIALS):
    path = tmp_path / "lab.csv"
    path.write_text(text, "utf-8")
    return read_lab_table(path, wanted, KNOWN)


def values(found):
    return {it.id: it.finding.value for it in found.stated}


def test_a_spreadsheets_table(tmp_path):
    found = read(
        tmp_path, "GC 2\n\nSample ID;N2O (ppb);Comment\n;ppb;\nS-01;331,5;ok\nS2;NA;\nS3;;\nQ9;oops;\n"
    )
    assert values(found) == {"S-01": pytest.approx(0.3315), "S2": None}
    assert (found.unknown, list(found.unused)) == (["Q9"], ["Comment"])


def test_peak_areas_follow_the_curve_and_the_drift_of_each_run(tmp_path):
    """The area is 1000 x ppm in run a and twice that in b, and gains 0.1 % with each injection."""
    injections = [0.279, 0.33, 0.381, 0.457, ("S1", 0.35), 0.33, ("S2", 0.4), 0.279, 0.33, 0.381, 0.457]
    lines = ["vial,run,N2O_area,N2O_ppm"]
    for run, scale, run_injections in (
        ("a", 1000, injections),
        ("b", 2000, [*injections[:4], ("S3", 0.7), 0.33]),
    ):
        for place, it in enumerate(run_injections):
            name, ppm = it if isinstance(it, tuple) else ("std", it)
            lines.append(
                f"{name},{run},{scale * ppm * (1 + place / 1000):.4f},{ppm if name == 'std' else ''}"
            )
    found = read(tmp_path, "\n".join([*lines, "Total,b,5000,2.5"]))
    assert values(found) == pytest.approx({"S1": 0.35, "S2": 0.4, "S3": 0.7}, rel=0.01)
    assert [it.finding.beyond_standards for it in found.stated] == [False, False, True]
    assert found.unknown == []


def test_masses_come_with_the_blanks(tmp_path):
    found = read(tmp_path, "tube,α-pinene (ng)\nField blank,0.2\nS1,12.5\nS2,<0.04\nblank 2,0.3\n", TUBES)
    assert values(found) == {"S1": 12.5, "S2": 0.02}
    assert found.stated[0].finding.blanks == (0.2, 0.3)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("vial,N2O_area\nS1,330", "N2O: a curve needs standards"),
        ("vial,type,N2O_ppm\nS1,spike,0.33", "line 2: the type `spike`"),
        ("vial,leaked,N2O_ppm\nS1,perhaps,0.33", "line 2: leaked is `perhaps`"),
        ("vial,N2O_ppm\nS1,-0.33", "line 2: N2O_ppm: -0.33 is impossible"),
        ("vial,type,N2O\nS1,sample,0.33", "some of N2O_ppm, N2O_ppb, N2O_area"),
    ],
)
def test_faults_are_named(tmp_path, text, words):
    with pytest.raises(BadInput, match=words):
        read(tmp_path, text)
