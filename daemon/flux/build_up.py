"""What a trace shows of the air before its build-up, and of when that began."""

import math
from typing import NamedTuple

import numpy as np

from daemon.flux.conditions import window
from daemon.flux.least_squares import fit_curves
from daemon.flux.samples import CO2
from daemon.flux.units import PPM_PER
from daemon.model.closure import Measurement
from daemon.model.trace import CLOSE, END, FLUSH, START, WATER, Floats, Series

_BEFORE_S = 30.0  # the air just before counts, since a calm night's drifts
_LEAST_SAMPLES = 8
_TIMING_ERRORS = 3.0  # standard errors of an onset that fit into its tolerance
_LEAST_WATER_RISE = 0.01  # of its level: more than the weather does in one closure
_WATER_STANDARD_ERRORS = 5.0


class _Onset(NamedTuple):
    error_s: float
    time_s: float


def onset_tolerance_s(measurement: Measurement) -> float:
    """Half the flow doubles the lag, and that has to show."""
    trace = measurement.trace
    return max(0.45 * _lag_s(measurement, trace.series[CO2]), 0.02 * (trace.steps[END] - trace.steps[START]))


@np.errstate(all="ignore")
def onset_s(measurement: Measurement) -> float | None:
    """When the curve, followed back, leaves the level under the open lid; in seconds from t = 0.

    By CO2 or water, whichever fixes it better. None if neither does.
    """
    trace = measurement.trace
    if FLUSH not in trace.steps or CO2 not in trace.series:
        return None
    onsets = (_onset(measurement, trace.series[gas]) for gas in (CO2, WATER) if gas in trace.series)
    most_s = onset_tolerance_s(measurement) / _TIMING_ERRORS
    timed = [onset for onset in onsets if onset and onset.error_s <= most_s]
    return min(timed).time_s if timed else None


def ambient_ppm(measurement: Measurement) -> Floats:
    """The CO2 that the analyzer saw before the valves came to this chamber."""
    trace = measurement.trace
    if FLUSH not in trace.steps:
        return np.empty(0)
    return _between(trace.series[CO2], trace.steps[FLUSH] - _BEFORE_S, trace.steps[FLUSH])[1]


@np.errstate(all="ignore")
def water_rises(measurement: Measurement) -> bool:
    """As it does under a shut lid, even while photosynthesis and respiration cancel."""
    if not (series := measurement.trace.series.get(WATER)):
        return False
    times, ppm = _fitted(measurement, series)
    if len(ppm) < _LEAST_SAMPLES:
        return False
    fits = fit_curves([times], [ppm])
    least = max(_WATER_STANDARD_ERRORS * fits.line_se[0], _LEAST_WATER_RISE * ppm.mean() / np.ptp(times))
    return bool(fits.line_slope[0] > least)


def _onset(measurement: Measurement, series: Series) -> _Onset | None:
    steps = measurement.trace.steps
    if CLOSE not in steps:
        return None
    # The first half of a flush is left to the tube's stale air.
    last = steps[CLOSE] + _lag_s(measurement, series)
    _, before = _between(series, last - min((steps[CLOSE] - steps[FLUSH]) / 2, _BEFORE_S), last)
    times, ppm = _fitted(measurement, series)
    if not len(before) or len(ppm) < _LEAST_SAMPLES:
        return None
    fits = fit_curves([times], [ppm])
    noise = math.sqrt(fits.curve_rss[0] / (len(ppm) - 3))
    start_error = fits.curve_se[0] * (times[0] + np.ptp(times) / 4)
    error = math.hypot(start_error, max(noise, before.std()) / math.sqrt(len(before)))
    slope = fits.curve_slope[0]
    return _Onset(float(error / abs(slope)), float((before.mean() - fits.curve_intercept[0]) / slope))


def _fitted(measurement: Measurement, series: Series) -> tuple[Floats, Floats]:
    steps = measurement.trace.steps
    zero = steps[START] + _lag_s(measurement, series)
    times, ppm = _between(series, zero + measurement.recipe.deadband_s, steps[END])
    return times - zero, ppm


def _between(series: Series, start: float, end: float) -> tuple[Floats, Floats]:
    part = window(series, start, end)
    ppm = series.values[part] * PPM_PER.get(series.unit, math.nan)
    plausible = (ppm >= 0) & (ppm <= 1e6)
    return series.times[part][plausible], ppm[plausible]


def _lag_s(measurement: Measurement, series: Series) -> float:
    return measurement.facts.lag_s.get(series.device, 0.0)
