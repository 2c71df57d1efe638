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
