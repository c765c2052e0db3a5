"""The clock of a series: its usual spacing, and its times as a model's times."""

from __future__ import annotations

import datetime as dt
import math
import re
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.tables.cells import as_text, number, quoted
from kermack.tables.time.calendar import DATE, DAY, DAYS, Calendar, Times, days_in, in_month
from kermack.tables.time.dates import DateReader


def labels(times: Times) -> list[Any]:
    """Times as JSON has them: numbers, or ISO dates."""
    plain: list[Any] = (np.datetime_as_string(times) if times.dtype.kind == "M" else times).tolist()
    return plain


def label(time: Any) -> str:
    """One time for a message."""
    return str(time) if isinstance(time, np.datetime64) else f"{time:.12g}"


class Clock:
    """Ascending times, and the step that usually parts them: a number, a duration or whole months.

    Numbers count in ``unit``, or without one in the model's own.
    """

    def __init__(
        self, times: Times, order: str | None = None, weeks: str | None = None, unit: str | None = None
    ) -> None:
        self.times, self._unit = times, unit
        self.dated = times.dtype.kind == "M"
        self._order, self._weeks = order, weeks
        self._day_of_month = _day_of_month(times)
        self._step: Any
        if self._day_of_month:
            self._step = _usual(np.diff(times.astype("datetime64[M]")))
        elif len(times) > 1:
            self._step = _usual(np.diff(times))
        else:
            self._step = np.timedelta64(7 if weeks else 1, "D") if self.dated else 1.0

    def moment(self, value: object, flag: str) -> Any:
        """A user's date or number as a time of this series' kind. ``flag`` names the option in errors."""
        text = as_text(value)
        if not self.dated:
            if math.isnan(time := number(text, ".")):
                raise InputError(
                    f"{flag} is {quoted(text)}, but the data's times are numbers",
                    f"Give a number, such as {label(self.times[0])}.",
                )
            return time
        if isinstance(value, dt.datetime | np.datetime64):
            text = str(value)[:19]
        text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
        hint = f"Give a date, such as {self.times[0].astype('datetime64[D]')}."
        for order in dict.fromkeys((self._order, None)):
            try:
                date = DateReader(flag, None, order, self._weeks).read(
                    np.array([text], object), np.arange(0)
                )[0]
            except InputError as error:
                raise InputError(error.message, hint) from None
            if not np.isnat(date):
                day = date.astype("datetime64[D]")
                return day if day == date else date
        raise InputError(
            f"{flag} is {quoted(text)}, which is not a date, but the data's times are dates", hint
        )

    def shifted(self, times: Any, steps: Any) -> Any:
        """``times`` moved by a whole number of usual steps. Either may be an array."""
        if self._day_of_month:
            return in_month(times.astype("datetime64[M]") + steps * self._step, self._day_of_month)
        return times + steps * self._step

    def following(self, count: int) -> Times:
        """The next ``count`` times after the last."""
        return np.asarray(self.shifted(self.times[-1], np.arange(1, count + 1)))

    def spacing(self, unit: str = "day") -> float:
        """The usual step in a model's unit."""
        if not self.dated:
            return float(self._step) * self._scale(unit)
        days = self._step.astype(int) * DAYS["month"] if self._day_of_month else self._step / DAY
        return float(days / days_in(unit))

    def _scale(self, unit: str) -> float:
        return days_in(self._unit) / days_in(unit) if self._unit and self._unit != unit else 1.0

    def calendar(self, start: Any, unit: str) -> Calendar:
        """Monthly and yearly rows are counted in calendar months, so that they stay evenly spaced in those units."""
        return Calendar(start, unit, self._day_of_month)

    def elapsed(self, times: Any, start: Any, unit: str = "day") -> Floats:
        """The time from ``start`` to ``times`` in a model's unit."""
        if self.dated:
            return self.calendar(start, unit).time(times)
        return np.asarray(np.asarray(times - start, float) * self._scale(unit))

    def after(self, start: Any, elapsed: Any, unit: str = "day") -> Times:
        """The inverse of ``elapsed``: the times, to the second, that lie so long after ``start``."""
        if self.dated:
            return self.calendar(start, unit).dates(elapsed)
        return np.asarray(start + np.asarray(elapsed, float) / self._scale(unit))

    def describe(self) -> str:
        """The usual step in words."""
        if not self.dated:
            return f"{self._step:g}"
        if self._day_of_month:
            size, units = int(self._step.astype(int)), {"year": 12, "month": 1}
        else:
            size = round(self._step / DAY * 86400)
            units = {"week": 604800, "day": 86400, "hour": 3600, "minute": 60, "second": 1}
        count, unit = next((size // length, unit) for unit, length in units.items() if size % length == 0)
        return f"{count} {unit}{'s' * (count != 1)}"

    def uneven(self) -> int:
        """How many rows do not follow the one before by the usual step."""
        expected = self.shifted(self.times[:-1], 1)
        if self.dated:
            return int((expected != self.times[1:]).sum())
        return int((np.abs(expected - self.times[1:]) > 1e-4 * self._step).sum())


def _day_of_month(times: Times) -> int:
    """The day of the month on which every row falls (31 for the last), or 0 if there is none."""
    if times.dtype != "datetime64[D]" or len(times) < 2:
        return 0
    months = times.astype("datetime64[M]")
    days = (times - months).astype(int) + 1
    last = (times + DATE).astype("datetime64[M]") != months
    if last.all():
        return 31
    return int(days.max()) if (last | (days == days.max())).all() and days.max() == np.median(days) else 0


def _usual(gaps: Times) -> Any:
    """The commonest gap; the shortest of them in a tie. Gaps that differ by rounding count as one."""
    keys = np.round(np.log(gaps), 6) if gaps.dtype.kind == "f" else gaps
    values, counts = np.unique(keys, return_counts=True)
    usual = gaps[keys == values[np.argmax(counts)]]
    return float(f"{np.median(usual):.12g}") if gaps.dtype.kind == "f" else usual[0]
