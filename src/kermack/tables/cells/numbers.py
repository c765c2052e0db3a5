"""Numbers with either decimal mark and any thousands mark."""

from __future__ import annotations

import functools
import math
import re
import string
from collections.abc import Collection, Iterable

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.errors import InputError
from kermack.tables.cells.ranges import Ranges, Written, written_range
from kermack.tables.cells.text import MISSING, Cells, blank, distinct, quoted, spread


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+]?\d+)?(?: ?%)?")


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}
_BARE = {".": str.maketrans("", "", ", '’%"), ",": str.maketrans(",", ".", ". '’%")}
_TYPOGRAPHY = str.maketrans("−–－．，％\xa0\u202f\u2009", "---.,%   ")
_DIGIT, _LETTER, _SYMBOL = (
    np.isin(np.arange(256), list(signs.encode()))
    for signs in (string.digits, string.ascii_letters, ".eE+-\n")
)
_BRACKETED = re.compile(r"\( ?((?!0\d)[\d.,][^()]*?) ?\)")
_BATCH = 50_000
_LONGEST = 400


def number(text: str, decimal: str) -> float:
    """The finite number that ``text`` spells with this decimal mark, or NaN."""
    if not text.isascii():
        text = text.translate(_TYPOGRAPHY)
    text = text.removeprefix("'")
    if len(text) > _LONGEST or not _PATTERNS[decimal].fullmatch(text):
        return math.nan
    value = float(text.translate(_BARE[decimal]))
    return value if math.isfinite(value) else math.nan


def is_number(text: str) -> bool:
    """Whether ``text`` is a number with either decimal mark."""
    return not (math.isnan(number(text, ".")) and math.isnan(number(text, ",")))


def _signed(text: str) -> str:
    """An accountant's (148) as -148."""
    match = _BRACKETED.fullmatch(text) if text.startswith("(") and len(text) < _LONGEST else None
    return f"-{match[1]}" if match else text


def _ends(written: Written, decimal: str) -> tuple[float, float, float]:
    """A range's closed ends, and the bound that best shows its decimal mark. NaN if it cannot be so read."""
    low = number(written.low, decimal) if written.low else -math.inf
    high = number(written.high, decimal) if written.high else math.inf
    if not low <= high:
        return math.nan, math.nan, math.nan
    bound = low if not written.high or (written.high.isdecimal() and written.low) else high
    if written.strict and written.low:
        return math.nextafter(low, math.inf), high, bound
    return low, math.nextafter(high, -math.inf) if written.strict else high, bound


def _survey(cells: Cells) -> tuple[Flags, Flags, Flags]:
    """Which cells ``float`` may be trusted with, which hold a point, and which are words."""
    joined = "\n".join(cells.tolist()) + "\n"
    raw = np.frombuffer(joined.encode("ascii", "replace"), np.uint8)
    ends = np.flatnonzero(raw == ord("\n"))
    simple, dotted = np.zeros(len(cells), bool), np.zeros(len(cells), bool)
    if len(ends) != len(cells):
        return simple, dotted, dotted
    starts = np.append(0, ends[:-1] + 1)
    before = np.roll(raw, 1)
    signs = ((raw == ord("-")) | (raw == ord("+"))) & (before != ord("\n")) & (before | 32 != ord("e"))
    odd = signs | ~(_DIGIT | _SYMBOL)[raw]
    worded = _LETTER[raw[starts]]
    simple = _DIGIT[raw[ends - 1]] & ~worded & ~np.logical_or.reduceat(odd, starts) & (ends - starts < 40)
    points = np.flatnonzero(raw == ord("."))
    owners = np.searchsorted(ends, points)
    dotted[owners] = True
    three = _DIGIT[raw.take(points + 3, mode="clip")] & ~_DIGIT[raw.take(points + 4, mode="clip")]
    simple[owners[three & (points - starts[owners] <= 4)]] = False  # such as 1.336
    simple[owners[1:][owners[1:] == owners[:-1]]] = False
    return simple, dotted, worded


def _readings(cells: Cells, missing: Collection[str]) -> tuple[Floats, Floats, Flags]:
    """Text cells as numbers with a decimal point, and with a decimal comma; and which are missing."""
    simple, dotted, worded = _survey(cells)
    point = np.full(len(cells), np.nan)
    try:
        point[simple] = cells[simple].astype(float)
    except ValueError:
        simple[:] = False
    point[np.isinf(point)] = np.nan
    comma = np.where(dotted, np.nan, point)
    empty = np.zeros(len(cells), bool)
    empty[~simple] = blank(cells[~simple], missing)
    rest = ~(simple | worded | empty)
    texts, codes = distinct(cells[rest])
    for values, mark in ((point, "."), (comma, ",")):
        values[rest] = np.array([number(_signed(text), mark) for text in texts], float)[codes]
    return point, comma, empty


