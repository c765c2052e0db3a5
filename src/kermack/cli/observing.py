"""The commands that read data."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import DATA, DRAWING, LOG, OUTPUTS, READING, option


@command(
    DATA,
    *READING,
    *OUTPUTS,
    option("of", list[str], "COL", "The columns to draw.", DRAWING),
    LOG,
    examples=["data boarding-school --from 2 --plot school.png"],
)
def data(data: str, **options: Any) -> Any:
    """Show how a data file is read.

    It may be CSV, aligned text, Excel or ODS: a series, a long or wide table, or a line list. The options are
    needed only where the file is ambiguous.
    """
    return km.data(data, **options)
