"""How long work tells a caller where it is, and how the caller stops it."""

from __future__ import annotations

import contextlib
import importlib
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_UNHEARD = contextlib.nullcontext()


@contextlib.contextmanager
def progress(listener: Listener) -> Iterator[None]:
    """Within this block, long work calls ``listener(task, fraction_done)`` several times a second.

    The fraction is None where it is not known. An exception raised by the listener cancels the work.
    In a notebook, the listener takes the place of the progress bar.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def _meter() -> Any:
    """A notebook's progress bar; None where there can be no notebook."""
    return (
        importlib.import_module("kermack.views.notebook.meter").METER if "ipykernel" in sys.modules else None
    )


def _current() -> Listener | None:
    listener = _listener.get()
    return _meter() if listener is None else listener


def finished() -> None:
    """Say that a command has its result. That ends a notebook's bar, unless the command is a part of more work."""
    if _listener.get() is None and (meter := _meter()):
        meter.clear()


def tell(task: str, fraction: float | None = None) -> None:
    """Report progress. Loops that can run long call this, which also lets them be cancelled."""
    listener = _current()
    if listener is not None:
        listener(task, fraction)


def part(task: str, done: float, share: float = 0.0) -> contextlib.AbstractContextManager[None]:
    """Report work within this block as ``share`` of ``task``, of which ``done`` is complete."""
    outer = _current()
    if outer is None:
        return _UNHEARD
    outer(task, done)
    return progress(lambda _, fraction: outer(task, done + share * (fraction or 0.0)))
