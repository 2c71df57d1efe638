"""The global search for an exponential's curvature, by variable projection.

Time `u` runs from 0 to 1 over each row, and the curvature is `bend` = kappa x span. For a given bend
the curve is a straight line in exp(-bend u) - 1, so the search is in one dimension. Padding has
u = 0 and y = 0, which adds nothing to any sum here.
"""

from dataclasses import dataclass

import numpy as np

from daemon.flux.batch import Bools, Ints
from daemon.model.trace import Floats

MAX_BEND = 50.0
LEAST_BEND = 1e-4  # stands in for 0, where the curve has no height

_GRID_STEP = np.log1p(MAX_BEND) / 31
_GRID = np.maximum(np.expm1(_GRID_STEP * np.arange(32)), LEAST_BEND)
_BIN_EDGES = np.linspace(0, 1, 33) ** 2  # finest at the start, where a sharp bend happens
_BIN_CENTRES = (_BIN_EDGES[:-1] + _BIN_EDGES[1:]) / 2
_GRID_SHAPES = np.expm1(-np.outer(_BIN_CENTRES, _GRID))

_TOLERANCE = 0.01  # of the last step but one; Newton's method squares it twice
_MAX_STEPS = 60


@dataclass(frozen=True, slots=True)
class Projection:
    """The best curve of one given bend for each row, and how it changes with the bend."""

    bend: Floats
    shape: Floats  # exp(-bend u) - 1
    turn: Floats  # u exp(-bend u), which is minus the shape's derivative by the bend
    shape_mean: Floats
    turn_mean: Floats
    # Sums of products about the means.
    shape_shape: Floats
    shape_turn: Floats
    turn_turn: Floats
    y_shape: Floats
    y_turn: Floats
    # The derivatives of ln(explained) by the bend.
    gradient: Floats
    hessian: Floats

    @property
    def explained(self) -> Floats:
        """The sum of squares that the curve takes out of the data."""
        return self.y_shape**2 / self.shape_shape

    def newton_step(self, longest: Floats | float) -> Floats:
        """Always uphill: where there is no summit in sight, as far as allowed."""
        step = np.where(self.hessian < 0, -self.gradient / self.hessian, np.sign(self.gradient) * longest)
        return np.where(np.isfinite(step), np.minimum(np.maximum(step, -longest), longest), 0.0)


def project(u: Floats, y: Floats, counts: Ints, bend: Floats) -> Projection:
    """`y` has a mean of zero in each row."""
    shape = u * -bend[:, None]
    np.exp(shape, out=shape)
    turn = u * shape
    shape -= 1
    ones = np.ones(u.shape[1])
    shape_mean, turn_mean = np.vecdot(shape, ones) / counts, np.vecdot(turn, ones) / counts
    turn_squares, u_turn = np.vecdot(turn, turn), np.vecdot(u, turn)
    shape_shape = np.vecdot(shape, shape) - counts * shape_mean**2
    shape_turn = np.vecdot(shape, turn) - counts * shape_mean * turn_mean
    turn_turn = turn_squares - counts * turn_mean**2
    y_shape, y_turn = np.vecdot(y, shape), np.vecdot(y, turn)
    # The shape's second derivative is u x turn, and u x shape = turn - u.
    y_second = np.einsum("ij,ij,ij->i", y, u, turn)
    shape_second = turn_squares - u_turn * (1 + shape_mean)
    y_ratio, shape_ratio = y_turn / y_shape, shape_turn / shape_shape
    return Projection(
        bend=bend,
        shape=shape,
        turn=turn,
        shape_mean=shape_mean,
        turn_mean=turn_mean,
        shape_shape=shape_shape,
        shape_turn=shape_turn,
        turn_turn=turn_turn,
        y_shape=y_shape,
        y_turn=y_turn,
        gradient=2 * (shape_ratio - y_ratio),
        hessian=2 * (y_second / y_shape - y_ratio**2 - (turn_turn + shape_second) / shape_shape)
        + 4 * shape_ratio**2,
    )


