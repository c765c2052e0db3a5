"""A summary's cells as text, and which of its columns hold numbers."""

from __future__ import annotations

import re
from typing import NamedTuple

from kermack.base.summary import Cell, Section, cell_text

_NUMBER = re.compile(r"[-+<>]? ?[0-9][0-9,.]*(e[-+]?[0-9]+)?%?")


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool


def columns(section: Section) -> list[Column]:
    """The table by columns. One is numeric, and so aligned right, unless a cell of it holds a phrase."""
    count = max(map(len, (section.header, *section.rows)))
    header, *rows = ([*row, *[""] * (count - len(row))] for row in (section.header, *section.rows))
    return [
        Column(cell_text(heading), list(map(cell_text, cells)), _numeric(cells))
        for heading, *cells in zip(header, *rows, strict=True)
    ]


def _numeric(cells: list[Cell]) -> bool:
    given = [cell for cell in cells if cell is not None and cell != ""]
    words = [cell for cell in given if isinstance(cell, str) and not _NUMBER.fullmatch(cell)]
    return (len(words) < len(given) or not given) and all(len(word) <= 10 for word in words)
