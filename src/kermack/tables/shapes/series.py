"""Columns of numbers against time, as they were read."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.base.summary import Cell, Section
from kermack.tables.cells import column_named, matching
from kermack.tables.time import Clock, Times, label, labels

if TYPE_CHECKING:
    import pandas as pd


class Data(Result):
    """A table of observations: ``time`` ascends, and ``columns`` holds an array for each name.

    Times are numbers or ``datetime64`` values. A missing value is NaN. ``data["in bed"]`` finds a column
    whatever its case and spacing.
    """

    _view = "plots.data:draw_data"

    def __init__(
        self,
        time: Times,
        columns: dict[str, Floats],
        *,
        name: str = "data",
        time_name: str = "time",
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        unread: Mapping[str, InputError] | None = None,
        aliases: Sequence[str] = (),
        date_order: str | None = None,
        weeks: str | None = None,
    ) -> None:
        self.time = time
        self.columns = columns
        self.warnings = list(warnings)
        self._name = name
        self._time_name = time_name
        self._notes = list(notes)
        self._unread = dict(unread or {})  # why each other column is not among the columns
        self._aliases = list(aliases)  # other names for a lone column that the file did not name
        self._conventions = date_order, weeks

    def __getitem__(self, name: str) -> Floats:
        return self.columns[self._column_name(name)]

    def __contains__(self, name: object) -> bool:
        return len(matching(str(name), self.columns)) == 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def to_pandas(self) -> pd.DataFrame:
        """The times, then the columns."""
        import pandas as pd

        frame = pd.DataFrame(self.columns)
        frame.insert(0, self._time_name, self.time, allow_duplicates=True)
        return frame

    @functools.cached_property
    def _clock(self) -> Clock:
        """The spacing of the times, and their conversion to and from a model's time."""
        return Clock(self.time, *self._conventions)

    def _moment(self, value: object, flag: str = "--start") -> Any:
        """A user's date or number as a time of this series' kind."""
        return self._clock.moment(value, flag)

    def _model_times(self, start: Any, unit: str) -> Floats:
        """How long after ``start`` each row is, in a model's unit."""
        return self._clock.elapsed(self.time, start, unit)

    def _column_name(self, name: str) -> str:
        """The name as the data spell it. Raises why, if that column could not be read as numbers."""
        names = [*self.columns, *self._unread]
        if not matching(str(name), names):
            if len(self.columns) == 1 and matching(str(name), self._aliases):
                return next(iter(self.columns))
            if matching(str(name), [self._time_name]):
                raise InputError(f'"{name}" holds the times', "Name a column of values.", file=self._name)
        found = column_named(name, names, self._name)
        if found in self._unread:
            raise copy.copy(self._unread[found])
        return found

    def _fields(self) -> dict[str, Any]:
        return {"time": labels(self.time), "columns": self.columns}

    def _sections(self) -> list[Section]:
        uneven = self._clock.uneven()
        overview: list[list[Cell]] = [
            ["rows", f"{len(self.time):,}"],
            ["time", f"{self._time_name}, from {label(self.time[0])} to {label(self.time[-1])}"],
        ]
        if len(self.time) > 1:
            others = f", with {uneven:,} other gap{'s' * (uneven > 1)}" if uneven else ""
            overview.append(["spacing", self._clock.describe() + others])
        header = ["column", "values", "missing", "first", "last", "least", "most", "most at", "sum"]
        rows = [self._summary(name, values) for name, values in self.columns.items()]
        return [Section(self._name, rows=overview, notes=self._notes), Section("Columns", header, rows)]

    def _summary(self, name: str, values: Floats) -> list[Cell]:
        known = values[~np.isnan(values)]
        counts: list[Cell] = [name, f"{len(known):,}", f"{len(values) - len(known):,}"]
        if not known.size:
            return counts + [None] * 6
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(known.sum())
        peak = label(self.time[np.nanargmax(values)])
        return [*counts, *map(float, (known[0], known[-1], known.min(), known.max())), peak, total]
