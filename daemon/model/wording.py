"""Lists as messages give them."""

from collections.abc import Iterable


def some_of(names: Iterable[str], most: int) -> str:
    """Each name once, and a count of those that have no room: `a, b and 3 more`."""
    listed = list(dict.fromkeys(names))
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
