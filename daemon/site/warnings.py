"""What a dead PC would leave shut or open, and what the sun could harm. Such a site still runs."""

from collections.abc import Iterator, Mapping

from daemon.methods.rig import LEASE_GRACE_S
from daemon.methods.settings import LidSettings, LineSettings
from daemon.site.doubts import site_doubts
from daemon.site.faults import Fault
from daemon.site.model import Site, split_channel

_WATCHDOG = "give devices.{device} a `watchdog`, if its model has one"
_OVERHEATING = (
    "nothing would open this shoot's chamber if it overheated: give the line a condition such as "
    'hot = { sensor = "temperature", above = 30, action = "open" }'
)


def site_warnings(site: Site) -> Iterator[Fault]:
    yield from site_doubts(site)
    for name, line in site.lines.items():
        yield from _lids_that_stay(site, name, line)
        for chamber, settings in line.chambers.items():
            is_guarded = any(it.action == "open" and it.covers(chamber) for it in line.conditions.values())
            if settings.lid and getattr(settings, "surface", None) == "shoot" and not is_guarded:
                yield Fault(f"lines.{name}.chambers.{chamber}", _OVERHEATING)
        for wire in line.wires():
            # A calibration's leases are shorter than any pulse's limit; a run holds its valve for days.
            lease_s = 0.0 if wire.channel in line.cylinder_outputs else None
            if wire.channel in line.cylinder_valves and (why := _why_stays_on(site, wire.channel, lease_s)):
                yield Fault(
                    f"lines.{name}.{wire.key}", f"nothing would shut this valve if the PC died: {why}"
                )


def _lids_that_stay(site: Site, name: str, line: LineSettings) -> list[Fault]:
    reasons = {
        chamber: f"nothing would open this lid if the PC died: {why}"
        for chamber, it in line.chambers.items()
        if it.lid and (why := _why_lid_stays(site, it.lid, _longest_shut_s(line, chamber)))
    }
    if len(reasons) > 2:  # a line's lids are alike, and so many warnings would bury the others
        first, *others = reasons
        reasons = {first: f"{reasons[first]}. Nor would anything open those of chambers {', '.join(others)}"}
    return [Fault(f"lines.{name}.chambers.{chamber}.lid", text) for chamber, text in reasons.items()]


def _longest_shut_s(line: LineSettings, chamber: str) -> float:
    """From the command to shut until the lease ends."""
    lines = [line, *(line.under(it) for it in line.schedules_of(chamber))]
    before_s = sum(it.seconds for it in line.steps(chamber) if it.name == "close") - line.lead_s(chamber)
    return max(it.duration_s(chamber) for it in lines) + before_s + LEASE_GRACE_S


def _why_lid_stays(site: Site, lid: LidSettings, shut_s: float) -> str | None:
    if lid.kind == "pneumatic":
        return _why_stays_on(site, lid.outputs["close"], shut_s)
    if all(_after_trip(site, output) is on for output, on in lid.opening_states.items()):
        return None
    return (
        "a motor stays where it is when its relays drop; use a module whose `watchdog` switches "
        f"{lid.open or lid.power} on and {lid.close or lid.direction} off (`watchdog.energises`), "
        'or one relay whose resting contacts drive it open (kind = "pneumatic")'
    )


def _why_stays_on(site: Site, output: str, lease_s: float | None) -> str | None:
    """`lease_s` is None for an output that is held with no pulse."""
    device, _ = split_channel(output)
    pulse_s, watchdog = site.devices[device].longest_pulse_s, _WATCHDOG.format(device=device)
    if (state := _after_trip(site, output)) is not None:
        cure = "change the module's safe state and `watchdog.energises`, or rewire it without `inverted`"
        return f"the watchdog switches {output} on; {cure}" if state else None
    if lease_s is None:
        return f"{output} is held for longer than any timed pulse; {watchdog}, or use a module that has"
    if not pulse_s:
        return f"{output} has no timed pulse and no watchdog; {watchdog}, or use a module with `timed_pulses`"
    if lease_s > pulse_s:
        return (
            f"it may be shut for {lease_s:g} s, and the longest pulse of {device} is {pulse_s:g} s; "
            "shorten `close_s`, or use a module with a `watchdog`"
        )
    return None


def _after_trip(site: Site, output: str) -> bool | None:
    device, channel = split_channel(output)
    watchdog = site.devices[device].host_watchdog
    states: Mapping[str, bool] = watchdog.states if watchdog else {}
    return states.get(channel)
