"""Days of `lettosuo` with faults drawn from a seed. benchmarks/year.py runs the same for a year."""

import pytest

from tests.support.endurance import endure

# Slower polls than the example's, so that the days cost less.
FRUGAL = {f"devices.{name}.poll_s": 60 for name in ("picarro", "relays", "switches", "pt100")}
OF_THE_CABIN = [
    *("broker-down", "broker-frozen", "postgresql-down", "postgresql-frozen", "disk-full"),
    *("clock-forward", "clock-back", "clock-wrong-at-boot", "power-cut"),
]


@pytest.mark.parametrize(("seed", "hours", "kinds"), [(11, 48, ()), (12, 30, OF_THE_CABIN)])
def test_the_promises_hold_through_faults(tmp_path, seed, hours, kinds):
    outcome = endure(tmp_path, hours, seed, FRUGAL, kinds)
    assert outcome.broken == [], f"seed {seed}"
    assert outcome.faults.total() >= hours / 2
    assert outcome.objects[-1] < 1.05 * outcome.objects[0], f"seed {seed}"
