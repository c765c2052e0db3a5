"""A result's summary as neutral tables, which the terminal, notebooks and reports each draw."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

from kermack.base.advice import said
from kermack.base.errors import printable

Cell = str | float | None


class Section(NamedTuple):
    """A titled table with notes beneath. With no ``header``, its rows are label and value."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[Cell]] = ()
    notes: Sequence[str] = ()


def number(value: float, digits: int = 4) -> str:
    """A number for people: ``digits`` significant figures, but every digit of a count."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    if 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:.{digits}g}"


def cell_text(cell: Cell) -> str:
    """A cell as one line of text, with no control characters."""
    if cell is None:
        return "-"
    if isinstance(cell, str):
        return printable(cell)
    return number(cell)


def as_text(sections: Sequence[Section]) -> str:
    """Aligned plain text."""
    blocks = []
    for section in sections:
        rows = [[cell_text(c) for c in row] for row in (section.header, *section.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        notes = ["  " + cell_text(said(note)) for note in section.notes]
        blocks.append("\n".join(filter(None, [cell_text(section.title), *lines, *notes])))
    return "\n\n".join(blocks)


def as_html(sections: Sequence[Section]) -> str:
    """HTML in which all text is escaped."""

    def row(tag: str, cells: Sequence[Cell]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell_text(c))}</{tag}>" for c in cells) + "</tr>"

    parts = []
    for section in sections:
        if section.title:
            parts.append(f"<h3>{html.escape(section.title)}</h3>")
        if section.rows:
            head = f"<thead>{row('th', section.header)}</thead>" if section.header else ""
            parts.append(f"<table>{head}<tbody>{''.join(row('td', r) for r in section.rows)}</tbody></table>")
        parts.extend(f"<p>{html.escape(said(note))}</p>" for note in section.notes)
    return "\n".join(parts)
