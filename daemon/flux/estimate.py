"""The standard errors of one gas's two fits, and the choice between them."""

import math
from dataclasses import dataclass
from enum import StrEnum

from daemon.flux.summary import Summary
from daemon.model.recipe import Recipe

LINEAR, EXPONENTIAL = "linear", "exponential"
CURVE_TO_LINE_LIMIT = 2.0

_SIGNIFICANT_BEND = 12.0  # as chi-squared with one degree of freedom: 1 in 2000 by chance
_FINEST_ROUNDING_PPM = 1e-9
_ARITHMETIC_NOISE = 1e-7  # of a trace's range


class Rule(StrEnum):
    """What decided between the line and the curve."""

    RECIPE = "recipe"
    FLUX_LIMIT = "flux_limit"
    NO_CURVATURE = "no_curvature"
    UNDETERMINED = "undetermined"
    AICC = "aicc"
    KAPPA_MAX = "kappa_max"


@dataclass(slots=True)
class Estimate:
    """In ppm and seconds."""

    fit: Summary
    stated_precision: float | None
    rounding: float
    precision: float
    line_se: float
    curve_se: float
    bend_evidence: float  # ln of the line's residual sum over that of the curve with either bend

    @property
    def has_curve(self) -> bool:
        return self.fit.kappa == 0 or math.isfinite(self.fit.curve_slope + self.curve_se)

    @property
    def bend_is_significant(self) -> bool:
        return (self.fit.n_independent - 3) * self.bend_evidence > _SIGNIFICANT_BEND

    @property
    def curve_is_steep(self) -> bool:
        """Also true of a curve so steep that it has no slope."""
        return not abs(self.fit.curve_slope) <= CURVE_TO_LINE_LIMIT * abs(self.fit.line_slope)

    @property
    def curve_is_determined(self) -> bool:
        if not self.has_curve or self.curve_se >= abs(self.fit.line_slope):
            return False
        return self.bend_is_significant or not self.curve_is_steep


def estimate(fit: Summary, stated_precision: float | None) -> Estimate:
    # Its digits are all that a constant trace shows of its rounding.
    rounding = _decimal_step(fit.first_reading) if fit.constant else fit.rounding
    least_variance = max(rounding**2 / 12, (_ARITHMETIC_NOISE * fit.value_range) ** 2, 1e-300)
    line_se = _standard_error(fit.line_leverage, fit.line_rss, least_variance, fit, parameters=2)
    if fit.constant:
        # Any drift of less than one step could hide in it, however many samples there are.
        line_se = max(line_se, rounding / fit.span_s / math.sqrt(6))
    least_rss = fit.n * least_variance
    return Estimate(
        fit=fit,
        stated_precision=stated_precision,
        rounding=rounding,
        precision=stated_precision or max(fit.scatter, math.sqrt(least_variance)),
        line_se=line_se,
        curve_se=_standard_error(fit.curve_leverage, fit.curve_rss, least_variance, fit, parameters=3),
        bend_evidence=math.log(max(fit.line_rss, least_rss) / max(fit.free_rss, least_rss)),
    )


def choose(found: Estimate, recipe: Recipe, slope_limit: float | None) -> tuple[str, Rule]:
    """The model, and the rule that decided. `slope_limit` is the recipe's flux limit in ppm/s."""
    fit = found.fit
    if recipe.model == LINEAR:
        return LINEAR, Rule.RECIPE
    if recipe.model == "auto" and slope_limit is not None and abs(fit.line_slope) < slope_limit:
        return LINEAR, Rule.FLUX_LIMIT
    if fit.kappa == 0:
        return LINEAR, Rule.NO_CURVATURE
    if recipe.model == EXPONENTIAL and found.has_curve:
        return EXPONENTIAL, Rule.RECIPE
    if slope_limit is None and found.has_curve:
        if not _curve_wins_by_aicc(found):
            return LINEAR, Rule.AICC
        if fit.kappa * found.precision >= abs(fit.line_slope):
            return LINEAR, Rule.KAPPA_MAX
    if not found.curve_is_determined:
        return LINEAR, Rule.UNDETERMINED
    return EXPONENTIAL, Rule.AICC if slope_limit is None else Rule.FLUX_LIMIT


def _curve_wins_by_aicc(found: Estimate) -> bool:
    """The variance counts as a parameter, so the line has three and the curve four."""
    n = found.fit.n
    return n > 5 and found.fit.n_independent * found.bend_evidence > 8 * n / (n - 5) - 6 * n / (n - 4)


def _standard_error(
    leverage: float, rss: float, least_variance: float, fit: Summary, parameters: int
) -> float:
    freedom = fit.n_independent - parameters
    if freedom <= 0 or not leverage > 0:
        return math.nan
    return math.sqrt(leverage * max(rss / freedom, least_variance))


def _decimal_step(ppm: float) -> float:
    """The place of the last digit. Trailing zeros are taken for chance above 1 ppb and 0.1 %."""
    step = 10.0 ** math.floor(math.log10(max(abs(ppm), 1.0)) - 3)
    while step > _FINEST_ROUNDING_PPM and abs(math.remainder(ppm, step)) > 1e-4 * step:
        step /= 10
    return step
