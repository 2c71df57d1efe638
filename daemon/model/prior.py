"""What earlier closures lead one to expect of the next. A fit takes flags from it, and never a number."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Usual:
    middle: float
    spread: float  # as a standard deviation


@dataclass(frozen=True, slots=True)
class Prior:
    """Of CO2. None is not known."""

    flux: float | None = None  # the least of late; the line's, where the method fits one
    flux_is_own: bool = True  # or else that of the line's other chambers
    kappa: Usual | None = None
    onset_s: Usual | None = None
    rmse_ppm: Usual | None = None
    nrmse: Usual | None = None
    starts_ppm: tuple[float, ...] = ()  # of the closures just before, in other chambers
