"""Numbers as people type them."""

import re

SIMPLE = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ ',.])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
NO_VALUE = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014"}


def readings(text: str) -> tuple[float | None, float | None]:
    """What a number is if its mark starts a fraction, and if it parts thousands. `1,250` is both."""
    grouped = GROUPED.fullmatch(text)
    return (
        float(text.replace(",", ".")) if SIMPLE.fullmatch(text) else None,
        float(text.replace(grouped[1], "").replace(",", ".")) if grouped else None,
    )
