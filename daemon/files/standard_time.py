"""A zone without its summer time, in which every day has 24 hours."""

from datetime import datetime, timedelta, timezone, tzinfo


def standard_time(zone: tzinfo, time: float) -> timezone:
    """The lesser offset of that year. `dst()` misleads in Ireland, where winter is the shift."""
    year = datetime.fromtimestamp(time, zone).year
    return timezone(min(datetime(year, month, 1, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))
