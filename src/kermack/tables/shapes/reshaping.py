"""Tables that do not have one row for each time: wide ones, long ones and line lists."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.tables.cells import (
    MAX_ROWS,
    Cells,
    Numbers,
    as_text,
    check_size,
    distinct,
    listed,
    on_lines,
    quoted,
    words,
)
from kermack.tables.files import Table, kind, unique_names
from kermack.tables.shapes.selection import names_labels
from kermack.tables.shapes.time_column import COUNT_WORDS, DAY_AND_MONTH, date_columns, unit_of
from kermack.tables.time import Times, label

_PERSON = {"age", "sex", "gender", "outcome", "name", "alter", "geschlecht", "edad", "sexo", "infector"}
_PLACE = {"lat", "latitude", "lon", "long", "longitude", "loc", "zip", "postcode", "id"}
_DETAILS = {"years", "yrs", "in", "at", "onset", "group", "x", "y", "case", "patient", "family"}
_SUBJECTS = {"case", "patient", "person", "subject"}


def time_headers(table: Table, yearless: bool) -> dict[str, str]:
    """The columns of a wide table that are named after times, each with its time as text."""
    # R turns the header 1/22/20 into X1.22.20.
    names = {name: re.sub(r"^X(?=\d)", "", name) for name in table.columns}
    dated = {
        name: text
        for name, text in names.items()
        if kind(text[:500]) == "date" or (yearless and DAY_AND_MONTH.fullmatch(text))
    }
    if len(dated) > 1:
        return dated
    numbered = {
        name: text for name, text in names.items() if re.fullmatch(r"(?i)((day|week)[ _]?)?\d{1,8}", text)
    }
    first = next(iter(table.columns))
    keyed = (
        first not in numbered and not Numbers(table.columns[first][:100]).numeric and not date_columns(table)
    )
    return numbered if len(numbered) > 2 and keyed else {}


def lengthened(table: Table, headers: dict[str, str], rows: Indices, merge: bool, by: Sequence[str]) -> Table:
    """A wide table with a row for each time, and a column for each of its rows, or one to ``merge`` them."""
    keys = {name: cells[rows] for name, cells in table.columns.items() if name not in headers}
    first = next(iter(keys), "")
    time = first if unit_of(first) else "date" if kind(next(iter(headers.values()))) == "date" else "time"
    times = np.array(list(headers.values()), object)
    block = [table.columns[name][rows] for name in headers]
    if any(cells.dtype == object for cells in block):
        block = [
            cells if cells.dtype == object else np.array([as_text(c) for c in cells], object)
            for cells in block
        ]
    values = np.stack(block)
    others = f" The other columns are {listed(keys)}." if keys else ""
    table.notes.append(f"The table has a column for each of {len(headers):,} times.{others}")
    texts = [cells for cells in keys.values() if cells.dtype == object and not Numbers(cells).numeric]
    if merge or by:
        if stray := [name for name in by if name not in keys or name in (time, "count")]:
            raise InputError(
                f"--by cannot be {quoted(stray[0])}", "Give a column of labels.", file=table.name
            )
        columns = {time: np.repeat(times, len(rows)), "count": values.ravel()}
        named = [name for name, cells in keys.items() if name in by or any(cells is text for text in texts)]
        columns |= {name: np.tile(keys[name], len(times)) for name in named if name not in columns}
        lines = np.tile(table.lines[rows], len(times))
    else:
        if len(rows) > 1000:
            hint = "Choose among them with --where COLUMN=VALUE, or add them up with --sum."
            raise InputError(f"has {len(rows):,} rows, each of them a series", hint, file=table.name)
        names = unique_names([time, *_row_names(texts, len(rows))])
        columns = dict(zip(names, [times, *values.T], strict=True))
        lines = np.zeros(len(times), np.intp)
    return Table(table.name, columns, lines, True, table.separator, table.notes, table.warnings)


def _row_names(texts: list[Cells], count: int) -> Cells:
    telling = [cells for cells in texts if len(set(cells)) > 1] or texts
    names = [" ".join(filter(None, row)) or "count" for row in zip(*telling, strict=True)]
    return np.array(names or ["count"] * count, object)


def is_line_list(table: Table, numeric: list[str], repeats: bool) -> bool:
    """Whether each row is evidently one person: it tells who they are, and holds nothing like a count."""
    named = {name: set(words(name)) for name in table.columns}
    dates = date_columns(table)
    if any(named[name] & COUNT_WORDS for name in numeric):
        return False
    if any(tokens and tokens <= COUNT_WORDS for tokens in named.values()):
        return False
    identifiers = [
        name
        for name, tokens in named.items()
        if (
            tokens & {"id", "caseid"} or (tokens & _SUBJECTS and tokens <= _SUBJECTS | {"no", "number", "nr"})
        )
        and len(distinct(table.columns[name])[0]) > 0.9 * len(table.lines)
    ]
    attributes = [
        name for name, tokens in named.items() if tokens - _DETAILS and tokens <= _PERSON | _PLACE | _DETAILS
    ]
    personal = any(named[name] & _PERSON for name in attributes)
    if all(name in identifiers or name in attributes for name in numeric):
        return repeats or personal or bool(identifiers) or len(table.columns) == 1
    of_people = personal or len(dates) > 1 or any(named[name] & _SUBJECTS for name in identifiers)
    return bool(identifiers) and of_people and (repeats or personal)


def periods(times: Times, period: str, weeks: str, file: str) -> tuple[Times, Indices]:
    """Each day, week or month from the first time to the last, dated by its last day; and each time's index."""
    if times.dtype.kind != "M":
        if period == "month" or np.abs(times).max() > 1e15:
            raise InputError(
                f"these times cannot be counted by {period}", "Choose dates with --time.", file=file
            )
        step = 7 if period == "week" else 1
        index = np.floor(times / step).astype(np.int64)
    elif period == "month":
        index = times.astype("datetime64[M]").astype(np.int64)
    else:
        step = 7 if period == "week" else 1
        shift = 0 if period == "day" else 3 if weeks == "iso" else 4  # 1970 began on a Thursday
        index = (times.astype("datetime64[D]").astype(np.int64) + shift) // step
    if index.max() - index.min() >= MAX_ROWS:
        check_size(MAX_ROWS + 1, 1, file)
    places = index - index.min()
    after = np.arange(index.min(), index.max() + 1) + 1
    if times.dtype.kind != "M":
        return after * float(step) - 1, places
    if period == "month":
        return after.astype("datetime64[M]").astype("datetime64[D]") - np.timedelta64(1, "D"), places
    return (after * step - shift - 1).astype("datetime64[D]"), places


