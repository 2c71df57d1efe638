"""Learns from a chamber's sound closures what to expect of its next one."""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from daemon.control.history import History
from daemon.flux.plausibility import bend_se, steady_flux
from daemon.flux.samples import CO2
from daemon.model.chamber_facts import kind_of
from daemon.model.closure import Facts
from daemon.model.facts import FactBook
from daemon.model.flags import GOOD, Flag
from daemon.model.prior import Prior, Usual
from daemon.model.result import Result

ENOUGH = 3  # closures
_SAME_VOLUME = 0.15  # relative
_CLEAR_BEND = 0.3  # the most that `bend_se` may be for a closure to teach its curvature
_SD_PER_MEDIAN_DEVIATION = 1.4826
_JUST_BEFORE_S = 3600.0
_OTHER_COLLAR = 0.4  # the spread of kappa between the chambers of a line, relative


def prior_of(
    history: History, chamber: str, chambers: Iterable[str], facts: Facts, book: FactBook, now: float
) -> Prior:
    """`chambers` are those of its line."""
    renewed = _renewed_at(book, chamber, now)
    own = [it for it in _of_co2(history.sound[chamber]) if it.start > renewed and _is_alike(it, facts)]
    others = [name for name in chambers if name != chamber]
    # Until a chamber has a past, the others stand in. Not once a person has vouched for it.
    theirs = [
        it
        for name in (others if len(own) < ENOUGH and renewed == -math.inf else ())
        for it in _of_co2(history.sound[name])[-ENOUGH:]
        if _is_alike(it, facts)
    ]
    # A chamber may really be unlike the others, so they lend it their shapes for its first closures only.
    shapes = own + theirs if len(history.tried[chamber]) < ENOUGH else own
    flux = _least_flux(own) * _season(history, others, own[-1].start) if own else 0.0
    their_flux = median(abs(steady_flux(it)) for it in theirs) if theirs else 0.0
    is_own = flux > their_flux / 4
    return Prior(
        flux=(flux if is_own else their_flux) or None,
        flux_is_own=is_own,
        kappa=_usual_kappa(own) or _usual_kappa(shapes, _OTHER_COLLAR),
        onset_s=_usual([it.onset_s for it in shapes]),
        rmse_ppm=_usual_rmse(shapes),
        nrmse=_usual([it.nrmse for it in shapes[-ENOUGH:]]),
        starts_ppm=_starts_ppm(history, others, now),
    )


def _renewed_at(book: FactBook, chamber: str, now: float) -> float:
    """When a fact last changed the chamber in one step. Commissioning leaves such facts."""
    names = (name for name in book.names(chamber) if (kind := kind_of(name)) and not kind.interpolated)
    facts = (book.around(chamber, name, now)[0] for name in names)
    return max((fact.applies for fact in facts if fact), default=-math.inf)


def _of_co2(results: Iterable[Result]) -> list[Result]:
    return [it for it in results if it.gas == CO2]


def _is_alike(result: Result, facts: Facts) -> bool:
    same_lag = result.lag_s == facts.lag_s.get(result.device, 0.0)
    same_size = math.isclose(result.volume_l or 0.0, facts.volume_l, rel_tol=_SAME_VOLUME)
    return same_lag and same_size and result.area_m2 == facts.area_m2


def _least_flux(results: Sequence[Result]) -> float:
    return min(abs(steady_flux(it)) for it in results[-ENOUGH:])


def _season(history: History, others: Iterable[str], since: float) -> float:
    """The share of their fluxes that the others have kept since then. Frost takes from them all."""
    shares = []
    for name in others:
        then = [it for it in history.sound[name] if it.start <= since] or list(history.sound[name])[:1]
        newer = [it for it in history.tried[name] if it.start > since and _is_sound_or_weak(it)]
        if then and newer and (flux := _least_flux(then)):
            shares.append(abs(steady_flux(newer[-1])) / flux)
    return min(max(shares, default=1.0), 1.0)


def _is_sound_or_weak(result: Result) -> bool:
    return all(flag.quality == GOOD or flag == Flag.WEAK_BUILD_UP for flag in result.flags)


def _usual_kappa(results: Sequence[Result], least_spread: float = 0.0) -> Usual | None:
    clear = [it for it in results if bend_se(it) < _CLEAR_BEND]
    usual = _usual([it.kappa for it in clear])
    return usual and Usual(usual.middle, max(usual.spread, least_spread * usual.middle))


def _usual_rmse(results: Sequence[Result]) -> Usual | None:
    """A few closures can agree by chance, so the spread is no less than noise alone would give."""
    if not (usual := _usual([it.rmse_ppm for it in results])):
        return None
    freedom = max(median(it.n for it in results) - 3, 1)
    by_noise = usual.middle * math.sqrt((1 + 1 / len(results)) / (2 * freedom))
    return Usual(usual.middle, max(usual.spread, by_noise))


def _usual(numbers: Sequence[float | None]) -> Usual | None:
    if not (known := [it for it in numbers if it is not None]):
        return None
    middle = median(known)
    return Usual(middle, _SD_PER_MEDIAN_DEVIATION * median(abs(it - middle) for it in known))


def _starts_ppm(history: History, others: Iterable[str], now: float) -> tuple[float, ...]:
    last = (it for name in others for it in _of_co2(history.sound[name])[-1:])
    recent = sorted((it.start, it.c0_ppm) for it in last if now - it.start < _JUST_BEFORE_S and it.c0_ppm)
    return tuple(ppm for _, ppm in recent[-2:])
