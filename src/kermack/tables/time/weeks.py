"""Numbered weeks as dates: ISO 8601 weeks end on Sunday, the CDC's MMWR weeks on Saturday."""

from __future__ import annotations

import functools
from collections.abc import Collection

import epiweeks

from kermack.tables.cells import words

LAST_DAY = {"iso": "Sunday", "mmwr": "Saturday"}
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}
_EPOCH = 719163  # the ordinal of 1970-01-01


@functools.cache
def _year(year: int, system: str) -> tuple[int, int]:
    calendar = epiweeks.Year(year, _SYSTEMS[system])
    return calendar.startdate().toordinal() - _EPOCH, calendar.totalweeks()


def week_end(year: int, week: int, system: str) -> int | None:
    """The last day of a week, in days from 1970, or None if the year has no such week."""
    if not 1000 <= year < 9999:
        return None
    first, count = _year(year, system)
    return first + 7 * week - 1 if 1 <= week <= count else None


def week_system(weeks: Collection[tuple[int, int]], name: str) -> str | None:
    """The system that the column's name, or else the years with a week 53, point to."""
    named = "".join(words(name))
    if "mmwr" in named or "cdc" in named:
        return "mmwr"
    if "iso" in named:
        return "iso"

    def misfits(system: str) -> tuple[int, int]:
        impossible = sum(week_end(year, week, system) is None for year, week in weeks)
        skipped = sum(
            week_end(year, 53, system) is not None and (year, 53) not in weeks and (year + 1, 1) in weeks
            for year, week in weeks
            if week == 52
        )
        return impossible, skipped

    iso, mmwr = misfits("iso"), misfits("mmwr")
    return None if iso == mmwr else "iso" if iso < mmwr else "mmwr"
