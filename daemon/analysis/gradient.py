"""Fluxes between the neighbouring collectors of a table of concentrations."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from daemon.files.cells import lines_of
from daemon.files.gradient_table import Collector, GradientTable
from daemon.flux.formulas import squeezed
from daemon.flux.gradient import Diffusion, NoMedium, check_in_snow, diffusion, snow_porosity, through_soil
from daemon.model.sampling import Layer, Snow, Soil


class LayerFlux(NamedTuple):
    layer: Layer
    found: Diffusion


class Profile(NamedTuple):
    """Of one compound."""

    collectors: Sequence[Collector]  # upward
    left_out: Sequence[Collector]  # read, but not in snow or soil that a gas diffuses through
    layers: Sequence[LayerFlux]


def gradients(
    table: GradientTable, formula: str, diffusivity_sd_percent: float
) -> tuple[list[Profile], list[str]]:
    """The profiles that have a flux, and a message for each row that gave none, by line."""
    groups: dict[tuple[str, str], list[Collector]] = {}
    for it in table.collectors:
        groups.setdefault((it.profile, squeezed(it.compound.name)), []).append(it)
    profiles, messages = [], [(line, f"{it} The row is left out.") for line, it in table.faults.items()]
    for collectors in groups.values():
        profile = _profile(collectors, formula, diffusivity_sd_percent, messages)
        profiles += [profile] * bool(profile.layers)
    return profiles, [message for _, message in sorted(messages)]


def _profile(
    collectors: Sequence[Collector], formula: str, sd_percent: float, messages: list[tuple[int, str]]
) -> Profile:
    name = f"{collectors[0].name} in profile {collectors[0].profile}"

    def say(some: Sequence[Collector], text: str) -> None:
        rows = [it.row for it in some]
        messages.append((min(row.line for row in rows), f"{lines_of(rows)}: {name}: {text}"))

    by_height: dict[float, Collector] = {}
    for it in collectors:
        first = by_height.setdefault(it.height_m, it)
        if first.row.cells != it.row.cells:
            say(
                [first, it],
                f"{it.height_m:g} m is there twice, so it has no flux. Keep one row for a height.",
            )
            return Profile([], [], [])
    sound, left_out = [], []
    for _, it in sorted(by_height.items()):
        try:
            _check(it)
            sound.append(it)
        except NoMedium as error:
            say([it], f"{error}. The row is left out.")
            left_out.append(it)
    if len(sound) == 1:
        say(sound, "no other height is usable, so it has no flux.")
    layers = []
    for lower, upper in pairwise(sound):
        layer = replace(_layer(lower, upper, formula), diffusivity_sd_percent=sd_percent)
        pressure_kpa = fmean((lower.pressure_kpa, upper.pressure_kpa))
        try:
            layers.append(
                LayerFlux(layer, diffusion(lower.compound, layer, lower.level, upper.level, pressure_kpa))
            )
        except NoMedium as error:
            say([lower, upper], f"{error}. There is no flux between them.")
    return Profile(sound, left_out, layers)


def _check(collector: Collector) -> None:
    if collector.soil:
        through_soil(collector.soil, collector.height_m)
    elif collector.snow:
        check_in_snow(collector.height_m, collector.snow)
        snow_porosity(collector.snow)


def _layer(lower: Collector, upper: Collector, formula: str) -> Layer:
    """Where the two rows differ, the layer has their mean."""
    snows, soils = (
        [it.snow for it in (lower, upper) if it.snow],
        [it.soil for it in (lower, upper) if it.soil],
    )
    snow = soil = None
    if snows:
        share = fmean(it.water_equivalent_m / it.depth_m if it.depth_m else 0.0 for it in snows)
        deepest_m = max(it.depth_m for it in snows)  # each row was checked against its own depth
        snow = Snow(deepest_m, share * deepest_m)
    if soils:
        soil = Soil(fmean(it.porosity for it in soils), fmean(it.water_content for it in soils), formula)
    return Layer(lower.height_m, upper.height_m, snow, soil)
