import gzip

import pytest

from hw_sim.instruments.picarro import Picarro
from hw_sim.recording import BadRecording, read_datalogs
from tests.hw_sim.bench import hookup, host_of
from tests.support.needs import recordings

HEADER = "EPOCH_TIME INST_STATUS MPVPosition solenoid_valves CH4_dry H2O \n"
ROWS = [
    "1673165810.161 963 7.0E+00 0 2.0681866517E+00 9.2337778443E-01 \n",
    "1673165811.000 899 4.26E+00 0 2.0700000000E+00 9.3000000000E-01 \n",
    "1673165812.500 963 2.0E+00 0 2.0800000000E+00 9.4000000000E-01 \n",
]
WHOLE = (HEADER + "".join(ROWS)).encode()


def test_overlapping_files_are_served_once_each_row_at_its_time(tmp_path):
    (tmp_path / "a.dat.gz").write_bytes(gzip.compress((HEADER + ROWS[1] + ROWS[2].rstrip()).encode()))
    (tmp_path / "b.dat").write_text(HEADER + ROWS[0] + ROWS[1] + "\n", "utf-8-sig", newline="\r\n")
    recording = read_datalogs(tmp_path.iterdir(), ["CH4_dry", "H2O"])
    wired = hookup({"columns": ["CH4_dry_ppb", "H2O_ppm"]}, start=recording.start, recording=recording)
    host = host_of(wired, Picarro(wired))
    host.wait(1)
    assert host.ask(b"_Valves_Seq_Readstate\r_Instr_GetStatus\r") == b"ON;4.26\r899\r"
    host.wait(100)
    assert host.ask(b"_Meas_GetBuffer\r").split(b"\r")[:4] == [
        b"3;",
        b"23/01/08 08:16:50.161;2068.187;9233.778;",
        b"23/01/08 08:16:51.000;2070.000;9300.000;",
        b"23/01/08 08:16:52.500;2080.000;9400.000;",
    ]


@pytest.mark.parametrize(
    ("content", "says"),
    [
        (WHOLE[:-30], "line 4: the row is cut off"),
        (WHOLE[:-6], "line 4: the row is cut off"),
        (gzip.compress(WHOLE)[:-20], "gzip data is cut off"),
        (WHOLE.replace(b"2.07", b"x.07"), "line 3: CH4_dry is"),
        (WHOLE.replace(b"1673165811.000", b"nan"), "line 3: EPOCH_TIME is"),
        (WHOLE.replace(b"CH4_dry", b"CH4"), r"no CH4_dry column \(it has CH4\)"),
        (HEADER.encode(), "no rows"),
        (b"", "only Picarro DataLog files"),
        (bytes(range(256)), "only Picarro DataLog files"),
    ],
)
def test_an_unsuitable_file_is_named(tmp_path, content, says):
    path = tmp_path / "day.dat"
    path.write_bytes(content)
    with pytest.raises(BadRecording, match=f"day.dat.*{says}"):
        read_datalogs([path], ["CH4_dry"])


@pytest.mark.parametrize(
    ("folder", "start", "valve"),
    [("picarro-g2308", 1652123131.825, "solenoid_valves"), ("picarro-g2301", 1441045125.376, "MPVPosition")],
)
def test_real_recordings(folder, start, valve):
    recording = read_datalogs((recordings() / folder).iterdir(), ["CO2"])
    assert (recording.start, recording.valve_column()) == (start, valve)
