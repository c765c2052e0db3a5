"""Contact matrices and populations: blocks of numbers with labels along their sides."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.base.errors import InputError
from kermack.tables.cells import (
    MAX_LABELS,
    MISSING,
    TOTAL,
    Cells,
    DataOptions,
    Marks,
    Numbers,
    is_number,
    label_key,
    quoted,
    words,
)
from kermack.tables.files import File, Grid, gives_units, is_remark, read_grid

_CORNER = re.compile(
    r"(?i)(ages?|age.?(group|band|class)s?|groups?|labels?|levels?|strat(um|a)|names?|regions?)"
)


class Labelled(NamedTuple):
    """Numbers in rows and columns, with the labels of each as written, or None where there are none."""

    row_labels: list[str] | None
    column_labels: list[str] | None
    values: Floats


def read_labelled(source: File, options: DataOptions | None = None) -> Labelled:
    """Read a matrix, a list of labels and values, or one row of values under its labels.

    The first column of text labels the rows, and other columns of text, or of a date or year, are
    dropped. Numbers are labels only beside an empty or worded corner cell. A missing value is an error.
    """
    options = options or {}
    grid = read_grid(source, options)
    if len(grid.lines) > MAX_LABELS:
        raise InputError(
            f"is over the limit of {MAX_LABELS:,} rows", "Give a row for each level.", file=grid.name
        )
    header, rows = _rows(grid)
    used = (grid.cells[rows] != "").any(axis=0)
    heads: list[str] | None = None
    if header is not None:
        heads = grid.cells[header].tolist()
        if grid.widths[header] + 1 == grid.widths[rows].min() and used[grid.widths[header]]:
            heads = ["", *heads[:-1]]  # the corner cell is left out
        used |= np.array(heads) != ""
        heads = [head for head, keep in zip(heads, used, strict=True) if keep]
    cells, lines = grid.cells[rows][:, used], grid.lines[rows]
    columns = [Numbers(column) for column in cells.T]
    texts = [i for i, column in enumerate(columns) if not column.numeric and not column.empty]
    if len(columns) > 1 and 0 not in texts and _first_column_labels(cells, heads, bool(texts)):
        texts.insert(0, 0)
    if len(texts) > 1 and texts[0] == 0 and heads and not heads[0] and columns[0].numeric:
        texts.append(texts.pop(0))  # row numbers come before the real labels
    stamps = [i for i, head in enumerate(heads or ()) if "date" in words(head) or words(head) == ["year"]]
    numeric = [i for i in range(len(columns)) if i not in texts and i not in stamps]
    if not numeric:
        raise InputError("has no column of numbers", "Give labels with a number for each.", file=grid.name)
    marks = Marks([columns[i] for i in numeric], options.get("decimal"), grid.separator)
    values = np.empty((len(rows), len(numeric)))
    for place, i in enumerate(numeric):
        name = heads[i] if heads else str(i + 1)
        try:
            values[:, place] = columns[i].read(np.arange(len(rows)), lines, name, grid.name, marks)
        except InputError as error:
            hint = "Write plain numbers, with a decimal point and no thousands marks, such as 1336 or 1.3360."
            raise InputError(error.message, hint, file=grid.name, line=error.line) from None
        if (gaps := np.isnan(values[:, place])).any():
            line = int(lines[np.argmax(gaps)])
            raise InputError(
                f"column {quoted(name)} has no value here", "Write one, or 0.", file=grid.name, line=line
            )
    return Labelled(
        cells[:, texts[0]].tolist() if texts else None, [heads[i] for i in numeric] if heads else None, values
    )


def _rows(grid: Grid) -> tuple[int | None, Indices]:
    """The header, if any, and the rows of numbers, without titles, totals and footers."""
    cells = grid.cells
    plain = [i for i, row in enumerate(cells) if not is_remark(row)]
    numbers = np.bincount(Numbers(cells.ravel()).readable() // cells.shape[1], minlength=len(cells))
    counts = {i: int(numbers[i]) for i in plain}
    most = max(counts.values(), default=0)
    if not most:
        raise InputError("has no numbers", "Give a matrix, or labels with a number for each.", file=grid.name)
    full = [i for i in plain if 2 * counts[i] > most or (counts[i] and _filled(cells[i]) >= most)]
    if len(full) > 1 and TOTAL.match(cells[full[-1], 0]) and not any(map(TOTAL.match, cells[full[0]])):
        full.pop()
    rows = [i for i in plain if full[0] <= i <= full[-1]]
    width = _filled(cells[rows[-1]])
    if len(rows) > 1 and _heads(cells[rows[0]], cells[rows[1:]], grid.widths[rows[0]] < grid.widths[rows[1]]):
        return rows[0], np.array(rows[1:])
    for i in [i for i in plain if i > rows[-1]]:
        if grid.lines[i] > grid.lines[rows[-1]] + 1 or not _lacks_values(grid, i, width):
            break
        rows.append(i)
    above = [i for i in plain if i < rows[0]]
    while len(above) > 1 and _lacks_values(grid, above[-1], width) and _filled(cells[above[-2]]) >= width - 1:
        if grid.lines[above[-2]] + 1 < grid.lines[above[-1]]:
            break
        rows.insert(0, above.pop())
    above = [i for i in above if _filled(cells[i]) >= width - 1]
    above = [i for i in above if _filled(cells[i]) > 1 or width == 1 or not cells[i, 0]]
    above = [i for i in above if not gives_units(cells[i])] or above
    return (above[-1] if above else None), np.array(rows)


def _lacks_values(grid: Grid, i: int, width: int) -> bool:
    """Whether a row has a label and the room for values, but none: it is data, and is reported."""
    label, *rest = grid.cells[i]
    return len(label.split()) == 1 and grid.widths[i] >= width > 1 and all(c.lower() in MISSING for c in rest)


def _same(labels: Iterable[str], others: Iterable[str]) -> bool:
    return list(map(label_key, labels)) == list(map(label_key, others))


def _filled(row: Cells) -> int:
    return sum(map(bool, row))


def _heads(row: Cells, below: Cells, shorter: bool) -> bool:
    """Whether a row with numbers in it is a header all the same, as ",0,5,10" and "0,5,10+" are."""
    used = (below != "").any(axis=0)
    if shorter and _filled(row) == len(below) == used.sum() - 1:
        return True
    row, below = row[used], below[:, used]
    if _CORNER.fullmatch(row[0]):
        return True
    if not row[0] or _same(row[1:], below[:, 0]):
        return len(row) > 2 or not row[0] or not is_number(row[0])
    worded = [i for i, cell in enumerate(row) if cell.lower() not in MISSING and not is_number(cell)]
    worded = [i for i in worded if all(map(is_number, below[:, i]))]
    return bool(worded) and (worded[0] == 0 or any(re.fullmatch(r"\d+\+", row[i]) for i in worded))


def _first_column_labels(cells: Cells, heads: list[str] | None, has_text: bool) -> bool:
    """Whether a first column that is mostly numbers holds labels, such as the ages 0, 5, 10+."""
    first = cells[:, 0].tolist()
    if any(re.fullmatch(r"\d+ ?\+|[<>]=? ?\d+|\d+ ?[-–] ?\d+", cell) for cell in first):
        return True
    if heads is None:
        return not has_text and cells.shape[1] == 2 and len(first) > 2
    if not heads[0] or _CORNER.fullmatch(heads[0]) or _same(heads[1:], first):
        return True
    return not has_text and len(first) > 1 and len(heads) != len(first) and len(set(first)) == len(first)
