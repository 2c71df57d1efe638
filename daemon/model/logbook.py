"""What a person, or the daemon on its own, did to a site."""

from dataclasses import dataclass, field
from typing import Any

DAEMON = "chamberd"


@dataclass(frozen=True, slots=True)
class Entry:
    """Lasting states, such as a pause or a run of an experiment, are rebuilt from these at each start."""

    time: float  # UTC
    user: str
    action: str
    subject: str = ""  # the line, chamber or device
    details: dict[str, Any] = field(default_factory=dict)
