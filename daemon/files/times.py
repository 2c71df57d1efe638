"""Dates and times as people type them. Tables share the parsers with the readers of recordings."""

from drivers.recordings.times import (
    DATE_ORDERS,
    is_time_of_day,
    needs_order,
    parse_date,
    parse_moment,
    parse_zone,
)

__all__ = ["DATE_ORDERS", "is_time_of_day", "needs_order", "parse_date", "parse_moment", "parse_zone"]
