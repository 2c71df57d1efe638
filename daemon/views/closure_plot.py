"""The drawing of one gas in one closure."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from daemon.analysis.sketch import Curve, Points, Sketch, sketch_of
from daemon.flux.units import PPM_PER
from daemon.model.closure import Measurement
from daemon.model.result import Result
from daemon.model.trace import WATER
from daemon.views import palette, style
from daemon.views.labels import gas_text, label

_COLOURS = {"linear": palette.ORANGE, "robust": palette.ORANGE, "learned": palette.PURPLE}
_NAMES = {"robust": "robust line", "steady": "mean outlet", "transient": "mass balance"}
_FEW = 25  # readings, such as vials, that deserve large dots
_MOST_DOTS = 1200  # more would only add weight
_PPB_BELOW_PPM = 5.0


def closure_figure(measurement: Measurement, result: Result, width_in: float = style.WIDTH_IN) -> Figure:
    """Points, dead band and fits, over their residuals. `measurement` is as `sketch_of` takes it."""
    sketch = sketch_of(measurement, result)
    figure = style.new_figure(4.8 if sketch.curves else 3.4, width_in)
    if sketch.curves:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1.1))
        _draw_residuals(bottom, sketch)
    else:
        top = bottom = figure.subplots()
    draw_closure(top, sketch)
    top.set_ylabel(label(f"{gas_text(result.gas)} in dry air", fraction_unit(sketch)))
    bottom.set_xlabel("Time since the closure's start (s)")
    style.legend(figure, columns=4 if width_in > 6 else 2)
    return figure


def fraction_unit(sketch: Sketch) -> str:
    if sketch.result.gas == WATER:
        return "mmol/mol"
    ppm = sketch.fitted.ppm if len(sketch.fitted.ppm) else sketch.others.ppm
    return "ppb" if len(ppm) and np.median(np.abs(ppm)) < _PPB_BELOW_PPM else "ppm"


def draw_closure(axes: Axes, sketch: Sketch, dot_size: float = 3.0, most_dots: int = _MOST_DOTS) -> None:
    """In the unit that `fraction_unit` gives."""
    if not len(sketch.fitted.ppm) + len(sketch.others.ppm):
        style.say_empty(axes, "No readings")
        return
    per_ppm = 1 / PPM_PER[fraction_unit(sketch)]
    dot_size *= 2 if len(sketch.fitted.ppm) + len(sketch.others.ppm) <= _FEW else 1

    def draw(points: Points, name: str, shape: str, colour: str, **more: float) -> None:
        if len(points.ppm):
            shown = _thinned(points, most_dots)
            axes.plot(shown.seconds, per_ppm * shown.ppm, shape, label=name, color=colour, **more)  # type: ignore[arg-type]

    draw(sketch.fitted, "fitted", "o", palette.INK, ms=dot_size, mew=0, alpha=0.7)
    draw(sketch.others, "not fitted", "+", palette.GREY, ms=dot_size, mew=0.6, zorder=1.5)
    draw(sketch.references, "incoming air", "s", palette.GREEN, ms=dot_size, mew=0)
    draw(sketch.inlet, "", ":", palette.GREEN, lw=1)
    for curve in sketch.curves:
        is_chosen = curve.model == sketch.result.model
        name = _NAMES.get(curve.model, curve.model) + " (chosen)" * (is_chosen and len(sketch.curves) > 1)
        draw(curve.points, name, "-" if is_chosen else "--", _colour(curve), lw=1.6 if is_chosen else 1.2)
    if sketch.lag_s:
        axes.axvspan(0, sketch.lag_s, color=palette.GREY, alpha=0.15, lw=0, label="lag")
    if sketch.opens_s > sketch.lag_s:
        axes.axvspan(sketch.lag_s, sketch.opens_s, color=palette.SKY, alpha=0.25, lw=0, label="dead band")
    _limit_height(axes, sketch, per_ppm)


def _limit_height(axes: Axes, sketch: Sketch, per_ppm: float) -> None:
    """The air of the chamber before, or a glitch outside the window, must not flatten the closure."""
    if not len(sketch.fitted.ppm):
        return
    parts = [sketch.fitted, sketch.references, *(it.points for it in sketch.curves)]
    core = np.concatenate([it.ppm for it in parts])
    room = np.ptp(core)
    near = sketch.others.ppm[
        (sketch.others.ppm > core.min() - room) & (sketch.others.ppm < core.max() + room)
    ]
    shown = per_ppm * np.concatenate([core, near])
    if 0 < (margin := 0.06 * np.ptp(shown)) < math.inf:
        axes.set_ylim(shown.min() - margin, shown.max() + margin)


def _draw_residuals(axes: Axes, sketch: Sketch) -> None:
    unit = fraction_unit(sketch)
    size = 5 if len(sketch.fitted.ppm) <= _FEW else 2.5
    axes.axhline(0, color=palette.GREY, lw=0.8)
    for curve in sketch.curves:
        shown = _thinned(Points(sketch.fitted.seconds, curve.residuals_ppm / PPM_PER[unit]), _MOST_DOTS)
        marker = "o" if curve.model == sketch.result.model else "x"
        axes.plot(*shown, marker, color=_colour(curve), ms=size, mew=0.6)
    axes.set_ylabel(f"Residual\n({unit})")


def _colour(curve: Curve) -> str:
    return _COLOURS.get(curve.model, palette.BLUE)


def _thinned(points: Points, most: int) -> Points:
    """Keeps the lowest and the highest of each stretch, so that no spike is lost."""
    if len(points.ppm) <= most:
        return points
    size = math.ceil(2 * len(points.ppm) / most)
    stretches = np.pad(points.ppm, (0, -len(points.ppm) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(stretches))
    kept = np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
    return Points(points.seconds[kept], points.ppm[kept])
