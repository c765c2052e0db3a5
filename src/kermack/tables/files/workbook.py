"""The rows of one sheet of an Excel or OpenDocument workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator

from kermack.base.errors import InputError, suggest
from kermack.tables.cells import as_text, check_size, listed, matching, quoted
from kermack.tables.files.delimited import Row, is_value

_REFERENCE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_ODS_TAG = re.compile(rb"<table:(table-row|table-cell|covered-table-cell|table)(\s[^<>]*)?>")
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["'](\d{1,18})""")


def check_extent(archive: zipfile.ZipFile, file: str) -> None:
    """Refuse a sheet whose cells lie so far apart that the rectangle around them is past the limits.

    The workbook library allocates that whole rectangle, and cannot recover if it does not fit in memory.
    """
    for name in archive.namelist():
        if name == "content.xml":
            _check_open_document(archive.read(name), file)
        elif "sheets/" in name.lower() and name.lower().endswith(".xml"):
            rows, letters = 0, set()
            for match in _REFERENCE.finditer(archive.read(name)):
                rows = max(rows, int(match[2][:18]))
                letters.add(match[1][:8])
            columns = (sum((c - 64) * 26**i for i, c in enumerate(word.upper()[::-1])) for word in letters)
            check_size(rows, max(columns, default=0), file)


def _check_open_document(content: bytes, file: str) -> None:
    row = column = widest = 0
    for tag in _ODS_TAG.finditer(content):
        attributes = tag[2] or b""
        repeat = int(match[1]) if (match := _ODS_REPEAT.search(attributes)) else 1
        if tag[1] == b"table":
            row = widest = 0
        elif tag[1] == b"table-row":
            row, column = row + repeat, 0
        else:
            column += repeat
            if b"value" in attributes or b"formula" in attributes:
                widest = max(widest, column)
                check_size(row, widest, file)


def sheet_rows(
    raw: bytes, sheet: str | int | None, file: str, notes: list[str], warnings: list[str]
) -> Iterator[Row]:
    """The rows of the sheet asked for, or else of the first visible one that holds a table."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        else:
            names = [_named(sheet, [s.name for s in sheets], file)]
        filled = []
        for name in names:
            found = book.get_sheet_by_name(name)
            check_size(found.total_height, found.total_width, file)
            head = found.to_python(nrows=200) if found.height else []
            filled.append(sum(any(is_value(as_text(cell)) for cell in row[:50]) for row in head))
        tables = [name for name, count in zip(names, filled, strict=True) if count >= min(3, max(filled))]
        rows = book.get_sheet_by_name(tables[0]).to_python(skip_empty_area=False) if tables else []
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the library is not an Exception
        raise InputError(
            f"cannot be read as a workbook: {quoted(error)}",
            "Save it again, without a password, as .xlsx or CSV.",
            file=file,
        ) from None
    if tables:
        notes.append(f"Read the sheet {quoted(tables[0])}.")
    if len(tables) > 1:
        warnings.append(f"Read the sheet {quoted(tables[0])}, not {listed(tables[1:])}. Choose with --sheet.")
    return ((line, [as_text(cell) for cell in row]) for line, row in enumerate(rows, 1))


def _named(sheet: str | int, names: list[str], file: str) -> str:
    numbered = [name for i, name in enumerate(names, 1) if str(i) == str(sheet)]
    found = matching(str(sheet), names) or numbered
    if not found:
        raise InputError(f'there is no sheet "{sheet}"', suggest(str(sheet), names, "sheets"), file=file)
    return found[0]
