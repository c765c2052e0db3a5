"""Errors that say where, what, and how to mend it."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from types import ModuleType
from typing import TYPE_CHECKING

from kermack.base.advice import Advice, said

_EXCERPT_WIDTH = 100


class KermackError(Exception):
    """Any failure that kermack can explain.

    ``message`` says what is wrong and ``hint`` how to mend it. ``file`` and ``line`` give the place where
    there is one; ``excerpt`` is the text there, and ``span`` the columns of it that are at fault.
    """

    if not TYPE_CHECKING:
        message, hint = Advice(), Advice()

    def __init__(
        self,
        message: str,
        hint: str = "",
        *,
        file: str | None = None,
        line: int | None = None,
        excerpt: str | None = None,
        span: tuple[int, int] | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint
        self.file = file
        self.line = line
        self.excerpt = excerpt
        self.span = span

    def __str__(self) -> str:
        if self.file:
            place = f"{self.file}:{self.line}: " if self.line else f"{self.file}: "
        else:
            place = f"line {self.line}: " if self.line else ""
        return "\n".join(filter(None, [place + said(self.message), *self._underlined(), said(self.hint)]))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({said(self.message)!r})"

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show for a traceback: the user's own line, then the message."""
        import traceback

        frames = list(traceback.walk_tb(self.__traceback__))
        packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames]
        if "kermack" in packages:
            frames = frames[: packages.index("kermack")]
        place = [
            f"Line {each.lineno}, in {each.name}: {each.line}".replace(", in <module>", "", 1)
            for each in traceback.StackSummary.extract(iter(frames[-1:]))
            if each.line
        ]
        first, *rest = map(printable, str(self).split("\n"))
        notes = getattr(self, "__notes__", [])
        return [*map(printable, place), f"\x1b[31m{type(self).__name__}\x1b[0m: {first}", *rest, *notes]

    def _underlined(self) -> list[str]:
        if not self.excerpt:
            return []
        start, end = self.span or (0, 0)
        cut = max(0, start - _EXCERPT_WIDTH // 2) if end > _EXCERPT_WIDTH else 0
        shown = printable(self.excerpt[cut : cut + _EXCERPT_WIDTH])
        lines = ["    " + shown + ("..." if len(self.excerpt) > cut + _EXCERPT_WIDTH else "")]
        if self.span:
            lines.append(" " * (4 + start - cut) + "^" * max(1, min(end, cut + _EXCERPT_WIDTH) - start))
        return lines


class InputError(KermackError, ValueError):
    """A model, a data file or an option is wrong. The command line exits with 2."""


class ComputationError(KermackError, RuntimeError):
    """The input was well formed, but the computation failed. The command line exits with 1."""


class KermackWarning(UserWarning):
    """A result needs care. The same text is in the result's ``warnings``."""


def printable(text: str) -> str:
    """Text on one line, with a space for each control character."""
    return "".join(c if c.isprintable() else " " for c in text)


def suggest(word: str, known: Iterable[str], what: str = "names") -> str:
    """A hint for a name that is not known: the nearest one, or else the list to choose from."""
    import difflib

    names = list(known)
    folded = {name.casefold(): name for name in reversed(names)}
    close = difflib.get_close_matches(word.casefold()[:200], folded, n=1)
    if close:
        return f'Did you mean "{folded[close[0]]}"?'
    if not names:
        return f"There are no {what}."
    return f"The {what} are: {', '.join(names[:20])}{', ...' if len(names) > 20 else '.'}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that an extra supplies, or name the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs the "{extra}" extra, which is not installed',
            f'In the kermack folder, run: pip install ".[{extra}]"',
        ) from None
