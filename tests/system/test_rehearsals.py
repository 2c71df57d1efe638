"""Whole rehearsals through the command, judged against the simulator's truth and against `fit`."""

import pytest

from tests.support.needs import recordings
from tests.support.processes import chamberd, table
from tests.support.scores import coverage, median_error, rehearse, seconds, with_truth


def test_a_day_of_lettosuo(tmp_path):
    fluxes = rehearse(tmp_path, "lettosuo", "--hours", 24, "--seed", 3)
    assert len({row["closure"] for row in fluxes}) == 144
    for gas, limit in (("CO2", 0.01), ("CH4", 0.10)):
        pairs = with_truth(tmp_path, fluxes, gas)
        assert len(pairs) == 144
        assert median_error(pairs) < limit
        assert sum(row["qc"] == "good" for row, _ in pairs) >= 0.98 * 144
    assert (
        chamberd("export", tmp_path / "out" / "site.toml").stdout
        == (tmp_path / "out" / "fluxes.csv").read_text()
    )


def test_frozen_soil_gives_small_fluxes_that_are_not_condemned(tmp_path):
    fluxes = rehearse(tmp_path, "lettosuo", "--hours", 3, "--start", "2026-02-01T00:00")
    assert fluxes[0]["start"].startswith("2026-02-01T00:02:") and fluxes[0]["start"].endswith("+02:00")
    assert all(abs(float(row["flux"])) < 0.5 for row in fluxes)
    assert "bad" not in {row["qc"] for row in fluxes}


def test_six_hours_of_hyytiala(tmp_path):
    pairs = with_truth(tmp_path, rehearse(tmp_path, "hyytiala", "--hours", 6, "--seed", 3), "CO2")
    assert len(pairs) == 12
    assert all(0.5 <= truth * 44.01 * 3600e-6 <= 1.2 for _, truth in pairs)  # g m-2 h-1
    assert {row["qc"] for row, _ in pairs} == {"good"}
    assert median_error(pairs) < 0.03


def test_a_run_of_the_incubator_has_honest_intervals(tmp_path):
    """A whole experiment takes minutes, and is in benchmarks/accuracy.py."""
    pairs = with_truth(tmp_path, rehearse(tmp_path, "no-incubator", "--hours", 8), "NO")
    assert len(pairs) > 180
    assert 0.90 <= coverage(pairs) <= 0.99


def test_the_same_seed_gives_the_same_table_and_another_seed_another(tmp_path):
    first, again, other = (rehearse(tmp_path, "desk", "--hours", 0.05, "--seed", seed) for seed in (5, 5, 6))
    assert len(first) == 24
    assert first == again
    assert first[0]["flux"] != other[0]["flux"]


def test_a_real_recording_over_the_wire_gives_the_slopes_of_fit(tmp_path):
    files = sorted((recordings() / "picarro-g2308").glob("*.dat"))
    live = rehearse(tmp_path, "picarro-sequencer", "--replay", *files)
    whole = [row for row in live if not {"start_unseen", "interrupted"} & set(row["flags"].split(";"))]
    assert [row["chamber"] for row in whole if row["gas"] == "CO2"] == ["6", "7", "2", "3", "4"]
    assert len(whole) == 15
    for chamber, lag_s in {"6": 330, "7": 390, "2": 240, "3": 360, "4": 360}.items():
        options = ["--volume-l", 50, "--area-m2", 0.25, "--lag-s", lag_s, "--deadband-s", 120]
        fitted = chamberd("fit", *files, "--valve-column", "solenoid_valves", "--chamber", chamber, *options)
        by_gas = {row["gas"]: row for row in table(fitted.stdout)}
        for row in (row for row in whole if row["chamber"] == chamber):
            expected = by_gas[row["gas"]]
            slope = float(expected["slope_linear"])
            allowed = max(float(expected["slope_linear_se"]), 0.02 * abs(slope))
            assert float(row["slope_linear"]) == pytest.approx(slope, abs=allowed), (chamber, row["gas"])
            assert seconds(row) == pytest.approx(seconds(expected), abs=2)
