"""MKS G-series controllers, over RS-485."""

import re
from functools import partial

from pydantic import Field

from drivers.errors import Garbled, Refused
from drivers.flow.controller import Controller, ControllerSettings, State
from drivers.link import Request

ANY_UNIT = 254
FOLLOWING_PERCENT = 1.0  # of full scale

_UNCHECKED = b"FF"
_REPLY = re.compile(rb"@@@000(ACK|NAK)([ -:<-?A-~]*);([0-9A-Fa-f]{2})")
_NUMBER = re.compile(r"[-+]?\d{1,9}(\.\d*)?")
_L_MIN = {"SCCM": 1e-3, "SLM": 1.0}
_DAMAGED_REQUEST = "01"
_NAKS = {"12": "it does not take that value", "13": "it is in the wrong mode", "17": "it has no such command"}


def build_request(address: int, command: str) -> bytes:
    body = f"@{address:03d}{command};".encode()
    return b"@@%s%02X" % (body, sum(body) % 256)


def parse_reply(request: bytes, data: bytes) -> str | None:
    reply = _REPLY.search(data)
    if not reply:
        return None
    text = reply[2].decode().strip()
    if reply[1] == b"NAK":  # units disagree on its checksum, and it never becomes a number
        if text == _DAMAGED_REQUEST:
            raise Garbled("the request reached the controller damaged")
        cause = _NAKS.get(text, "see its manual")
        raise Refused(f'the controller answered "{request[6:-3].decode()}" with error {text}: {cause}')
    sums = [sum(reply[0][first:-2]) % 256 for first in (0, 2)]  # some count one @ only
    if int(reply[3], 16) not in sums and not reply[3] == request[-2:] == _UNCHECKED:
        raise Garbled(f"the reply fails its checksum: {reply[0][:60]!r}")
    return text


class MksSettings(ControllerSettings):
    steps = 10000

    address: int = Field(default=ANY_UNIT, ge=1, le=ANY_UNIT)

    def bus_address(self) -> str | None:
        return None if self.address == ANY_UNIT else str(self.address)


class Mks(Controller[MksSettings]):
    settings_model = MksSettings

    async def serial_number(self) -> str | None:
        return self.settings.serial_number or await self._ask("SN?") or None

    async def _name(self) -> str:
        return f"MKS {await self.serial_number()}, {await self._number('FS?'):g} {await self._ask('U?')}"

    async def _check_range(self) -> None:
        unit = (await self._ask("U?")).upper()
        if unit in _L_MIN:
            self._require_capacity(await self._number("FS?"), unit, _L_MIN[unit])

    async def _state(self) -> State:
        setpoint = max(await self._number("S?"), 0.0)  # -20 % after a power cut
        flow = await self._number("F?")
        # A valve forced shut or open cannot hold a flow in between, so that question can be spared.
        following = abs(flow - setpoint) <= FOLLOWING_PERCENT and 5 <= setpoint <= 95
        valve = "NORMAL" if following else await self._ask("VO?")
        override = "" if valve == "NORMAL" else f"its valve is overridden ({valve})"
        return State(flow / 100, setpoint / 100, override)

    async def _take_control(self) -> None:
        await self._ask("VO!NORMAL")

    async def _write(self, step: int) -> None:
        await self._ask(f"S!{step / 100:.2f}")

    async def _number(self, query: str) -> float:
        text = await self._ask(query)
        if not _NUMBER.fullmatch(text):
            raise Garbled(f'expected a number for "{query}", but got {text[:60]!r}')
        return float(text)

    async def _ask(self, command: str) -> str:
        data = build_request(self.settings.address, command)
        # A reply names neither its unit nor its question, so it could pass for any other on the bus.
        request = Request(data, partial(parse_reply, data), self.settings.timeout_s, lookalike="MKS")
        return await self.link.exchange(request)
