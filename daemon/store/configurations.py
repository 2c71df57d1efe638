"""What the stored site files say of the stations, read without validating them."""

import tomllib
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError


@lru_cache(maxsize=512)
def site_and_zone(configuration: str) -> tuple[str, ZoneInfo]:
    station = tomllib.loads(configuration)["site"]
    try:
        return station["name"], ZoneInfo(station.get("timezone", "UTC"))
    except ZoneInfoNotFoundError:  # the station's list of zones is newer than this PC's
        return station["name"], ZoneInfo("UTC")
