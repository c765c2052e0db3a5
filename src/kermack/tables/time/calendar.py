"""The one conversion between dates and a model's time."""

from __future__ import annotations

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest

Times = NDArray[Any]
"""Numbers, or datetime64 values."""
DAYS = {
    "day": 1.0,
    "week": 7.0,
    "month": 365.25 / 12,
    "year": 365.25,
    "hour": 1 / 24,
    "minute": 1 / 1440,
    "second": 1 / 86400,
}
ISO_DATE = r"[0-9]{4}-[0-9]{1,2}-[0-9]{1,2}(?:T[0-9]{2}:[0-9]{2}(?::[0-9]{2})?)?(?![\w.])"
DAY = np.timedelta64(86400, "s")
DATE, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")  # steps that keep a date or a month one
_FARTHEST = 1e11  # seconds from the start: some three thousand years


def as_date(value: object) -> np.datetime64 | None:
    """A date object, or text such as 2020-03-01, as a day, or as a second if it has a time of day."""
    if isinstance(value, datetime.date | np.datetime64):
        value = str(value)[:19]
    text = value.strip().replace(" ", "T") if isinstance(value, str) else ""
    if not re.fullmatch(ISO_DATE, text):
        return None
    try:
        moment = np.datetime64(re.sub(r"-([0-9])(?![0-9])", r"-0\1", text), "s")
    except ValueError:
        return None
    day = moment.astype("datetime64[D]")
    return day if day == moment else moment


def days_in(unit: str) -> float:
    if unit not in DAYS:
        raise InputError(f'dates cannot be counted in "{unit}"', suggest(str(unit), DAYS, "time units"))
    return DAYS[unit]


def in_month(months: Any, day: int) -> Any:
    """That day of each month, or its last."""
    last = (months + MONTH).astype("datetime64[D]") - DATE
    return np.minimum(months.astype("datetime64[D]") + (day - 1) * DATE, last)


class Calendar(NamedTuple):
    """``start`` is the date of time 0. A year is 365.25 days and a month a twelfth of that, unless there is a
    ``day`` of the month: then they are the calendar's own, and a whole month has passed on each such day.
    """

    start: Any
    unit: str
    day: int = 0

    @classmethod
    def of(cls, start: Any, unit: str) -> Calendar:
        """A model's calendar. One that counts in months follows the calendar's."""
        days_in(unit)
        date, month = start.astype("datetime64[D]"), start.astype("datetime64[M]")
        day = 31 if date == in_month(month, 31) else int((date - month).astype(int)) + 1
        return cls(start, unit, day * (unit == "month"))

    @property
    def _monthly(self) -> int:
        """How many calendar months make a unit; 0 where the unit has a fixed length."""
        return {"month": 1, "year": 12}.get(self.unit, 0) * bool(self.day)

    def time(self, dates: Any) -> Floats:
        if self._monthly:
            return np.asarray((self._months(dates) - self._months(self.start)) / self._monthly)
        return np.asarray((dates - self.start) / DAY / days_in(self.unit), float)

    def dates(self, times: Any) -> Times:
        """To the second. A time that is not finite, or is thousands of years away, has none."""
        times, start = np.asarray(times, float), self.start
        known = np.abs(times) < _FARTHEST / 86400 / days_in(self.unit)
        times = np.where(known, times, 0.0)
        days = times * days_in(self.unit)
        if self._monthly:
            months = self._months(start) + times * self._monthly
            month = np.floor(months).astype(np.int64).astype("datetime64[M]")
            start = in_month(month, self.day)
            days = (in_month(month + MONTH, self.day) - start) / DAY * (months % 1)
        return np.where(
            known, start + np.round(days * 86400).astype("timedelta64[s]"), np.datetime64("NaT", "s")
        )

    def column(self, times: Any) -> Times:
        """The dates for a table: days, unless two rows would share one."""
        dates = self.dates(times)
        days = dates.astype("datetime64[D]")
        return days if DAYS[self.unit] >= 1 and len(np.unique(days)) == len(np.unique(dates)) else dates

    def label(self, time: float) -> str | None:
        """The day on which a time falls; the moment, for a model in hours or less."""
        date = self.column([time])[0]
        return None if np.isnat(date) else str(date)

    def _months(self, dates: Any) -> Any:
        """Months since 1970, a whole number on this calendar's day of each."""
        month = np.asarray(dates).astype("datetime64[M]")
        month = month - (dates < in_month(month, self.day)) * MONTH
        before, after = in_month(month, self.day), in_month(month + MONTH, self.day)
        return month.astype(np.int64) + (dates - before) / (after - before)
