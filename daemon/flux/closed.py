"""The fit of closed-chamber measurements. docs/fitting.md describes the method."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from daemon import __version__
from daemon.flux import quality
from daemon.flux.conditions import Air, Water, air_of, status_flags, water_of, window
from daemon.flux.estimate import EXPONENTIAL, Estimate, choose, estimate
from daemon.flux.gas_law import air_mol, minimum_detectable_slope
from daemon.flux.summary import Samples, Summary, summarise
from daemon.flux.units import MOLAR_MASS_G, PPM_PER, flux_factor
from daemon.model.closure import Measurement
from daemon.model.flags import BAD, Flag, quality_of
from daemon.model.result import AREA_FLUX_UNIT, Result
from daemon.model.trace import END, START, WATER, Series

_CO2 = "CO2"
_AT_ONCE = 1000  # measurements; bounds what is held beside the results
_LOD_STANDARD_ERRORS = 1.96
_FLAG_ORDER = {flag: place for place, flag in enumerate(Flag)}


@dataclass(slots=True)
class _Gas:
    """One gas of one closure, on its way to a result."""

    series: Series
    water: Water | None
    samples: Samples


def fit_closed(measurements: Sequence[Measurement]) -> list[Result]:
    """One result for each measurement and each of its trace's gases, in that order.

    Pure: a result depends on its own measurement alone. Odd data give flags, never an exception.
    """
    results = []
    for start in range(0, len(measurements), _AT_ONCE):
        some = measurements[start : start + _AT_ONCE]
        closures = [_gases_of(measurement) for measurement in some]
        fits = iter(summarise([gas.samples for gases in closures for gas in gases.values()]))
        for measurement, gases in zip(some, closures, strict=True):
            results += _results(measurement, gases, {name: next(fits) for name in gases})
    return results


def _gases_of(measurement: Measurement) -> dict[str, _Gas]:
    """The gases that have samples to fit. CO2 is among them even without a row, since it judges the rest."""
    trace, recipe = measurement.trace, measurement.recipe
    if END not in trace.steps:
        return {}
    gases, waters, end = {}, {}, trace.steps[END]
    for name in {**trace.gases, _CO2: None}:
        series = trace.series.get(name)
        if series is None:
            continue
        if series.device not in waters:
            waters[series.device] = water_of(measurement, series.device)
        water = waters[series.device]
        zero = trace.steps[START] + measurement.facts.lag_s.get(series.device, 0.0)
        fitted = window(series, zero + recipe.deadband_s, end)
        samples = Samples(
            times=series.times[fitted],
            values=series.values[fitted],
            ppm_per_unit=PPM_PER.get(series.unit, math.nan),
            zero=zero,
            opens_s=recipe.deadband_s,
            closes_s=end - zero,
            update_period_s=series.update_period_s or math.nan,
            keep_repeats=recipe.keep_repeats,
            dry_with=None if series.dry else water,
        )
        gases[name] = _Gas(series, water, samples)
    return gases


def _results(measurement: Measurement, gases: dict[str, _Gas], fits: dict[str, Summary]) -> list[Result]:
    trace, recipe = measurement.trace, measurement.recipe
    found = {name: _estimate(gases[name], fit) for name, fit in fits.items() if fit.has_line}
    air = air_of(measurement) if found else None
    by_co2 = quality.co2_flags(found[_CO2], recipe, trace.lid_confirmed) if _CO2 in found else []
    stalled = {gases[name].series.device for name, fit in fits.items() if quality.has_stalled(fit)}
    statuses = {device: status_flags(trace, device) for device in set(trace.gases.values())} if gases else {}
    results = []
    for name, device in trace.gases.items():
        result, flags = _empty_result(measurement, name, device), {*trace.flags, *statuses.get(device, ())}
        if fit := fits.get(name):
            _add_samples(result, fit, trace.anchor + gases[name].samples.zero)
        if fit and fit.n:
            flags.update(quality.sample_flags(fit, recipe), by_co2)
        elif quality_of(flags) != BAD:
            flags.add(Flag.NO_DATA)
        if air and name in found:
            flags.update(air.flags, _water_flags(measurement, gases[name]))
            flags.update(_add_flux(result, measurement, found[name], air, gases[name].water))
        if device in stalled or (name in found and _is_frozen(measurement, name, found[name])):
            flags.add(Flag.FROZEN)
        results.append(_with_flags(result, flags))
    return results


def _estimate(gas: _Gas, fit: Summary) -> Estimate:
    stated = (gas.series.precision or 0.0) * gas.samples.ppm_per_unit
    return estimate(fit, stated if 0 < stated < math.inf else None)


def _empty_result(measurement: Measurement, gas: str, device: str) -> Result:
    closure, trace, facts = measurement.closure, measurement.trace, measurement.facts
    return Result(
        closure=closure.id,
        chamber=closure.chamber,
        start=float(trace.anchor + trace.steps[START]),
        gas=gas,
        qc=BAD,
        site=closure.site,
        method=closure.method,
        device=device,
        recipe=measurement.recipe.version,
        volume_l=_finite(facts.volume_l),
        area_m2=_finite(facts.area_m2),
        lag_s=_finite(facts.lag_s.get(device, 0.0)),
        deadband_s=float(measurement.recipe.deadband_s),
        software=__version__,
    )


def _add_samples(result: Result, fit: Summary, zero_utc: float) -> None:
    result.n, result.n_missing, result.n_repeats = fit.n, fit.n_missing, fit.n_repeats
    if fit.n:
        result.window_start = _finite(zero_utc + fit.first_s)
        result.window_end = _finite(zero_utc + fit.last_s)


def _add_flux(
    result: Result, measurement: Measurement, found: Estimate, air: Air, water: Water | None
) -> list[Flag]:
    """Fills in the numbers of the fit, and returns its flags."""
    fit, trace, recipe = found.fit, measurement.trace, measurement.recipe
    first_water = float(water.fractions[0]) if water else 0.0
    # Water's own balance is wrong without the factor, whatever the recipe says.
    dry_share = 1 - first_water if recipe.water_correction or result.gas == WATER else 1.0
    flux_per_slope = dry_share * _air_mol_m2(measurement, air)
    limit = recipe.flux_limit_ug_m2_h.get(result.gas) if result.gas in MOLAR_MASS_G else None
    model, rule = choose(found, recipe, limit and limit * _per_ug_m2_h(result.gas) / flux_per_slope)
    slope, error, intercept, rss = (
        (fit.curve_slope, found.curve_se, fit.curve_intercept, fit.curve_rss)
        if model == EXPONENTIAL
        else (fit.line_slope, found.line_se, fit.line_intercept, fit.line_rss)
    )
    least_slope = minimum_detectable_slope(
        found.precision, trace.steps[END] - trace.steps[START], fit.span_s / (fit.n - 1)
    )
    result.model, result.rule = model, rule.value
    result.flux, result.flux_se = _finite(slope * flux_per_slope), _finite(error * flux_per_slope)
    result.lod = _finite(_LOD_STANDARD_ERRORS * error * flux_per_slope)
    result.mdf = _finite(least_slope * flux_per_slope)
    result.slope_linear, result.slope_linear_se = fit.line_slope, _finite(found.line_se)
    result.flux_linear = _finite(fit.line_slope * flux_per_slope)
    if found.has_curve:
        result.slope_exponential, result.slope_exponential_se = fit.curve_slope, _finite(found.curve_se)
        result.flux_exponential, result.kappa = _finite(fit.curve_slope * flux_per_slope), fit.kappa
    rmse = math.sqrt(rss / fit.n)
    result.c0_ppm, result.rmse_ppm, result.precision_ppm = _finite(intercept), rmse, found.precision
    if fit.total_ss > 0:
        result.r2, result.nrmse = 1 - rss / fit.total_ss, rmse / fit.value_range
    result.autocorrelation = _finite(fit.autocorrelation)
    result.temperature_c, result.pressure_kpa = air.temperature_c, air.pressure_kpa
    result.h2o_mmol_mol = 1000 * first_water if water else None
    flags = quality.fit_flags(found, model, rule)
    return flags if result.flux is not None else [*flags, Flag.IMPOSSIBLE_GEOMETRY]


def _air_mol_m2(measurement: Measurement, air: Air) -> float:
    volume_l, area_m2 = float(measurement.facts.volume_l), float(measurement.facts.area_m2)
    if not (0 < volume_l < math.inf and 0 < area_m2 < math.inf):
        return math.nan
    return air_mol(volume_l, air.temperature_c, air.pressure_kpa) / area_m2 or math.nan


@cache
def _per_ug_m2_h(gas: str) -> float:
    return flux_factor(gas, "ug m-2 h-1", AREA_FLUX_UNIT)


def _water_flags(measurement: Measurement, gas: _Gas) -> list[Flag]:
    if gas.series.dry:
        return [Flag.WATER_ASSUMED] if measurement.recipe.water_correction and not gas.water else []
    if gas.water:
        first_s, last_s = gas.water.times[0], gas.water.times[-1]
        opens_s, closes_s = gas.samples.opens_s, gas.samples.closes_s
        if min(last_s, closes_s) - max(first_s, opens_s) >= (closes_s - opens_s) / 2:
            return []
    return [Flag.WATER_MISSING]


def _is_frozen(measurement: Measurement, gas: str, found: Estimate) -> bool:
    if not found.fit.constant:
        return False
    if gas == _CO2 or not quality.rounding_hides_noise(found):
        return True
    trace = measurement.trace
    device = trace.series[gas].device
    zero = trace.steps[START] + measurement.facts.lag_s.get(device, 0.0)
    for series in trace.series.values():
        if series.device == device and series.unit in PPM_PER:
            values = series.values[window(series, zero + found.fit.first_s, zero + found.fit.last_s)]
            if len(np.unique(values[np.isfinite(values)])) > 1:
                return False
    return True


def _with_flags(result: Result, flags: Iterable[Flag]) -> Result:
    result.flags = tuple(sorted(flags, key=_FLAG_ORDER.__getitem__))
    result.qc = quality_of(result.flags)
    return result


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
