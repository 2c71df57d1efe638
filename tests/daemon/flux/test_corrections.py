"""A calibrated fit of distorted readings has to give what the plain fit gives of the true ones."""

from dataclasses import replace

import pytest

from daemon.flux.closed import fit_closed
from daemon.flux.incubation import fit_incubation
from daemon.flux.open import fit_open
from daemon.flux.units import PPM_PER
from daemon.model.calibration import Correction
from tests.daemon.flux.closures import TIMES, closure, co2, series
from tests.daemon.flux.flow_rigs import cuvette_visit, open_closure, with_noise

FITS = [
    (fit_closed, closure({"CO2": co2(dry=False)}, {"H2O": series(1.2 + 0.002 * TIMES, unit="percent")})),
    (fit_open, with_noise(open_closure(), 0.1, seed=1)),
    (fit_incubation, cuvette_visit(inlet=133.0, water=0.02)),
]
CORRECTIONS = {
    "CO2": Correction(1.04, -7.0, 11),
    "NO": Correction(0.95, 0.002, 12),
    "H2O": Correction(1.1, 500, 13),
}


def distorted(measurement):
    trace, all_series, calibrations = measurement.trace, dict(measurement.trace.series), {}
    for gas in CORRECTIONS.keys() & trace.series.keys():
        true, correction = trace.series[gas], CORRECTIONS[gas]
        values = (true.values - correction.offset_ppm / PPM_PER[true.unit]) / correction.gain
        all_series[gas] = replace(
            true, values=values, precision=true.precision and true.precision / correction.gain
        )
        calibrations[f"{true.device}.{gas}"] = correction
    facts = replace(measurement.facts, calibrations=calibrations)
    return replace(measurement, trace=replace(trace, series=all_series), facts=facts)


@pytest.mark.parametrize(("fit", "true"), FITS)
def test_gain_and_offset_are_applied_before_drying(fit, true):
    measurement = distorted(true)
    [gas] = true.trace.gases
    raw = measurement.trace.series[gas].values.copy()
    [expected], [result] = fit([true]), fit([measurement])
    assert (result.flux, result.flux_se) == pytest.approx((expected.flux, expected.flux_se), rel=1e-5)
    assert Correction(result.gain, result.offset_ppm, result.calibration) == CORRECTIONS[gas]
    assert (expected.gain, expected.calibration) == (None, None)
    assert (measurement.trace.series[gas].values == raw).all()


@pytest.mark.parametrize(("fit", "true"), FITS)
def test_the_correction_factor_scales_fluxes_errors_and_limits_but_no_slope(fit, true):
    [plain], [result] = fit([true]), fit([replace(true, facts=replace(true.facts, correction_factor=1.25))])
    for name in ("flux", "flux_se", "lod", "mdf", "flux_linear", "flux_exponential"):
        before = getattr(plain, name)
        assert getattr(result, name) == (None if before is None else pytest.approx(1.25 * before))
    assert (result.slope_linear, result.correction_factor) == (plain.slope_linear, 1.25)
    assert plain.flux
