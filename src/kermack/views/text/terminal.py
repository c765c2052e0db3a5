"""A summary as tables that fit a terminal. No number is ever cut short, and no text is read as markup."""

from __future__ import annotations

import io
import os
import shutil
import textwrap
from collections.abc import Iterator, Sequence
from typing import TextIO

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from kermack.base.summary import Section, cell_text
from kermack.model.notation import respelled
from kermack.views.text.alignment import Column, columns

_GAP = 2
_NARROWEST = 40
_LEAST_FOR_WORDS = 24
_UNLIMITED = 100_000


def render(sections: Sequence[Section], stream: TextIO) -> str:
    """The text to write to ``stream``. Into a file or a pipe it is plain, and lines are not folded."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    folded = stream.isatty() or "COLUMNS" in os.environ
    width = max(shutil.get_terminal_size().columns, _NARROWEST) if folded else _UNLIMITED
    legacy = Console(file=stream).legacy_windows
    width -= legacy  # such a console breaks a line that reaches its last column
    styled = stream.isatty() and not legacy
    page = io.StringIO()
    console = Console(
        file=page, width=width, height=25, force_terminal=styled, force_jupyter=False, legacy_windows=False
    )
    for index, section in enumerate(sections):
        if index:
            console.line()
        for part in _parts(section, width, encoding):
            console.print(part)
    return "".join(line.rstrip(" ") + "\n" for line in page.getvalue().splitlines())


def _parts(section: Section, width: int, encoding: str) -> Iterator[RenderableType]:
    if section.title:
        yield Text(respelled(cell_text(section.title), encoding), "bold")
    if section.rows:
        spelled = [
            Column(respelled(heading, encoding), [respelled(cell, encoding) for cell in cells], numeric)
            for heading, cells, numeric in columns(section)
        ]
        for index, group in enumerate(_groups(spelled, width)):
            if index:
                yield Text()
            yield _table(group, width)
    for note in section.notes:
        lines = textwrap.wrap(
            respelled(cell_text(note), encoding),
            width,
            initial_indent=" " * _GAP,
            subsequent_indent=" " * 2 * _GAP,
            break_on_hyphens=False,
        )
        yield Text("\n".join(lines))


def _least(column: Column) -> int:
    """The narrowest that a column can be: its heading and its phrases may fold, but not its numbers."""
    cells = max(map(cell_len, column.cells))
    heading = max(map(cell_len, column.heading.split()), default=1)
    return max(min(heading, _LEAST_FOR_WORDS), cells if column.numeric else min(cells, _LEAST_FOR_WORDS))


def _groups(every: list[Column], width: int) -> list[list[Column]]:
    """Columns that cannot fit go into further tables, each led again by those that tell the rows apart."""
    rows = len(every[0].cells)
    keys = next((n for n in (1, 2) if len(set(zip(*(c.cells for c in every[:n]), strict=True))) == rows), 1)
    groups = [every[: keys + 1]]
    for column in every[keys + 1 :]:
        if sum(_least(each) + _GAP for each in (*groups[-1], column)) > width:
            groups.append(every[:keys])
        groups[-1].append(column)
    return groups


def _table(group: list[Column], width: int) -> Table:
    least = [_least(column) for column in group]
    widths = [max(1, *map(cell_len, (column.heading, *column.cells))) for column in group]
    excess = sum(widths) + _GAP * len(group) - width
    while excess > 0:
        slack, widest = max(
            (now - floor, i) for i, (now, floor) in enumerate(zip(widths, least, strict=True))
        )
        if slack <= 0:
            break
        cut = min(excess, slack // 8 + 1)
        widths[widest] -= cut
        excess -= cut
    table = Table(box=None, padding=0, show_header=any(c.heading for c in group), header_style="dim")
    for column, room in zip(group, widths, strict=True):
        table.add_column(width=_GAP)
        justify = "right" if column.numeric else "left"
        table.add_column(Text(column.heading), justify=justify, width=room, overflow="fold")  # type: ignore[arg-type]
    for row in zip(*(column.cells for column in group), strict=True):
        table.add_row(*(Text(text) for cell in row for text in ("", cell)))
    return table
