"""Boils each gas's samples down to the numbers that the rules read. All work on samples is batched here."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from daemon.flux import residuals
from daemon.flux.batch import Batch, chunks
from daemon.flux.conditions import Water
from daemon.flux.least_squares import fit_batch
from daemon.flux.repeats import find_repeats
from daemon.model.trace import Floats

_NO_READING = -999.0  # loggers write this, or -9999, for a missing value
_PURE_GAS_PPM = 1e6
_HOLE_PERIODS = 3  # a longer wait for a sample is a hole in the data


class Samples(NamedTuple):
    """One gas's readings in its window."""

    times: Floats
    values: Floats
    ppm_per_unit: float
    zero: float  # t = 0, on the clock of `times`
    opens_s: float  # the window, in seconds from t = 0
    closes_s: float
    update_period_s: float  # NaN if not known
    keep_repeats: bool
    dry_with: Water | None


class Summary(NamedTuple):
    """In ppm, and in seconds from t = 0. NaN where the samples give no value. See also `Fits`."""

    n: int
    n_missing: int
    n_repeats: int
    first_s: float
    last_s: float
    uncovered: float  # the share of the window that lies in holes
    uncovered_by_repeats: float  # the part of that in which the analyzer gave only repeats
    first_reading: float  # before any drying
    constant: bool
    rounding: float
    value_range: float
    total_ss: float
    line_slope: float
    line_intercept: float
    line_rss: float
    line_leverage: float
    kappa: float
    curve_slope: float
    curve_intercept: float
    curve_rss: float
    curve_leverage: float
    free_rss: float
    free_first_slope: float
    autocorrelation: float
    n_independent: float
    scatter: float
    jump: float
    jump_sd: float

    @property
    def span_s(self) -> float:
        return self.last_s - self.first_s

    @property
    def has_line(self) -> bool:
        return self.n >= 3 and math.isfinite(self.line_slope + self.line_leverage)


def summarise(rows: Sequence[Samples]) -> list[Summary]:
    summaries: dict[int, Summary] = {}
    for chunk in chunks([len(row.times) for row in rows]):
        summaries.update(zip(chunk, _summarise_batch([rows[index] for index in chunk]), strict=True))
    return [summaries[index] for index in range(len(rows))]


@np.errstate(all="ignore")
def _summarise_batch(rows: Sequence[Samples]) -> list[Summary]:
    times, values, *settings, waters = zip(*rows, strict=True)
    ppm_per_unit, zero, opens_s, closes_s, update_period_s, keep_repeats = map(np.array, settings)
    given = Batch.pack(times, values)
    valid = _valid_samples(given, zero, ppm_per_unit)
    repeats, rounding = find_repeats(valid, update_period_s)
    fresh = valid.only(~repeats | keep_repeats[:, None])
    uncovered = _uncovered(fresh, opens_s, closes_s)
    with_repeats = uncovered if fresh is valid else _uncovered(valid, opens_s, closes_s)
    dry = _dried(fresh, waters)
    fits, left = fit_batch(dry)
    rho = residuals.autocorrelation(left, fits.free_rss)
    first_s, last_s, counts = dry.first_times, dry.last_times, dry.counts
    jump, jump_sd = residuals.largest_jump(left, counts)
    columns = {
        "n": counts,
        "n_missing": given.counts - valid.counts,
        "n_repeats": valid.counts - counts,
        "first_s": first_s,
        "last_s": last_s,
        "uncovered": uncovered,
        "uncovered_by_repeats": uncovered - with_repeats,
        "first_reading": valid.values[:, 0],
        "constant": ~((valid.values != valid.values[:, :1]) & valid.filled).any(axis=1),
        "rounding": rounding,
        "value_range": np.ptp(np.where(dry.filled, dry.values, dry.values[:, :1]), axis=1),
        "autocorrelation": rho,
        "n_independent": residuals.independent_samples(rho, counts),
        "scatter": residuals.scatter(left, counts, (last_s - first_s) / (counts - 1)),
        "jump": jump,
        "jump_sd": jump_sd,
    }
    table = [(columns[name] if name in columns else getattr(fits, name)).tolist() for name in Summary._fields]
    return list(map(Summary._make, zip(*table, strict=True)))


def _valid_samples(given: Batch, zero: Floats, ppm_per_unit: Floats) -> Batch:
    """In ppm and seconds from t = 0, without what cannot be a reading."""
    times, ppm = (given.times - zero[:, None]) * given.filled, given.values * ppm_per_unit[:, None]
    valid = (given.values > _NO_READING) & (np.abs(ppm) <= _PURE_GAS_PPM) & np.isfinite(times)
    if (~(times[:, 1:] >= times[:, :-1]) & given.filled[:, 1:]).any():
        valid &= times >= np.fmax.accumulate(times, axis=1)
    return replace(given, times=times, values=np.where(valid, ppm, 0.0)).only(valid)


def _dried(batch: Batch, waters: Sequence[Water | None]) -> Batch:
    if not any(waters):
        return batch
    values = batch.values.copy()
    for row, water in enumerate(waters):
        if water:
            values[row] /= 1 - np.interp(batch.times[row], water.times, water.fractions)
    return replace(batch, values=values)


def _uncovered(batch: Batch, opens_s: Floats, closes_s: Floats) -> Floats:
    waits = (batch.times[:, 1:] - batch.times[:, :-1]) * batch.filled[:, 1:]
    period = (batch.last_times - batch.first_times - waits.max(axis=1)) / np.maximum(batch.counts - 2, 1)
    # The floor spares an analyzer that measures in bursts.
    longest = np.maximum(_HOLE_PERIODS * period, 0.05 * (closes_s - opens_s))[:, None]
    ends = np.column_stack((batch.first_times - opens_s, closes_s - batch.last_times))
    holes: Floats = (waits * (waits > longest)).sum(axis=1) + (ends * (ends > longest)).sum(axis=1)
    return holes / (closes_s - opens_s)
