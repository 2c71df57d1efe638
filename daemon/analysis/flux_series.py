"""Each chamber's fluxes of one gas, as arrays: small enough to hold years of them."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.model.flags import QUALITIES, Flag
from daemon.model.result import Result
from daemon.model.trace import Floats


class SeriesKey(NamedTuple):
    site: str
    chamber: str
    gas: str


@dataclass(frozen=True, slots=True)
class FluxSeries:
    """In the order of time, and in the stored unit. NaN is missing."""

    start: Floats
    flux: Floats
    se: Floats
    linear: Floats
    exponential: Floats
    length_s: Floats  # from the start to the last sample fitted
    quality: Floats  # the index in QUALITIES
    overridden: Floats  # 1 where a person has set the quality
    correction_se: Floats  # of the short-closure correction, with the sign of the flux

    def __len__(self) -> int:
        return len(self.start)

    def where(self, chosen: NDArray[Any]) -> "FluxSeries":
        return FluxSeries(*(getattr(self, it.name)[chosen] for it in fields(self)))

    def between(self, since: float | None, until: float | None) -> "FluxSeries":
        first, last = -math.inf if since is None else since, math.inf if until is None else until
        return self.where((first <= self.start) & (self.start < last))

    def has_quality(self, qualities: Iterable[str]) -> NDArray[np.bool_]:
        return np.isin(self.quality, [QUALITIES.index(name) for name in qualities])


def series_of(results: Iterable[Result]) -> dict[SeriesKey, FluxSeries]:
    """Rows without a flux are left out."""
    packed: defaultdict[SeriesKey, array[float]] = defaultdict(lambda: array("d"))
    for it in results:
        if it.flux is not None and math.isfinite(it.flux):
            length_s = None if it.window_end is None else it.window_end - it.start
            numbers = it.start, it.flux, it.flux_se, it.flux_linear, it.flux_exponential, length_s
            row = packed[SeriesKey(it.site, it.chamber, it.gas)]
            row.extend(math.nan if number is None else number for number in numbers)
            row.extend((QUALITIES.index(it.qc), Flag.QC_OVERRIDDEN in it.flags, 0.0))
    tables = {key: np.array(it).reshape(-1, len(fields(FluxSeries))) for key, it in sorted(packed.items())}
    return {key: FluxSeries(*table[table[:, 0].argsort(kind="stable")].T) for key, table in tables.items()}
