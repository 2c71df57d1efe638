"""The flags that follow from the samples and their fits."""

import math

from daemon.flux.estimate import CURVE_TO_LINE_LIMIT, EXPONENTIAL, Estimate, Rule
from daemon.flux.summary import Summary
from daemon.model.flags import Flag
from daemon.model.recipe import Recipe

_PARTIAL, _MOSTLY_MISSING = 0.1, 0.5  # shares of the window without samples
_MISFIT_TO_NOISE = 2.0
_NOISY_TO_STATED = 5.0
_FLAT_STANDARD_ERRORS = 3.0
_LEAST_TO_TELL_NOISE = 12  # in fewer samples, noise and misfit look alike
_STEP_TO_ORDINARY = 8.0
_STEP_TO_CHANGE = 0.1


def sample_flags(fit: Summary, recipe: Recipe) -> list[Flag]:
    if not fit.has_line or fit.n < recipe.min_samples:
        return [Flag.TOO_FEW_SAMPLES]
    if fit.uncovered > _MOSTLY_MISSING:
        return [Flag.MOSTLY_MISSING]
    return [Flag.PARTIAL_WINDOW] if fit.uncovered > _PARTIAL else []


def fit_flags(found: Estimate, model: str, rule: Rule) -> list[Flag]:
    fit, flags = found.fit, []
    if fit.kappa == 0:
        if found.bend_is_significant:
            slow_start = CURVE_TO_LINE_LIMIT * fit.free_first_slope * fit.line_slope < fit.line_slope**2
            flags.append(Flag.STRONGLY_CONVEX if slow_start else Flag.CONVEX)
    else:
        wanted = model == EXPONENTIAL or rule == Rule.UNDETERMINED
        if not found.has_curve or (wanted and not found.curve_is_determined):
            flags.append(Flag.CURVE_UNDETERMINED)
        if found.curve_is_steep and (model == EXPONENTIAL or found.bend_is_significant):
            flags.append(Flag.STRONGLY_CURVED)
    if _has_step(found):
        flags.append(Flag.STEP)
    if _is_noisy(found):
        flags.append(Flag.NOISY)
    return flags


def co2_flags(co2: Estimate, recipe: Recipe, lid_confirmed: bool) -> list[Flag]:
    """What CO2 says of the closure, and so of every gas in it."""
    fit = co2.fit
    flat = abs(fit.line_slope) <= _FLAT_STANDARD_ERRORS * co2.line_se and not co2.bend_is_significant
    misfit = math.sqrt(max(min(fit.line_rss, fit.curve_rss), 0.0) / fit.n)
    # Scatter far above the stated precision is the analyzer's only if a build-up shows through it.
    unexplained = _is_noisy(co2) and (flat or fit.n < _LEAST_TO_TELL_NOISE)
    noise = co2.precision if unexplained else max(co2.precision, fit.scatter, co2.rounding / 2)
    if misfit > recipe.nrmse_limit * fit.value_range and misfit > _MISFIT_TO_NOISE * noise:
        return [Flag.CO2_POOR_FIT]
    return [Flag.CO2_FLAT] if flat and not lid_confirmed else []


def has_stalled(fit: Summary) -> bool:
    """Whether the analyzer only repeated itself for a good part of the window."""
    return fit.uncovered_by_repeats > _PARTIAL


def rounding_hides_noise(found: Estimate) -> bool:
    """Whether a live analyzer could stay on this one value."""
    noise = found.stated_precision or 1e-4 * abs(found.fit.first_reading)
    return found.rounding > noise


def _is_noisy(found: Estimate) -> bool:
    return found.fit.scatter > _NOISY_TO_STATED * max(found.precision, found.rounding / 2)


def _has_step(found: Estimate) -> bool:
    fit = found.fit
    if fit.n < _LEAST_TO_TELL_NOISE:
        return False
    return fit.jump > max(
        _STEP_TO_ORDINARY * fit.jump_sd,
        _STEP_TO_CHANGE * abs(fit.line_slope) * fit.span_s,
        2 * found.rounding,
        3 * max(found.precision, fit.scatter),
    )
