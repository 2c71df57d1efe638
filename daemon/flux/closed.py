"""The fit of closed-chamber measurements. docs/fitting.md describes the method."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from daemon import __version__
from daemon.flux.conditions import Air, air_of, status_flags, window
from daemon.flux.gas_fit import GasFit, fit_gases
from daemon.flux.samples import CO2, Samples, samples_of
from daemon.flux.units import PPM_PER
from daemon.model.closure import Measurement
from daemon.model.flags import BAD, Flag, quality_of
from daemon.model.result import Result
from daemon.model.trace import END, START, Trace

_AT_ONCE = 1000  # measurements; bounds what is held beside the results


def fit_closed(measurements: Sequence[Measurement]) -> list[Result]:
    """One result for each measurement and each of its trace's gases, in that order.

    Pure: a result depends on its own measurement alone. Odd data give flags, never an exception.
    """
    results: list[Result] = []
    for start in range(0, len(measurements), _AT_ONCE):
        some = measurements[start : start + _AT_ONCE]
        airs = [air_of(each) if END in each.trace.steps else None for each in some]
        closures = [samples_of(each, air) if air else {} for each, air in zip(some, airs, strict=True)]
        fits = iter(fit_gases([samples for gases in closures for samples in gases.values()]))
        for measurement, air, gases in zip(some, airs, closures, strict=True):
            if air:
                results += _results(measurement, air, gases, {gas: next(fits) for gas in gases})
            else:
                results += (_result(measurement, gas, [], {}) for gas in measurement.trace.gases)
    return results


def _results(
    measurement: Measurement, air: Air, gases: Mapping[str, Samples], fits: Mapping[str, GasFit]
) -> Iterator[Result]:
    """Joins the gases' own fits with what they, and the rest of the trace, say about each other."""
    trace = measurement.trace
    by_co2 = fits[CO2].flags_if_co2 if CO2 in fits else []
    if trace.lid_confirmed:
        by_co2 = [flag for flag in by_co2 if flag != Flag.CO2_FLAT]
    stalled = [gases[gas].series.device for gas, fit in fits.items() if fit.stalled]
    statuses = {device: status_flags(trace, device) for device in set(trace.gases.values())}
    for gas, device in trace.gases.items():
        fit = fits.get(gas)
        flags = statuses[device] + (fit.flags if fit else [])
        if device in stalled or (fit and _is_frozen(trace, gas, gases[gas], fit)):
            flags.append(Flag.FROZEN)
        columns = fit.columns if fit else {}
        if columns.get("model"):
            water = gases[gas].water
            flags += by_co2 + air.flags + _water_flags(gases[gas], measurement.recipe.water_correction)
            columns["temperature_c"], columns["pressure_kpa"] = air.temperature_c, air.pressure_kpa
            columns["h2o_mmol_mol"] = 1000 * water.first if water else None
        yield _result(measurement, gas, flags, columns)


def _result(measurement: Measurement, gas: str, flags: list[Flag], columns: dict[str, Any]) -> Result:
    closure, trace, facts = measurement.closure, measurement.trace, measurement.facts
    device = trace.gases[gas]
    ordered, qc = _verdict(trace.flags.union(flags), has_samples=bool(columns.get("n")))
    return Result(
        closure=closure.id,
        chamber=closure.chamber,
        start=float(trace.anchor + trace.steps[START]),
        gas=gas,
        qc=qc,
        flags=ordered,
        site=closure.site,
        method=closure.method,
        device=device,
        recipe=measurement.recipe.version,
        volume_l=_finite(facts.volume_l),
        area_m2=_finite(facts.area_m2),
        lag_s=_finite(facts.lag_s.get(device, 0.0)),
        deadband_s=float(measurement.recipe.deadband_s),
        software=__version__,
        **columns,
    )


@lru_cache(maxsize=256)
def _verdict(flags: frozenset[Flag], has_samples: bool) -> tuple[tuple[Flag, ...], str]:
    if not has_samples and quality_of(flags) != BAD:
        flags |= {Flag.NO_DATA}
    return tuple(flag for flag in Flag if flag in flags), quality_of(flags)


def _water_flags(samples: Samples, water_correction: bool) -> list[Flag]:
    water, terms = samples.water, samples.terms
    if samples.series.dry:
        return [Flag.WATER_ASSUMED] if water_correction and not water else []
    covered_s = min(water.times[-1], terms.closes_s) - max(water.times[0], terms.opens_s) if water else 0.0
    return [] if covered_s >= (terms.closes_s - terms.opens_s) / 2 else [Flag.WATER_MISSING]


def _is_frozen(trace: Trace, gas: str, samples: Samples, fit: GasFit) -> bool:
    """A constant trace gas is no fault if rounding explains it and the analyzer's other gases move."""
    if not fit.constant:
        return False
    if gas == CO2 or not fit.rounding_hides_noise:
        return True
    for series in trace.series.values():
        if series.device == samples.series.device and series.unit in PPM_PER:
            values = series.values[window(series, samples.times[0], samples.times[-1])]
            if series is not samples.series and len(np.unique(values[np.isfinite(values)])) > 1:
                return False
    return True


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None
