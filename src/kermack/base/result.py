"""What every result can do."""

from __future__ import annotations

import functools
import importlib
import inspect
import math
import types
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from kermack.base.advice import Advice, said, said_in
from kermack.base.errors import KermackWarning
from kermack.base.files import PathLike, atomic
from kermack.base.progress import finished
from kermack.base.summary import Section, as_html, as_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class _Plot:
    """``plot``, with the signature and the help of the view that draws each kind of result."""

    def __init__(self, general: Callable[..., Any]) -> None:
        self._general, self.__doc__ = general, general.__doc__

    def __get__(self, result: object, kind: type) -> Any:
        function = _spelled(self._general, kind) if hasattr(kind, "_view") else self._general
        return function if result is None else types.MethodType(function, result)


@functools.cache
def _spelled(general: Callable[..., Any], kind: type) -> Callable[..., Any]:
    @functools.wraps(general)
    def plot(*arguments: Any, **options: Any) -> Any:
        return general(*arguments, **options)

    options, plot.__doc__ = importlib.import_module("kermack.views.draw").described(kind)
    *first, rest = (
        each.replace(annotation=each.empty) for each in inspect.signature(general).parameters.values()
    )
    vars(plot)["__signature__"] = inspect.Signature([*first, *options, rest])
    return plot


class Result:
    """The answer to a command. It prints as tables, and converts to JSON, a DataFrame, CSV or a plot."""

    warnings: list[str]
    if not TYPE_CHECKING:
        warnings, notes, failed = Advice(), Advice(), Advice()  # not every result has the last two

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints: plain values, None for a number that is not finite."""
        plain: dict[str, Any] = strict({**self._fields(), "warnings": self.warnings})
        return plain | {key: said_in(plain[key]) for key in ("warnings", "notes", "failed") if key in plain}

    def to_pandas(self) -> pd.DataFrame:
        """The table that ``--out`` writes."""
        raise NotImplementedError

    def to_csv(self, path: PathLike | None = None) -> str | None:
        """Write the table to ``path`` atomically, or return it as text. No text cell reads as a formula."""
        return as_csv(self._frames(), path)

    def plot(self, ax: Axes | None = None, **options: Any) -> Any:
        """Draw the result, on ``ax`` if given. Returns the axes, or an array of them for several panels."""
        return importlib.import_module("kermack.views.draw").draw(self, ax, **options)

    if not TYPE_CHECKING:
        plot = _Plot(plot)

    def __repr__(self) -> str:
        return as_text(self._said_sections() + self._warning_section())

    def _repr_html_(self) -> str:
        return as_html(self._said_sections() + self._warning_section())

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in ("notes", "failed") or self._has(name)]

    def _has(self, name: str) -> bool:
        return name in vars(self) or hasattr(type(self), name)

    def _said_sections(self) -> list[Section]:
        """The sections with their advice translated: their notes, and any cell that says why a part failed."""
        failed = getattr(self, "failed", None)
        reasons = set(failed.values()) if isinstance(failed, dict) else ()
        return [
            section._replace(
                rows=[[said_in(cell) if cell in reasons else cell for cell in row] for row in section.rows],
                notes=[said(note) for note in section.notes],
            )
            for section in self._sections()
        ]

    def _fields(self) -> dict[str, Any]:
        """The JSON object, less its warnings."""
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """The summary for people, less its warnings."""
        raise NotImplementedError

    def _frames(self) -> Iterator[pd.DataFrame]:
        """The table in pieces, for results too large to hold at once."""
        yield self.to_pandas()

    def _warning_section(self) -> list[Section]:
        return [Section("Warnings", notes=self.warnings)] if self.warnings else []

    def _announced(self) -> Self:
        """Issue the warnings at the line that called the public function which calls this."""
        finished()
        for text in vars(self)["warnings"]:
            warnings.warn(said(text), KermackWarning, stacklevel=3)
        return self


def as_csv(frames: Iterable[pd.DataFrame], path: PathLike | None) -> str | None:
    pieces = (
        _inert(frame).to_csv(index=False, header=not i, lineterminator="\n") for i, frame in enumerate(frames)
    )
    if path is None:
        return "".join(pieces)
    with atomic(path) as stream:
        for piece in pieces:
            stream.write(piece.encode(errors="replace"))
    return None


def strict(value: Any) -> Any:
    """``value`` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return value


def _inert(frame: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""

    def quoted(cell: object) -> object:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{cell}" if risky else cell

    frame = frame.rename(columns=quoted)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(position, frame.iloc[:, position].map(quoted))
    return frame
