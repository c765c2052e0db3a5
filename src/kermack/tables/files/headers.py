"""Finding the table in a grid: its header and its rows, without titles, comments and footers."""

from __future__ import annotations

import collections
import itertools
import re
from dataclasses import dataclass, field

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.tables.cells import TOTAL, Cells, on_lines, quoted, spread, written_range
from kermack.tables.files.delimited import is_value, kind
from kermack.tables.files.grid import Grid

_MARGIN = 500  # the most rows of titles, or of footers
_RULE = re.compile(r"[-=_+:| ─]*[-=_─]{3}[-=_+:| ─]*")
_NEARLY_A_NUMBER = re.compile(
    r"(?i)([<>~≤≥]=?|about|approx\.?|ca?\.?) ?\d[\d.,]*|\d[\d.,]*[*+?†]+|[-+]?inf(inity)?"
    r"|\((?!0\d)\d[\d.,]*\)"
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|#\w.*|%|-|n|no\.|units?|persons|people|number|counts?|days|weeks|(yyyy|dd|mm)\W.*",
    re.IGNORECASE,
)


@dataclass
class Table:
    """Named columns of equal length, and the line that each row came from."""

    name: str
    columns: dict[str, Cells]
    lines: Indices
    headed: bool = True
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    periods: dict[str, str] = field(default_factory=dict)
    """The columns whose dates each stand for a whole week, month or quarter."""


def unique_names(names: list[str]) -> list[str]:
    """Names on one line, with "column3" for an empty one and "cases_2" for a repeat."""
    cleaned = [" ".join(name.split()) or f"column{i}" for i, name in enumerate(names, 1)]
    taken, seen, unique = set(cleaned), collections.Counter[str](), []
    for name in cleaned:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}_{seen[name]}"
            taken.add(name)
        unique.append(name)
    return unique


def is_remark(row: Cells) -> bool:
    """Whether a row is a comment, or a line drawn with dashes."""
    first = next(filter(None, row), "")
    if first.startswith(("#", "//", "```")) and kind(first) and not re.fullmatch(r"#\d+", first):
        return True
    return len(first) < 400 and all(_RULE.fullmatch(cell[:400]) for cell in row if cell)


def gives_units(row: Cells) -> bool:
    """Whether a row holds only units, such as "(days)" and "%"."""
    return all(_UNIT.fullmatch(cell[:100]) for cell in row if cell)


def _stands_for_number(cell: str) -> bool:
    """Whether a cell is a value that only a column of numbers can read, such as "<5" or "(148)"."""
    return bool(written_range(cell) or re.fullmatch(r"\((?!0\d)\d[\d.,]*\)", cell))


