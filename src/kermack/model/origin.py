"""Where a piece of a model was written, so that an error can point at it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

from kermack.base.errors import InputError

Key = str | int

_WORD = re.compile(r""""[^"]*+"|'[^']*+'|[\w-]++""")
_HEADER = re.compile(rf"\s*+(\[\[?)((?:\s*+(?:{_WORD.pattern})\s*+\.?)++)\]\]?\s*+(#.*)?$")
_KEY = re.compile(rf"\s*+({_WORD.pattern})\s*+[=.]")


class Origin(NamedTuple):
    """The file a model came from. The file and its text are empty for a model built in Python."""

    file: str | None = None
    text: str = ""
    title: str = "model"  # for a model that has no name

    def lines_of(self, path: tuple[Key, ...]) -> list[tuple[int, str]]:
        """The numbered lines of the entry at ``path``, or of the nearest entry that encloses it."""
        lines = self.text.split("\n")
        table: tuple[Key, ...] = ()
        seen: dict[tuple[Key, ...], int] = {}
        starts: list[tuple[int, tuple[Key, ...]]] = []
        for number, line in enumerate(lines):
            if header := _HEADER.match(line):
                table = tuple(word.strip("\"'") for word in _WORD.findall(header[2]))
                if header[1] == "[[":
                    seen[table] = seen.get(table, -1) + 1
                    table += (seen[table],)
                starts.append((number, table))
            elif key := _KEY.match(line):
                starts.append((number, (*table, key[1].strip("\"'"))))
        matches = [i for i, (_, found) in enumerate(starts) if found == path[: len(found)]]
        if not matches:
            return []
        best = max(matches, key=lambda i: len(starts[i][1]))
        end = starts[best + 1][0] if best + 1 < len(starts) else len(lines)
        return [(number + 1, lines[number]) for number in range(starts[best][0], end)]


@dataclass(frozen=True)
class Place:
    """An entry of a model: what messages call it, and its path in the document."""

    what: str
    path: tuple[Key, ...] = ()
    origin: Origin = Origin()  # noqa: RUF009 (immutable)

    def at(self, key: Key, what: str | None = None) -> Place:
        return Place(what or self.what, (*self.path, key), self.origin)

    def error(
        self, problem: str, hint: str, text: str = "", span: tuple[int, int] | None = None
    ) -> InputError:
        """An error saying that this entry ``problem``. ``span`` marks columns of the expression ``text``."""
        message = f"{self.what} {problem}"
        lines = self.origin.lines_of(self.path)
        for number, line in lines if text else ():
            column = max(line.find(f'"{text}"'), line.find(f"'{text}'")) + 1
            if column:
                column -= len(line) - len(line.lstrip())
                span = span and (span[0] + column, span[1] + column)
                return InputError(
                    message, hint, file=self.origin.file, line=number, excerpt=line.strip(), span=span
                )
        if not lines:
            return InputError(message, hint, file=self.origin.file, excerpt=text, span=span)
        number, line = lines[0]
        return InputError(
            message, hint, file=self.origin.file, line=number, excerpt=text or line.strip(), span=span
        )
