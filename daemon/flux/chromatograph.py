"""From a gas chromatograph's peak areas to mole fractions. docs/vial-fitting.md describes the method."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from daemon.flux.batch import Bools, Ints
from daemon.flux.student import critical_t, widening
from daemon.model.trace import Floats

FEWEST_LEVELS = 3

_ROUNDS = 8  # of fitting the curve and the drift in turn
_CHANCE = 0.01  # that a straight response is taken for a bent one, or an even drift for a wandering one
_MARGIN = 0.25  # of the standards' range, on either side
_MOST_DRIFT = 1.5
_MOST_SCATTER = 0.1  # of the standards' range


class Analysis(NamedTuple):
    """The arrays have one value for each injection."""

    ppm: Floats
    precision_ppm: float | None
    scale_error: float  # the relative standard error that the curve gives to a difference
    drift: Floats  # the detector's response, 1 at the first standards
    beyond: Bools  # well outside the standards' range


class _Standards(NamedTuple):
    places: Ints
    ppm: Floats
    areas: Floats
    groups: Ints  # those injected one after the other share a number


@np.errstate(all="ignore")
def calibrate(areas: Sequence[float], standards_ppm: Sequence[float | None]) -> Analysis:
    """One gas of one run, in the order of injection. A sample has None for its standard.

    All standards give one curve, and each group of them the response at its time. Raises ValueError.
    """
    peaks = np.array(areas, dtype=np.float64)
    known = np.array([math.nan if it is None else it for it in standards_ppm], dtype=np.float64)
    standards = _standards(peaks, known)
    curve, response, freedom = _fit(standards, 1)
    if len(set(standards.ppm.tolist())) > FEWEST_LEVELS and freedom > 1:
        bent = _fit(standards, 2)
        straight_rss, bent_rss = _rss(standards, curve, response), _rss(standards, *bent[:2])
        if straight_rss - bent_rss > critical_t(bent[2], _CHANCE) ** 2 * bent_rss / bent[2]:
            curve, response, freedom = bent
    sd_area = math.sqrt(_rss(standards, curve, response) / freedom)
    lowest, highest = standards.ppm.min(), standards.ppm.max()
    gain = (curve(highest) - curve(lowest)) / (highest - lowest)
    if not 0 <= sd_area < _MOST_SCATTER * gain * (highest - lowest):
        raise ValueError(
            "the standards' areas do not rise evenly with their mole fractions. Look for a standard with "
            "the wrong label or a failed injection, and correct it or empty its area"
        )
    drift = _drift(standards, curve, response, sd_area, freedom, len(peaks))
    ppm = _inverted(curve, peaks / drift)
    spread = standards.ppm - standards.ppm.mean()
    margin = _MARGIN * (highest - lowest)
    return Analysis(
        ppm=ppm,
        precision_ppm=float(sd_area / gain) or None,
        scale_error=float(widening(freedom) * sd_area / gain / math.sqrt(spread @ spread)),
        drift=drift / drift[standards.places[0]],
        beyond=(ppm < lowest - margin) | (ppm > highest + margin),
    )


def _standards(areas: Floats, known: Floats) -> _Standards:
    runs = groupby(np.isfinite(known).tolist())
    numbers = np.array([number for number, (_, run) in enumerate(runs) for _ in run], dtype=np.intp)
    places = np.flatnonzero(np.isfinite(known) & np.isfinite(areas))
    groups = np.unique(numbers[places], return_inverse=True)[1]
    levels = max((len(set(known[places][groups == it].tolist())) for it in set(groups.tolist())), default=0)
    if levels < FEWEST_LEVELS:
        if (levels := len(set(known[places].tolist()))) < FEWEST_LEVELS:
            raise ValueError(
                f"a curve needs standards of at least {FEWEST_LEVELS} mole fractions, and this run has "
                f"{levels}. Add the standards' rows, or give mole fractions in place of areas"
            )
        groups = np.zeros_like(groups)  # scattered among the samples, they cannot tell drift from curve
    return _Standards(places, known[places], areas[places], groups)


def _fit(standards: _Standards, degree: int) -> tuple[Polynomial, Floats, int]:
    """The curve, each group's response, and the degrees of freedom that are left.

    A group of one level has a response that fits it whatever the curve is, so it is left out of the curve.
    """
    _, ppm, areas, groups = standards
    count = groups.max() + 1
    shaping = np.array([np.ptp(ppm[groups == it]) > 0 for it in range(count)])[groups]
    response = np.ones(count)
    for _ in range(_ROUNDS):
        curve = Polynomial.fit(ppm[shaping], (areas / response[groups])[shaping], degree).convert()
        expected = curve(ppm)
        response = np.bincount(groups, areas * expected) / np.bincount(groups, expected**2)
        if not (response.max() < _MOST_DRIFT * response.min()):
            raise ValueError(
                "the detector's response changes by more than half between the standards. Look for a "
                "standard with the wrong label or a failed injection, and correct it or empty its area"
            )
    return curve, response, int(len(ppm) - count - degree)


def _rss(standards: _Standards, curve: Polynomial, response: Floats) -> float:
    left = standards.areas / response[standards.groups] - curve(standards.ppm)
    return float(left @ left)


def _drift(
    standards: _Standards, curve: Polynomial, response: Floats, sd_area: float, freedom: int, count: int
) -> Floats:
    """A line, if one explains the standards: joining them would put their noise into every slope."""
    from scipy.special import fdtri  # slow to load

    squares = curve(standards.ppm) ** 2
    weights = np.bincount(standards.groups, squares)
    places, every = np.bincount(standards.groups, squares * standards.places) / weights, np.arange(count)
    if (spare := len(places) - 2) > 0:
        line = Polynomial.fit(places, response, 1, w=np.sqrt(weights))
        if (
            weights @ (response - line(places)) ** 2 / spare
            <= fdtri(spare, freedom, 1 - _CHANCE) * sd_area**2
        ):
            return np.asarray(line(every), dtype=np.float64)
    return np.interp(every, places, response)


def _inverted(curve: Polynomial, areas: Floats) -> Floats:
    """On the rising branch. NaN above its top."""
    offset, slope, bend = np.pad(curve.coef, (0, 3 - len(curve.coef)))
    ppm: Floats = 2 * (areas - offset) / (slope + np.sqrt(slope**2 + 4 * bend * (areas - offset)))
    return ppm
