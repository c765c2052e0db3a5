"""Spreading work over threads, or over Dask distributed. A worker gets the model, and compiles it for its own processor."""

from __future__ import annotations

import contextlib
import functools
import itertools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from kermack.base.errors import ComputationError, InputError, KermackError, require
from kermack.base.progress import part, progress, tell
from kermack.base.version import __version__
from kermack.engines.running.launch import available_threads
from kermack.engines.running.plan import Plan

T = TypeVar("T")

_CONNECT = 3  # seconds
_WITHOUT_WORKERS = 30  # seconds
_PIECES_PER_THREAD = 4
_LARGEST_PIECE = 100_000  # runs


def _on_worker(version: str, task: Callable[..., T], *args: Any) -> T:
    if version != __version__:
        raise ComputationError(
            f"a worker has kermack {__version__}, and this is {version}", "Install the same release on all."
        )
    return task(*args)


@contextlib.contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A client of the scheduler, or None if there is none."""
    if scheduler is None:
        yield None
        return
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
    """``task(piece, *args)`` for the pieces of a plan, in order."""
    with connected(scheduler) as client:
        threads = max(1, sum(client.nthreads().values()))
        size = min(_LARGEST_PIECE, max(8, -(-plan.runs // (threads * _PIECES_PER_THREAD))))
        starts = range(0, plan.runs, size)
        calls = ((plan.piece(start, start + size)._replace(threads=1), *args) for start in starts)
        yield from _on_cluster(client, task, calls, len(starts), "Simulating")


def farmed(
    task: Callable[..., T],
    calls: Iterable[Sequence[Any]],
    count: int,
    title: str,
    threads: int | None,
    scheduler: Any,
) -> Iterator[T]:
    """``task(*args)`` for each of ``count`` calls, in order: on a cluster, or else on threads."""
    if scheduler is not None:
        with connected(scheduler) as client:
            yield from _on_cluster(client, task, calls, count, title)
        return
    workers = min(threads or available_threads(), count)
    if workers > 1:
        yield from _on_threads(task, calls, count, title, workers)
        return
    for done, args in enumerate(calls):
        with part(title, done / count, 1 / count):
            found = task(*args)
        yield found


def _on_threads(
    task: Callable[..., T], calls: Iterable[Sequence[Any]], count: int, title: str, workers: int
) -> Iterator[T]:
    """The caller's thread only waits, so it reports progress and takes Ctrl-C. The others then stop at their next report."""
    stopped, calls, pending = threading.Event(), iter(calls), deque[Future[T]]()

    def check(*_: object) -> None:
        if stopped.is_set():
            raise CancelledError

    def work(args: Sequence[Any]) -> T:
        with progress(check), np.errstate(all="ignore"):
            check()
            return task(*args)

    with ThreadPoolExecutor(workers) as pool:
        try:
            for done in range(count):
                pending += (
                    pool.submit(work, args) for args in itertools.islice(calls, 3 * workers - len(pending))
                )
                tell(title, done / count)
                while not wait([pending[0]], 0.1).done:
                    tell(title, done / count)
                yield pending.popleft().result()
        finally:
            stopped.set()


def _on_cluster(
    client: Any, task: Callable[..., T], calls: Iterable[Sequence[Any]], count: int, title: str
) -> Iterator[T]:
    """Dask redoes the work of a worker that is lost."""
    ahead, calls, pending = (
        2 * _PIECES_PER_THREAD * max(1, sum(client.nthreads().values())),
        iter(calls),
        deque[Any](),
    )
    try:
        for done in range(count):
            for args in itertools.islice(
                calls, ahead - len(pending)
            ):  # bound, since Dask would look inside them
                pending.append(
                    client.submit(
                        functools.partial(_on_worker, __version__, task, *args), pure=False, retries=0
                    )
                )
            yield _result(client, pending[0], title, done / count)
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


def _result(client: Any, future: Any, title: str, fraction: float) -> Any:
    staffed = time.monotonic()
    while True:
        tell(f"{title} on the cluster", fraction)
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