class Numbers:
    """A column read with each decimal mark, so that the mark can be settled from all its cells.

    With ``ranges``, a cell such as "<5" counts among the numbers.
    """

    def __init__(self, cells: Cells, missing: Collection[str] = MISSING, ranges: bool = False) -> None:
        self._cells = cells
        marked = [value for text in missing if not math.isnan(value := number(text, "."))]
        if cells.dtype == object:
            parts = [_readings(cells[i : i + _BATCH], missing) for i in range(0, len(cells), _BATCH)]
            point, comma, self._empty = map(np.concatenate, zip(*parts, strict=True))
        else:
            self._empty = np.isnan(cells)
            point = cells.astype(float) if cells.dtype.kind == "f" else np.full(len(cells), np.nan)
            point = comma = np.where(np.isinf(point), np.nan, point)
        if marked:
            self._empty |= np.isin(point, marked) & ~(np.abs(point - comma) > 0)
            point, comma = (np.where(self._empty, np.nan, values) for values in (point, comma))
        self._values = {".": point, ",": comma}
        self._ranged = np.zeros(len(cells), bool)
        self._ends: dict[str, Floats] = {}
        self._settled: dict[tuple[str | None, ...], tuple[str | None, bool]] = {}
        if ranges and cells.dtype == object:
            self._read_ranges()
        no_point, no_comma = np.isnan(point), np.isnan(comma)
        self._doubtful = ~no_point & ~no_comma & (point != comma)
        points, commas = int((no_comma & ~no_point).sum()), int((no_point & ~no_comma).sum())
        self.mark = "," if commas > points else "." if points else None
        """The decimal mark that the cells themselves show."""
        self._mixed = bool(points and commas)
        read = int((~(no_point & no_comma)).sum())
        self.numeric = read > 0 and 2 * read >= int((~self._empty).sum())
        """Whether at least half of the filled cells are numbers."""
        self.empty = bool(self._empty.all())
        self.textual = not self.numeric and 10 * read < len(cells)
        """Whether too few cells are numbers for the others to be faults."""

    def _unread(self) -> Indices:
        return np.flatnonzero(np.isnan(self._values["."]) & np.isnan(self._values[","]) & ~self._empty)

    def _read_ranges(self) -> None:
        """Each range's ends. One of its bounds stands in as its value, to take part in settling the mark."""
        rows = self._unread()
        texts, codes = distinct(self._cells[rows])
        written = [written_range(text) for text in texts]
        for mark, values in self._values.items():
            found = np.array([_ends(each, mark) if each else [math.nan] * 3 for each in written]).reshape(
                -1, 3
            )
            self._ends[mark] = np.full((2, len(values)), np.nan)
            self._ends[mark][:, rows], values[rows] = found[codes, :2].T, found[codes, 2]
            self._ranged[rows] |= ~np.isnan(values[rows])

    def has_ranges(self) -> bool:
        """Whether a sample of the cells that are no numbers holds a range."""
        rows = self._unread()
        sample = self._cells[rows[spread(len(rows), 200)]]
        return self._cells.dtype == object and any(map(written_range, sample))

    def ranges(self, rows: Indices, marks: Marks) -> Ranges | None:
        """The ends of the ranges in ``rows``, if there are any."""
        if not self._ranged[rows].any():
            return None
        low, high = self._ends[self._settle(marks)[0] or "."][:, rows]
        return low, high

    def whole(self, marks: Marks) -> bool:
        """Whether every value and bound is a whole number."""
        mark = self._settle(marks)[0] or "."
        return not (self._values[mark] % 1 > 0).any()

    def bracketed(self, rows: Indices, values: Floats) -> str | None:
        """The first cell whose brackets made it negative."""
        cells = self._cells[rows[values < 0]].tolist() if self._cells.dtype == object else []
        return next((cell for cell in cells if cell.startswith("(")), None)

    def absent(self, rows: Indices) -> list[str]:
        """How missing values are spelled in ``rows``."""
        cells = self._cells[rows[self._empty[rows]]]
        return list(filter(None, dict.fromkeys(cells.tolist()))) if cells.dtype == object else []

    @functools.cached_property
    def in_percent(self) -> bool:
        """Whether any cell has a percent sign."""
        return self._cells.dtype == object and "%" in "".join(self._cells[~self._empty].tolist())

    def _settle(self, marks: Marks) -> tuple[str | None, bool]:
        """The column's decimal mark, and whether it is in doubt."""
        key = marks.given, marks.shown, marks.separator
        if key not in self._settled:
            mark = marks.given or self.mark or self._borrowed(marks)
            doubt = mark is None or (not marks.given and (self._mixed or self._only_padded(mark)))
            self._settled[key] = mark, doubt
        return self._settled[key]

    def read(
        self, rows: Indices, lines: Indices, name: str, file: str, marks: Marks, censored: bool = False
    ) -> Floats:
        """The numbers in ``rows``, NaN where missing. Any other cell is an error, or if ``censored`` a range."""
        mark, unsettled = self._settle(marks)
        if not censored and (ranged := rows[self._ranged[rows]]).size:
            cell = self._cells[ranged[0]]
            raise InputError(
                f"{quoted(cell)} in column {quoted(name)} is not a number",
                f"Give --censored to read it as a range, or --missing {quoted(cell)} to leave it out.",
                file=file,
                line=int(lines[ranged[0]]),
            )
        if unsettled and (doubtful := rows[self._doubtful[rows]]).size:
            cell = self._cells[doubtful[0]]
            small, large = sorted((each[doubtful[0]] for each in self._values.values()), key=abs)
            hint = "Say which mark is the decimal one: --decimal point or --decimal comma."
            if self.mark and not self._mixed:
                hint = (
                    f"It stands beside whole hundreds. If it is {small:g}, give --decimal "
                    f"{MARK_NAMES[self.mark]}. Otherwise write the counts without marks, or use the original file."
                )
            raise InputError(
                f"{quoted(cell)} in column {quoted(name)} could be {large:g} or {small:g}",
                hint,
                file=file,
                line=int(lines[doubtful[0]]),
            )
        values = self._values[mark or "."][rows]
        if (bad := rows[np.isnan(values) & ~self._empty[rows]]).size:
            cell = str(self._cells[bad[0]])
            hint = f"Mend the cell, or give --missing {quoted(cell)} if it stands for no value."
            if is_number(cell):
                hint = f"The decimal mark is a {MARK_NAMES[mark or '.']}. Mend the cell, or give --decimal."
            raise InputError(
                f"{quoted(cell)} in column {quoted(name)} is not a number",
                hint if self.numeric else "This column does not hold numbers. Choose another.",
                file=file,
                line=int(lines[bad[0]]),
            )
        if (grouped := rows[self._doubtful[rows] & (np.abs(values) >= 1000)]).size and not marks.example:
            cell, value = self._cells[grouped[0]], self._values[mark or "."][grouped[0]]
            marks.example = (
                f"{quoted(cell)} is read {'with' if self._ranged[grouped[0]] else 'as'} {value:g}."
            )
        values[self._ranged[rows]] = np.nan
        return values

    def readable(self) -> Indices:
        """The rows that hold a number with either mark."""
        return np.flatnonzero(~(np.isnan(self._values["."]) & np.isnan(self._values[","])))

    def _only_padded(self, mark: str) -> bool:
        """Whether the column runs like 304.0, 998.0, 1.336: counts, with a mark that shows no true fraction.

        A program that took the thousands mark for a decimal one saves them so, and writes 1.200 as 1.2.
        """
        if self.mark is None or not self._doubtful.any():
            return False
        values = np.abs(self._values[mark][~self._empty])
        broken = values % 1 > 0
        fractions = values[broken]
        if not fractions.size or fractions.min() < 1 or values.max() >= 1000:
            return False
        if not np.allclose(fractions, fractions.round(3), rtol=1e-12, atol=0):
            return False
        # Wherever hundreds meet a fraction, the step must be smaller with the fraction read as thousands.
        steps = np.flatnonzero(broken[1:] != broken[:-1])
        counts, parts = values[steps + broken[steps]], values[steps + ~broken[steps]]
        ratios = (counts / parts)[counts >= 100]
        return bool(ratios.size and ratios.min() > math.sqrt(1000))

    def _borrowed(self, marks: Marks) -> str | None:
        """The other columns' mark, or the point that goes with commas between cells.

        Neither holds for a column that runs like 304, 998, 1.336, if it makes a fraction of the last.
        """
        mark = marks.shown or ("." if marks.separator == "," else None)
        if mark is None:
            return None
        ours, other = np.abs(self._values[mark]), np.abs(self._values["," if mark == "." else "."])
        fractions, whole = ours[ours < other], ours[ours == other]
        least = 100 if marks.shown else 10
        return None if fractions.size and whole.size and whole.max() >= max(fractions.min(), least) else mark


MARK_NAMES = {".": "point", ",": "comma"}


class Marks:
    """What an option, the other columns and the separator say about the decimal mark."""

    def __init__(self, columns: Iterable[Numbers], given: str | None, separator: str | None) -> None:
        shown = {column.mark for column in columns if column.numeric and column.mark}
        self.differ = len(shown) > 1 and not given
        self.shown = shown.pop() if len(shown) == 1 else None
        self.given = given
        self.separator = separator
        self.example = ""

    def notes(self) -> list[str]:
        """What was understood, where it is not plain."""
        comma = "The decimal mark is a comma." if (self.given or self.shown) == "," else ""
        return [note for note in (comma, self.example) if note]
