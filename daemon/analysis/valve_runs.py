"""Closures as a recording's valve column shows them."""

import math
from itertools import pairwise

import numpy as np

from daemon.analysis.recordings import Recordings, merged
from daemon.analysis.window import Window
from daemon.files.closure_options import ClosureOptions
from daemon.model.flags import Flag
from drivers.recordings.model import VALVE

ALL_VALVES_OFF = "0"

_LONG_GAP_MS = 60_000
_LONG_GAP_STEPS = 10  # for a recording that is slow throughout
_FLICKER_MS = 15_000  # a valve that is back this soon has not been away: its lid has long been shut


def valve_windows(recordings: Recordings, options: ClosureOptions) -> list[Window]:
    """One for each run of a whole valve value, from its first row to its last."""
    if (found := merged(recordings.files, VALVE)) is None:
        return []
    known = np.isfinite(found[1].values)
    times, valves = found[0][known], found[1].values[known]
    if len(times) < 2:
        return []
    steps = np.diff(times)
    # Entry i is about the step into row i. Nothing is seen before the first row or after the last.
    unseen = np.r_[True, steps > max(_LONG_GAP_MS, _LONG_GAP_STEPS * np.median(steps)), True]
    edges = np.flatnonzero(unseen | np.r_[True, valves[1:] != valves[:-1], True])
    flicker_ms = max(_FLICKER_MS, 3 * np.median(steps))
    windows = []
    left_at: dict[float, int] = {}
    for first, after in pairwise(edges):
        if valves[first].is_integer():
            is_back = times[first] - left_at.get(valves[first], -math.inf) <= flicker_ms
            left_at[valves[first]] = times[after - 1]
            cut = {Flag.START_UNSEEN: unseen[first] or is_back, Flag.INTERRUPTED: unseen[after]}
            flags = frozenset(flag for flag, applies in cut.items() if applies)
            windows.append(
                Window(str(int(valves[first])), int(times[first]), int(times[after - 1]), options, flags)
            )
    return windows
