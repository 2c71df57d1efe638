"""Faults of the world, as opposed to bugs. Each message names the cause."""


class DeviceError(Exception):
    """A device could not be read or moved."""


class LinkDown(DeviceError):
    """The port cannot be opened, or was lost."""


class NoReply(DeviceError):
    """The device stayed silent."""


class Garbled(DeviceError):
    """Bytes came, but not the reply that was asked for."""


class Refused(DeviceError):
    """The device answered with an error, or its read-back disagrees."""


class Incomplete(Garbled):
    """The line fell silent before the bytes in `received` made a whole reply."""

    def __init__(self, received: bytes) -> None:
        super().__init__(f"the reply was cut off or damaged: {received[:60]!r}")
        self.received = received
