"""Text as rows of cells, parted by whichever separator makes the most sense of it."""

from __future__ import annotations

import collections
import csv
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from kermack.base.errors import InputError
from kermack.tables.cells import MISSING, check_size, is_number, trimmed
from kermack.tables.time import spelled

Row = tuple[int, list[str]]
"""A line number, and the cells of the row that starts there."""
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
NUMBERED = re.compile(r"(?i)(?:day|week|wk|month|year|tag|woche|kw|[dwt])[ ._]?(-?\d{1,9})")
_SAMPLE = 120
_BATCH = 30_000
_DATE_PHRASE = (
    r"(?:\d\d? [A-Z][a-z]{2,8}\.? \d{4}|[A-Z][a-z]{2,8}\.? \d\d?, \d{4}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4})"
    r"(?: \d\d?:\d\d\S*(?: [AP]M)?)?(?!\S)"
)
_WORD = re.compile(rf'"[^"]*"(?!\S)|({_DATE_PHRASE})|[^ \t]+')
_PHRASE = re.compile(r"[^ \t]+(?: [^ \t]+)*")


class Batch(NamedTuple):
    """Some rows: their line numbers, their widths, and all their cells in one list."""

    lines: list[int]
    widths: list[int]
    cells: list[str]


@functools.lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """What a cell looks like: "number", "date", "step" (as "Day 3"), "text", or "" for nothing."""
    if cell.lower() in MISSING:
        return ""
    if is_number(cell):
        return "number"
    return "date" if spelled(cell) else "step" if NUMBERED.fullmatch(cell) else "text"


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date."""
    return len(cell) < 400 and kind(trimmed(cell)) in ("number", "date")


def find_separator(lines: Sequence[str]) -> str | None:
    """The separator that leaves the most digits in numbers and dates. None for a single column."""
    sample: list[str] = []
    size = 0
    for line in itertools.islice((line for line in lines if line.strip() and line[0] != "#"), _SAMPLE):
        line = line[:20_000]
        if sample and sample[-1].count('"') % 2 and line.count('"') % 2:  # a quoted cell of two lines
            sample[-1] += " " + line
        else:
            sample.append(line)
        if (size := size + len(line)) > 200_000:
            break
    tables = {mark: [_cells(line, mark) for line in sample] for mark in SEPARATORS}
    scores = {mark: _score(table) for mark, table in tables.items()}
    best = max(scores, key=scores.__getitem__)
    whole = [line.strip().strip('"') for line in sample]
    single = sum(_digits(line) for line in whole if is_value(line))
    digits, parted = scores[best]
    if not parted or single > digits or (best == " " and not digits):
        starts = (
            i for i in range(1, min(20, len(whole))) if is_value(whole[i]) and not is_value(whole[i - 1])
        )
        first = next(starts, 0)
        # Under "day,cases", the rows "0,1" and "1" are not decimal commas.
        return next((mark for mark in "\t;|," if first and len(tables[mark][first - 1]) > 1), None)
    if single < digits or not single:
        return best
    rows = [i for i, line in enumerate(whole) if is_value(line)]
    if rows[0] == 0 or len(tables[best][rows[0] - 1]) > 1:
        return best
    # One word above "1,5" and "2,25" is a header, unless the numbers before the commas count the rows.
    leading = [tables[best][i][0] for i in rows]
    counting = len(rows) > 2 and leading in ([str(i + first) for i in range(len(rows))] for first in (0, 1))
    return best if counting else None


def _digits(text: str) -> int:
    return sum(map(str.isdigit, text))


def _cells(line: str, mark: str) -> list[str]:
    if mark == " " and re.match(r'"[^"]*"[,;|]', line):
        return [line]  # its spaces are inside a quoted cell
    return (
        _words(line) if mark == " " else next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    )


def _score(table: list[list[str]]) -> tuple[int, int]:
    """The digits within values, and the rows, at the best width of two cells or more."""
    scores: dict[int, tuple[int, int]] = {}
    for row in table:
        if len(row) > 1:
            digits, rows = scores.get(len(row), (0, 0))
            scores[len(row)] = (
                digits + sum(_digits(cell) for cell in row if is_value(cell) or NUMBERED.fullmatch(cell)),
                rows + 1,
            )
    return max(scores.values(), default=(0, 0))


def in_batches(rows: Iterable[Row]) -> Iterator[Batch]:
    """Rows, some thousands of cells at a time."""
    batch = Batch([], [], [])
    for line, row in rows:
        batch.lines.append(line)
        batch.widths.append(len(row))
        batch.cells.extend(row)
        if len(batch.cells) + len(batch.lines) > _BATCH:
            yield batch
            batch = Batch([], [], [])
    yield batch


def split_in_batches(lines: Sequence[str], separator: str | None, file: str) -> Iterator[Batch]:
    """As ``split``. Text without quotes is parted many lines at once, which is several times quicker."""
    if separator == " " or any(map(operator.contains, lines, itertools.repeat('"'))):
        yield from in_batches(split(lines, separator, file))
        return
    mark = separator or "\0"
    widths = [count + 1 for count in map(str.count, lines, itertools.repeat(mark))]
    check_size(len(lines) - 1, max(widths), file)
    size = 1 + _BATCH // max(widths)
    for start in range(0, len(lines), size):
        chunk = lines[start : start + size]
        numbers = list(range(start + 1, start + 1 + len(chunk)))
        yield Batch(numbers, widths[start : start + size], mark.join(chunk).split(mark))


def split(lines: Sequence[str], separator: str | None, file: str) -> Iterator[Row]:
    """Every row, empty ones too."""
    if separator == " ":
        yield from _aligned(lines, file)
        return
    mark = separator or "\0"
    reader = csv.reader((line + "\n" for line in lines), delimiter=mark, skipinitialspace=True)
    done = 0
    try:
        for row in reader:
            if reader.line_num > done + 1 or (row and row[-1].endswith("\n")):
                # A cell may span lines, but a stray quote must not swallow the rows after it.
                spanned = lines[done : reader.line_num]
                list(csv.reader(spanned, delimiter=mark, skipinitialspace=True, strict=True))
            if row == [""] and lines[done] == '""':  # how a missing value is written in a single column
                row = ["NA"]
            yield done + 1, row
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f"a quote is not closed, or a cell is over {csv.field_size_limit():,} characters",
            "Close or remove the quote, or shorten the cell.",
            file=file,
            line=done + 1,
            excerpt=lines[done],
        ) from None


def _spans(line: str) -> list[tuple[int, int]]:
    """Where the words are. A quoted phrase is one word, and so is a date."""
    spans = []
    for match in _WORD.finditer(line):
        if match[1] and not spelled(match[1]):
            spans += [
                (match.start() + m.start(), match.start() + m.end()) for m in re.finditer(r"\S+", match[1])
            ]
        else:
            spans.append(match.span())
    return spans


def _words(line: str) -> list[str]:
    if line.isascii() and '"' not in line and ":" not in line and line == line.lower():
        return line.split()
    return [line[start:end].strip('"') for start, end in _spans(line)]


def _aligned(lines: Sequence[str], file: str) -> Iterator[Row]:
    """Rows parted by spaces. Where a row has too few or too many words, their positions decide."""
    filled = itertools.islice((line for line in lines if line.strip() and line[0] != "#"), 1000)
    sample = [line for line in (line[:2000] for line in filled) if any(map(is_value, _words(line)))]
    spans = [_spans(line) for line in sample]
    phrases = [[match.span() for match in _PHRASE.finditer(line)] for line in sample]
    # Two spaces part the columns, and one does not, if that parts every row and joins no two values.
    by_phrase = all(len(row) > 1 for row in phrases) and not any(
        _joins_values(phrase) for line in sample for phrase in _PHRASE.findall(line)
    )
    spans = phrases if by_phrase and len(set(map(len, phrases))) <= len(set(map(len, spans))) else spans
    counts = collections.Counter(map(len, spans))
    width, extents = 0, []
    for size in sorted(counts, reverse=True):
        columns = zip(*(row for row in spans if len(row) == size), strict=True)
        found = [(min(s for s, _ in column), max(e for _, e in column)) for column in columns]
        apart = all(a[1] < b[0] for a, b in itertools.pairwise(found))
        fits = apart and all(_placed(row, found) is not None for row in spans if len(row) <= size)
        if size == counts.most_common(1)[0][0] or (fits and counts[size] > 1):
            width, extents = size, found if apart else []
            break
    simple = all(len(line.split()) == width for line in sample)
    sampled_whole = max(map(len, sample), default=0) < 2000
    for number, line in enumerate(lines, 1):
        if line.startswith("#"):
            line = " " + line[1:]
            cells = _words(line)
            yield number, cells if len(cells) == width and not any(map(is_value, cells)) else ["#" + line]
            continue
        cells = line.split()
        if len(cells) != width or not line.isascii() or '"' in line or not simple:
            cells = [cell.strip('"') for cell in _PHRASE.findall(line)] if spans is phrases else _words(line)
        if cells and len(cells) != width and sampled_whole:
            cells = _refitted(line, cells, width, extents)
            if len(cells) < width and all(map(is_value, cells)):
                raise InputError(
                    f"this row has {len(cells)} of the {width} cells, and nothing shows which are missing",
                    "Write NA in the empty cells.",
                    file=file,
                    line=number,
                    excerpt=line,
                )
        yield number, cells


def _joins_values(phrase: str) -> bool:
    parts = phrase.split()
    return len(parts) > 1 and not is_value(phrase) and is_value(parts[0]) and is_value(parts[-1])


def _refitted(line: str, cells: list[str], width: int, extents: list[tuple[int, int]]) -> list[str]:
    for other in (_PHRASE.findall(line), _words(line)):
        if len(other) == width:
            return other
    spans = [match.span() for match in _PHRASE.finditer(line)]
    for parts in (spans, _spans(line)):
        if (places := _placed(parts, extents)) is not None:
            texts = {place: line[start:end] for place, (start, end) in zip(places, parts, strict=True)}
            return [texts.get(place, "") for place in range(width)]
    return cells if any(map(is_value, cells)) or len(cells) < width else [line]


def _placed(spans: list[tuple[int, int]], extents: list[tuple[int, int]]) -> list[int] | None:
    """The column that each span lies in, or None unless each lies in exactly one of its own."""
    if len(spans) > len(extents) or len(extents) > 200:
        return None
    places = [
        [i for i, (left, right) in enumerate(extents) if start < right and end > left] for start, end in spans
    ]
    flat = [i for place in places for i in place]
    return flat if all(len(place) == 1 for place in places) and len(set(flat)) == len(flat) else None
