"""Whether a closure starts from a mole fraction that air can have."""

from daemon.model.flags import Flag

# Wide enough for a landfill, and narrow enough to show ppb taken for ppm, or the reverse.
STARTS_PPM = {"CO2": (20.0, 1e5), "CH4": (0.02, 1000.0), "N2O": (0.005, 100.0)}


def level_flags(gas: str, start_ppm: float | None) -> list[Flag]:
    if gas not in STARTS_PPM or start_ppm is None:
        return []
    lowest, highest = STARTS_PPM[gas]
    return [] if lowest <= start_ppm <= highest else [Flag.IMPLAUSIBLE_LEVEL]
