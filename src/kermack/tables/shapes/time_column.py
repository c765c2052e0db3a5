"""Which column holds the time, and each row's time."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.tables.cells import (
    Cells,
    DataOptions,
    Marks,
    Numbers,
    as_text,
    blank,
    column_named,
    distinct,
    matching,
    quoted,
    spread,
    words,
)
from kermack.tables.files import NUMBERED, Table, kind
from kermack.tables.time import WEEK_WORDS, DateReader, Times, month_number

_DATE_WORDS = {
    "date", "dates", "datum", "data", "fecha", "datetime", "timestamp", "meldedatum", "日期", "дата",
}  # fmt: skip
COUNT_WORDS = {"cases", "count", "counts", "n", "value", "values", "total", "deaths", "incidence", "new"}
COUNT_WORDS |= {"confirmed", "freq", "frequency", "admissions", "tests", "infected", "recovered", "rate"}
COUNT_WORDS |= {"anzahl", "falle", "casos", "casi", "cas"}
_UNITS = {
    "time": {"time", "times", "t", "zeit", "temps", "tiempo", "tempo", "hour", "hours", "step", "period"},
    "day": {"day", "days", "tag", "tage", "jour", "jours", "dia", "dias", "giorno", "dag", "день"},
    "week": WEEK_WORDS | {"biweek"},
    "month": {"month", "months", "monat", "mois", "mes", "mese", "maand"},
    "year": {
        "year",
        "years",
        "yr",
        "epiyear",
        "isoyear",
        "mmwryear",
        "jahr",
        "meldejahr",
        "annee",
        "ano",
        "anno",
        "jaar",
    },
}
_QUALIFIERS = {
    "mmwr", "iso", "epi", "cdc", "calendar", "epidemiological", "no", "nr", "num", "number", "index",
}  # fmt: skip
_QUALIFIERS |= {
    "report", "reporting", "onset", "outbreak", "epidemic", "study", "elapsed", "in", "of", "the", "d",
}  # fmt: skip
DAY_AND_MONTH = re.compile(r"(\d\d?)(?:[-/]|\.(?=\d\d))(\d\d?)")
"""A date only if a year is given: otherwise 12-31 may be a range, 31.12 a number and 1/2 a share."""
_RANGES: dict[str | None, tuple[int, int]] = {"year": (1000, 9998), "month": (1, 12), "week": (0, 53)}


@dataclass
class Axis:
    """Each row's time: NaN or NaT where there is none."""

    name: str
    times: Times
    columns: list[str]
    """The columns that the times came from."""
    cells: Cells | None = None
    """The times as written, for messages."""
    reader: DateReader | None = None


def unit_of(name: str) -> str | None:
    """The unit that a name gives, as "Week no." and "days since onset" do, but not "cases per day"."""
    tokens = words(name)
    if len(tokens) > 1 and tokens[1] in ("since", "after", "from", "post"):
        tokens = tokens[:1]
    units = [
        next((unit for unit, known in _UNITS.items() if t in known), None)
        for t in tokens
        if t not in _QUALIFIERS
    ]
    if not units or None in units:
        return None
    return next(unit for unit in ("day", "week", "month", "year", "time") if unit in units)


def holds_dates(cells: Cells) -> bool:
    """Whether most of a column's values are written as dates."""
    if cells.dtype != object:
        return cells.dtype.kind == "M" and not np.isnat(cells).all()
    filled = cells[spread(len(cells), 20_000)]
    filled = filled[filled != ""]
    sample = filled[spread(len(filled), 60)]
    if all(len(cell) < 4 for cell in sample):
        return False  # 1/2 and 3/4 may be shares; with --year they come here as 01/2 and 03/4
    kinds = [kind(cell[:500]) for cell in sample]
    return "date" in kinds and kinds.count("date") >= kinds.count("text") + kinds.count("number")


def date_columns(table: Table) -> list[str]:
    """The columns of dates: first those called so, and last those that hold one date throughout."""
    names = [name for name, cells in table.columns.items() if holds_dates(cells)]
    return sorted(names, key=lambda name: (_variety(table, name) == 1, not _is_called_date(name)))


