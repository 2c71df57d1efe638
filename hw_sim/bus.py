"""Instruments on a link: bytes in, and bytes out at the time they would arrive."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

Splitter = Callable[[bytearray], Iterator[bytes]]
"""Takes each whole request off the front of what has been heard."""

Send = Callable[[float, bytes], None]
"""Given bytes for the host, with the time at which they have all arrived."""

_PACKET_BYTES = 64  # as a USB adapter hands them over
_NETWORK_BYTE_S = 1e-6
_LONGEST_REQUEST_BYTES = 4096


class Instrument(ABC):
    split: Splitter
    turnaround_s = 0.005
    has_serial_port = False  # even behind a TCP link, which then leads to a device server
    byte_s = 0.0  # the time of one byte on its serial port; 0 on a network
    forgets_after_s = math.inf  # the silence after which it drops half a request
    bus: "Bus | None" = None

    @abstractmethod
    def answer(self, request: bytes) -> bytes:
        """The reply; empty for silence."""

    def speaks_at(self) -> float:
        """When it will next send something unasked."""
        return math.inf

    def speak(self, time: float, data: bytes) -> None:
        for connection in self.bus.connections if self.bus else ():
            connection.transmit(time, data, self.byte_s)


class Bus:
    """Everything on one link hears every byte that the host sends."""

    def __init__(self) -> None:
        self.instruments: list[Instrument] = []
        self.connections: list[Connection] = []

    def attach(self, instrument: Instrument) -> None:
        instrument.bus = self
        self.instruments.append(instrument)

    def speaks_at(self) -> float:
        return min(instrument.speaks_at() for instrument in self.instruments)


class Connection:
    def __init__(self, bus: Bus, send: Send) -> None:
        self._bus = bus
        self._send = send
        self._heard_at = self._free_at = -math.inf
        self._protocols: dict[Splitter, tuple[bytearray, list[Instrument]]] = {}
        for instrument in bus.instruments:
            self._protocols.setdefault(instrument.split, (bytearray(), []))[1].append(instrument)
        bus.connections.append(self)

    def receive(self, time: float, data: bytes) -> None:
        silence_s, self._heard_at = time - self._heard_at, time
        for split, (heard, instruments) in self._protocols.items():
            if silence_s > instruments[0].forgets_after_s or len(heard) > _LONGEST_REQUEST_BYTES:
                heard.clear()
            heard += data
            for request in split(heard):
                for instrument in instruments:
                    if reply := instrument.answer(request):
                        begins = time + len(request) * instrument.byte_s + instrument.turnaround_s
                        self.transmit(begins, reply, instrument.byte_s)

    def transmit(self, begins: float, data: bytes, byte_s: float) -> None:
        size = _PACKET_BYTES if byte_s else len(data)
        for offset in range(0, len(data), size):
            packet = data[offset : offset + size]
            self._free_at = max(begins, self._free_at) + len(packet) * (byte_s or _NETWORK_BYTE_S)
            self._send(self._free_at, packet)

    def close(self) -> None:
        if self in self._bus.connections:
            self._bus.connections.remove(self)
