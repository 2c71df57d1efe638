"""Ancillary sensors: one number for a stretch of time."""

import numpy as np

from daemon.flux.conditions import EDGE_S
from daemon.model.trace import END, START, Floats, SensorKind, Trace, sensor_key


def sensor_values(trace: Trace) -> dict[str, float | None]:
    """Each of the trace's sensors over its closure; None without a reading, or if it never ended."""
    values: dict[str, float | None] = dict.fromkeys(trace.sensors)
    for name, kind in trace.sensors.items():
        if END in trace.steps and (series := trace.series.get(sensor_key(name))):
            values[name] = summary(kind, series.times, series.values, trace.steps[START], trace.steps[END])
    return values


def summary(kind: SensorKind, times: Floats, values: Floats, start: float, end: float) -> float | None:
    """A level's mean, a direction's mean on the compass, or a counter's increase."""
    known = np.isfinite(values) & (times <= end + EDGE_S)
    times, values = times[known], values[known]
    if kind == "counter":
        last_before = max(int(times.searchsorted(start + EDGE_S)) - 1, 0)
        return _increase(values[last_before:])
    during = values[times >= start - EDGE_S]
    # A slow sensor may not have been read in a short closure.
    readings = during if len(during) else values[-1:]
    if not len(readings):
        return None
    if kind == "direction":
        return round(float(np.angle(np.exp(1j * np.radians(readings)).sum(), deg=True)), 6) % 360
    return float(readings.mean())


def _increase(totals: Floats) -> float | None:
    """A fall by over half is a reset or an overflow, and counts nothing. A smaller one is noise."""
    if len(totals) < 2:
        return None
    steps = np.diff(totals)
    # Rounded, so that two tips of 0.1 are not above 0.2.
    return max(round(float(steps[totals[1:] >= totals[:-1] / 2].sum()), 9), 0.0)
