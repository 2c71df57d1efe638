"""The two ways a command ends without a traceback."""

from collections.abc import Iterable


class BadInput(Exception):
    """The user's file or option is wrong (exit status 2). Says where, why and what to do."""


class WorkFailed(Exception):
    """The input was sound but the work could not be done (exit status 1)."""


def abridged(names: Iterable[str]) -> str:
    """A list that is short enough for a message."""
    listed = list(names)
    shown = listed if len(listed) <= 20 else [*listed[:8], "...", *listed[-8:]]
    return ", ".join(shown) or "none"
