"""Spreading a plan over Dask distributed. A worker gets the model, and compiles it for its own processor."""

from __future__ import annotations

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from kermack.base.errors import ComputationError, InputError, KermackError, require
from kermack.base.progress import tell
from kermack.base.version import __version__
from kermack.engines.running.plan import Plan

T = TypeVar("T")

_CONNECT = 3  # seconds
_WITHOUT_WORKERS = 30  # seconds
_PIECES_PER_THREAD = 4
_LARGEST_PIECE = 100_000  # runs


def _on_worker(version: str, task: Callable[..., T], plan: Plan, *args: Any) -> T:
    if version != __version__:
        raise ComputationError(
            f"a worker has kermack {__version__}, and this is {version}", "Install the same release on all."
        )
    return task(plan, *args)


@contextlib.contextmanager
def _client(scheduler: Any) -> Iterator[Any]:
    distributed = require("distributed", "cluster", "--scheduler")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    address = getattr(scheduler, "scheduler_address", scheduler)
    hint = (
        "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786, or in Python a Client."
    )
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler is {scheduler!r:.60}", hint)
    try:
        client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, AssertionError):
        raise InputError(f"no Dask scheduler answers at {address}", hint) from None
    with client:
        yield client


def spread(plan: Plan, scheduler: Any, task: Callable[..., T], *args: Any) -> Iterator[T]:
    """``task(piece, *args)`` for the pieces of a plan, in order. Dask redoes those of a worker that is lost."""
    with _client(scheduler) as client:
        threads = max(1, sum(client.nthreads().values()))
        size = min(_LARGEST_PIECE, max(8, -(-plan.runs // (threads * _PIECES_PER_THREAD))))
        starts, pending = deque(range(0, plan.runs, size)), deque[Any]()
        count = len(starts)
        try:
            for done in range(count):
                while starts and len(pending) < 2 * threads * _PIECES_PER_THREAD:
                    piece = plan.piece(starts[0], starts.popleft() + size)._replace(threads=1)
                    pending.append(
                        client.submit(_on_worker, __version__, task, piece, *args, pure=False, retries=0)
                    )
                yield _result(client, pending[0], done / count)
                pending.popleft()
        finally:
            for future in pending:
                future.release()


def _ends_soon(future: Any) -> bool:
    """Dask's own timeout can race with the answer, and lose it."""
    for _ in range(50):
        if future.done():
            return True
        time.sleep(0.005)
    return False


def _result(client: Any, future: Any, fraction: float) -> Any:
    staffed = time.monotonic()
    while True:
        tell("Simulating on the cluster", fraction)
        try:
            if _ends_soon(future):
                return future.result()
        except KermackError:
            raise
        except Exception as error:
            raise ComputationError(
                f"the cluster could not finish the work: {type(error).__name__}: {error}",
                "Check that the scheduler is up, and that kermack is installed on every worker.",
            ) from None
        with contextlib.suppress(OSError):
            if client.status == "running" and client.nthreads():
                staffed = time.monotonic()
        if time.monotonic() - staffed > _WITHOUT_WORKERS:
            raise ComputationError(
                f"the cluster has had no worker for {_WITHOUT_WORKERS} seconds",
                "Start one with `dask worker ADDRESS`.",
            )
