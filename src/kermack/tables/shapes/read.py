"""From a file or a Python object to a series: the steps, in order."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.errors import InputError
from kermack.base.options import spelled_out
from kermack.base.progress import tell
from kermack.tables.cells import (
    MISSING,
    TOTAL,
    DataOptions,
    Marks,
    Numbers,
    as_text,
    blank,
    checked,
    listed,
    matching,
    on_lines,
    quoted,
)
from kermack.tables.files import Table, as_table, from_columns, is_value
from kermack.tables.shapes import reshaping as shapes
from kermack.tables.shapes.selection import conditions, selected
from kermack.tables.shapes.series import Data
from kermack.tables.shapes.time_column import Axis, date_columns, read_axis, time_columns, unwrapped
from kermack.tables.time import LAST_DAY, Clock, Times, label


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
    """
    return read_data(source, **options)._announced()


def read_data(source: Any, **options: Unpack[DataOptions]) -> Data:
    """What ``data`` does, without issuing its warnings."""
    options = checked(options)
    if not isinstance(source, Data):
        return _Reading(as_table(source, options), options).series()
    if not options:
        return source
    table = from_columns([(source._time_name, source.time), *source.columns.items()], source._name)
    table.notes, table.warnings = list(source._notes), list(source.warnings)
    order, weeks = source._conventions
    known: DataOptions = {"time": source._time_name, "date_order": order, "weeks": weeks}
    result = _Reading(table, known | options).series()
    result._unread, result._aliases = source._unread | result._unread, source._aliases
    return result


def _counts_on(texts: list[str]) -> bool:
    return any(texts == [str(first + i) for i in range(len(texts))] for first in (0, 1))


