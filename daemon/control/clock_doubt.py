"""What a line remembers when the wall clock goes back behind turns that it has already taken."""

DOUBT_S = 86400.0  # if nothing has set the clock by then, it was the earlier time that was wrong


class ClockDoubt:
    """`now` is the wall clock, and `elapsed` the loop's."""

    def __init__(self) -> None:
        self._reached: float | None = None  # the time of the turn that was next
        self._since = 0.0

    def went_back(self, reached: float, elapsed: float) -> None:
        self._reached, self._since = max(reached, self._reached or reached), elapsed

    def stands(self, now: float, elapsed: float) -> bool:
        return self._reached is not None and now < self._reached and elapsed - self._since < DOUBT_S

    def first_untaken(self, time: float, now: float) -> float:
        """When the clock comes forward again, the turns up to where it had been have their rows already."""
        return max(time, self._reached) if self._reached is not None and self._reached <= now else time
