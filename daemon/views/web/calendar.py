"""A year of closures, day by day."""

from calendar import month_name
from datetime import date
from itertools import groupby
from typing import NamedTuple

from daemon.views.outcomes import OUTCOMES
from daemon.views.web.asked import FIRST_YEAR, LAST_YEAR, Asked
from daemon.views.web.clock import DAY
from daemon.views.web.overview import Values

LEAST_PERCENT = 8  # of a day's bar, so that one bad closure in hundreds is seen


class Day(NamedTuple):
    date: date
    summary: str
    bars: list[tuple[str, int]]  # each outcome, with where its stretch begins, in percent
    is_gap: bool  # no closure at all, though the station had begun by then


class Month(NamedTuple):
    name: str
    blanks: int  # weekdays before its first
    days: list[Day]


def calendar_page(asked: Asked) -> Values:
    known, today = asked.station.days, asked.station.clock.day(asked.now)
    year = asked.number("year", asked.newest_day.year, FIRST_YEAR, LAST_YEAR)
    begun, first = known.first or asked.newest_day, date(year, 1, 1)
    counts = known.outcomes(first, date(year, 12, 31), asked.chamber)
    dates = [first + number * DAY for number in range(len(counts))]
    days = [_day(day, own, begun <= day < today) for day, own in zip(dates, counts, strict=True)]
    return {
        "year": year,
        "years": range(begun.year, asked.newest_day.year + 1),
        "counts": dict(zip(OUTCOMES, map(sum, zip(*counts, strict=True)), strict=True)),
        "months": [
            Month(month_name[number], date(year, number, 1).weekday(), list(own))
            for number, own in groupby(days, lambda it: it.date.month)
        ],
    }


def _day(day: date, counts: list[int], was_due: bool) -> Day:
    if not (total := sum(counts)):
        return Day(day, "", [], was_due)
    present = [(name, count) for name, count in zip(OUTCOMES, counts, strict=True) if count]
    spare, begins, bars = 100 - LEAST_PERCENT * len(present), 0.0, []
    for name, count in present:
        bars.append((name, round(begins)))
        begins += LEAST_PERCENT + spare * count / total
    return Day(day, ", ".join(f"{count} {name}" for name, count in present), bars, False)