def repeated_time(
    table: Table, sharing: Indices, time: object, skip: list[str], by: Sequence[str]
) -> InputError:
    """The error for rows that share a time, with the options that would part them."""
    differing = [
        n
        for n, cells in table.columns.items()
        if n not in skip and len(distinct(cells[sharing[:1000]])[0]) > 1
    ]
    differing.sort(
        key=lambda name: (
            Numbers(table.columns[name][sharing[:1000]], ranges=True).numeric and not names_labels(name),
            Numbers(table.columns[name][sharing[:1000]]).numeric,
            bool(COUNT_WORDS & set(words(name))),
        )
    )
    hint = "Mend the time or delete a row. Or add such rows up with --sum, or count them with --count day."
    if differing and (
        len(differing) > 1
        or names_labels(differing[0])
        or not Numbers(table.columns[differing[0]][sharing]).numeric
    ):
        values = distinct(table.columns[differing[0]][sharing[:1000]])[0]
        hint = (
            f"They differ in {quoted(differing[0])}: {listed(values)}. Choose with --where "
            f"{quoted(f'{differing[0]}={next(filter(None, values))}')}, give --by "
            f"{quoted(','.join([*by, differing[0]]))} for a series of each, add them up with --sum, "
            "or, if each row is one case, give --count day."
        )
        if differing[0] in date_columns(table):
            hint += ' If they are revisions of one row, call that column "as_of" and give --as-of.'
    message = f"{len(sharing):,} rows share the time {label(time)}, on {on_lines(table.lines[sharing])}"
    return InputError(message, hint, file=table.name)
