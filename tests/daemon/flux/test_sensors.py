import numpy as np
import pytest

from daemon.flux.sensors import summary

NAN = float("nan")


@pytest.mark.parametrize(
    ("kind", "values", "expected"),
    [
        ("level", [90, 1, 2, 6, 90], 3),
        ("level", [90, 1, NAN, 6, 90], 3.5),
        ("level", [7, NAN, NAN, NAN, 90], 7),
        ("level", [NAN, NAN, NAN, NAN, 90], None),
        ("direction", [180, 350, 20, 5, 180], 5),
        ("direction", [180, 350, 10, 0, 180], 0),
        ("counter", [100.0, 100.2, 100.2, 100.6, 200], 0.6),
        ("counter", [65530, 65535, 0, 2, 9], 7),
        ("counter", [300, 300.1, 100, 100.1, 200], 0.2),
        ("counter", [50.0, 50.02, 49.97, 49.99, 60], 0),
        ("counter", [5, NAN, NAN, NAN, 9], None),
    ],
)
def test_a_closure_from_5_to_30_s_of_readings_every_10_s(kind, values, expected):
    found = summary(kind, np.arange(5) * 10.0, np.array(values, dtype=float), 5, 30)
    assert found == pytest.approx(expected)
