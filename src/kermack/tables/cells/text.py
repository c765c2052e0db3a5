"""What single cells and names mean, and how a column's distinct cells are found."""

from __future__ import annotations

import datetime as dt
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Flags, Indices
from kermack.base.errors import InputError, printable, suggest

Cells = NDArray[Any]
"""A column: text in an object array, or numbers or dates where the source had types."""

MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "–", "—", "?", "*", ":", "x", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "nat", "null", "none", "missing", "unknown", "no data"}
    | {"nd", "n/d", "n.d.", "nr", "k.a.", "not available", "not reported", "suppressed"}
    | {"#n/a", "#na", "#nv", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)
TOTAL = re.compile(
    r"(?i)(grand |sub-?)?(totals?|totale|totaal|gesamt|insgesamt|overall)\b"
    # These also begin names, such as Somme-Haute and All Saints.
    r"|(sum|summe|somme|all|mean|average)(?=$| ?[:(*=.,/]| \d| (?-i:[a-z])"
    r"| (of|age|area|case|countr|count|district|group|location|race|region|sex|state)(e?s|ies)?\b)"
    r"|合计|合計"
)
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_NO_FRACTION = re.compile(r"(?<=\d)\.00?(?![\d.])")
_PADDING = " \t\r\n\f\v\xa0\u2009\u202f\u3000\u200b\u200e\u200f\ufeff\x1a"


def trimmed(text: str) -> str:
    """A cell without its padding, or the wrapping that keeps a spreadsheet from converting it."""
    text = text.strip(_PADDING)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def all_trimmed(texts: list[str]) -> Cells:
    """Many cells, trimmed. Equal ones share one string, which keeps large tables small."""
    wrapped = '="' in "".join(texts)
    texts = list(map(trimmed, texts) if wrapped else map(str.strip, texts, itertools.repeat(_PADDING)))
    shared: dict[str, str] = {}
    return np.fromiter(map(shared.setdefault, texts, texts), object, len(texts))


def as_text(value: object) -> str:
    """A typed value as a cell that can be read in one way only."""
    if isinstance(value, str):
        return trimmed(value)
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        text = repr(float(value)).removesuffix(".0")
        return text + "0" if _GROUPED.fullmatch(text) else text
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """The distinct texts in order of appearance, and each cell's index among them."""
    items = cells.tolist() if cells.dtype == object else [as_text(item) for item in cells.tolist()]
    seen: dict[str, int] = {}
    firsts = np.fromiter(map(seen.setdefault, items, itertools.count()), np.intp, len(items))
    return list(seen), (np.cumsum(firsts == np.arange(len(items))) - 1)[firsts]


def blank(cells: Cells, missing: Collection[str] = MISSING) -> Flags:
    """Which cells hold no value."""
    if cells.dtype != object:
        return np.asarray(np.isnan(cells))
    return np.fromiter(map(missing.__contains__, map(str.lower, cells.tolist())), bool, len(cells))


def spread(count: int, most: int) -> Indices:
    """Up to ``most`` indices, evenly spread over ``count`` items."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def words(name: str) -> list[str]:
    """The words of a name, in lower case and without accents: "dateRep" has two."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = "".join(c for c in unicodedata.normalize("NFKD", parted) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", plain.casefold())


def matching(wanted: str, names: Collection[str]) -> list[str]:
    """The names that equal ``wanted``: exactly, or else in any case, or else with any spacing and accents."""
    if wanted in names:
        return [wanted]
    same = [name for name in names if name.casefold() == wanted.strip().casefold()]
    key = "".join(words(wanted))
    if same or not key:
        return same
    signs = re.findall(r"[%+<>≥≤]", wanted)
    close = [name for name in names if "".join(words(name)) == key]
    return [name for name in close if re.findall(r"[%+<>≥≤]", name) == signs] or ([] if signs else close)


def label_key(label: str) -> str:
    """What two spellings of one label share: "0 – 4" is "0-4" and "5.0" is "5", but "05" is not."""
    key = "".join(label.casefold().split()).replace("–", "-")
    return _NO_FRACTION.sub("", key) if "0" in key else key


def column_named(wanted: object, names: Collection[str], file: str) -> str:
    """The one column that ``wanted`` names."""
    found = matching(str(wanted), names)
    if len(found) > 1:
        raise InputError(
            f'"{wanted}" could be {listed(found)}', "Spell the column's name exactly.", file=file
        )
    if not found:
        raise InputError(f'there is no column "{wanted}"', suggest(str(wanted), names, "columns"), file=file)
    return found[0]


def quoted(cell: object) -> str:
    """A cell for a message: short, on one line, in quotes."""
    text = printable(str(cell)[:61])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listed(items: Iterable[object], most: int = 5) -> str:
    """A few items for a message, with text in quotes."""
    head = list(itertools.islice(items, most + 1))
    shown = [quoted(item) if isinstance(item, str) else str(item) for item in head[:most]]
    return ", ".join(shown) + (", ..." if len(head) > most else "")


def on_lines(lines: Sequence[int] | Indices) -> str:
    """ "line 3", or "lines 3, 4, ..."."""
    return f"line{'s' * (len(lines) > 1)} {listed(map(int, lines))}"
