"""A column of dates, with the order of day and month and the kind of week settled from all of it."""

from __future__ import annotations

import calendar
import contextlib
import datetime as dt
import itertools
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.tables.cells import Cells, distinct, quoted, words
from kermack.tables.time.spellings import Spelled, spelled
from kermack.tables.time.weeks import LAST_DAY, week_end, week_system
from kermack.tables.time.years import years_passed

Dates = NDArray[np.datetime64]
WEEK_WORDS = {"week", "weeks", "wk", "epiweek", "isoweek", "yearweek", "mmwrweek", "weeknum", "kw"}
WEEK_WORDS |= {"woche", "meldewoche", "kalenderwoche", "semaine", "semana", "settimana"}

_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_ISO = re.compile(r"[1-9]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?", re.ASCII)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_NOT_A_TIME = np.iinfo(np.int64).min
_YEARLESS = {"yearless", "pair", "short"}
_LEAP = 2000
_Numbers = tuple[int, int, int]


@dataclass
class DateReader:
    """Reads one column. ``order`` and ``weeks`` start as the user's options and end as what was settled."""

    name: str
    file: str | None = None
    order: str | None = None
    weeks: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    offsets: Indices | None = None
    """Each row's seconds ahead of UTC, where they are not all the same."""
    period: str = "day"
    """What each cell names: a day, a week or a month."""
    whole: str | None = None
    """The week, month or quarter, if every cell names a whole one."""
    year: int | None = None
    """The year of the earliest date, for dates that have none."""
    rolled: bool = False
    """Whether that year was needed."""
    _pivot: int = 50

    def read(self, cells: Cells, lines: Indices, series: Indices | None = None) -> Dates:
        """Each cell's date and time as written, to the second. NaT where it is not a date.

        ``series`` tells the rows of a long table apart, which matters to dates without a year.
        """
        texts, codes = distinct(cells)
        if all(map(_ISO.fullmatch, texts)):
            with contextlib.suppress(ValueError):
                return np.array(texts, "datetime64[s]")[codes]
        parts = [spelled(text) for text in texts]
        forms: dict[str, dict[_Numbers, int]] = {}
        for index, part in enumerate(parts):
            if part:
                forms.setdefault(part.form, {}).setdefault(part.numbers, index)

        def fault(index: int, what: str, hint: str) -> InputError:
            line = int(lines[np.argmax(codes == index)]) if len(lines) else None
            message = f"{quoted(texts[index])} in {self.name} {what}"
            return InputError(message, hint, file=self.file, line=line)

        months = [numbers[1] for numbers in forms.get("short", ())]
        monthly = len(months) > 1 and all(a != b for a, b in itertools.pairwise(months))
        if forms and set(forms) <= _YEARLESS and self.year:
            return self._in_years(parts, codes, series, self.year, fault)
        if self.year and set(forms) & _YEARLESS:
            for index, part in enumerate(parts):
                if part and part.form not in _YEARLESS and len(texts[index].splitlines()) > 1:
                    raise fault(index, "has a line break in it", "Leave only the day and month, on one line.")
        if forms and set(forms) <= _YEARLESS and (set(forms) != {"short"} or not monthly):
            hint = (
                "Give the year of the earliest date, such as --year 2020, or write the dates with their year."
            )
            raise fault(min(min(found.values()) for found in forms.values()), "has no year", hint)
        self._choose_century(forms)
        if "open" in forms and not self.order:
            orders = self._orders(forms["open"])
            if len(orders) > 1:
                days, index = next(
                    (days, index)
                    for numbers, index in forms["open"].items()
                    if len(set(days := [self._ordered(numbers, order) for order in orders])) > 1
                )
                either = " or ".join(str(np.datetime64(day, "D")) for day in days if day is not None)
                hint = " or ".join(f"--date-order {order} ({_ORDERS[order]})" for order in orders)
                raise fault(index, f"could be {either or 'read in two ways'}", f"Give {hint}.")
            self.order = orders[0]
        if "open" in forms and self.order:
            self.notes.append(f"Dates are read as {_ORDERS[self.order]}.")
        meaning = self._settle_periods(forms)
        meant = {meaning.get(form, form).replace("short", "month") for form in forms}
        if (
            len(meant) == 1
            and meant <= {"week", "month", "quarter"}
            and not any(n[2] for n in forms.get("week", ()))
        ):
            self.whole = meant.pop()
        known = {(form, n): self._day(meaning.get(form, form), n) for form in forms for n in forms[form]}

        def seconds(part: Spelled | None) -> int:
            day = known[part.form, part.numbers] if part else None
            return _NOT_A_TIME if part is None or day is None else 86400 * day + part.seconds

        if len({part.offset for part in parts if part}) > 1:
            self.offsets = np.array([part.offset if part else 0 for part in parts], np.int64)[codes]
        return np.array([seconds(part) for part in parts], np.int64).view("datetime64[s]")[codes]

    def _in_years(
        self,
        parts: list[Spelled | None],
        codes: Indices,
        series: Indices | None,
        year: int,
        fault: Callable[[int, str, str], InputError],
    ) -> Dates:
        """Dates without a year, which start in ``year`` and roll over at New Year."""

        def in_leap_year(part: Spelled | None, order: str) -> int:
            day, month, _ = part.numbers if part else (0, 0, 0)
            if part and part.form == "pair" and order != "dmy":
                day, month = month, day
            found = _day_number(_LEAP, month, day)
            return -1 if found is None else found + _EPOCH - dt.date(_LEAP, 1, 1).toordinal()

        readings = {
            order: np.array([in_leap_year(part, order) for part in parts]) for order in ("dmy", "mdy")
        }
        if (differing := readings["dmy"] != readings["mdy"]).any() and not self.order:
            misfits = {order: int((days < 0).sum()) for order, days in readings.items()}
            if misfits["dmy"] == misfits["mdy"]:
                hint = "Give --date-order dmy (day, month) or --date-order mdy (month, day)."
                raise fault(int(np.argmax(differing)), "could be read in two ways", hint)
            self.order = min(misfits, key=misfits.__getitem__)
        days = readings["dmy" if self.order == "dmy" else "mdy"][codes]
        dates = np.full(len(codes), _NOT_A_TIME).view("datetime64[s]")
        self.rolled = True
        if not (rows := np.flatnonzero(days >= 0)).size:
            return dates
        passed = years_passed(days[rows], None if series is None else series[rows])
        if passed is None or year + passed.max() > 9998:
            hint = "Put the rows in order of time, or write the dates with their year."
            raise fault(
                int(codes[rows[0]]), "has no year, and the order of the rows does not show New Year", hint
            )
        years = year + passed
        leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
        seconds = np.array([part.seconds if part else 0 for part in parts])[codes[rows]]
        seconds += 86400 * (days[rows] - (~leap & (days[rows] > 59)))
        found = (years - 1970).astype("datetime64[Y]") + seconds.astype("timedelta64[s]")
        real = leap | (days[rows] != 59)  # 29 February
        dates[rows[real]] = found[real]
        first, last = found.min().astype("datetime64[D]"), found.max().astype("datetime64[D]")
        said = self.warnings if last - first >= np.timedelta64(366, "D") else self.notes
        said.append(f"The dates have no year, and are taken to run from {first} to {last}.")
        return dates

    def _choose_century(self, forms: dict[str, dict[_Numbers, int]]) -> None:
        """Years of two digits lie in 1950 to 2049, unless the column runs on through 49 and 50."""
        numbers = [n for form in ("open", "named") for n in forms.get(form, ()) if n[2] < 100]
        years = {n[0 if self.order == "ymd" else 2] for n in numbers}
        years |= {n[0] for n in forms.get("short", ())}
        if years:
            self._pivot = 0 if {49, 50} <= years else 50
            self.notes.append(
                f"Years of two digits are taken from {1900 + self._pivot} to {1999 + self._pivot}."
            )

    def _orders(self, column: Collection[_Numbers]) -> list[str]:
        """The orders that explain the most cells and give different dates."""
        days = {order: [self._ordered(numbers, order) for numbers in column] for order in _ORDERS}
        fewest = min(found.count(None) for found in days.values())
        spans: dict[str, int] = {}
        for order, found in days.items():
            if found.count(None) == fewest and all(found != days[other] for other in spans):
                valid = [day for day in found if day is not None] or [0]
                spans[order] = max(valid) - min(valid)
        # Year first with two digits is rare: it is a rival only if it brings the dates closer together.
        if "ymd" in spans and any(span <= spans["ymd"] for order, span in spans.items() if order != "ymd"):
            del spans["ymd"]
        return list(spans)

    def _ordered(self, numbers: _Numbers, order: str) -> int | None:
        year, month, day = (numbers[order.index(letter)] for letter in "ymd")
        return _day_number(self._full_year(year), month, day)

    def _full_year(self, year: int) -> int:
        return year if year >= 100 else year + (1900 if year >= self._pivot else 2000)

    def _settle_periods(self, forms: dict[str, dict[_Numbers, int]]) -> dict[str, str]:
        """Decide whether 2020-05 is a month or a week, and which weeks are meant."""
        parts = forms.get("part", {})
        beyond = sum(numbers[1] > 12 for numbers in parts)
        weekly = bool(WEEK_WORDS & set(words(self.name))) or beyond > 1 or "week" in forms
        if (parts or "short" in forms) and set(forms) & {"ymd", "open", "named"}:
            return {"part": "yearless", "short": "yearless"}  # a date cut short, among whole ones
        weeks = {n[:2] for n in (*forms.get("week", ()), *(parts if weekly else ()))}
        if weeks:
            self.weeks = self.weeks or week_system(weeks, self.name)
            if not self.weeks and (parts or "epi" in self.name.lower()):
                self.warnings.append(
                    "Nothing shows whether the weeks are ISO or MMWR weeks, so they are read as ISO weeks. "
                    "Give --weeks iso or --weeks mmwr."
                )
            self.weeks, self.period = self.weeks or "iso", "week"
            self.notes.append(
                f"Each {self.weeks.upper()} week is dated by its last day, a {LAST_DAY[self.weeks]}."
            )
        if forms.keys() & {"month", "quarter", "short"} or (parts and not weekly):
            self.period = "month"
            self.notes.append("Each month or quarter is dated by its last day.")
        return {"part": "week" if weekly else "month"}

    def _day(self, form: str, numbers: _Numbers) -> int | None:
        year, part, day = numbers
        match form:
            case "ymd":
                return _day_number(year, part, day)
            case "open":
                return self._ordered(numbers, self.order or "dmy")
            case "named":
                return self._ordered(numbers, "ymd" if self.order == "ymd" else "dmy")
            case "week":
                end = week_end(year, part, self.weeks or "iso")
                return None if end is None else end - (7 - day) % 7
            case "short":
                return self._day("month", (self._full_year(year), part, 0))
            case "month" | "quarter" if year > 0 and 1 <= part <= 12:
                return _day_number(year, part, calendar.monthrange(year, part)[1])
        return None


def _day_number(year: int, month: int, day: int) -> int | None:
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH
    except ValueError:
        return None
