"""Keeping BLAS to one thread. Our matrices are small, and its threads spin: beside other work, they slow a fit tenfold."""

from __future__ import annotations

import contextlib
import functools
import importlib
import threading
from collections.abc import Iterator
from typing import Any

_LOCK, _LIMIT = threading.Lock(), contextlib.ExitStack()
_users = 0


@functools.cache
def _libraries() -> Any:
    importlib.import_module("scipy.linalg")  # which brings a BLAS of its own
    return importlib.import_module("threadpoolctl").ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """The setting is the whole process's, so the last thread to leave puts it back."""
    global _users
    with _LOCK:
        if not _users:
            _LIMIT.enter_context(_libraries().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _LOCK:
            _users -= 1
            if not _users:
                _LIMIT.close()
