"""What a column holds, from a name that a person chose: `CH4_dry_ppb`, `CO₂ (µmol/mol)`, `AirTC_Avg`."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from drivers.recordings.channels import Column, gases_in, quantity_of
from drivers.recordings.model import GASES, PRESSURE, TEMPERATURE, NoRows, UnreadableRecording, dry

_FRACTIONS = {
    "ppm": "ppmv?|umol(per)?mol1?",
    "ppb": "ppbv?|nmol(per)?mol1?",
    "mmol/mol": "mmol(per)?mol1?",
    "percent": "percent|pct",
}
_UNITS = {
    TEMPERATURE: {"degC": "(deg(rees)?)?c(elsius)?", "K": "k(elvin)?", "degF": "(deg(rees)?)?f"},
    PRESSURE: {"kPa": "kpa", "hPa": "hpa|mbar|mb", "Pa": "pa"},
}
_GAS = re.compile(
    rf"x?({'|'.join(sorted(GASES, key=len, reverse=True)).lower()})(d(?!eg)(?:ry)?|wet)?(.*?)(dry|wet)?"
)
_CHAMBER, _OUTSIDE = "chamber|cham|headspace", "air|ambient|amb|atmospheric|atm|barometric|baro"
_FULL = {TEMPERATURE: "temperature", PRESSURE: "pressure|bp"}
_SHORT = {TEMPERATURE: "temp|t", PRESSURE: "press|pres|p"}


def squeezed(name: str) -> str:
    """Only its letters and digits, in lower case."""
    text = unicodedata.normalize("NFKC", name[:200]).casefold().replace("\u03bc", "u").replace("%", "percent")
    return "".join(re.findall(r"[^\W_]+", text))


def fraction_unit(text: str) -> str | None:
    """LI-COR writes µmol/mol as `umol+1mol-1`."""
    return _unit(squeezed(text.replace("+1", "")), _FRACTIONS)


def is_unit(text: str) -> bool:
    return any(_unit(squeezed(text), units) for units in (_FRACTIONS, *_UNITS.values()))


def mentions_gas(name: str) -> bool:
    """`NO` and `CO` alone start too many other words."""
    found = _GAS.fullmatch(squeezed(name))
    return found is not None and (len(found[1]) > 2 or _unit(found[3], _FRACTIONS) is not None)


def named_columns(
    file: str, names: Sequence[str], units: Sequence[str] = (), short_air_names: bool = True
) -> tuple[dict[str, Column], tuple[str, ...]]:
    """The columns by their channel's key, and remarks on those that look useful and are not understood."""
    found: dict[str, list[tuple[int, Column]]] = {}
    unclear: dict[str, str] = {}
    for place, (name, below) in enumerate(zip_longest(names, units[: len(names)], fillvalue="")):
        word = re.sub("avg|mean|conc(entration)?", "", squeezed(name))
        if not (meaning := _gas(word) or _air(word, short_air_names)):
            continue
        key, rest, rank = meaning
        known = _UNITS.get(key, _FRACTIONS)
        own, stated = _unit(rest, known), _unit(squeezed(below), known)
        if own and stated and own != stated:
            raise UnreadableRecording(file, f"the column `{name}` has `{below}` for its unit. Correct one")
        if unit := own or (None if rest else stated):
            found.setdefault(key, []).append((rank, Column(place, unit)))
        else:
            unclear.setdefault(quantity_of(key), name)
    columns = {key: _only(file, names, key, sorted(ranked)) for key, ranked in found.items()}
    remarks = tuple(
        f"the column `{name}` is not used. To use it, call it like {quantity}_{_example(quantity)}, "
        f"with its own unit: {', '.join(_UNITS.get(quantity, _FRACTIONS))}"
        for quantity, name in unclear.items()
        if quantity not in map(quantity_of, columns)
    )
    return columns, remarks


def require_gas(file: str, columns: Mapping[str, Column], remarks: Sequence[str]) -> None:
    if not gases_in(columns):
        raise NoRows(file, ". ".join(["has no gas column with a unit, such as CO2_ppm", *remarks]))


def _example(quantity: str) -> str:
    return next(iter(_UNITS.get(quantity, _FRACTIONS)))


def _unit(text: str, units: Mapping[str, str]) -> str | None:
    return next((unit for unit, pattern in units.items() if re.fullmatch(pattern, text)), None)


def _gas(word: str) -> tuple[str, str, int] | None:
    """The key, what is left of the name, and the rank among columns of one key."""
    found = _GAS.fullmatch(word)
    if found is None or not mentions_gas(word):
        return None
    gas, is_dry = found[1].upper(), (found[2] or found[4] or "").startswith("d")
    if is_dry and gas == "H2O":  # per mole of dry air, which is not the share that dilutes
        return gas, word, 0
    return dry(gas) if is_dry else gas, found[3], 0


def _air(word: str, short_names: bool) -> tuple[str, str, int] | None:
    """A name that says more, such as cell_temperature or T_soil, is not the air's."""
    for key, units in _UNITS.items():
        stem, unit = f"(?:{_FULL[key]}|{_SHORT[key]})", f"(?P<unit>{'|'.join(units.values())}|)"
        patterns = [f"(?:(?:{place})(?:air)?{stem}|{stem}(?:{place}))" for place in (_CHAMBER, _OUTSIDE)]
        patterns.insert(1, stem if short_names else f"(?:{_FULL[key]})")
        for rank, pattern in enumerate(patterns):
            if found := re.fullmatch(pattern + unit, word):
                return key, found["unit"], rank
    return None


def _only(file: str, names: Sequence[str], key: str, ranked: Sequence[tuple[int, Column]]) -> Column:
    best = [column for rank, column in ranked if rank == ranked[0][0]]
    if len(best) > 1:
        both = " and ".join(f"`{names[column.place]}`" for column in best[:2])
        raise UnreadableRecording(file, f"the columns {both} both give {key}. Rename the one not to be used")
    return best[0]
