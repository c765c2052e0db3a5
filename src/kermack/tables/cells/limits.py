"""How large a table may be."""

from __future__ import annotations

from kermack.base.errors import InputError

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
MAX_LINE = 1_000_000
MAX_LABELS = 100_000


def check_size(rows: int, columns: int, file: str) -> None:
    """Refuse a table past the limits."""
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(
                f"the table is over the limit of {limit:,} {what}",
                "Save only the rows and columns that you need.",
                file=file,
            )


def check_bytes(size: int, file: str) -> None:
    """Refuse content, packed or unpacked, past the limit."""
    if size > MAX_BYTES:
        raise InputError(f"is over the limit of {MAX_BYTES / 1e6:g} MB", "Use a smaller file.", file=file)
