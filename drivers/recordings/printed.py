"""Numbers that a program printed in one form, such as `4.1966311376E+02`, converted by arithmetic.

It is ten times as fast as parsing each, and as exact: the digits make a whole number under 2**53,
which one power of ten, itself exact, scales with a single rounding.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.recordings.model import Floats, Mask

Bytes = NDArray[np.uint8]

_FORM = re.compile(rb"(?P<sign>-?)(?P<whole>0+)(?:\.(?P<fraction>0+))?(?:[eE][+](?P<exponent>0{1,3}))?")
_ZEROED = bytes.maketrans(b"123456789", b"000000000")
_MAX_DIGITS = 15
_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_MAX_FORMS = 3


class _Form(NamedTuple):
    lowest: Bytes  # each place holds this byte, or up to `spread` more
    spread: Bytes
    digits: list[int]  # places
    exponent: list[int]  # likewise, after that of its sign
    decimals: int
    sign: float


def by_place(cells: NDArray[np.bytes_]) -> Bytes:
    """One row for each place in a cell, since numpy is quick along long rows. Unused places are dropped."""
    width = np.strings.str_len(cells).max(initial=1)
    return cells[:, None].view(np.uint8)[:, :width].T.copy()


def printed_numbers(cells: NDArray[np.bytes_]) -> tuple[Floats, Mask]:
    """The values, and the rows that are left to be parsed."""
    values, left = np.zeros(len(cells)), np.ones(len(cells), bool)
    table = by_place(cells)
    for _ in range(_MAX_FORMS):
        if not left.any() or (form := _form(bytes(cells[left.argmax()]), len(table))) is None:
            break
        above = table - form.lowest[:, None]
        fits = (above <= form.spread[:, None]).all(axis=0)
        scale = np.array([-form.decimals])
        if form.exponent:
            exponents = above[form.exponent[0] - 1 : form.exponent[-1] + 1]
            if (exponents == exponents[:, :1]).all():
                exponents = exponents[:, :1]
            sign = exponents[0]  # `+` is 0 here, `,` 1 and `-` 2
            scale = scale + (whole_numbers(exponents, range(1, len(exponents))) * (1.0 - sign)).astype(
                np.int64
            )
            fits &= (sign != 1) & (abs(scale) < len(_POWERS))
        # One of the two powers is 1, and `take` clips what is negative to its place.
        up, down = _POWERS.take(scale, mode="clip"), _POWERS.take(-scale, mode="clip")
        np.copyto(values, whole_numbers(above, form.digits) * (form.sign * up) / down, where=fits)
        left &= ~fits
    return values, left


def whole_numbers(digits: Bytes, places: Sequence[int]) -> Floats:
    """Digits are joined in pairs and in fours first, since small integers are quicker."""
    padding = -len(places) % 4
    ones = digits[[places[0]] * padding + list(places)]
    ones[:padding] = 0
    pairs = (10 * ones[0::2] + ones[1::2]).astype(np.uint16)
    first, *others = (100 * pairs[0::2] + pairs[1::2]).astype(np.float64)
    whole: Floats = first
    for four in others:
        whole *= 10_000
        whole += four
    return whole


def _form(cell: bytes, width: int) -> _Form | None:
    return _form_of_shape(re.sub(rb"(?<=[eE])-", b"+", cell.translate(_ZEROED)), width)


@lru_cache(64)
def _form_of_shape(shape: bytes, width: int) -> _Form | None:
    found = _FORM.fullmatch(shape)
    if not found or len(found["whole"] + (found["fraction"] or b"")) > _MAX_DIGITS:
        return None
    lowest = np.frombuffer(shape.ljust(width, b"\0"), np.uint8)
    return _Form(
        lowest=lowest,
        spread=(9 * (lowest == ord("0")) + 2 * (lowest == ord("+"))).astype(np.uint8),
        digits=[*range(*found.span("whole")), *range(*found.span("fraction"))],
        exponent=list(range(*found.span("exponent"))),
        decimals=len(found["fraction"] or b""),
        sign=-1.0 if found["sign"] else 1.0,
    )
