"""What a whole table means, whichever of its rows are wanted: its times, its numbers and its revisions."""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.base.progress import tell
from kermack.tables.cells import MISSING, DataOptions, Marks, Numbers, as_text, quoted, words
from kermack.tables.shapes.reshaping import is_line_list
from kermack.tables.shapes.revisions import Revisions, is_certain, revision_column
from kermack.tables.shapes.selection import Labels, names_labels, paired
from kermack.tables.shapes.time_column import COUNT_WORDS, date_columns, holds_dates, read_axis, time_columns

PARSING = ("time", "decimal", "missing", "date_order", "weeks", "year", "censored")
"""The options that a ``Parsed`` depends on."""


def _counts_on(texts: list[str]) -> bool:
    return any(texts == [str(first + i) for i in range(len(texts))] for first in (0, 1))


class Parsed:
    """A table with a row for each time or more, read once. Its ``table`` holds only the notes of this step.

    ``by`` and ``labelling`` are columns of labels, and ``ranged`` are columns known to hold ranges.
    """

    def __init__(
        self,
        labels: Labels,
        options: DataOptions,
        by: Sequence[str],
        labelling: Collection[str] = (),
        ranged: Collection[str] = (),
    ) -> None:
        self.table = table = dataclasses.replace(labels.table, notes=[], warnings=[])
        self.labels, self.options, self.by = labels, options, tuple(by)
        extra: Any = options.get("missing", ())
        spellings = extra if np.iterable(extra) and not isinstance(extra, str) else [extra]
        self.missing = MISSING | {as_text(text).lower() for text in spellings}
        self.aliases: list[str] = []
        self.turned = False
        """Whether the values stood in a row, so that the rows are not those of the file."""
        if not table.headed:
            self._name_columns()
            self.labels = Labels(table)
        self.revision, self.time_names = self._choose_times()
        skipped = {*self.time_names, *by, *labelling, self.revision}
        self.numbers: dict[str, Numbers] = {}
        for done, name in enumerate(table.columns):
            tell("Reading the data", done / len(table.columns))
            if name not in skipped:
                self.numbers[name] = Numbers(table.columns[name], self.missing)
        self._admit_ranges(ranged)
        self.marks = Marks(self.numbers.values(), options.get("decimal"), table.separator)
        self.label_names = [
            *by,
            *labelling,
            *(
                n
                for n, column in self.numbers.items()
                if names_labels(n) or not (column.numeric or column.empty)
            ),
        ]
        self.dates = [name for name in date_columns(table) if name != self.revision and name not in by]
        series = self.labels.combined(self.label_names, self._rows) if "year" in options else None
        self.axis = read_axis(table, self.time_names, options, self.marks, self.missing, series)
        reader = self.axis.reader
        self.order = reader.order if reader else options.get("date_order")
        self.weeks = reader.weeks if reader else options.get("weeks")
        self._line_list: dict[bool, bool] = {}
        self.revisions = self._revisions(self.revision) if self.revision else None

    @functools.cached_property
    def _rows(self) -> Indices:
        return np.arange(len(self.table.lines))

    @functools.cached_property
    def codes(self) -> list[str]:
        """The columns of labels that are written as numbers, though 06 is not 6."""
        named = [name for name in self.numbers if names_labels(name)]
        if not any(column.numeric for name, column in self.numbers.items() if name not in named):
            return []
        return [name for name in named if any(re.fullmatch(r"0\d+", text) for text in self.labels[name][0])]

    def is_line_list(self, repeats: bool) -> bool:
        """Whether each row is evidently one person, given whether any rows share a day."""
        if repeats not in self._line_list:
            numeric = [name for name, column in self.numbers.items() if column.readable().size]
            self._line_list[repeats] = is_line_list(self.table, numeric, repeats)
        return self._line_list[repeats]

    def _name_columns(self) -> None:
        """Without a header, a lone column of values is "count". So is a row of them, alone or under times."""
        table = self.table
        cells = list(table.columns.values())
        if (
            len(table.lines) == 1
            and len(cells) > 2
            and all(Numbers(c).numeric or Numbers(c).empty for c in cells)
        ):
            table.columns = {"column1": np.concatenate(cells)}
            table.lines, self.turned = np.repeat(table.lines, len(cells)), True
        elif len(table.lines) == 2 and len(cells) > 3 and _counts_on([as_text(c[0]) for c in cells]):
            table.columns = dict(zip(("column1", "column2"), np.stack(cells, axis=1), strict=True))
            table.lines, self.turned = np.repeat(table.lines[1], len(cells)), True
        if self.turned and self.by:
            raise InputError("is one series, with no labels", "Leave out --by.", file=table.name)
        times = self._times_without(self.by)
        others = [name for name in table.columns if name not in (*times, *self.by)]
        if len(others) == 1:
            self.aliases = [others[0], "value", "cases"]
            table.columns = {"count" if name in others else name: c for name, c in table.columns.items()}

    def _times_without(self, names: Collection[str]) -> list[str]:
        time = self.options.get("time")
        rest = {name: cells for name, cells in self.table.columns.items() if time or name not in names}
        return time_columns(dataclasses.replace(self.table, columns=rest), time) if rest else []

    def _choose_times(self) -> tuple[str | None, list[str]]:
        """The column of revisions, if any, and those of the times."""
        name = revision_column(self.table)
        if name and name not in self.by:
            times = self._times_without([name, *self.by])
            if times and name not in times and self._revises(name, times):
                return name, times
        times = self._times_without(self.by)
        if clash := [name for name in self.by if name in times]:
            raise InputError(
                f"{quoted(clash[0])} holds the times", "Give --by a column of labels.", file=self.table.name
            )
        if self.by and not times:
            raise InputError(
                "has no column of times beside those of --by",
                "Give --by a column of labels, and name the times with --time.",
                file=self.table.name,
            )
        return None, times

    def _revises(self, name: str, times: list[str]) -> bool:
        """Whether a column dates revisions of the rows, and is not their own time or a detail of a case."""
        columns = self.table.columns
        dated = holds_dates(columns[name])
        if is_certain(name) and dated and holds_dates(columns[times[0]]):
            return True
        editions, moments = self.labels[name][1], self.labels.combined(times, self._rows)
        pairs = paired(editions, moments).max()
        if is_certain(name):
            return bool(pairs > editions.max() and (dated or pairs > moments.max()))
        numeric = [each for each in columns if each not in times and Numbers(columns[each][:1000]).numeric]
        return bool(pairs > max(editions.max(), moments.max())) and not is_line_list(
            self.table, numeric, True
        )

    def _admit_ranges(self, known: Collection[str]) -> None:
        """Read again the columns whose ranges are values, unlike the bands of a column of ages."""
        alone = not any(column.numeric and not names_labels(name) for name, column in self.numbers.items())
        for name, column in self.numbers.items():
            if name not in known and (names_labels(name) or not column.has_ranges()):
                continue
            wider = Numbers(self.table.columns[name], self.missing, ranges=True)
            counts = alone or column.readable().size or COUNT_WORDS & set(words(name))
            if name in known or (wider.numeric and counts):
                self.numbers[name] = wider

    def _revisions(self, name: str) -> Revisions:
        times = np.unique(self.axis.times, return_inverse=True)[1]
        timed = ~np.isnan(self.axis.times)
        return Revisions(self.labels, name, times, list(self.numbers), self.by, self.options, timed)
