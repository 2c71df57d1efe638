import math

import numpy as np
import pytest

from daemon.flux.chromatograph import calibrate

CURVE, RUNNING = [0.279, 0.330, 0.381, 0.457], [0.330]
STANDARDS = [*CURVE, *[None] * 15, *RUNNING, *[None] * 15] * 2 + CURVE
PLACES = np.arange(len(STANDARDS))
IS_SAMPLE = np.array([it is None for it in STANDARDS])
TRUTH = np.array([it or 0.3 + 0.01 * (place % 15) for place, it in enumerate(STANDARDS)])


def test_one_curve_by_hand():
    found = calibrate([130, 190, 250, 310, 220], [1.2, 1.8, 2.4, 3.0, None])
    assert found.ppm[-1] == pytest.approx(2.1)


def test_the_running_standards_take_out_a_drift_that_the_curves_miss():
    response = np.interp(PLACES, [1.5, 19, 36.5, 54, 71.5], [1, 1.06, 1, 0.95, 1])
    found = calibrate((40 + 900 * TRUTH) * response, STANDARDS)
    assert found.ppm[IS_SAMPLE] == pytest.approx(TRUTH[IS_SAMPLE], rel=0.004)
    assert found.drift[19] == pytest.approx(1.06, abs=0.003)


def test_a_bent_response_gets_a_parabola():
    found = calibrate(1000 * TRUTH - 400 * TRUTH**2, STANDARDS)
    assert found.ppm == pytest.approx(TRUTH)


def test_the_precision_and_the_error_of_scale_are_those_of_the_noise():
    rng, precisions, held = np.random.default_rng(1), [], []
    for _ in range(120):
        areas = (40 + 900 * (TRUTH + rng.normal(0, 0.002, len(TRUTH)) * ~IS_SAMPLE)) * (1 + PLACES / 3000)
        found = calibrate(areas, STANDARDS)
        precisions.append(found.precision_ppm)
        held.append(abs((found.ppm[15] - found.ppm[14]) / -0.14 - 1) < 1.96 * found.scale_error)
    assert np.mean(precisions) == pytest.approx(0.002, rel=0.08)
    assert 0.89 < np.mean(held) < 1


def test_missing_peaks_and_samples_beyond_the_standards():
    found = calibrate([279, math.nan, 381, 457, 900, math.nan, 470], [*CURVE, None, None, None])
    assert found.ppm[4:] == pytest.approx([0.9, math.nan, 0.47], nan_ok=True)
    assert found.beyond.tolist() == [False] * 4 + [True, False, False]


@pytest.mark.parametrize(
    ("areas", "standards", "cause"),
    [
        ([1, 2, 3], [0.3, 0.4, None], "at least 3 mole fractions, and this run has 2"),
        ([1, 2], [None, None], "has 0"),
        ([279, 381, 330, 457], CURVE, "do not rise evenly"),
        ([457, 381, 330, 279], CURVE, "do not rise evenly"),
        ([0, 0, 0, 0], CURVE, "failed injection"),
        ([279, 330, 381, 457, 300, 3], [*CURVE, None, 0.33], "failed injection"),
    ],
)
def test_standards_that_give_no_curve(areas, standards, cause):
    with pytest.raises(ValueError, match=cause):
        calibrate(areas, standards)
