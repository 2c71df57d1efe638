"""From a change of mole fraction to a flux."""

import math

GAS_CONSTANT = 8.314462618  # J mol-1 K-1
ZERO_CELSIUS_K = 273.15


def air_mol(volume_l: float, temperature_c: float, pressure_kpa: float) -> float:
    return pressure_kpa * volume_l / (GAS_CONSTANT * (temperature_c + ZERO_CELSIUS_K))


def minimum_detectable_slope(precision: float, closure_s: float, period_s: float) -> float:
    """The literature's limit. It is sqrt(12) below the standard error of a line's slope."""
    return precision / (closure_s * math.sqrt(closure_s / period_s))
