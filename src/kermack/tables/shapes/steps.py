"""From some rows of a parsed table to a series: the steps, in order."""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from kermack.base.arrays import Flags, Indices
from kermack.base.errors import InputError
from kermack.tables.cells import TOTAL, DataOptions, as_text, blank, listed, on_lines, quoted, written_range
from kermack.tables.files import is_value
from kermack.tables.shapes import reshaping, sums
from kermack.tables.shapes.levels import Levels
from kermack.tables.shapes.parsed import Parsed
from kermack.tables.shapes.selection import names_labels
from kermack.tables.shapes.series import Data
from kermack.tables.shapes.sums import Column
from kermack.tables.shapes.time_column import DAY_AND_MONTH, Axis, period_of, unwrapped
from kermack.tables.time import LAST_DAY, Clock, Times, label


class Reading:
    """Give each row its time, make one row of each time, and read the numbers. ``parsed`` is left as it is."""

    def __init__(self, parsed: Parsed, options: DataOptions, notes: list[str], warnings: list[str]) -> None:
        self.parsed, self.options = parsed, options
        self.table = dataclasses.replace(
            parsed.table, notes=notes + parsed.table.notes, warnings=warnings + parsed.table.warnings
        )
        self.numbers, self.marks = parsed.numbers, copy.copy(parsed.marks)
        self.order, self.weeks, self.aliases = parsed.order, parsed.weeks, parsed.aliases
        self.unread: dict[str, InputError] = {}
        self.faulty: list[str] = []

    def series(self, rows: Indices, may_sum: bool) -> Data:
        parsed, table, options, axis = self.parsed, self.table, self.options, self.parsed.axis
        rows = self._timed_rows(axis, rows)
        times = self._coarsest(axis, rows)
        dated = times.dtype.kind == "M"
        self._check_unit(dated)
        if len(times) > 1 and times[0] > times[-1] and (times[1:] <= times[:-1]).all():
            table.notes.append("The newest row came first, so the order is reversed.")
        ascending = np.argsort(times, kind="stable")
        rows, times = rows[ascending], times[ascending]
        if counting := options.get("count") or self._evident_count(axis, times):
            data = self._counted(rows, times, counting)
            data._period = counting if dated else None
        else:
            kept = self._within(times)
            data = self._observed(rows[kept], times[kept], may_sum)
            data._period = period_of(axis, data.time, table, options.get("data_unit"))
            data._before = None if kept[0] else times[np.argmax(kept) - 1]
        others = [name for name in parsed.dates if name not in parsed.time_names]
        if others and "time" not in options:
            table.notes.append(f"The times are from {quoted(axis.name)}. For {listed(others)}, give --time.")
        unnamed = not table.headed and axis.name.startswith("column")
        data._name, data._time_name = table.name, ("date" if dated else "time") if unnamed else axis.name
        data._notes, data.warnings = table.notes + self.marks.notes(), table.warnings
        data._unread, data._faulty, data._aliases = self.unread, tuple(self.faulty), list(self.aliases)
        data._conventions, data._counted, data._by = (self.order, self.weeks), bool(counting), parsed.by
        data._unit, data._since_last = options.get("data_unit"), options.get("interval") == "since-last"
        data._as_of = options.get("as_of")
        return data

    def _check_unit(self, dated: bool) -> None:
        unit = self.options.get("data_unit")
        if unit and dated:
            raise InputError(
                f"--data-unit is for times that are numbers, but {quoted(self.parsed.axis.name)} holds dates",
                "Leave it out: dates are converted to the model's unit.",
                file=self.table.name,
            )
        if unit not in (None, "day") and self.options.get("count") == "week":
            raise InputError(
                f"--count week takes seven times together, but each is a {unit}",
                f"Give --count day, which counts the rows of each {unit}.",
                file=self.table.name,
            )

    def _timed_rows(self, axis: Axis, rows: Indices) -> Indices:
        """The chosen rows that have a time. A faulty time is an error, unless it is a heading or a total."""
        table = self.table
        timeless = rows[np.isnan(axis.times[rows])]
        cells = axis.times if axis.cells is None else axis.cells
        empty = blank(cells[timeless], self.parsed.missing)
        others = [table.columns[name] for name in (*self.numbers, *self.parsed.by)]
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
        elif DAY_AND_MONTH.fullmatch(cell):
            hint = "If it is a date without a year, give that of the earliest date, such as --year 2020."
        if len(cell.splitlines()) > 1:
            hint = "The cell has a line break in it. Leave only the time there, on one line."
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
        if not (dated or repeats) or not self.parsed.is_line_list(repeats):
            return None
        if "time" not in self.options and len(dates := self.parsed.dates) > 1:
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

    def _counted(self, rows: Indices, times: Times, period: str) -> Data:
        if not self.parsed.time_names:
            raise InputError(
                "there are no times to count by", "Name their column with --time.", file=self.table.name
            )
        weeks = self.weeks or "iso"
        times, places = reshaping.periods(times, period, weeks, self.table.name)
        kept = self._within(times)
        levels, inside = Levels(self.parsed.labels, self.parsed.by, rows), kept[places]
        size = len(levels.labels)
        cells, counts = np.unique(
            ((places - np.argmax(kept)) * size + levels.codes)[inside], return_counts=True
        )
        note = f'Counted {inside.sum():,} rows by {period} into "count"; a {period} without any is 0.'
        if period == "week" and times.dtype.kind == "M":
            note += f" These are {weeks.upper()} weeks, each dated by its last day, a {LAST_DAY[weeks]}."
        self.table.notes.append(note)
        self.aliases = ["cases"]
        columns = {"count": Column(counts.astype(float))}
        return Data(times[kept], *levels.spread(columns, cells // size, cells % size, int(kept.sum()), 0.0))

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

    def _observed(self, rows: Indices, times: Times, may_sum: bool) -> Data:
        parsed, table = self.parsed, self.table
        levels = Levels(parsed.labels, parsed.by, rows)
        new = np.append(True, times[1:] != times[:-1])
        places, codes = np.cumsum(new) - 1, levels.codes
        if parsed.by:
            order = np.lexsort((codes, places))
            rows, codes = rows[order], codes[order]
        first = new | np.append(True, codes[1:] != codes[:-1])
        starts, groups = np.flatnonzero(first), np.cumsum(first) - 1
        if len(starts) < len(rows) and not may_sum:
            repeat = np.argmin(first)
            sharing = rows[groups == groups[repeat]]
            raise reshaping.repeated_time(table, sharing, times[repeat], parsed.time_names, parsed.by)
        parts = columns = self._columns(rows)
        if len(starts) < len(rows):
            columns = self._summed(parts, rows, starts, groups)
            table.warnings += sums.doubts_about_sum(parsed, rows, starts, codes)
        if not new.all():
            table.warnings += sums.totals_among(parsed, rows, places, parts)
        count = int(new.sum())
        if absent := count * len(levels.labels) - len(starts):
            table.notes.append(
                f"A level is missing, not 0, at a time for which it has no row: {absent:,} in all."
            )
        return Data(times[new], *levels.spread(columns, places[starts], codes[starts], count))

    def _summed(
        self, parts: dict[str, Column], rows: Indices, starts: Indices, groups: Indices
    ) -> dict[str, Column]:
        table = self.table
        text = f"Summed the rows that share a time, up to {np.bincount(groups).max():,} of them."
        if self.options.get("sum"):
            table.notes.append(text)
        else:
            apart = ",".join([*self.parsed.by, *(differing := sums.parting(self.parsed, rows, groups)[:1])])
            table.warnings.append(
                text + f" For a series of each, give --by {quoted(apart)}." * len(differing)
            )
        columns = {name: sums.summed(column, starts) for name, column in parts.items()}
        if any(np.isinf(column.values).any() for column in columns.values()):
            raise InputError("a sum is too large to hold", "Mend the largest values.", file=table.name)
        if any(np.isnan(column.ends()[0]).any() for column in columns.values()):
            table.notes.append("A sum with a missing part is missing.")
        if any(column.ranges for column in columns.values()):
            table.notes.append("A sum with a range among its parts is a range.")
        hidden = {
            text: None for name in columns for text in self.numbers[name].absent(rows) if written_range(text)
        }
        if hidden:
            table.warnings.append(
                f"Every sum that takes in {listed(hidden)} is missing. To keep it as a range, give --censored "
                "in place of --missing."
            )
        return columns

    def _columns(self, rows: Indices) -> dict[str, Column]:
        """The columns of numbers. The error of any other is kept for whoever asks for it."""
        table, unread, columns = self.table, self.unread, {}
        censored = self.options.get("censored", False)
        for name, column in self.numbers.items():
            if name in self.parsed.codes:
                hint = "Choose among them with --where, or give --by for a series of each."
                unread[name] = InputError(f"column {quoted(name)} holds labels", hint, file=table.name)
                continue
            try:
                values = column.read(rows, table.lines, name, table.name, self.marks, censored)
            except InputError as error:
                unread[name] = error.with_traceback(None)
                continue
            ranges = column.ranges(rows, self.marks)
            columns[name] = Column(values, ranges, ranges is not None and column.whole(self.marks))
        texts = [name for name in unread if self.numbers[name].textual or names_labels(name)]
        self.faulty = [name for name in unread if name not in texts]
        faults = [unread[name] for name in self.faulty]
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
        self._note_spellings(rows, columns)
        return columns

    def _note_spellings(self, rows: Indices, columns: dict[str, Column]) -> None:
        table = self.table
        if absent := dict.fromkeys(text for name in columns for text in self.numbers[name].absent(rows)):
            table.notes.append(f"Read as missing: {listed(absent)}.")
        if percent := [name for name in columns if self.numbers[name].in_percent]:
            table.warnings.append(f"Percent signs are dropped in {listed(percent)}: 5% is read as 5.")
        cells = {name: self.numbers[name].bracketed(rows, column.values) for name, column in columns.items()}
        if found := {name: cell for name, cell in cells.items() if cell}:
            table.warnings.append(
                f"Numbers in brackets, such as {quoted(next(iter(found.values())))}, are read as negative in {listed(found)}."
            )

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