class _Body:
    """What the rows of data look like: which columns hold numbers or dates."""

    def __init__(self, cells: Cells) -> None:
        rows = cells[spread(len(cells), max(5, min(300, 30_000 // cells.shape[1])))]
        plain = [row for row in rows if not is_remark(row)]
        kinds = [[kind(cell[:500]) for cell in row] for row in plain]
        for position in {
            i for row in kinds[:5] if row.count("date") > 1 for i, k in enumerate(row) if k == "date"
        }:
            for row, found in zip(plain, kinds, strict=True):  # the dates may head a wide table's columns
                if found[position] == "text" and _stands_for_number(row[position]):
                    found[position] = "number"
        kinds = [row for row in kinds if "number" in row or "date" in row]
        most = max((sum(map(bool, row)) for row in kinds), default=0)
        kinds = [row for row in kinds if sum(map(bool, row)) > 1 or most == 1]
        self.kinds: dict[int, str] = {}
        for position, column in enumerate(zip(*kinds, strict=True)):
            counts = collections.Counter(filter(None, column[::-1]))
            if counts and (usual := counts.most_common(1)[0][0]) != "text":
                self.kinds[position] = usual

    def values(self, row: Cells) -> int:
        """How many cells are of their column's kind."""
        return sum(kind(row[i][:500]) == usual for i, usual in self.kinds.items())

    def labels(self, row: Cells) -> int:
        """How many cells in the columns of values are something else."""
        return sum(
            kind(row[i][:500]) not in ("", usual) or row[i] in ("x", "X") for i, usual in self.kinds.items()
        )

    def lead(self, row: Cells) -> str:
        """The row's first cell among the columns of values, if it is out of place there."""
        for i, usual in self.kinds.items():
            if row[i]:
                return "" if kind(row[i][:500]) in ("", usual) else str(row[i])
        return ""

    def suppressed(self, row: Cells) -> bool:
        """Whether a row has a cell such as "<5" in the columns of values, and no words there."""
        odd = [row[i] for i, usual in self.kinds.items() if kind(row[i][:500]) not in ("", usual)]
        return bool(odd) and all(map(_stands_for_number, odd))

    def holds_data(self, row: Cells) -> bool:
        """Whether a row is like the rows of data."""
        return bool(self.values(row)) and not self.lead(row) and not is_remark(row)


def find_table(grid: Grid) -> Table:
    """The table that a grid holds. What is skipped is noted."""
    cells = grid.cells
    body = _Body(cells)
    first = _first_row(cells, body, grid.name)
    while first and _is_unreadable_row(grid, first - 1):
        first -= 1
    while first > 1 and body.suppressed(cells[first - 1]) and _as_full(cells[first - 2], cells[first - 1]):
        first -= 1
    header = _header_row(grid, body, first)
    if header is None and _heads_times(cells, body, first):
        header, first = first, first + 1
    if header is not None:  # a row that is only partly wrong is still data, and gets its error later
        first = next((i for i in range(header + 1, first) if _is_partial(cells[i], body)), first)
    end = _end_row(grid, body, first)
    rows = _without_remarks(grid, np.arange(first, end), header)
    if above := [int(grid.lines[i]) for i in range(first) if i != header]:
        grid.notes.append(f"Skipped {on_lines(above)} above the data.")
        if lost := [
            int(grid.lines[i]) for i in range(first) if header is None and _is_partial(cells[i], body)
        ]:
            grid.warnings.append(f"Skipped {on_lines(lost)}, taken for a title although it holds numbers.")
    if header is not None and cells.shape[1] == 1 and grid.lines[first] > grid.lines[first - 1] + 1:
        grid.warnings.append(
            "The empty line under the header is skipped. If it is a missing value, write NA on it."
        )
    if (
        header is not None
        and cells.shape[1] == 1
        and gives_units(cells[first])
        and not _stands_for_number(cells[first, 0])
    ):
        grid.warnings.append(
            f"The {quoted(cells[first, 0])} under the header, on line {grid.lines[first]}, is read as a missing "
            "value. If it stands for the unit, remove it, since it shifts every later time."
        )
    if end < len(cells):
        grid.notes.append(
            f"Skipped the footer, from line {grid.lines[end]}: {quoted(next(filter(None, cells[end])))}."
        )
    if not rows.size:
        raise InputError("has a header but no rows of data", "Give a row for each time.", file=grid.name)
    names = [""] * cells.shape[1] if header is None else _names(grid, header, rows)
    used = [i for i, name in enumerate(names) if name or (cells[rows, i] != "").any()]
    unique = unique_names([names[i] for i in used])
    if repeated := [
        new for i, new in zip(used, unique, strict=True) if names[i] and new != " ".join(names[i].split())
    ]:
        grid.warnings.append(f"Columns share a name, so a later one is called {quoted(repeated[0])}.")
    if header is None:
        grid.notes.append("There is no header.")
        _check_widths(grid, rows, int(np.bincount(grid.widths[rows]).argmax()), "the other rows have")
    columns = {name: cells[rows, i] for i, name in zip(used, unique, strict=True)}
    return Table(
        grid.name, columns, grid.lines[rows], header is not None, grid.separator, grid.notes, grid.warnings
    )


def _first_row(cells: Cells, body: _Body, file: str) -> int:
    for i, row in enumerate(cells[:_MARGIN]):
        if body.holds_data(row):
            alone = sum(map(bool, row)) == 1 and len(body.kinds) > 1  # a year or a date as a title
            if not (alone and any(body.labels(later) > 1 for later in cells[i + 1 : i + 4])):
                return i
    raise InputError(
        "has no rows of numbers or dates" if len(cells) > 1 else "has a header but no rows of data",
        "Give a table with a row for each time. If its cells are parted in an unusual way, give --separator.",
        file=file,
    )


def _is_unreadable_row(grid: Grid, i: int) -> bool:
    """Whether a row above the first numbers is data all the same: "NA", "<5" or "about 3"."""
    cells = [cell[:500] for cell in grid.cells[i] if cell]
    if all(not kind(cell) for cell in cells) and not _RULE.fullmatch("".join(cells)[:400]):
        return i > 0 or cells[0].lower() != "x"
    return grid.cells.shape[1] == 1 and bool(_NEARLY_A_NUMBER.fullmatch(cells[0]))


def _as_full(above: Cells, row: Cells) -> bool:
    """Whether the row above is a header or data, and not a title over a header such as "area,<5,5-9"."""
    return sum(map(bool, above)) >= max(min(2, len(row)), sum(map(bool, row)) - 1)


def _is_partial(row: Cells, body: _Body) -> bool:
    return bool(body.values(row)) and sum(map(bool, row)) > 1 and not is_remark(row)


def _header_row(grid: Grid, body: _Body, first: int) -> int | None:
    """The row above the data that names the most columns; the nearest in a tie, unless it gives units."""
    used = (grid.cells[first : first + 200] != "").any(axis=0)

    def merit(i: int) -> tuple[int, bool, bool, int, int]:
        row = grid.cells[i]
        filled = row != ""
        units = gives_units(row)
        named = int((filled & used).sum())
        return (
            named if filled[~used].sum() <= named else 0,
            not is_remark(row),
            not units,
            body.labels(row),
            i,
        )

    candidates = [i for i in range(first) if not _RULE.fullmatch("".join(grid.cells[i])[:400])]
    if not candidates:
        return None
    best, nearest = max(candidates, key=merit), candidates[-1]
    named, plain, _, labels, _ = merit(best)
    row = grid.cells[best]
    # A header with an empty corner cell has one name fewer than a title that fills its row.
    named_below, *wordy, _, _ = merit(nearest)
    if all(wordy) and named_below >= max(2, named - 1) and not body.values(grid.cells[nearest]):
        return nearest
    if named < min(2, used.sum()) and (used.sum() != 2 or row[used][0]):
        return None  # a title
    if not plain and (used.sum() == 1 or named < used.sum()):
        return None  # a comment
    lead = body.lead(row)
    if labels <= 1 and lead[:1].isdigit() and kind(lead[:500]) == "text" and used.sum() > 1:
        return None  # a faulty row, such as "2020-1301,5"
    return best


def _heads_times(cells: Cells, body: _Body, first: int) -> bool:
    """Whether the first row is like "region,2018,2019,2020": a label, then evenly spaced whole numbers."""
    heads = [cells[first, i] for i in body.kinds]
    if len(heads) < 3 or first + 1 == len(cells) or not all(h.isdecimal() and len(h) < 9 for h in heads):
        return False
    steps = set(np.diff([int(head) for head in heads]).tolist())
    labelled = any(kind(cell[:500]) == "text" for cell in cells[first + 1, : min(body.kinds)])
    return labelled and len(steps) == 1 and steps.pop() > 0


def _end_row(grid: Grid, body: _Body, first: int) -> int:
    """Where the footer starts: notes, sources and totals under the last row of data."""
    cells = grid.cells
    end = len(cells)
    while end > max(first + 1, len(cells) - _MARGIN):
        row = cells[end - 1]
        label, lead = next(filter(None, row)), body.lead(row)
        worded = any(map(str.isalpha, label)) and not is_value(label) and bool(kind(label[:500]))
        dated = any(usual == "date" and kind(row[i][:500]) == usual for i, usual in body.kinds.items())
        if body.values(row):
            apart = grid.lines[end - 1] > grid.lines[end - 2] + 1 or not body.values(cells[end - 2])
            unkeyed = bool(lead) or not row[min(body.kinds)]
            noted = bool(lead) and label == lead and not label[0].isdigit() and (apart or ":" in label)
            footer = worded and ((unkeyed and not dated and bool(TOTAL.match(label))) or noted)
        else:
            lone = sum(map(bool, row)) == 1 and len(row) > 1
            footer = (worded or label[0] in "*©†") and (bool(lead) or lone or ":" in label)
        if len(row) == 1 and (_NEARLY_A_NUMBER.fullmatch(label) or re.fullmatch(r"\d\S*", label)):
            break
        if not (footer or is_remark(row)) or (body.suppressed(row) and not TOTAL.match(label)):
            break
        end -= 1
    return end


def _without_remarks(grid: Grid, rows: Indices, header: int | None) -> Indices:
    """Drop comments, rules and repeats of the header from among the rows."""
    leads = grid.cells[rows, 0]
    starts = ("#", "//", "---", "===", "___", "+--", "───")
    suspects = rows[
        np.fromiter(map(str.startswith, leads.tolist(), itertools.repeat(starts)), bool, len(leads))
    ]
    dropped = [i for i in suspects if is_remark(grid.cells[i])]
    if header is not None:
        same = rows[leads == grid.cells[header, 0]]
        if not all(map(is_value, filter(None, grid.cells[header]))):
            dropped += list(same[(grid.cells[same] == grid.cells[header]).all(axis=1)])
    if dropped:
        grid.notes.append(f"Skipped comments or repeated headers on {on_lines(grid.lines[sorted(dropped)])}.")
    return rows[~np.isin(rows, dropped)]


def _names(grid: Grid, header: int, rows: Indices) -> list[str]:
    names: list[str] = grid.cells[header].tolist()
    if names[0].startswith("# "):
        names[0] = names[0][2:]
    width = int(grid.widths[header])
    if rows.size and (grid.widths[rows] == width + 1).all() and (grid.cells[rows, width] != "").any():
        row_names = len(set(grid.cells[rows, 0])) == len(rows) and grid.cells[rows[0], 0] != "0"
        if row_names and (grid.separator != "," or kind(grid.cells[rows[0], 1][:500]) == "date"):
            return ["", *names[:-1]]  # R leaves out the cell above its row names
    _check_widths(grid, rows, width, "the header has")
    given = list(filter(None, names))
    if header and grid.lines[header - 1] + 1 == grid.lines[header]:
        above: list[str] = grid.cells[header - 1].tolist()
        if sum(map(bool, above)) > 1 and (len(set(given)) < len(given) or (above[0] and not names[0])):
            group = ""  # a header of two rows, the upper one with merged cells
            for i, upper in enumerate(above):
                group = upper or (group if names[i] else "")
                names[i] = f"{group} {names[i]}".strip()
    return names


def _check_widths(grid: Grid, rows: Indices, width: int, whose: str) -> None:
    """More cells than expected mean that a separator is inside a cell, and that those after it have moved."""
    if (long := rows[(grid.cells[rows, width:] != "").any(axis=1)]).size:
        raise InputError(
            f"this row has {grid.widths[long[0]]} cells, but {whose} {width}",
            "Put quotes around a cell that holds the separator, or give --separator.",
            file=grid.name,
            line=int(grid.lines[long[0]]),
            excerpt=(grid.separator or " ").join(grid.cells[long[0], : grid.widths[long[0]]]),
        )
    if (short := rows[grid.widths[rows] < width]).size:
        grid.warnings.append(
            f"Too few cells on {on_lines(grid.lines[short])}: the last ones are taken as missing."
        )
