"""Whatever a user gives as data, as a table."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.tables.cells import Cells, DataOptions, as_text, check_size, quoted
from kermack.tables.files.grid import read_grid
from kermack.tables.files.headers import Table, find_table, unique_names

BUILT_IN = {
    "boarding-school": (1, 3, 8, 28, 75, 221, 291, 255, 235, 190, 125, 70, 28, 12, 5),
    "boarding-school-14": (3, 7, 25, 72, 222, 282, 256, 233, 189, 123, 70, 25, 11, 4),
}
_CREDIT = (
    "Boys in bed with influenza in an English boarding school of 763, January 1978, read from the published "
    "figure (Communicable Disease Surveillance Centre; British Medical Journal, 1978)."
)
_PERIODS = (("period[W", "week"), ("period[M]", "month"), ("period[Q", "quarter"))
_KINDS = "Give a file, a built-in name, a DataFrame, a dict of columns or a list of counts."


def as_table(source: Any, options: DataOptions) -> Table:
    """The named columns of a file or a Python object."""
    if isinstance(source, str) and source in BUILT_IN:
        counts = BUILT_IN[source]
        table = from_columns([("day", range(len(counts))), ("in_bed", counts)], source)
        table.notes.append(_CREDIT)
        return table
    if isinstance(source, str) and source != "-" and not os.path.exists(source):
        _explain_absence(source)
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(source, pandas.Series | pandas.DataFrame):
        return _from_frame(
            source.to_frame("count" if source.name is None else source.name) if source.ndim == 1 else source
        )
    if isinstance(source, str | os.PathLike | bytes | bytearray | memoryview) or hasattr(source, "read"):
        return find_table(read_grid(source, options))
    if isinstance(source, Mapping):
        return from_columns(list(source.items()), "data")
    if isinstance(source, np.ndarray) and source.dtype.names:
        return from_columns([(name, source[name]) for name in source.dtype.names], "data")
    if isinstance(source, list | tuple | range) or (isinstance(source, np.ndarray) and source.ndim):
        return _from_sequence(source)
    raise InputError(f"data cannot be of type {type(source).__name__}", _KINDS)


def _explain_absence(source: str) -> None:
    if "\n" in source:
        raise InputError("the data are text, not the name of a file", "Wrap the text in io.StringIO.")
    if "://" in source:
        raise InputError("is an address, not a file", "Download the file, and give its path.", file=source)
    if not os.path.splitext(source)[1] and not os.path.dirname(source):
        raise InputError(
            f"there is no file or built-in series {quoted(source)}",
            suggest(source, BUILT_IN, "built-in series"),
        )


def _from_sequence(rows: Any) -> Table:
    check_size(len(rows), 1, "data")
    if len(rows) and all(isinstance(row, Mapping) for row in rows):
        names = dict.fromkeys(name for row in rows for name in row)
        check_size(len(rows), len(names), "data")
        return from_columns([(name, [row.get(name) for row in rows]) for name in names], "data")
    columns = [rows]
    if len(rows) and all(isinstance(row, list | tuple | np.ndarray) and np.iterable(row) for row in rows):
        if len(set(map(len, rows))) > 1:
            raise InputError("the rows of the data differ in length", "Fill the gaps with None.")
        columns = list(zip(*rows, strict=True))
    table = from_columns([("", column) for column in columns], "data")
    table.headed = False
    return table


def _from_frame(frame: Any) -> Table:
    """A DataFrame's columns, after its index unless that only numbers the rows."""
    columns = []
    for level in range(frame.index.nlevels):
        index = frame.index.get_level_values(level)
        if index.name is not None or index.dtype.kind not in "iu":
            name = {"f": "time", "m": "day", "M": "date"}.get(index.dtype.kind, "index")
            if index.name is None or index.name not in frame.columns:
                columns.append((name if index.name is None else index.name, index))
    for position, name in enumerate(frame.columns):
        joined = " ".join(map(as_text, name)) if isinstance(name, tuple) else name
        columns.append((joined, frame.iloc[:, position]))
    table = from_columns(columns, "DataFrame")
    numbered = frame.shape[1] == len(columns) == 1 and not np.array_equal(frame.index, table.lines - 1)
    if numbered and frame.dtypes.iloc[0].kind in "iuf" and frame.index.is_unique:
        table = from_columns([("time", frame.index), *columns], "DataFrame")
        table.warnings.append(
            "The index is taken as the time. If it only numbers rows, add a column of times."
        )
    return table


def from_columns(columns: list[tuple[Any, Any]], name: str) -> Table:
    """A table of Python sequences. Its rows are numbered from 1."""
    for title, values in columns:
        sized = hasattr(values, "__len__") and getattr(values, "ndim", 1) == 1
        if not sized or isinstance(values, str | bytes | Mapping | set | frozenset):
            raise InputError(f"column {quoted(title)} is not a list of values", "Give each column as a list.")
    lengths = {len(values) for _, values in columns}
    if len(lengths) > 1:
        raise InputError(
            f"the columns differ in length, from {min(lengths)} to {max(lengths)}", "Fill the gaps with None."
        )
    if not any(lengths):
        raise InputError("the data are empty", _KINDS)
    check_size(max(lengths), len(columns), name)
    names = unique_names([as_text(title) for title, _ in columns])
    cells = {title: _cells(values) for title, (_, values) in zip(names, columns, strict=True)}
    types = {
        title: str(getattr(values, "dtype", "")) for title, (_, values) in zip(names, columns, strict=True)
    }
    periods = {
        title: period for title in names for start, period in _PERIODS if types[title].startswith(start)
    }
    return Table(name, cells, np.arange(1, max(lengths) + 1), periods=periods)


def _cells(values: Any) -> Cells:
    dtype = getattr(values, "dtype", None)
    kind = getattr(dtype, "kind", "O")
    if str(dtype).startswith("period"):
        values = np.asarray(values.array.end_time).astype(
            "datetime64[s]" if values.array.freqstr.endswith(("h", "min", "s")) else "datetime64[D]"
        )
        kind, dtype = "M", values.dtype
    if kind in "iuf":
        if hasattr(values, "to_numpy"):
            return np.array(values.to_numpy(dtype=float, na_value=np.nan))
        return np.array(np.ma.filled(values.astype(float), np.nan))
    if kind == "M" and isinstance(dtype, np.dtype):
        return np.asarray(values).astype("datetime64[s]")
    if kind == "m":
        return np.asarray(np.asarray(values).astype("timedelta64[s]") / np.timedelta64(1, "D"))
    return np.array(
        [as_text(value) if not isinstance(value, int) or abs(value) < 1e300 else "inf" for value in values],
        object,
    )
