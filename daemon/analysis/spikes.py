"""The spike filter of Korkiakoski et al. (2017): outside the 14-day running mean ± 10 sd, repeated."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from daemon.analysis.flux_series import FluxSeries, SeriesKey
from daemon.model.flags import BAD, GOOD, SUSPECT, Flag
from daemon.model.result import Result
from daemon.model.trace import Floats

WINDOW_S = 14 * 86400.0
LIMIT_SD = 10.0


def find_spikes(series: FluxSeries) -> NDArray[np.bool_]:
    """Bad fluxes take no part, and one whose quality a person has set is never a spike."""
    sound = series.has_quality((GOOD, SUSPECT))
    spikes = np.zeros(len(series), dtype=np.bool_)
    while len(kept := np.flatnonzero(sound & ~spikes)):
        found = kept[_outside(series.start[kept], series.flux[kept]) & (series.overridden[kept] == 0)]
        if not len(found):
            break
        spikes[found] = True
    return spikes


def spike_starts(record: Mapping[SeriesKey, FluxSeries]) -> dict[SeriesKey, set[float]]:
    return {key: set(series.start[find_spikes(series)].tolist()) for key, series in record.items()}


def with_spikes_flagged(
    results: Iterable[Result], starts: Mapping[SeriesKey, set[float]]
) -> Iterator[Result]:
    for it in results:
        is_spike = it.flux is not None and it.start in starts.get(SeriesKey.of(it), ())
        yield replace(it, flags=(*it.flags, Flag.SPIKE), qc=BAD) if is_spike else it


def _outside(times: Floats, fluxes: Floats) -> NDArray[np.bool_]:
    first, end = times.searchsorted(times - WINDOW_S / 2), times.searchsorted(times + WINDOW_S / 2, "right")
    count, centred = end - first, fluxes - np.median(fluxes)
    sums, squares = (np.concatenate(([0.0], np.cumsum(it))) for it in (centred, centred**2))
    mean = (sums[end] - sums[first]) / count
    variance = (squares[end] - squares[first] - count * mean**2) / np.maximum(count - 1, 1)
    # A huge spike swamps the running sums. Their rounding must not condemn its neighbours in this pass.
    rounding = 4 * np.finfo(np.float64).eps * squares[-1]
    outside: NDArray[np.bool_] = (centred - mean) ** 2 > LIMIT_SD**2 * (np.maximum(variance, 0) + rounding)
    return outside
