"""Any table file as a rectangle of text cells, with their line numbers."""

from __future__ import annotations

import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError
from kermack.base.files import PathLike, read_bytes, unicode_text
from kermack.base.progress import tell
from kermack.tables.cells import Cells, DataOptions, all_trimmed, limits, listed, quoted
from kermack.tables.files.delimited import (
    SEPARATORS,
    Batch,
    find_separator,
    in_batches,
    split,
    split_in_batches,
)
from kermack.tables.files.workbook import check_extent, sheet_rows

File = PathLike | bytes | bytearray | memoryview | IO[Any]

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_CODE_PAGES = [
    "cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949",
]  # fmt: skip
_OTHER_FORMATS = {
    r"%PDF": "a PDF file",
    r"(?i)<(!doctype|html|table|\?xml)": "a web page or XML file",
    r'\[?\s*\{\s*"|\[\s*\[': "JSON",
}
_SAVE_AS = "Save the table as CSV, Excel or ODS."


@dataclass
class Grid:
    """The rows that hold anything, padded with "" to one width. Cells are trimmed text."""

    name: str
    cells: Cells = field(default_factory=lambda: np.empty((0, 0), object))
    lines: Indices = field(default_factory=lambda: np.arange(0))
    widths: Indices = field(default_factory=lambda: np.arange(0))
    """How many cells each row had before padding."""
    separator: str | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_grid(source: File, options: DataOptions | None = None) -> Grid:
    """Read a path, "-" for standard input, bytes or an open file. The content tells the format."""
    options = options or {}
    name, content = _content(source)
    grid = Grid(name)
    rows: Iterable[Batch]
    if isinstance(content, bytes):
        content = _unpacked(content, name)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", _OLD_EXCEL)):
        rows = in_batches(sheet_rows(content, options.get("sheet"), name, grid.notes, grid.warnings))
    else:
        if "sheet" in options:
            raise InputError("is not a workbook, so it has no sheets", "Leave out --sheet.", file=name)
        text = content if isinstance(content, str) else _decoded(content, options.get("encoding"), grid)
        rows = _text_rows(text, options.get("separator"), grid)
    _fill(grid, rows)
    if grid.cells.shape[1] == 1 and "separator" not in options:
        _split_again(grid)
    if not grid.cells.size:
        raise InputError("is empty", "Give a table with a row for each time.", file=name)
    if grid.separator:
        grid.notes.append(f"Cells are separated by {SEPARATORS.get(grid.separator, quoted(grid.separator))}.")
    return grid


def _content(source: File) -> tuple[str, bytes | str]:
    if isinstance(source, str) and source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input", "Pipe a table in, or name a file.")
        return "standard input", _content(getattr(sys.stdin, "buffer", sys.stdin))[1]
    if isinstance(source, str | os.PathLike):
        return os.fspath(source), read_bytes(source, limits.MAX_BYTES)
    name = getattr(source, "name", None)
    name = name if isinstance(name, str) else "data"
    try:
        content = (
            source
            if isinstance(source, bytes | bytearray | memoryview)
            else source.read(limits.MAX_BYTES + 1)
        )
        content = content if isinstance(content, str) else bytes(content)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot be read: {error}", 'Open the file with mode "rb".', file=name) from None
    limits.check_bytes(len(content), name)
    return name, content


