"""The ways in: a file or a Python object, read once or many times."""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable
from typing import Any, Unpack, cast

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.base.options import spelled_out
from kermack.tables.cells import (
    DataOptions,
    Marks,
    Numbers,
    as_text,
    checked,
    column_named,
    listed,
    matching,
    quoted,
)
from kermack.tables.files import Table, as_table, from_columns
from kermack.tables.shapes.levels import by_columns, by_names
from kermack.tables.shapes.parsed import PARSING, Parsed
from kermack.tables.shapes.reshaping import lengthened, time_headers
from kermack.tables.shapes.revisions import Revisions, revision_column
from kermack.tables.shapes.selection import Conditions, Labels, conditions, selected
from kermack.tables.shapes.series import Data
from kermack.tables.shapes.steps import Reading
from kermack.tables.shapes.time_column import date_columns


@spelled_out(DataOptions)
def data(source: Any, **options: Unpack[DataOptions]) -> Data:
    """Read observations against time, and show what was understood.

    ``source`` is a built-in name, a path, "-" for standard input, bytes, an open file, a DataFrame, a
    Series, a dict of columns or a list of counts. The options are needed only where it is ambiguous.

    time: the column of times, or columns such as "year,week".
    where: the rows to keep, as {"country": "Italy"} or "country=Italy". Those that share a time are summed.
    from_, to: the first and last time to keep.
    sum: add up the rows that share a time.
    count: count the rows of a line list by "day", "week" or "month".
    sheet: a workbook's sheet, by name or by number from 1.
    encoding, separator: those of a text file.
    decimal: "point" or "comma".
    missing: further spellings of a missing value, such as "<5" or -999.
    date_order: "dmy", "mdy" or "ymd".
    weeks: "iso" or "mmwr".
    year: the year of the earliest date, for dates written without one.
    by: the column, or columns, whose labels each get a series, named as "cases[0-19]".
    as_of: in a table of revisions, the date on which the rows are taken as known.
    censored: read cells such as "<5" and "1-4" as ranges.
    data_unit: the unit of times that are numbers, such as "week", where it is not the model's.
    interval: "usual", or "since-last" if each row counts all since the row before.
    """
    return read_data(source, **options)._announced()


def read_data(source: Any, **options: Unpack[DataOptions]) -> Data:
    """What ``data`` does, without issuing its warnings."""
    if isinstance(source, Data) and not checked(options):
        return source
    return Source(source, **options).read()