def _variety(table: Table, name: str) -> int:
    """How many different cells a sample of the column has."""
    cells = table.columns[name]
    return len(distinct(np.concatenate([cells[:2500], cells[spread(len(cells), 2500)]]))[0])


def time_columns(table: Table, option: str | None) -> list[str]:
    """The column of times, or the year, month, week and day columns that make them up, or none."""
    parts: dict[str | None, str] = {}
    for name in table.columns:
        parts.setdefault(unit_of(name), name)
    split = next(
        (
            [parts[unit] for unit in units]
            for units in (("year", "month", "day"), ("year", "week"), ("year", "month"))
            if all(unit in parts for unit in units) and _are_parts(table, [parts[unit] for unit in units])
        ),
        [],
    )
    if option is not None:
        if not matching(option, table.columns) and len(several := re.split(r"[,+]", option)) in (2, 3):
            return [column_named(name, table.columns, table.name) for name in several]
        name = column_named(option, table.columns, table.name)
        return split if name in split[-1:] else [name]
    units = [name for name in table.columns if unit_of(name)]
    numeric = [name for name in units if Numbers(_unprefixed(table.columns[name][:200])).numeric]
    numeric.sort(key=lambda name: -_variety(table, name))  # the finest unit tells the rows apart
    if dated := date_columns(table):
        # A season or the date of the download is not the time, where there is a finer one.
        variety = _variety(table, dated[0])
        if not (split and variety < _variety(table, split[-1])) and not (
            variety == 1 and numeric and _variety(table, numeric[0]) > 1
        ):
            return dated[:1]
    if split:
        return split
    called = [name for name in table.columns if _is_called_date(name)]
    for name in (*numeric, *called, *units):
        if name in numeric or not blank(table.columns[name]).all():
            return [name]
    return _unnamed_time(table)


def _is_called_date(name: str) -> bool:
    """ "Report date" is, but not "data" or "cases to date"."""
    tokens = words(name)
    return bool((_DATE_WORDS - {"data"}) & set(tokens)) and not {"to", "by"} & set(tokens)


def _are_parts(table: Table, names: list[str]) -> bool:
    """Whether the columns hold years and numbers within a year, rather than running counts."""
    for name in names:
        texts, codes = distinct(table.columns[name])
        low, high = _RANGES.get(unit_of(name), (1, 31))
        parts = np.array([_part(text) for text in texts])[codes]
        fitting, beyond = ((low <= parts) & (parts <= high)).sum(), (parts > high).sum()
        if not fitting or beyond > 1 + len(parts) // 100:  # one that is out of range is a slip, and reported
            return False
    return True


def _part(text: str) -> int:
    match = re.fullmatch(r"(\d{1,4})(?:[.,]0+)?", text) or NUMBERED.fullmatch(text[:20])
    return int(match[1]) if match else month_number(text[:20]) or -1


def _unnamed_time(table: Table) -> list[str]:
    """The first column, if it counts on steadily and there is another."""
    name, cells = next(iter(table.columns.items()))
    if len(table.columns) < 2 or COUNT_WORDS & set(words(name)):
        return []
    if not table.headed and all(re.fullmatch(r"\d/\d", as_text(cell)) for cell in cells[:200]):
        return [name]  # dates such as 3/8, too short for holds_dates
    column = Numbers(_unprefixed(cells))
    if not column.numeric:
        return []
    rows = np.arange(len(cells))
    try:
        values = column.read(rows, table.lines, name, table.name, Marks([], column.mark or ".", None))
    except InputError:
        return [] if table.headed else [name]
    steps = np.diff(values[~np.isnan(values)])
    monotonic = (steps > 0).all() or (steps < 0).all()
    if not table.headed:
        return [name] if monotonic or len(table.columns) == 2 else []
    regular = steps.size > 1 and np.isclose(steps, np.median(steps)).mean() > 0.7
    return [name] if monotonic and (regular or name == "x") else []


def _unprefixed(cells: Cells) -> Cells:
    """ "Day 3" as "3"."""
    if cells.dtype != object or not any(NUMBERED.fullmatch(cell) for cell in cells[:20]):
        return cells
    return np.array([match[1] if (match := NUMBERED.fullmatch(cell)) else cell for cell in cells], object)


