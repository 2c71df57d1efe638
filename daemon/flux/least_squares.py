"""The least-squares line and c(t) = c0 + s (1 - exp(-kappa t)) / kappa, for many traces at once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from daemon.flux.batch import Batch, chunks
from daemon.flux.curvature import MAX_BEND, Projection, find_bend
from daemon.model.trace import Floats


@dataclass(frozen=True, slots=True)
class Fits:
    """One value for each trace, or NaN where it has none. Slopes and intercepts are at t = 0.

    The standard errors are the textbook ones, for independent residuals. Where kappa is 0 the curve
    is the line. Where kappa reaches its bound the data are a step, and the curve has only its `rss`.
    """

    total_ss: Floats
    line_slope: Floats
    line_intercept: Floats
    line_rss: Floats
    line_leverage: Floats  # the slope's variance for a residual variance of 1
    line_se: Floats
    kappa: Floats
    curve_slope: Floats
    curve_intercept: Floats
    curve_rss: Floats
    curve_leverage: Floats
    curve_se: Floats
    # Where kappa is 0, these describe the parabola, which may bend the other way.
    free_rss: Floats
    free_first_slope: Floats  # at the first sample


def fit_curves(times: Sequence[Floats], values: Sequence[Floats]) -> Fits:
    """Fits traces of any lengths. Each has finite values and rising times."""
    columns = {field.name: np.empty(len(times)) for field in fields(Fits)}
    for rows in chunks([len(each) for each in times]):
        fits, _ = fit_batch(Batch.pack([times[row] for row in rows], [values[row] for row in rows]))
        where = np.array(rows)
        for name, column in columns.items():
            column[where] = getattr(fits, name)
    return Fits(**columns)


@np.errstate(all="ignore")
def fit_batch(batch: Batch) -> tuple[Fits, Floats]:
    """The fits, and the residuals that go with `free_rss`."""
    counts, first = batch.counts, batch.first_times
    span = batch.last_times - first
    inside = batch.filled.astype(np.float64)
    u = batch.times - first[:, None]
    u *= inside
    u *= np.where(span > 0, 1 / span, 0.0)[:, None]
    y, y_mean = _centred(batch.values, inside, counts)
    off_line, u_mean = _centred(u, inside, counts)
    u_u, total_ss = np.vecdot(off_line, off_line), np.vecdot(y, y)
    rise = np.vecdot(off_line, y) / u_u
    off_line *= -rise[:, None]
    off_line += y
    line_rss = np.vecdot(off_line, off_line)
    line_slope, line_leverage = rise / span, 1 / (u_u * span**2)
    line_intercept = y_mean - rise * u_mean - line_slope * first

    near, step = find_bend(u, y, counts, rise, off_line)
    residuals, free_rise = _free_fit(near, y, inside)
    free_rss = np.vecdot(residuals, residuals)
    bend = near.bend + step
    straight = (bend <= 1e-7) | (line_rss <= 1e-24 * total_ss) | (counts < 3)
    at_bound = ~straight & (bend >= MAX_BEND)
    kappa = np.where(straight, 0.0, np.where(at_bound, np.nan, bend)) / span
    curve_rss = np.where(straight, line_rss, np.where(at_bound, total_ss - near.explained, free_rss))
    first_rise, first_level = _start_of_curve(near, step)
    first_slope, growth = first_rise / span, np.exp(kappa * first)
    curve_intercept = y_mean + first_level - first_slope * np.expm1(kappa * first) / kappa
    curve_leverage = _curve_leverage(near, first / span) * (growth / span) ** 2
    fits = Fits(
        total_ss=total_ss,
        line_slope=line_slope,
        line_intercept=line_intercept,
        line_rss=line_rss,
        line_leverage=line_leverage,
        line_se=_standard_error(line_leverage, line_rss, counts - 2),
        kappa=kappa,
        curve_slope=np.where(straight, line_slope, first_slope * growth),
        curve_intercept=np.where(straight, line_intercept, curve_intercept),
        curve_rss=curve_rss,
        curve_leverage=curve_leverage,
        curve_se=_standard_error(curve_leverage, curve_rss, counts - 3),
        free_rss=free_rss,
        free_first_slope=free_rise / span,
    )
    return fits, residuals


def _centred(table: Floats, inside: Floats, counts: Floats) -> tuple[Floats, Floats]:
    # By way of the first value, so that a constant row becomes exactly zero.
    centred = table - table[:, :1]
    offset = np.vecdot(centred, inside) / counts
    centred -= offset[:, None]
    centred *= inside
    return centred, table[:, 0] + offset


def _free_fit(near: Projection, y: Floats, inside: Floats) -> tuple[Floats, Floats]:
    """The residuals and first slope with the curve linearised in its bend, and so free of the bounds."""
    overlap = near.shape_turn / near.shape_shape
    by_turn = (near.y_turn - overlap * near.y_shape) / (near.turn_turn - overlap * near.shape_turn)
    by_turn = np.where(np.isfinite(by_turn), by_turn, 0.0)
    by_shape = near.y_shape / near.shape_shape - overlap * by_turn
    residuals = y - by_shape[:, None] * near.shape
    residuals -= by_turn[:, None] * near.turn
    residuals += (by_shape * near.shape_mean + by_turn * near.turn_mean)[:, None]
    residuals *= inside
    return residuals, by_turn - by_shape * near.bend


def _start_of_curve(near: Projection, step: Floats) -> tuple[Floats, Floats]:
    """The curve's slope and value at the first sample, carried over the last step to the optimum."""
    height = near.y_shape / near.shape_shape
    height_change = (2 * height * near.shape_turn - near.y_turn) / near.shape_shape
    rise = -height * near.bend - step * (height + height_change * near.bend)
    level = -height * near.shape_mean - step * (height_change * near.shape_mean - height * near.turn_mean)
    return rise, level


def _curve_leverage(near: Projection, lead: Floats) -> Floats:
    """From the three-parameter Jacobian, for the slope `lead` spans before the first sample."""
    by_turn = 1 + near.bend * lead
    overlap = near.shape_turn / near.shape_shape
    turn_alone = near.turn_turn - overlap * near.shape_turn
    return near.bend**2 / near.shape_shape + (by_turn + near.bend * overlap) ** 2 / turn_alone


def _standard_error(leverage: Floats, rss: Floats, freedom: Floats) -> Floats:
    return np.where(freedom > 0, np.sqrt(leverage * rss / freedom), np.nan)
