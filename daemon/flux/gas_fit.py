"""Fits gases in batches, each by itself, into columns of the flux table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from daemon.flux import quality
from daemon.flux.batch import Bools, chunks
from daemon.flux.estimate import Choice, Estimate, choose, estimate
from daemon.flux.gas_law import minimum_detectable_slope
from daemon.flux.samples import Samples
from daemon.flux.summary import Summary, summarise
from daemon.model.flags import Flag
from daemon.model.trace import Floats

LOD_STANDARD_ERRORS = 1.96


class GasFit(NamedTuple):
    columns: dict[str, Any]  # fields of `Result`
    flags: list[Flag]
    flags_if_co2: list[Flag]
    stalled: bool
    constant: bool
    rounding_hides_noise: bool


@np.errstate(all="ignore")
def fit_gases(rows: Sequence[Samples]) -> list[GasFit]:
    fits: dict[int, GasFit] = {}
    for chunk in chunks([len(row.times) for row in rows]):
        fits.update(zip(chunk, fit_batch(summarise([rows[index] for index in chunk])), strict=True))
    return [fits[index] for index in range(len(rows))]


def fit_batch(summary: Summary) -> list[GasFit]:
    """Call it with numpy's warnings off."""
    found = estimate(summary)
    choice = choose(summary, found)
    columns = _columns(summary, found, choice)
    flags = quality.sample_flags(summary, found) | quality.fit_flags(summary, found, choice)
    return list(
        map(
            GasFit,
            [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            _flags_by_row(flags, len(summary.n)),
            _flags_by_row(quality.co2_flags(summary, found), len(summary.n)),
            quality.has_stalled(summary).tolist(),
            (summary.constant & found.has_line).tolist(),
            quality.rounding_hides_noise(summary, found).tolist(),
        )
    )


def _columns(summary: Summary, found: Estimate, choice: Choice) -> dict[str, list[Any]]:
    zero_utc, sampled = summary.terms.zero_utc, summary.n > 0
    return {
        "n": summary.n.tolist(),
        "n_missing": summary.n_missing.tolist(),
        "n_repeats": summary.n_repeats.tolist(),
        "model": _or_none(np.where(choice.curved, "exponential", "linear"), found.has_line),
        "rule": _or_none(choice.rule, found.has_line),
        **_numbers(
            {"window_start": zero_utc + summary.first_s, "window_end": zero_utc + summary.last_s}, sampled
        ),
        **_numbers(_fit_numbers(summary, found, choice.curved), found.has_line),
        **_numbers(_curve_numbers(summary, found), found.has_curve),
    }


def _fit_numbers(summary: Summary, found: Estimate, curved: Bools) -> dict[str, Floats]:
    fits, terms = summary.fits, summary.terms
    flux_se = np.where(curved, found.curve_se, found.line_se) * terms.flux_per_slope
    rss = np.where(curved, fits.curve_rss, fits.line_rss)
    rmse = np.sqrt(rss / summary.n)
    return {
        "flux": np.where(curved, fits.curve_slope, fits.line_slope) * terms.flux_per_slope,
        "flux_se": flux_se,
        "lod": LOD_STANDARD_ERRORS * flux_se,
        "mdf": minimum_detectable_slope(found.precision, terms.closure_s, summary.period_s)
        * terms.flux_per_slope,
        "flux_linear": fits.line_slope * terms.flux_per_slope,
        "slope_linear": fits.line_slope,
        "slope_linear_se": found.line_se,
        "c0_ppm": np.where(curved, fits.curve_intercept, fits.line_intercept),
        "r2": 1 - rss / fits.total_ss,
        "rmse_ppm": rmse,
        "nrmse": rmse / summary.value_range,
        "autocorrelation": summary.autocorrelation,
        "precision_ppm": found.precision,
    }


def _curve_numbers(summary: Summary, found: Estimate) -> dict[str, Floats]:
    return {
        "flux_exponential": summary.fits.curve_slope * summary.terms.flux_per_slope,
        "slope_exponential": summary.fits.curve_slope,
        "slope_exponential_se": found.curve_se,
        "kappa": summary.fits.kappa,
    }


def _numbers(columns: Mapping[str, Floats], present: Bools) -> dict[str, list[Any]]:
    table = np.array(list(columns.values())) + 0.0  # adding zero turns -0.0 into 0.0
    return dict(zip(columns, _or_none(table, present & np.isfinite(table)), strict=True))


def _or_none(values: NDArray[Any], present: Bools) -> list[Any]:
    objects = values.astype(object)
    objects[~present] = None
    listed: list[Any] = objects.tolist()
    return listed


def _flags_by_row(masks: Mapping[Flag, Bools], count: int) -> list[list[Flag]]:
    flags: list[list[Flag]] = [[] for _ in range(count)]
    for flag, mask in masks.items():
        for row in np.flatnonzero(mask).tolist():
            flags[row].append(flag)
    return flags