def _unpacked(raw: bytes, name: str) -> bytes:
    """The content of a gzip file, or of a zip file's only member. A workbook is checked and left packed."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limits.MAX_BYTES + 1)
            limits.check_bytes(len(raw), name)
        for _ in range(2):
            if not raw.startswith(b"PK\x03\x04"):
                return raw
            archive = zipfile.ZipFile(io.BytesIO(raw))
            limits.check_bytes(sum(member.file_size for member in archive.infolist()), name)
            members = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
            if any(n.lower().startswith(("xl/", "xl\\", "content.xml")) for n in members):
                check_extent(archive, name)
                return raw
            if len(members) != 1:
                raise InputError(
                    f"is an archive of {listed(members)}", "Unpack it, and name one table.", file=name
                )
            raw = archive.read(members[0])
    except InputError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        RuntimeError,
        ValueError,
        OverflowError,
    ) as error:
        raise InputError(f"is damaged: {quoted(error)}", "Download or save it again.", file=name) from None
    if raw.startswith(b"PK\x03\x04"):
        raise InputError("is an archive of archives", "Unpack it, and name one table.", file=name)
    return raw


def _decoded(raw: bytes, encoding: str | None, grid: Grid) -> str:
    if encoding:
        try:
            return raw.decode(encoding)
        except (LookupError, ValueError):
            hint = "Give another --encoding, such as utf-8 or cp1252, or leave it out."
            raise InputError(f"cannot be read as {quoted(encoding)}", hint, file=grid.name) from None
    if (text := unicode_text(raw)) is not None:
        if 0 in raw[:100]:
            grid.notes.append("The encoding is UTF-16 or UTF-32.")
        return text
    if 0 in raw:
        raise InputError("is not text or a workbook, or is cut short", _SAVE_AS, file=grid.name)
    raw = raw.removeprefix(b"\xef\xbb\xbf")
    encoding = _code_page(raw)
    grid.warnings.append(
        f"The file is not Unicode, and is read as {encoding}. If names look wrong, give --encoding."
    )
    return raw.decode(encoding, errors="replace")


def _code_page(raw: bytes) -> str:
    """Western European where accents stand alone among ASCII letters; otherwise what the detector finds."""
    start = re.search(rb"[\x80-\xff]", raw)
    head = raw[max(0, start.start() - 1000) if start else 0 :][:100_000]
    sample = b"\n".join(line for line in head.splitlines()[:-1] or [head] if not line.isascii())
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _text_rows(text: str, separator: str | None, grid: Grid) -> Iterable[Batch]:
    text = text.lstrip("\ufeff").rstrip("\0")
    for pattern, what in _OTHER_FORMATS.items():
        if re.match(pattern, text[:1000].lstrip()):
            raise InputError(f"is {what}, not a table", _SAVE_AS, file=grid.name)
    if "\0" in text:
        raise InputError("is not text or a workbook", _SAVE_AS, file=grid.name)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    limits.check_size(text.count("\n"), 1, grid.name)
    lines = text.split("\n")
    if max(map(len, lines)) > limits.MAX_LINE:
        raise InputError(
            f"has a line over the limit of {limits.MAX_LINE:,} characters", _SAVE_AS, file=grid.name
        )
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t]*', lines[0]):
        separator, lines[0] = separator or declared[1], ""
    grid.separator = separator or find_separator(lines)
    return split_in_batches(lines, grid.separator, grid.name)


def _split_again(grid: Grid) -> None:
    """A CSV file that a spreadsheet opened with the wrong separator has each whole row in one cell."""
    texts = [cell.replace("\n", " ") for cell in grid.cells[:, 0]]
    separator = find_separator(texts)
    if separator and separator != " " and separator in texts[0] and any(map(str.isalpha, texts[0])):
        grid.separator, lines = separator, grid.lines
        rows = split(texts, separator, grid.name)
        _fill(grid, in_batches((int(lines[line - 1]), row) for line, row in rows))


def _fill(grid: Grid, batches: Iterable[Batch]) -> None:
    parts: list[Cells] = []
    lines: list[int] = []
    widths: list[int] = []
    widest = 0
    for batch in batches:
        tell("Reading the data")
        lines += batch.lines
        widths += batch.widths
        widest = max(widest, max(batch.widths, default=0))
        limits.check_size(len(widths) - 1, widest, grid.name)  # the last may be the end of the last line
        parts.append(all_trimmed(batch.cells))
    sizes = np.array(widths, np.intp)
    cells = np.full((len(sizes), widest), "", object)
    cells[np.arange(widest) < sizes[:, None]] = np.concatenate(parts)
    filled = cells.any(axis=1).astype(bool)
    grid.cells = cells if filled.all() else cells[filled]
    grid.lines, grid.widths = np.array(lines, np.intp)[filled], sizes[filled]
