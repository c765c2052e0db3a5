"""Cells that give a range in place of a number, such as "<5" and "1-4"."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.tables.cells.text import as_text

Ranges = tuple[Floats, Floats]
"""The closed low and high ends of a column's ranges: infinite where open, and NaN in the other rows."""

_BOUND = r"([-−]?[.,]?\d(?:[\d.,'’\xa0\u202f]| (?=\d{3}))*(?:e[-+]?\d+)?(?: ?%)?)"
_SIGNS = {
    "<": "<", "＜": "<", "less than": "<", "fewer than": "<", "under": "<", "below": "<",
    "<=": "<=", "=<": "<=", "≤": "<=", "≦": "<=", "up to": "<=", "at most": "<=",
    ">": ">", "＞": ">", "more than": ">", "over": ">", "above": ">",
    ">=": ">=", "≥": ">=", "≧": ">=", "at least": ">=",
}  # fmt: skip
_ONE_SIDED = re.compile(rf"({'|'.join(_SIGNS)})\s*{_BOUND}")
_AND_MORE = re.compile(rf"{_BOUND} ?\+")
_BETWEEN = re.compile(rf"{_BOUND}\s*(?:[-–—−]|to)\s*{_BOUND}")


class Written(NamedTuple):
    """A range's ends as they are spelled, with "" for an open one. A strict range leaves its bound out."""

    low: str
    high: str
    strict: bool = False


def written_range(text: str) -> Written | None:
    """Take a range apart, or return None if ``text`` is not written like one."""
    if len(text) > 80:
        return None
    text = text.lower().removeprefix("'")
    if match := _ONE_SIDED.fullmatch(text):
        sign = _SIGNS[match[1]]
        return Written("", match[2], sign == "<") if "<" in sign else Written(match[2], "", sign == ">")
    if match := _AND_MORE.fullmatch(text):
        return Written(match[1], "")
    match = _BETWEEN.fullmatch(text)
    return Written(match[1], match[2]) if match else None


def range_text(low: float, high: float) -> str:
    """A range as a cell that reads back the same."""
    if math.isfinite(low) and math.isfinite(high):
        return f"{as_text(low)} to {as_text(high)}"
    sign, end, outward = ("<", high, math.inf) if math.isinf(low) else (">", low, -math.inf)
    closed, strict = as_text(end), as_text(math.nextafter(end, outward))
    return sign + strict if len(strict) < len(closed) else f"{sign}={closed}"


def as_counts(low: Floats, high: Floats) -> Ranges:
    """The least and the greatest count within each range: "<5" holds 0 to 4."""
    return np.where(np.isinf(low) & (high >= 0), 0.0, np.ceil(low)), np.floor(high)