def read_axis(
    table: Table,
    names: list[str],
    options: DataOptions,
    marks: Marks,
    missing: Collection[str],
    series: Indices | None = None,
) -> Axis:
    """Read the columns that ``time_columns`` chose. ``series`` tells the rows of a long table apart."""
    axis = _axis(table, names, options, marks, missing, series) if names else _row_numbers(table)
    if "year" in options and not (axis.reader and axis.reader.rolled) and not _has_broken_cell(axis):
        raise InputError(
            f"--year is for dates without a year, such as 22 Mar, and {quoted(axis.name)} holds none",
            "Leave out --year, or choose the column with --time.",
            file=table.name,
        )
    return axis


def _has_broken_cell(axis: Axis) -> bool:
    """Whether a line break hides what some time is. That cell gets its own error."""
    if axis.cells is None:
        return False
    return any(len(as_text(cell).splitlines()) > 1 for cell in axis.cells[np.isnan(axis.times)])


def _axis(
    table: Table,
    names: list[str],
    options: DataOptions,
    marks: Marks,
    missing: Collection[str],
    series: Indices | None,
) -> Axis:
    name, cells = names[0], table.columns[names[0]]
    if "year" in options and cells.dtype == object:
        texts, codes = distinct(cells)
        pairs = [f"{m[1]:0>2}/{m[2]}" if (m := DAY_AND_MONTH.fullmatch(text)) else text for text in texts]
        cells = np.array(pairs, object)[codes]
    title = f"column {quoted(name)}"
    if len(names) > 1:
        name, title, cells = "date", *_joined(table, names)
    elif not holds_dates(cells):
        cells = _unprefixed(cells)
        column = Numbers(cells, missing)
        rows = column.readable()
        times = np.full(len(cells), np.nan)
        times[rows] = column.read(rows, table.lines, name, table.name, marks)
        if np.nanmax(np.abs(times), initial=0) > 1e100:
            raise InputError(
                f"the times in {title} are too large", "Choose another column with --time.", file=table.name
            )
        coded = _coded_dates(times, name, table)
        if coded is None:
            return Axis(name, times, names, cells)
        cells = np.where(np.isnan(times), cells.astype(object) if cells.dtype == object else "", coded)
    if cells.dtype.kind == "M":
        return Axis(name, cells, names)
    reader = DateReader(
        title, table.name, options.get("date_order"), options.get("weeks"), table.notes, table.warnings
    )
    reader.year = options.get("year")
    return Axis(name, reader.read(cells, table.lines, series), names, cells, reader)


def period_of(axis: Axis, times: Times, table: Table, unit: str | None) -> str | None:
    """The period that each row stands for, if the cells, the column's name or rows a day apart say so."""
    stated = axis.reader.whole if axis.reader else table.periods.get(axis.name)
    steps, tokens = np.diff(times), set(words(axis.name))
    if times.dtype.kind != "M":
        unit = unit or (None if "biweek" in tokens else unit_of(axis.name))
        return unit if unit != "time" and steps.size and steps.min() == 1 else None
    if stated or not steps.size or times.dtype != "datetime64[D]":
        return stated
    days = steps.astype(np.int64)
    if tokens & WEEK_WORDS and tokens & {"end", "ending", "ended"} and not (days % 7).any():
        return "week"
    return "day" if np.median(days) == 1 else None


def unwrapped(times: Times, axis: Axis, table: Table) -> Times:
    """Numeric times in file order, with weeks such as 51, 52, 1, 2 counted on instead of sorted apart."""
    steps = np.diff(times)
    if (steps >= 0).all() or (steps <= 0).all():
        return times
    firsts = times[np.sort(np.unique(times, return_index=True)[1])]  # a long table has each time often
    unit = unit_of(axis.name)
    ends = {"week": (52, 53), "month": (12,), "day": (28, 29, 30, 31, 365, 366)}.get(unit or "", ())
    for direction in (1, -1):
        ordered = firsts[::direction]
        turns = np.flatnonzero(np.diff(ordered) < 0) + 1
        if len(turns) == 1 and ordered[turns[0]] == 1 and ordered[turns[0] - 1] in ends:
            last = ordered[turns[0] - 1]
            table.warnings.append(
                f"In column {quoted(axis.name)}, the 1 after {last:g} is counted on as {last + 1:g}."
            )
            return np.asarray(times + last * np.isin(times, ordered[turns[0] :]))
    if len(firsts) == len(times):
        table.warnings.append(
            f"The times in column {quoted(axis.name)} are out of order, and the rows are sorted by them."
        )
    return times


