"""The blocks of a register map, and what their numbers mean."""

import math
import struct
import tomllib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from drivers.api import DriverSettings

MOST_REGISTERS = 125  # in one reply
OVERRANGE = 0.05  # of the span; on a 4-20 mA loop, below 3.2 mA or above 20.8 mA

Address = Annotated[int, Field(ge=0, le=0xFFFF)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]


@cache
def models() -> dict[str, dict[str, dict[str, Any]]]:
    return tomllib.loads(files("drivers.modbus").joinpath("models.toml").read_text(encoding="utf-8"))


class Scale(BaseModel):
    """A straight line through two points."""

    model_config = DriverSettings.model_config

    raw: Pair
    value: Pair
    unit: str = ""

    @model_validator(mode="after")
    def _has_a_slope(self) -> Self:
        if self.raw[0] == self.raw[1] or not 0 < abs(self._step) < math.inf:
            raise ValueError("`raw` and `value` each need two different ends, such as raw = [4000, 20000]")
        return self

    @property
    def _step(self) -> float:
        return (self.value[1] - self.value[0]) / (self.raw[1] - self.raw[0])

    def apply(self, raw: float) -> float | None:
        """The value, with no more digits than `raw` resolves. None if `raw` is well out of range."""
        if not -OVERRANGE <= (raw - self.raw[0]) / (self.raw[1] - self.raw[0]) <= 1 + OVERRANGE:
            return None
        value = self.value[0] + (raw - self.raw[0]) * self._step
        if isinstance(raw, int):
            return round(value, math.ceil(-math.log10(abs(self._step)) - 1e-9))
        return _single_precision(value)


class Block(BaseModel):
    model_config = DriverSettings.model_config

    start: Address
    count: int = Field(ge=1, le=2000)

    @property
    def width(self) -> int:
        """How many addresses the block takes."""
        return self.count

    @model_validator(mode="after")
    def _ends_in_range(self) -> Self:
        for key, start in self:
            if key.endswith("start") and start is not None and start + self.width > 0x10000:
                raise ValueError(f"the block runs past address 65535; lower `{key}` or `count`")
        return self


class OutputBlock(Block):
    read_back_start: Address | None = None
    pulse_on_start: Address | None = None
    pulse_off_start: Address | None = None

    @property
    def names(self) -> list[str]:
        return [str(n) for n in range(self.count)]


class InputBlock(Block):
    function: Literal[1, 2] = 2

    @property
    def names(self) -> list[str]:
        return [f"in{n}" for n in range(self.count)]


class AnalogBlock(Block):
    function: Literal[3, 4] = 4
    type: Literal["uint16", "int16", "float32"] = "uint16"
    low_word_first: bool = False
    scale: Scale | None = None
    missing: list[float] = []  # raw numbers that stand for a broken sensor

    @property
    def names(self) -> list[str]:
        return [f"ai{n}" for n in range(self.count)]

    @property
    def width(self) -> int:
        return 2 * self.count if self.type == "float32" else self.count

    @model_validator(mode="after")
    def _fits_one_reply(self) -> Self:
        if self.width > MOST_REGISTERS:
            raise ValueError(
                f"{self.width} registers are more than a reply's {MOST_REGISTERS}; lower `count`"
            )
        return self

    def decode(self, registers: Sequence[int]) -> list[float | None]:
        """Each input's raw number, or None where the sensor is broken."""
        order = "<" if self.low_word_first else ">"
        code = {"uint16": "H", "int16": "h", "float32": "f"}[self.type]
        numbers = struct.unpack(
            f"{order}{self.count}{code}", struct.pack(f"{order}{self.width}H", *registers)
        )
        if self.type == "float32":
            numbers = tuple(map(_single_precision, numbers))
        return [raw if math.isfinite(raw) and raw not in self.missing else None for raw in numbers]


def _single_precision(value: float) -> float:
    return float(f"{value:.7g}")
