"""Alicat controllers, over their ASCII protocol."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple, TypeVar

from pydantic import Field, field_validator

from drivers.errors import Garbled, Incomplete, NoReply, Refused
from drivers.flow.controller import Controller, ControllerSettings, State
from drivers.flow.litres import ReferenceC, decimals_for
from drivers.link import Request

_OVERRIDES = {"HLD", "EXH"}
_FAULTS = {"MOV", "VOV", "POV", "TOV", "ADC", "OPL"}
_STATUS_WORDS = {*_OVERRIDES, *_FAULTS, "LCK", "OVR", "TMF"}
_MASS_FLOW_LOOP = "37"  # in register 122
_NUMBER = re.compile(r"[-+]?\d{1,9}(\.\d{1,9})?")
_GAS = re.compile(r"[!-~]*[A-Za-z][!-~]*")
_STANDARD_FLOW_UNIT = re.compile(rb"\b[SN](CC[MS]|LP[HMS]|CF[DHM])\b")
_UNITS = {b"LPM": "l/min", b"CCM": "ml/min"}

T = TypeVar("T")


class Frame(NamedTuple):
    flow: float
    setpoint: float
    last_digit: float  # of the set point
    gas: str
    status: frozenset[str]


def replies(address: str, data: bytes) -> Iterator[list[str]]:
    """The words after the ID, of each whole line from this unit."""
    for line in data.split(b"\r")[:-1]:
        words = [word for word in line.strip(b"\0\n").decode("latin-1").split(" ") if word]
        if words in (["?"], [address, "?"]):
            raise Refused("the controller refused the command; check `unit` and `full_scale_l_min`")
        if len(words) > 1 and words[0] == address:
            yield words[1:]


def parse_frame(address: str, data: bytes, *, totalizer: bool) -> Frame | None:
    for words in replies(address, data):
        if len(words) > 1:  # some answer a set point with its bare number first
            return _frame_of(words, totalizer)
    return None


def _parse_acknowledgement(address: str, data: bytes) -> bool | None:
    """A frame, or the set point with its unit. Either way, only the next poll counts."""
    return any(len(words) > 1 for words in replies(address, data)) or None


def _frame_of(words: list[str], totalizer: bool) -> Frame:
    columns = list(words)
    while len(columns) > 1 and columns[-1] in _STATUS_WORDS:
        columns.pop()
    *numbers, gas = columns
    shown = repr(" ".join(words)[:80])
    if not all(map(_NUMBER.fullmatch, numbers)) or not _GAS.fullmatch(gas):
        raise Garbled(f"the frame is damaged: {shown}")
    if len(numbers) != 5 + totalizer:
        raise Garbled(f"expected {5 + totalizer} numbers, but got {shown}; check `totalizer`")
    flow, setpoint = numbers[3:5]
    if ("." in flow) != ("." in setpoint):
        raise Garbled(f"the frame has lost a decimal point: {shown}")
    last_digit = 10.0 ** -len(setpoint.partition(".")[2])
    return Frame(float(flow), float(setpoint), last_digit, gas, frozenset(words[len(columns) :]))


def _parse_loop(address: str, data: bytes) -> str | None:
    return next((words[-1] for words in replies(address, data) if words[:2] == ["122", "="]), None)


class AlicatSettings(ControllerSettings):
    steps = 64000

    baud: int = Field(default=19200, ge=300, le=921600)
    reference_c: ReferenceC = 25.0
    address: str = "A"
    unit: Literal["l/min", "ml/min"] = "l/min"
    totalizer: bool = False

    @field_validator("address", mode="before")
    @classmethod
    def _is_unit_id(cls, address: object) -> str:
        if not isinstance(address, str) or not re.fullmatch("[A-Za-z]", address):
            raise ValueError('give the unit ID, one letter such as "A"')
        return address.upper()

    @property
    def full_scale(self) -> float:
        """In the unit of its frames."""
        return self.full_scale_l_min * (1000 if self.unit == "ml/min" else 1)

    def bus_address(self) -> str:
        return self.address


class Alicat(Controller[AlicatSettings]):
    settings_model = AlicatSettings

    async def _name(self) -> str:
        return f"Alicat unit {self.settings.address}, set to {(await self._poll()).gas}"

    async def _check_range(self) -> None:
        """Not every firmware answers these two questions, and none is known to tell its full scale."""
        await self._poll()  # a dead unit costs one time-out, not three
        unit = _STANDARD_FLOW_UNIT.search(await self._column_list())
        if unit and _UNITS.get(unit[1]) != self.settings.unit:
            cure = f'write unit = "{_UNITS[unit[1]]}"' if unit[1] in _UNITS else "set it to SLPM or SCCM"
            raise Refused(
                f'the controller counts in {unit[0].decode()}, but `unit` is "{self.settings.unit}"; {cure}'
            )
        loop = _MASS_FLOW_LOOP
        with suppress(NoReply, Refused):
            loop = await self._ask("R122", _parse_loop)
        if loop != _MASS_FLOW_LOOP:
            raise Refused(
                f"the controller regulates something other than mass flow (register 122 is {loop[:9]}); "
                "choose mass flow in its control menu"
            )

    async def _column_list(self) -> bytes:
        data = f"{self.settings.address}??D*\r".encode()
        try:
            await self.link.exchange(
                Request(data, lambda _: None, self.settings.timeout_s, longest_reply=4096)
            )
        except Incomplete as listing:  # only silence marks its end
            return listing.received
        except NoReply:
            pass
        return b""

    async def _state(self) -> State:
        frame, full_scale = await self._poll(), self.settings.full_scale
        held = " ".join(sorted(frame.status & _OVERRIDES))
        return State(
            frame.flow / full_scale,
            frame.setpoint / full_scale,
            override=held and f"its valve is held ({held})",
            faulty=bool(frame.status & _FAULTS),
            shown_step=frame.last_digit / full_scale,
        )

    async def _take_control(self) -> None:
        await self._ask("C", _parse_acknowledgement)

    async def _write(self, step: int) -> None:
        size = self.settings.full_scale / self.settings.steps
        await self._ask(f"S{step * size:.{max(decimals_for(size), 1)}f}", _parse_acknowledgement)

    async def _poll(self) -> Frame:
        return await self._ask("", partial(parse_frame, totalizer=self.settings.totalizer))

    async def _ask(self, command: str, parse: Callable[[str, bytes], T | None]) -> T:
        address = self.settings.address
        request = Request(
            f"{address}{command}\r".encode(),
            partial(parse, address),
            self.settings.timeout_s,
            lookalike=None if parse is _parse_loop else ("Alicat", address),
            mirrored=not command,  # unit D's poll is also the end of "HLD", which must not pass for an echo
        )
        return await self.link.exchange(request)
