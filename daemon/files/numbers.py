"""Numbers as people type them, and the range in which a quantity makes sense."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from drivers.recordings.typed import GROUPED, NO_VALUE, PLAIN_SIGNS, SIMPLE, readings


def means_no_value(text: str) -> bool:
    return text.casefold() in NO_VALUE


def decimal_mark(cells: Iterable[str], separator: str) -> str | None:
    """The mark that a table's own numbers prove, else the one that goes with its separator. None if mixed."""
    clear = [cell for cell in cells if SIMPLE.fullmatch(cell) and not GROUPED.fullmatch(cell)]
    marks = {mark for mark in ".," if any(mark in cell for cell in clear)}
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return {",": ".", ";": ","}.get(separator)


@dataclass(frozen=True, slots=True)
class Quantity:
    unit: str
    lowest: float
    highest: float
    symbols: tuple[str, ...] = ()  # in lower case; one may follow the number

    def parse(self, text: str, mark: str | None = ".") -> float:
        """`mark` settles whether 1,250 is a fraction, where the range does not. Raises ValueError."""
        plain = self._without_symbol(text)
        as_fraction, as_thousands = readings(plain)
        value = as_thousands if as_fraction is None else as_fraction
        if value is None:
            raise ValueError(f"`{text}` is not a number. Give only the number, in {self.unit}.")
        if as_fraction is not None and not (mark and mark in plain) and self.holds(as_thousands):
            raise ValueError(
                f"`{text}` could be {as_fraction:g} or {as_thousands:g}. "
                f"Write {as_thousands:g}, or {plain}0 for the fraction."
            )
        if not self.holds(value):
            raise ValueError(
                f"{text} is impossible. Give it in {self.unit}, from {self.lowest:g} to {self.highest:g}."
            )
        return value

    def is_symbol(self, text: str) -> bool:
        return not self._without_symbol(text.strip("[]()"))

    def _without_symbol(self, text: str) -> str:
        # NFKC would also make 102 of 10², so only a symbol's raised digit is lowered.
        plain = re.sub("(?<!m)[⁰¹²³⁴-⁹]", "^", text.strip().lower())
        plain = unicodedata.normalize("NFKC", plain).translate(PLAIN_SIGNS)
        symbol = max((symbol for symbol in self.symbols if plain.endswith(symbol)), key=len, default="")
        return plain.removesuffix(symbol).rstrip()

    def holds(self, value: float | None) -> bool:
        return value is not None and self.lowest <= value <= self.highest
