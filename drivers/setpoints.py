"""The guard in front of every set point."""

from collections.abc import Mapping

from drivers.api import Channel, Kind
from drivers.errors import Refused


def require_within(channels: Mapping[str, Channel], name: str, value: float) -> None:
    channel = channels.get(name)
    if not channel or channel.kind != Kind.SETPOINT:
        raise KeyError(f"{name} is no set point of this device")
    if not channel.limits:
        raise Refused(f"{name} has no known range, so nothing is written to it; give `scale.{name}`")
    low, high = channel.limits
    if not low <= value <= high:
        raise Refused(f"{name} takes {low:g} to {f'{high:g} {channel.unit}'.strip()}, not {value:g}")