def find_bend(
    u: Floats, y: Floats, counts: Ints, rise: Floats, off_line: Floats
) -> tuple[Projection, Floats]:
    """The projection next to each row's global optimum, and the small step that is left to it.

    `rise` and `off_line` are the straight line's slope by `u` and its residuals.
    """
    rows, guesses = _peaks(_coarse_profile(u, counts, rise, off_line))
    if len(rows) == len(u):
        bend, _ = _climb(u, y, counts, guesses)
    else:
        bends, explained = _climb(u[rows], y[rows], counts[rows], guesses)
        best_first = np.lexsort((-explained, rows))
        bend = bends[best_first[np.searchsorted(rows, np.arange(len(u)))]]
    near = project(u, y, counts, bend)
    return near, near.newton_step(_TOLERANCE)


def _coarse_profile(u: Floats, counts: Ints, rise: Floats, off_line: Floats) -> Floats:
    """What each bend of the grid explains. In bins of time, all rows share the grid's shapes."""
    rows, bins = len(u), len(_BIN_CENTRES)
    cells = (np.sqrt(u) * (bins - 1e-9)).astype(np.intp)
    cells += bins * np.arange(rows)[:, None]
    weights = np.bincount(cells.ravel(), minlength=rows * bins).reshape(rows, bins).astype(np.float64)
    weights[:, 0] -= u.shape[1] - counts
    # Only the residuals are binned: moving a sample to its bin's centre must not bend the line.
    sums = np.bincount(cells.ravel(), off_line.ravel(), rows * bins).reshape(rows, bins)
    centres = _BIN_CENTRES - (weights @ _BIN_CENTRES / counts)[:, None]
    sums += rise[:, None] * weights * centres
    spread = weights @ _GRID_SHAPES**2 - (weights @ _GRID_SHAPES) ** 2 / counts[:, None]
    profile: Floats = (sums @ _GRID_SHAPES) ** 2 / spread
    return np.where(np.isfinite(profile), profile, 0.0)


def _peaks(profile: Floats) -> tuple[Ints, Floats]:
    """The row and bend of every local maximum; each row has at least one."""
    rising = profile[:, 1:] > profile[:, :-1]
    is_peak: Bools = np.ones(profile.shape, dtype=bool)
    is_peak[:, 1:] = rising
    is_peak[:, :-1] &= ~rising
    rows, cells = np.nonzero(is_peak)
    inner = np.clip(cells, 1, len(_GRID) - 2)
    before, top, after = (profile[rows, inner + offset] for offset in (-1, 0, 1))
    shift = np.where(inner == cells, (after - before) / (2 * (2 * top - before - after)), 0.0)
    return rows, np.clip(np.expm1(_GRID_STEP * (cells + shift)), LEAST_BEND, MAX_BEND)


def _climb(u: Floats, y: Floats, counts: Ints, start: Floats) -> tuple[Floats, Floats]:
    """Newton's method on the samples themselves. Each row stops by itself, whatever the others do."""
    found, explained = start.copy(), np.zeros(len(start))
    rows, bend = np.arange(len(start)), start
    low, high = np.full(len(start), -np.inf), np.full(len(start), np.inf)
    for _ in range(_MAX_STEPS):
        here = project(u, y, counts, bend)
        low, high = np.where(here.gradient > 0, bend, low), np.where(here.gradient < 0, bend, high)
        target = np.clip(bend + here.newton_step(1 + bend / 2), LEAST_BEND, MAX_BEND)
        overshot = (target != bend) & ((target <= low) | (target >= high))
        target = np.where(overshot, (low + high) / 2, target)
        found[rows] = target
        explained[rows] = here.explained * (1 + here.gradient * (target - bend) / 2)
        moving = np.abs(target - bend) > _TOLERANCE
        if not moving.any():
            break
        rows, u, y, counts, bend, low, high = (
            each[moving] for each in (rows, u, y, counts, target, low, high)
        )
    return found, explained
