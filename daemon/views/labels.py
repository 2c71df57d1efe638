"""Units, gases and names as people read them, in plain Unicode."""

import re

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def unit_text(unit: str) -> str:
    """`umol m-2 s-1` gives `µmol m⁻² s⁻¹`."""
    unit = re.sub(r"\bu(?=mol\b|g\b)", "µ", unit.replace("degC", "°C"))
    return re.sub(r"(?:(?<=[a-z])-\d|(?<=m)[23])\b", lambda power: power[0].translate(_RAISED), unit)


def gas_text(gas: str) -> str:
    return gas.translate(_LOWERED) if re.fullmatch(r"([A-Z]\d?)+", gas) else gas


def label(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit_text(unit)})"


def short(name: str, most: int = 32) -> str:
    """A user's name on one line, and not so long that it crowds out the plot."""
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most - 1]}…"