class Source:
    """A table that is parsed once, to be read for many places and dates. Several threads may share one."""

    def __init__(self, source: Any, **options: Unpack[DataOptions]) -> None:
        self._options = checked(options)
        self._earlier = source if isinstance(source, Data) else None
        self._table = as_table(source, self._options) if self._earlier is None else _as_table(source)
        self._labels = Labels(self._table)
        self._wanted = conditions(self._options.get("where"), self._table)
        self._parsed: dict[str, Parsed] = {}
        self._lock = threading.Lock()

    @property
    def name(self) -> str:
        return self._table.name

    @property
    def columns(self) -> list[str]:
        return list(self._table.columns)

    def line(self, row: int) -> int:
        """Where one of the rows that ``where`` keeps stands in the file."""
        return int(self._table.lines[self._kept[row]])

    def labels(self, column: str) -> list[str]:
        """The distinct labels of the rows that ``where`` keeps, as written and in order of appearance."""
        return self._labels.among(self._named(column), self._kept)

    def texts(self, column: str) -> list[str]:
        """The cells of the rows that ``where`` keeps."""
        cells = self._table.columns[self._named(column)][self._kept]
        if cells.dtype == object:
            return list(cells)
        return [
            "" if gap else as_text(cell) for cell, gap in zip(cells.tolist(), np.isnan(cells), strict=True)
        ]

    def numbers(self, column: str, decimal: str | None) -> Callable[[int], float]:
        """What reads a kept row's cell, by the decimal mark that the whole column shows. A missing one is NaN."""
        table, name = self._table, self._named(column)
        cells = Numbers(table.columns[name])
        marks = Marks([cells], checked({"decimal": decimal}).get("decimal"), table.separator)
        return lambda row: float(cells.read(self._kept[[row]], table.lines, name, self.name, marks)[0])

    @property
    def revisions(self) -> list[np.datetime64]:
        """The days on which the kept rows were published, in order; empty unless they are revisions."""
        if self._earlier is not None or not revision_column(self._table):
            return []
        options, by = self._options, by_columns(self._options, self._table)
        found = (
            self._wide_revisions(options, by)
            if self._is_wide(options)
            else self._parse(options, by).revisions
        )
        return found.dates(self._kept) if found else []

    @property
    def latest(self) -> DataOptions:
        """The option that reads the last revision, where there are some and none has been chosen."""
        return {"as_of": dates[-1]} if "as_of" not in self._options and (dates := self.revisions) else {}

    def read(self, **more: Unpack[DataOptions]) -> Data:
        """The series under further options. A row must meet both the first ``where`` and this one."""
        more = checked(more)
        for name in ("sheet", "encoding", "separator", "year"):
            if name in more and more.get(name) != self._options.get(name):
                raise InputError(f"--{name} comes too late", "Give it when the file is opened.")
        options = checked(self._options | more)
        wanted = [self._wanted, conditions(more.get("where"), self._table)]
        if self._earlier is None:
            return self._series(options, wanted)
        return _inherit(self._series(_again(self._earlier, options), wanted), self._earlier)

    def _named(self, column: str) -> str:
        return column_named(column, self._table.columns, self._table.name)

    @functools.cached_property
    def _kept(self) -> Indices:
        return selected(self._labels, [self._wanted], [])

    @functools.cached_property
    def _headers(self) -> dict[str, str]:
        return time_headers(self._table, "year" in self._options) if self._earlier is None else {}

    def _is_wide(self, options: DataOptions) -> bool:
        time, table = options.get("time"), self._table
        return bool(self._headers) and not (time and matching(time, table.columns) and date_columns(table))

    def _parse(self, options: DataOptions, by: tuple[str, ...]) -> Parsed:
        key = repr([by, *(options.get(name) for name in PARSING)])
        with self._lock:
            if key not in self._parsed:
                ranged = () if self._earlier is None else self._earlier._ranges
                self._parsed[key] = Parsed(self._labels, options, by, ranged=ranged)
            return self._parsed[key]

    def _wide_revisions(self, options: DataOptions, by: tuple[str, ...]) -> Revisions | None:
        table = self._table
        name = revision_column(table)
        if name is None or name in by:
            return None
        others = [each for each in table.columns if each not in (name, *by) and each not in self._headers]
        return Revisions(self._labels, name, np.zeros(len(table.lines), np.intp), others, by, options)

    def _series(self, options: DataOptions, wanted: list[Conditions]) -> Data:
        notes, warnings = list(self._table.notes), list(self._table.warnings)
        rows, by = selected(self._labels, wanted, notes), by_columns(options, self._table)
        may_sum = any(wanted) or options.get("sum", False)
        parsed = None if self._is_wide(options) else self._parse(options, by)
        if revisions := parsed.revisions if parsed else self._wide_revisions(options, by):
            rows = revisions.known(rows, options.get("as_of"), notes, warnings)
        elif "as_of" in options:
            raise InputError(
                f"--as-of needs a column of revisions beside the times, but there are only {listed(self._table.columns)}",
                'Call that column "as_of". Or, to leave out later times, give --to.',
                file=self._table.name,
            )
        if parsed is None:
            table = dataclasses.replace(self._table, notes=notes, warnings=warnings)
            table = lengthened(table, self._headers, rows, may_sum, by)
            time, *rest = table.columns
            labelling = [name for name in rest[1:] if name not in by] if may_sum or by else []
            options = options | {"time": time}
            parsed = Parsed(
                Labels(table),
                options,
                by,
                labelling,
                [name for name in rest if name not in (*by, *labelling)],
            )
            asked = [value for each in wanted for values in each.values() for value in values]
            parsed.aliases, parsed.turned = ["count", "value", "cases", *asked], True
        rows = np.arange(len(parsed.table.lines)) if parsed.turned else rows
        return Reading(parsed, options, notes, warnings).series(rows, may_sum)


def _as_table(data: Data) -> Table:
    table = from_columns([(data._time_name, data.time), *data._cells().items()], data._name)
    table.notes, table.warnings = list(data._notes), list(data.warnings)
    table.periods = {data._time_name: data._period} if data._period else {}
    return table


def _again(data: Data, options: DataOptions) -> DataOptions:
    """The options for reading a series again: those it was read with, less those that have done their work."""
    by = [(matching(name, data._by) or [name])[0] for name in by_names(options, data._by)]
    other_date = "as_of" in options and as_text(options["as_of"]) != as_text(data._as_of)
    if other_date or (data._by and by and tuple(by) != data._by):
        raise InputError(
            f"{quoted(data._name)} has been read already, without this {'--as-of' if other_date else '--by'}",
            "Give the file itself.",
        )
    order, weeks = data._conventions
    known: DataOptions = {"time": data._time_name, "date_order": order, "weeks": weeks}
    known |= {"censored": bool(data._ranges), "data_unit": data._unit}
    known["interval"] = "since-last" if data._since_last else "usual"
    done = {"as_of", "decimal", "year", *["by"] * bool(data._by)}
    return cast(DataOptions, {name: value for name, value in (known | options).items() if name not in done})


def _inherit(result: Data, earlier: Data) -> Data:
    """What a series knew of its file, and its own columns cannot show."""
    result._unread, result._faulty = earlier._unread | result._unread, earlier._faulty + result._faulty
    result._aliases, result._as_of = earlier._aliases, earlier._as_of
    result._counted |= earlier._counted
    result._before = earlier._before if result._before is None else result._before
    result.warnings = list(dict.fromkeys(result.warnings))
    families = {
        name: family
        for name, family in earlier._families.items()
        if result.columns.keys() >= set(family.values())
    }
    if families:
        result._by, result._families = earlier._by, families
    return result
