"""Cuts one closure's measurement out of the recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from daemon.analysis.recordings import Recordings, merged
from daemon.analysis.window import Window
from daemon.flux.units import fraction_factor
from daemon.model.closure import Closure, Facts, Measurement
from daemon.model.recipe import Recipe
from daemon.model.trace import END, START, WATER, Series, Trace
from drivers.api import READY
from drivers.recordings.model import Channel, Integers, Recording, clock_offsets_ms, dry

ALWAYS_READ = ("CO2", WATER)
"""CO2 judges the closure and water enters every flux, whichever gases get a row."""


@dataclass(frozen=True, slots=True)
class FitSettings:
    """What holds for all closures."""

    recipe: Recipe  # each closure has its own model and dead band
    precision_ppm: Mapping[str, float]


class Cut(NamedTuple):
    measurement: Measurement
    held: Mapping[str, int]  # by gas, the rows of the fitted window that were left out as repeats


def cut(recordings: Recordings, window: Window, usual: Sequence[str], settings: FitSettings) -> Cut:
    """Unless the window names its gases, it gets those of `usual` that its files have."""
    options = window.options
    parts = [_on_edges(part, window) for part in recordings.between(window.start_ms - 1, window.end_ms + 1)]
    device = recordings.device_of(parts)
    gases = options.gas or [gas for gas in usual if any(gas in part.gases for part in parts)] or usual
    series, held = {}, {}
    for gas in dict.fromkeys([*gases, *ALWAYS_READ]):
        if found := _best_column(parts, gas):
            series[gas], held[gas] = _gas_series(device, gas, *found, window, settings)
    if status := merged(parts, READY):
        times_ms, ready = status
        series[f"{device}.{READY}"] = Series(
            device, READY, "", (times_ms - window.start_ms) / 1000, ready.values
        )
    trace = Trace(
        anchor=window.start_ms / 1000,
        steps={START: 0.0, END: (window.end_ms - window.start_ms) / 1000},
        gases=dict.fromkeys(gases, device),
        series=series,
        flags=window.flags,
    )
    closure = Closure(f"{window.chamber}@{recordings.clock.printed(window.start_ms)}", window.chamber)
    facts = Facts(
        options.volume_l,
        options.area_m2,
        {device: options.lag_s},
        options.temperature_c,
        options.pressure_kpa,
    )
    recipe = Recipe(**{**dict(settings.recipe), "deadband_s": options.deadband_s, "model": options.model})
    return Cut(Measurement(closure, trace, facts, recipe), held)


def _on_edges(part: Recording, window: Window) -> Recording:
    """A row's two stamps can round 1 ms apart. An edge copied from either one includes the row."""
    times = part.times_ms
    shown = part.shown_ms - clock_offsets_ms(times, part.shown_ms)
    just_before = (times == window.fit_from_ms - 1) & (shown == window.fit_from_ms)
    just_after = (times == window.end_ms + 1) & (shown == window.end_ms)
    return replace(part, times_ms=np.where(just_before | just_after, shown, times))


def _best_column(parts: Sequence[Recording], gas: str) -> tuple[Integers, Channel, bool] | None:
    """The dry one, unless the wet one has more rows, with whether it is dry."""
    as_dry, as_wet = merged(parts, dry(gas)), merged(parts, gas)
    if as_dry and not (as_wet and len(as_wet[0]) > len(as_dry[0])):
        return *as_dry, True
    return (*as_wet, False) if as_wet else None


def _gas_series(
    device: str,
    gas: str,
    times_ms: Integers,
    channel: Channel,
    is_dry: bool,
    window: Window,
    settings: FitSettings,
) -> tuple[Series, int]:
    values, held = channel.values, 0
    if channel.held is not None and not settings.recipe.keep_repeats:
        held = int(channel.held[(times_ms >= window.fit_from_ms) & (times_ms <= window.end_ms)].sum())
        times_ms, values = times_ms[~channel.held], values[~channel.held]
    precision = settings.precision_ppm.get(gas)
    if precision is not None:
        precision *= fraction_factor("ppm", channel.unit)
    times = (times_ms - window.start_ms) / 1000
    return Series(device, channel.column, channel.unit, times, values, is_dry, precision), held
