"""The sums of one chamber, and the means of several, over periods. Amounts are umol m-2."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from daemon.analysis.budget_filling import (
    Mask,
    covered_hours,
    error_of_missing_day,
    filling,
    in_missing_day,
    shape_of,
)
from daemon.analysis.budget_periods import HOUR_S, Hours, Periods, periods_of
from daemon.analysis.flux_series import FluxSeries
from daemon.model.flags import QUALITIES
from daemon.model.trace import Floats

Sums = dict[str, Floats]
"""By column, a value for each period. NaN is unknown."""

AMOUNTS = ("sum", "error_fit", "error_gaps", "error_correction", "sum_linear", "sum_exponential")
COUNTS = tuple(f"n_{quality}" for quality in QUALITIES)

_NEARLY_ALL = 0.95  # of a period's hours: one bad closure at the end must not cost a group a chamber


class ChamberHours:
    """One chamber's fluxes of one gas, averaged by hour and filled."""

    def __init__(
        self, series: FluxSeries, hours: Hours, longest_gap_h: float, response: Floats | None = None
    ) -> None:
        """Where a `response` has a value for the hour, a gap of any length is filled along it."""
        self._series, self._hour = series, hours.of(series.start)
        self._measured, self._place, self._closures = np.unique(
            self._hour, return_inverse=True, return_counts=True
        )
        self.covered = covered_hours(self._measured, hours.count, longest_gap_h)
        shape = None if response is None else shape_of(response)
        if response is not None and shape is not None:
            self.covered |= np.isfinite(response) & covered_hours(self._measured, hours.count, math.inf)
        self.filled_by = "linear" if shape is None else "response"
        self._filling = filling(self._measured, self.covered, shape)
        self._missing = in_missing_day(self._measured, hours.count)
        self._day_error = 0.0
        if (self._missing & self.covered).any():
            months = periods_of(hours, "month").first_hour
            fluxes = self._hourly(series.flux)
            self._day_error = HOUR_S * error_of_missing_day(
                self._measured, fluxes, self.covered, months, shape
            )

    def sums(self, periods: Periods, counted: Mask) -> Sums:
        """Over the `counted` hours of each period."""
        series, hours = self._series, np.flatnonzero(counted)
        seconds = np.full(len(hours), float(HOUR_S)), (periods.of_hour[hours], hours)
        weights = csr_array(seconds, shape=(len(periods.labels), len(counted))) @ self._filling
        missing_days = periods.total(counted & self._missing) / 24
        shared_se = np.where(series.shares_error > 0, series.se, 0.0)
        own_variance = self._hourly((series.se - shared_se) ** 2) / self._closures
        sums = {
            "sum": weights @ self._hourly(series.flux),
            "error_own": np.sqrt(weights.power(2) @ own_variance),
            "error_shared": weights @ self._hourly(shared_se),
            "error_gaps": np.where(missing_days > 0, missing_days * self._day_error, 0.0),
            "error_correction": np.abs(weights @ self._hourly(series.correction_se)),
            "sum_linear": weights @ self._hourly(self._or_chosen(series.linear)),
            "sum_exponential": weights @ self._hourly(self._or_chosen(series.exponential)),
            "filled_hours": periods.total(counted & ~np.isin(np.arange(len(counted)), self._measured)),
        }
        for name, quality in zip(COUNTS, QUALITIES, strict=True):
            closures = np.bincount(self._hour[series.has_quality([quality])], minlength=len(counted))
            sums[name] = periods.total(closures * counted)
        return sums

    def _hourly(self, values: Floats) -> Floats:
        means: Floats = np.bincount(self._place, values) / self._closures
        return means

    def _or_chosen(self, fluxes: Floats) -> Floats:
        """A closure that lacks this model's flux counts with its own, unless all lack it."""
        known = np.isfinite(fluxes)
        return np.where(known, fluxes, self._series.flux) if known.any() else fluxes


@dataclass(frozen=True, slots=True)
class Pooled:
    sums: Sums
    counted: Mask  # by hour
    members: Mask  # by chamber and period
    left_out: Mask  # likewise: with data, and no member


def pooled(chambers: Sequence[ChamberHours], periods: Periods) -> Pooled:
    """The mean of the chambers that nearly cover a period, or else of all; over the hours they share."""
    covered = np.array([periods.total(it.covered) for it in chambers])
    whole = covered >= _NEARLY_ALL * periods.whole_hours
    members = np.where(whole.any(axis=0), whole, covered > 0)
    lacking = members[:, periods.of_hour] & ~np.array([it.covered for it in chambers])
    counted = members[:, periods.of_hour].any(axis=0) & ~lacking.any(axis=0)
    each = [it.sums(periods, counted & it.covered) for it in chambers]
    stacked = {name: np.where(members, [it[name] for it in each], 0.0) for name in each[0]}
    count = members.sum(axis=0)
    # Chambers share their gaps, their snow and their kind of correction, so those do not average out.
    sums = {
        name: it.sum(axis=0) / (1 if name in COUNTS else np.maximum(count, 1)) for name, it in stacked.items()
    }
    sums["error_own"] = np.sqrt((stacked["error_own"] ** 2).sum(axis=0)) / np.maximum(count, 1)
    squares = (members * (stacked["sum"] - sums["sum"]) ** 2).sum(axis=0)
    sums["spread_sd"] = np.sqrt(squares / np.where(count > 1, count - 1, math.nan))
    sums["chambers"] = count.astype(np.float64)
    return Pooled(sums, counted, members, (covered > 0) & ~members)
