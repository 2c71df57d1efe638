"""What there is to see of one gas in one closure: its readings, which of them were fitted, and the fits.

It follows the result's columns and the trace's steps, so a new method is drawn without a word here.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from daemon.flux.corrections import calibrated
from daemon.flux.flow_through import FlowThrough
from daemon.flux.open import transient
from daemon.flux.robust import without_outliers
from daemon.flux.summary import is_reading
from daemon.flux.units import PPM_PER
from daemon.flux.visits import Readings
from daemon.methods.registry import METHODS
from daemon.model.closure import Measurement
from daemon.model.result import Result
from daemon.model.trace import END, START, WATER, Floats

_CURVE_POINTS = 60


class Points(NamedTuple):
    seconds: Floats  # after the closure's start, as the analyzer saw them
    ppm: Floats  # calibrated, and in dry air


NO_POINTS = Points(np.empty(0), np.empty(0))


class Curve(NamedTuple):
    model: str
    points: Points
    residuals_ppm: Floats  # of the fitted readings


@dataclass(frozen=True, slots=True)
class Sketch:
    result: Result
    fitted: Points = NO_POINTS
    others: Points = NO_POINTS  # outside the window, held values and outliers
    references: Points = NO_POINTS  # of the incoming air
    inlet: Points = NO_POINTS  # what they give for the time between them
    curves: list[Curve] = field(default_factory=list)  # the chosen one is last
    lag_s: float = 0.0
    opens_s: float = 0.0  # the dead band ends
    end_s: float | None = None


@np.errstate(all="ignore")
def sketch_of(measurement: Measurement, result: Result) -> Sketch:
    """`measurement` is what the result was fitted from. Its series may go on after the end."""
    measurement, gas = calibrated(measurement), result.gas
    trace, lag_s = measurement.trace, result.lag_s or 0.0
    if gas not in trace.series:
        return Sketch(result)
    start, readings = trace.steps[START], _all_readings(measurement, gas)
    if END not in trace.steps:
        return Sketch(result, others=readings)
    recipe, method = measurement.recipe, METHODS.get(result.method)
    skipped_s = recipe.deadband_s + (recipe.settle_s if method and method.settles_in_window else 0.0)
    through = FlowThrough.read(measurement, skipped_s)
    fitted, inlet = _fitted(through.outlet[gas], result), through.inlet(gas)
    references = [
        Points(it.start - start + it.times + lag_s, it.ppm) for it in (inlet.references if inlet else ())
    ]
    between = np.array([it.middle for it in (inlet.references if inlet else ())])
    used = np.concatenate([fitted.times + lag_s, *(it.seconds for it in references)])
    is_other = ~np.isin(readings.seconds.round(3), used.round(3))
    return Sketch(
        result,
        fitted=Points(fitted.times + lag_s, fitted.ppm),
        others=Points(readings.seconds[is_other], readings.ppm[is_other]),
        references=Points(*map(np.concatenate, zip(NO_POINTS, *references, strict=True))),
        inlet=Points(between - start + lag_s, np.array([inlet.at(it).value for it in between if inlet])),
        curves=sorted(_curves(through, fitted, result), key=lambda it: it.model == result.model),
        lag_s=lag_s,
        opens_s=lag_s + skipped_s,
        end_s=trace.steps[END] - start,
    )


class _Fitted(NamedTuple):
    times: Floats  # from the fit's t = 0
    ppm: Floats


def _all_readings(measurement: Measurement, gas: str) -> Points:
    trace, lags = measurement.trace, measurement.facts.lag_s
    series = trace.series[gas]
    ppm = series.values * PPM_PER.get(series.unit, math.nan)
    valid = is_reading(series.values, ppm)
    times, ppm = series.times[valid], ppm[valid]
    water = trace.series.get(f"{series.device}.{WATER}") or trace.series.get(WATER)
    if water and not series.dry:
        water_ppm = water.values * PPM_PER.get(water.unit, math.nan)
        if (known := is_reading(water.values, water_ppm) & (water_ppm < 1e6)).any():
            later_s = lags.get(water.device, 0.0) - lags.get(series.device, 0.0)
            ppm = ppm / (1 - 1e-6 * np.interp(times + later_s, water.times[known], water_ppm[known]))
    return Points(times - trace.steps[START], ppm)


def _fitted(outlet: Readings, result: Result) -> _Fitted:
    times, ppm, samples = outlet.times, outlet.ppm, outlet.samples
    noise = float(np.fmax(samples.terms.precision_ppm, outlet.rounding / 2))
    if result.model == "robust" and (rest := without_outliers(samples, times, ppm, noise)):
        kept = np.isin(times, rest.times - samples.terms.zero)
        return _Fitted(times[kept], ppm[kept])
    return _Fitted(times, ppm)


def _curves(through: FlowThrough, fitted: _Fitted, result: Result) -> Iterator[Curve]:
    if not len(fitted.times):
        return
    lag_s = result.lag_s or 0.0
    for model, slope, kappa in _slopes(result):
        first_s = fitted.times[0] if model == "steady" else min(0.0, fitted.times[0])
        times = np.linspace(first_s, fitted.times[-1], _CURVE_POINTS if kappa else 2)
        left = fitted.ppm - slope * _rise(fitted.times, kappa)
        # A least-squares fit leaves residuals whose mean is zero, which fixes its level.
        yield Curve(
            model, Points(times + lag_s, left.mean() + slope * _rise(times, kappa)), left - left.mean()
        )
    inlet = through.inlet(result.gas)
    if result.model == "transient" and inlet and (found := transient(through, result.gas, inlet)):
        left = found.residuals_ppm
        yield Curve(result.model, Points(fitted.times + lag_s, fitted.ppm - left), left)


def _slopes(result: Result) -> Iterator[tuple[str, float, float]]:
    """Each model's name, its slope at t = 0, and its kappa."""
    if result.slope_linear is not None:
        yield "robust" if result.model == "robust" else "linear", result.slope_linear, 0.0
    if result.slope_exponential is not None and result.kappa:
        yield "exponential", result.slope_exponential, result.kappa
    if result.kappa_learned is not None and result.flux is not None and result.flux_linear:
        yield "learned", (result.slope_linear or 0.0) * result.flux / result.flux_linear, result.kappa_learned
    if result.model == "steady":
        yield "steady", 0.0, 0.0


def _rise(times: Floats, kappa: float) -> Floats:
    return -np.expm1(-kappa * times) / kappa if kappa else times
