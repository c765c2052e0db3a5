"""Columns of numbers against time, as they were read."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.base.summary import Cell, Section
from kermack.tables.cells import Cells, Moment, Ranges, column_named, listed, matching, quoted, range_text
from kermack.tables.time import Clock, Times, label, labels, looks_pooled

if TYPE_CHECKING:
    import pandas as pd


Families = dict[str, dict[tuple[str, ...], str]]
"""For each column that was read by levels, the name of each level's series."""


class Data(Result):
    """A table of observations: ``time`` ascends, and ``columns`` holds an array for each name.

    Times are numbers or ``datetime64`` values. A missing value is NaN. ``data["in bed"]`` finds a column
    whatever its case and spacing.
    """

    _view = "plots.data:draw_data"

    _by: tuple[str, ...] = ()
    """The columns whose labels part each column of values into a family of series."""
    _unit: str | None = None
    """The unit of numeric times, if it was given."""
    _since_last = False
    """Whether each row counts all since the row before."""
    _period: str | None = None
    """The day, week, month or the like, if each row stands for one. A date is then its last day."""
    _before: Any = None
    """The time of the row before the first, if --from left it out: where a since-last count begins."""
    _as_of: Moment | None = None
    _counted = False
    """Whether the values are counts of the rows of a line list."""
    _faulty: tuple[str, ...] = ()
    """Those of the unread columns that are meant to hold numbers."""

    def __init__(
        self,
        time: Times,
        columns: dict[str, Floats],
        ranges: dict[str, Ranges] | None = None,
        families: Families | None = None,
    ) -> None:
        self.time = time
        self.columns = columns
        self.warnings = []
        self._ranges = ranges or {}  # for each column that has any; its value is NaN in those rows
        self._families = families or {}
        self._name = "data"
        self._time_name = "time"
        self._notes: list[str] = []
        self._unread: dict[str, InputError] = {}  # why each other column is not among the columns
        self._aliases: list[str] = []  # other names for a lone column that the file did not name
        self._conventions: tuple[str | None, str | None] = None, None  # the order of dates, the kind of week

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_ranges": {}, "_families": {}} | state)  # an older pickle has neither

    def __getitem__(self, name: str) -> Floats:
        return self.columns[self._column_name(name)]

    def __contains__(self, name: object) -> bool:
        return len(matching(str(name), self.columns)) == 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def to_pandas(self) -> pd.DataFrame:
        """The times, then the columns. A range is text, such as "<5", so its column holds objects."""
        import pandas as pd

        frame = pd.DataFrame(self._cells())
        frame.insert(0, self._time_name, self.time, allow_duplicates=True)
        return frame

    def _cells(self) -> dict[str, Cells]:
        """The columns, with each range written in its row."""
        cells: dict[str, Cells] = dict(self.columns)
        for name, (low, high) in self._ranges.items():
            cells[name], rows = cells[name].astype(object), ~np.isnan(low)
            cells[name][rows] = list(map(range_text, low[rows], high[rows]))
        return cells

    def _levels(self, column: str) -> dict[tuple[str, ...], str]:
        """The name of each level's series by its labels, or nothing if ``column`` was not read by levels."""
        names = [*self._families, *self._unread]
        if matching(str(column), names):
            return dict(self._families.get(column_named(column, names, self._name), {}))
        alone = len(self._families) == 1 and matching(str(column), self._aliases)
        return dict(next(iter(self._families.values()))) if alone else {}

    def _looks_pooled(self, column: str) -> bool:
        """Whether the rows after gaps evidently hold the counts of the gaps too; for a family, in any level."""
        return any(map(self._pooled, self._levels(column).values() or [self._column_name(column)]))

    def _pooled(self, name: str) -> bool:
        values = self.columns[name]
        ranged = ~np.isnan(self._ranges[name][0]) if name in self._ranges else np.zeros(len(values), bool)
        return looks_pooled((self.time - self.time[0]).astype(float), values, ranged)

    @functools.cached_property
    def _clock(self) -> Clock:
        """The spacing of the times, and their conversion to and from a model's time."""
        return Clock(self.time, *self._conventions, self._unit)

    def _moment(self, value: object, flag: str = "--start") -> Any:
        """A user's date or number as a time of this series' kind."""
        return self._clock.moment(value, flag)

    def _model_times(self, start: Any, unit: str) -> Floats:
        """How long after ``start`` each row is, in a model's unit."""
        return self._clock.elapsed(self.time, start, unit)

    def _period_starts(self) -> Times:
        """The first day of each dated row's week, month or quarter."""
        if self._period in ("month", "quarter"):
            months = self.time.astype("datetime64[M]") - np.timedelta64(2 * (self._period == "quarter"), "M")
            return np.asarray(months.astype("datetime64[D]"))
        return self.time - np.timedelta64(6, "D") if self._period == "week" else self.time

    def _column_name(self, name: str) -> str:
        """The name as the data spell it. Raises why, if that column could not be read as numbers."""
        names = [*self.columns, *self._unread]
        if not matching(str(name), names):
            if levels := self._levels(name):
                raise InputError(
                    f"{quoted(name)} has a series for each {' and '.join(self._by)}",
                    f"Name one of {listed(levels.values())}.",
                    file=self._name,
                )
            if len(self.columns) == 1 and matching(str(name), self._aliases):
                return next(iter(self.columns))
            if matching(str(name), [self._time_name]):
                raise InputError(f'"{name}" holds the times', "Name a column of values.", file=self._name)
        found = column_named(name, names, self._name)
        if found in self._unread:
            raise copy.copy(self._unread[found])
        return found

    def _fields(self) -> dict[str, Any]:
        ranges = {name: {"low": low, "high": high} for name, (low, high) in self._ranges.items()}
        return {"time": labels(self.time), "columns": self.columns} | ({"ranges": ranges} if ranges else {})

    def _sections(self) -> list[Section]:
        uneven = self._clock.uneven()
        overview: list[list[Cell]] = [
            ["rows", f"{len(self.time):,}"],
            ["time", f"{self._time_name}, from {label(self.time[0])} to {label(self.time[-1])}"],
        ]
        if len(self.time) > 1:
            others = f", with {uneven:,} other gap{'s' * (uneven > 1)}" if uneven else ""
            overview.append(["spacing", self._clock.describe() + others])
        if self._unit:
            overview.append(["unit", self._unit])
        if self._since_last:
            overview.append(["interval", "since the row before"])
        notes = list(self._notes)
        if not self._since_last and (pooled := list(itertools.islice(filter(self._pooled, self.columns), 6))):
            notes.append(
                f"In {listed(pooled)}, the row after a gap seems to hold the counts of the gap too. "
                "If so, give --interval since-last."
            )
        if not (self._unit or self._clock.dated) and self._period not in (None, "day"):
            notes.append(
                f"For a model that does not count in {self._period}s, give --data-unit {self._period}."
            )
        header = ["column", "values", "missing", "first", "last", "least", "most", "most at", "sum"]
        rows = [self._summary(name, values) for name, values in self.columns.items()]
        sections = [Section(self._name, rows=overview, notes=notes), Section("Columns", header, rows)]
        return sections + ([self._range_section()] if self._ranges else [])

    def _range_section(self) -> Section:
        rows: list[list[Cell]] = []
        for name, (low, high) in self._ranges.items():
            ranged = ~np.isnan(low)
            texts = list(dict.fromkeys(map(range_text, low[ranged], high[ranged])))
            rows.append([name, f"{ranged.sum():,}", ", ".join(texts[:5]) + ", ..." * (len(texts) > 5)])
        return Section(
            "Ranges", ["column", "rows", "ranges"], rows, notes=["The figures above leave these out."]
        )

    def _summary(self, name: str, values: Floats) -> list[Cell]:
        known = values[~np.isnan(values)]
        ranged = np.count_nonzero(~np.isnan(self._ranges[name][0])) if name in self._ranges else 0
        counts: list[Cell] = [name, f"{len(known):,}", f"{len(values) - len(known) - ranged:,}"]
        if not known.size:
            return counts + [None] * 6
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(known.sum())
        peak = label(self.time[np.nanargmax(values)])
        return [*counts, *map(float, (known[0], known[-1], known.min(), known.max())), peak, total]
