"""How long work tells a caller where it is, and how the caller stops it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Listener = Callable[[str, float | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def progress(listener: Listener) -> Iterator[None]:
    """Within this block, long work calls ``listener(task, fraction_done)`` several times a second.

    The fraction is None where it is not known. An exception raised by the listener cancels the work.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tell(task: str, fraction: float | None = None) -> None:
    """Report progress. Loops that can run long call this, which also lets them be cancelled."""
    listener = _listener.get()
    if listener is not None:
        listener(task, fraction)


@contextlib.contextmanager
def part(task: str, done: float, share: float = 0.0) -> Iterator[None]:
    """Report work within this block as ``share`` of ``task``, of which ``done`` is complete."""
    outer = _listener.get()
    if outer is None:
        yield
        return
    outer(task, done)
    with progress(lambda _, fraction: outer(task, done + share * (fraction or 0.0))):
        yield