class _Reading:
    """Choose the rows, give each its time, make one row of each time, and read the numbers."""

    def __init__(self, table: Table, options: DataOptions) -> None:
        self.options = options
        extra: Any = options.get("missing", ())
        spellings = extra if np.iterable(extra) and not isinstance(extra, str) else [extra]
        self.missing = MISSING | {as_text(text).lower() for text in spellings}
        self.aliases: list[str] = []
        wanted = conditions(options.get("where"), table)
        self.rows = selected(table, wanted)
        self.may_sum = bool(wanted) or options.get("sum", False)
        time = options.get("time")
        headers = shapes.time_headers(table)
        if headers and not (time and matching(time, table.columns) and len(date_columns(table))):
            table = shapes.lengthened(table, headers, self.rows, self.may_sum)
            self.rows, time = np.arange(len(table.lines)), next(iter(table.columns))
            self.aliases = [
                "count",
                "value",
                "cases",
                *(value for values in wanted.values() for value in values),
            ]
        elif not table.headed:
            table = self._named(table)
        self.table = table
        self.time_names = time_columns(table, time)
        self.numbers: dict[str, Numbers] = {}
        for done, (name, cells) in enumerate(table.columns.items()):
            tell("Reading the data", done / len(table.columns))
            if name not in self.time_names and not (headers and self.aliases and name == "row"):
                self.numbers[name] = Numbers(cells, self.missing)
        self.marks = Marks(self.numbers.values(), options.get("decimal"), table.separator)

    def _named(self, table: Table) -> Table:
        """Without a header, a lone column of values is "count". So is a row of them, alone or under times."""
        cells = list(table.columns.values())
        if (
            len(table.lines) == 1
            and len(cells) > 2
            and all(Numbers(c).numeric or Numbers(c).empty for c in cells)
        ):
            table.columns, table.lines = (
                {"column1": np.concatenate(cells)},
                np.repeat(table.lines, len(cells)),
            )
            self.rows = np.arange(len(cells))
        elif len(table.lines) == 2 and len(cells) > 3 and _counts_on([as_text(c[0]) for c in cells]):
            table.columns = dict(zip(("column1", "column2"), np.stack(cells, axis=1), strict=True))
            table.lines, self.rows = np.repeat(table.lines[1], len(cells)), np.arange(len(cells))
        times = time_columns(table, self.options.get("time"))
        others = [name for name in table.columns if name not in times]
        if len(others) == 1:
            self.aliases = [others[0], "value", "cases"]
            table.columns = {"count" if name in others else name: c for name, c in table.columns.items()}
        return table

    def series(self) -> Data:
        table, options = self.table, self.options
        axis = read_axis(table, self.time_names, options, self.marks, self.missing)
        self.order = axis.reader.order if axis.reader else options.get("date_order")
        self.weeks = axis.reader.weeks if axis.reader else options.get("weeks")
        rows = self._timed_rows(axis)
        times = self._coarsest(axis, rows)
        if len(times) > 1 and times[0] > times[-1] and (times[1:] <= times[:-1]).all():
            table.notes.append("The newest row came first, so the order is reversed.")
        ascending = np.argsort(times, kind="stable")
        rows, times = rows[ascending], times[ascending]
        unread: dict[str, InputError] = {}
        if period := options.get("count") or self._evident_count(axis, times):
            times, columns = self._counted(times, period)
        else:
            kept = self._within(times)
            times, columns = self._observed(rows[kept], times[kept], unread)
        others = [name for name in date_columns(table) if name not in self.time_names]
        if others and "time" not in options:
            table.notes.append(f"The times are from {quoted(axis.name)}. For {listed(others)}, give --time.")
        unnamed = not table.headed and axis.name.startswith("column")
        return Data(
            times,
            columns,
            name=table.name,
            time_name=("date" if times.dtype.kind == "M" else "time") if unnamed else axis.name,
            notes=table.notes + self.marks.notes(),
            warnings=table.warnings,
            unread=unread,
            aliases=self.aliases,
            date_order=self.order,
            weeks=self.weeks,
        )

    def _timed_rows(self, axis: Axis) -> Indices:
        """The chosen rows that have a time. A faulty time is an error, unless it is a heading or a total."""
        table, rows = self.table, self.rows
        timeless = rows[np.isnan(axis.times[rows])]
        cells = axis.times if axis.cells is None else axis.cells
        empty = blank(cells[timeless], self.missing)
        others = [table.columns[name] for name in self.numbers]
        for row in timeless[~empty]:
            cell = as_text(cells[row])
            heading = others and cell[0].isalpha() and not any(as_text(column[row]) for column in others)
            if not TOTAL.match(cell) and not (heading and not is_value(cell)):
                raise self._bad_time(axis, cell, int(table.lines[row]))
        if len(timeless) == len(rows):
            hint = "Choose another column with --time."
            raise InputError(f"no row has a time in column {quoted(axis.name)}", hint, file=table.name)
        if (~empty).any():
            table.notes.append(f"Skipped headings or totals on {on_lines(table.lines[timeless[~empty]])}.")
        if empty.any():
            table.warnings.append(
                f"Left out {empty.sum():,} of {len(rows):,} rows, which have no time in column "
                f"{quoted(axis.name)}: {on_lines(table.lines[timeless[empty]])}."
            )
        return rows[~np.isnan(axis.times[rows])]

    def _bad_time(self, axis: Axis, cell: str, line: int) -> InputError:
        what, hint = "a number or a date", "Mend the cell, or name the column of times with --time."
        if axis.times.dtype.kind == "M":
            what, hint = (
                "a date",
                f"Mend the cell, give --missing {quoted(cell)} to drop its row, or choose --time.",
            )
            if self.order:
                hint += f" The column is read with --date-order {self.order}."
            if self.weeks:
                what, hint = "a week of that year", hint + f" The column is read with --weeks {self.weeks}."
        place = " and ".join(map(quoted, axis.columns))
        return InputError(
            f"{quoted(cell)} in column {place} is not {what}", hint, file=self.table.name, line=line
        )

    def _coarsest(self, axis: Axis, rows: Indices) -> Times:
        """The rows' times: dates alone, unless some day has rows at different hours."""
        times = axis.times[rows]
        if times.dtype.kind != "M":
            return times if "count" in self.options else unwrapped(times, axis, self.table)
        days = times.astype("datetime64[D]")
        offsets = axis.reader.offsets if axis.reader else None
        instants = times if offsets is None else times - offsets[rows].astype("timedelta64[s]")
        order = np.argsort(instants, kind="stable")
        hourly = (days[order][1:] == days[order][:-1]) & (instants[order][1:] != instants[order][:-1])
        if "count" in self.options or not hourly.any():
            if (days != times).any():
                self.table.notes.append("The time of day is dropped.")
            return days
        if offsets is not None:
            self.table.notes.append("The time zone varies, so times are given in UTC.")
        return instants

    def _evident_count(self, axis: Axis, times: Times) -> str | None:
        """The period by which to count a table that is evidently a line list."""
        table = self.table
        if self.options.get("sum") or self.aliases or not axis.columns:
            return None
        dated = times.dtype.kind == "M"
        days = times.astype("datetime64[D]") if dated else times
        repeats = bool((days[1:] == days[:-1]).any())
        numeric = [name for name, column in self.numbers.items() if column.readable().size]
        if not (dated or repeats) or not shapes.is_line_list(table, numeric, repeats):
            return None
        if "time" not in self.options and len(dates := date_columns(table)) > 1:
            raise InputError(
                f"is a line list with several columns of dates: {listed(dates)}",
                f"Say which to count by, such as --time {quoted(dates[0])}.",
                file=table.name,
            )
        period = axis.reader.period if axis.reader else "day"
        table.warnings.append(
            f"Each row looks like one case, so the rows are counted by {period}. "
            f"Give --count {period} to confirm it."
        )
        return period

    def _counted(self, times: Times, period: str) -> tuple[Times, dict[str, Floats]]:
        if not self.time_names:
            raise InputError(
                "there are no times to count by", "Name their column with --time.", file=self.table.name
            )
        weeks = self.weeks or "iso"
        times, counts = shapes.counted(times, period, weeks, self.table.name)
        kept = self._within(times)
        note = (
            f'Counted {counts[kept].sum():,.0f} rows by {period} into "count"; a {period} without any is 0.'
        )
        if period == "week" and times.dtype.kind == "M":
            note += f" These are {weeks.upper()} weeks, each dated by its last day, a {LAST_DAY[weeks]}."
        self.table.notes.append(note)
        self.aliases = ["cases"]
        return times[kept], {"count": counts[kept]}

    def _within(self, times: Times) -> Flags:
        """Which times lie from --from to --to. A date takes in its whole day."""
        kept = np.ones(len(times), bool)
        start, end = self.options.get("from_"), self.options.get("to")
        clock = Clock(times[:1], self.order, self.weeks)
        if start is not None:
            kept &= times >= clock.moment(start, "--from")
        if end is not None:
            last = clock.moment(end, "--to")
            kept &= (times.astype(last.dtype) if clock.dated else times) <= last
        if not kept.any():
            hint = f"The data run from {label(times[0])} to {label(times[-1])}."
            raise InputError("no row lies within --from and --to", hint, file=self.table.name)
        return kept

    def _observed(
        self, rows: Indices, times: Times, unread: dict[str, InputError]
    ) -> tuple[Times, dict[str, Floats]]:
        table = self.table
        starts = np.flatnonzero(np.append(True, times[1:] != times[:-1]))
        if len(starts) < len(rows) and not self.may_sum:
            raise shapes.repeated_time(table, rows, times, self.time_names)
        columns = self._columns(rows, unread)
        if len(starts) < len(rows):
            said = table.notes if self.options.get("sum") else table.warnings
            most = np.diff(starts, append=len(rows)).max()
            said.append(f"Summed the rows that share a time, up to {most:,} of them.")
            table.warnings += shapes.doubts_about_sum(table, rows, starts)
            with np.errstate(over="ignore", invalid="ignore"):
                columns = {name: np.add.reduceat(values, starts) for name, values in columns.items()}
            if any(np.isnan(values).any() for values in columns.values()):
                table.notes.append("A sum with a missing part is missing.")
            if any(np.isinf(values).any() for values in columns.values()):
                raise InputError("a sum is too large to hold", "Mend the largest values.", file=table.name)
        return times[starts], columns

    def _columns(self, rows: Indices, unread: dict[str, InputError]) -> dict[str, Floats]:
        """The columns of numbers. The error of any other is kept for whoever asks for it."""
        table, columns = self.table, {}
        for name, column in self.numbers.items():
            try:
                columns[name] = column.read(rows, table.lines, name, table.name, self.marks)
            except InputError as error:
                unread[name] = error.with_traceback(None)
        texts = [
            name
            for name in unread
            if not self.numbers[name].numeric and 10 * self.numbers[name].readable().size < len(table.lines)
        ]
        faults = [unread[name] for name in unread if name not in texts]
        if all(self.numbers[name].empty for name in columns):
            raise faults[0] if faults else self._no_numbers(unread)
        for fault in faults[:10]:
            place = f" on line {fault.line}" if fault.line else ""
            table.warnings.append(f"A column is left out, because{place} {fault.message}. {fault.hint}")
        if len(faults) > 10:
            table.warnings.append(f"{len(faults) - 10:,} more columns are left out for such reasons.")
        if self.marks.differ:
            table.warnings.append("The columns differ in their decimal mark, so each is read by its own.")
        if texts:
            table.notes.append(f"Columns that do not hold numbers: {listed(texts)}.")
        if absent := dict.fromkeys(text for name in columns for text in self.numbers[name].absent(rows)):
            table.notes.append(f"Read as missing: {listed(absent)}.")
        if percent := [name for name in columns if self.numbers[name].in_percent()]:
            table.warnings.append(f"Percent signs are dropped in {listed(percent)}: 5% is read as 5.")
        return columns

    def _no_numbers(self, unread: dict[str, InputError]) -> InputError:
        if len(unread) == len(self.numbers) == 1:
            (error,) = unread.values()
            error.hint = "Mend the column. Or, if each row is one case, give --count day."
            return error
        return InputError(
            f"has no column of numbers beside its times; its columns are {listed(self.table.columns)}",
            "If each row is one case, give --count day.",
            file=self.table.name,
        )