def _row_numbers(table: Table) -> Axis:
    """Times for a table that has none. An empty line in a single column may be a missing value."""
    times = np.arange(len(table.lines), dtype=float)
    text = "There is no column of times, so the rows are numbered from 0."
    if len(table.columns) > 1:
        table.warnings.append(text + " If there is one, name it with --time.")
    else:
        table.notes.append(text)
        gaps = np.diff(table.lines)
        if len(set(gaps.tolist())) > 1:
            raise InputError(
                "in a single column, an empty line could be a missing value or mean nothing",
                "Write NA on it, or delete it.",
                file=table.name,
                line=int(table.lines[np.argmax(gaps > gaps.min())]) + 1,
            )
    return Axis("time", times, [])


def _joined(table: Table, names: list[str]) -> tuple[str, Cells]:
    """Year, month, week and day columns as one column of dates, and its name for messages."""
    order = ("year", "month", "week", "day")
    if all(unit_of(name) in order for name in names):
        names = sorted(names, key=lambda name: order.index(unit_of(name) or ""))
    parts = []
    for name in names:
        texts, codes = distinct(table.columns[name])
        plain = [str(n) if (n := _part(text)) >= 0 else text if kind(text[:500]) else "" for text in texts]
        parts.append(np.array(plain, object)[codes])
    if unit_of(names[0]) == "year" and (merged := (parts[0] == "") & (parts[-1] != "")).any():
        parts[0] = parts[0][np.maximum.accumulate(np.where(merged, 0, np.arange(len(merged))))]
        table.warnings.append(
            f"An empty cell in column {quoted(names[0])} is taken to repeat the year above it."
        )
    glue = " " if holds_dates(parts[0]) else "-"
    cells = np.array([glue.join(row) if any(row) else "" for row in zip(*parts, strict=True)], object)
    table.notes.append(f"Dates are made from the columns {', '.join(map(quoted, names))}.")
    return "columns " + " and ".join(map(quoted, names)), cells


def _coded_dates(values: Times, name: str, table: Table) -> Cells | None:
    """Numbers that stand for dates, as text: 20200301, the week or month 202009, serial days, Unix time."""
    known = values[~np.isnan(values)]
    if not known.size or known.min() < 1000:
        return None
    dated, unit = _is_called_date(name) or "".join(words(name)) in ("data", "asof"), unit_of(name)
    low, high, whole = known.min(), known.max(), bool((known % 1 == 0).all())
    filled = np.nan_to_num(values, nan=low)
    pattern = None
    if whole and 1500_01_01 <= low <= high <= 2200_12_31:
        plausible = (known % 100 > 0) & (known % 100 <= 31) & (known // 100 % 100 <= 12)
        pattern = r"\1-\2-\3" if dated or plausible.all() else None
    elif whole and 1500_01 <= low <= high <= 2200_53 and (dated or unit in ("week", "month")):
        pattern = r"\1-\2"
    if pattern:
        texts, codes = distinct(filled)
        return np.array([re.sub(r"(\d{4})(\d\d)(\d*)", pattern, text) for text in texts], object)[codes]
    if dated and 3000 <= low <= high < 80_000:
        what, seconds = "a spreadsheet's day numbers, in which 43831 is 2020-01-01", (filled - 25569) * 86400
        table.warnings.append(f"The numbers in column {quoted(name)} are read as {what}.")
    elif dated and (1e8 <= low <= high < 5e9 or 1e11 <= low <= high < 5e12):
        seconds = filled / (1000 if low >= 1e11 else 1)
        table.notes.append(f"The numbers in column {quoted(name)} are read as Unix time.")
    else:
        return None
    return np.array(
        [as_text(t) for t in seconds.round().astype(np.int64).astype("datetime64[s]").tolist()], object
    )
