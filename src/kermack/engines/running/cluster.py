"""Spreading work over threads, or over Dask distributed. A worker gets the model, and compiles it for its own processor."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import itertools
import logging
import threading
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
_PATIENCE = 30  # seconds, with a scheduler that is silent or has no worker
_POLL = 0.25  # seconds
_RESTART = "Check that it is up, and run again."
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
    log = logging.getLogger("distributed.client")

    def hushed(_: logging.LogRecord) -> bool:
        """Dask logs a traceback for each try to reach a scheduler that has gone."""
        return False

    log.addFilter(hushed)
    try:
        yield client
    finally:
        with contextlib.suppress(OSError, CancelledError):
            client.close(timeout=_CONNECT)
        log.removeFilter(hushed)


def spread(plan: Plan, scheduler: Any, task: Callable[..., T], *args: Any) -> Iterator[T]:
    """``task(piece, *args)`` for the pieces of a plan, in order."""
    with connected(scheduler) as client:
        threads = _threads(client, "Simulating")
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
    ahead, calls, pending = 2 * _PIECES_PER_THREAD * _threads(client, title), iter(calls), deque[Any]()
    try:
        for done in range(count):
            for args in itertools.islice(calls, ahead - len(pending)):
                bound = functools.partial(_on_worker, __version__, task, *args)  # or Dask would look inside
                with _explained(client):
                    pending.append(client.submit(bound, pure=False, retries=0))
            yield _awaited(client, pending[0].result, title, done / count)
            pending.popleft()
    finally:
        for future in pending:
            future.release()


def _threads(client: Any, title: str) -> int:
    return max(1, sum(_awaited(client, client.nthreads, title, 0.0).values()))


@contextlib.contextmanager
def _explained(client: Any) -> Iterator[None]:
    try:
        yield
    except KermackError:
        raise
    except Exception as error:
        if client.status != "running" or type(error).__name__ == "CommClosedError":
            raise ComputationError("the connection to the Dask scheduler was lost", _RESTART) from None
        raise ComputationError(
            f"the cluster could not finish the work: {type(error).__name__}: {error}",
            "Check that the scheduler is up, and that kermack is installed on every worker.",
        ) from None


def _begun(client: Any, call: Callable[..., Any]) -> Future[Any]:
    """A call of the client's, left to its own thread. Made directly, it would wait for ever on a frozen scheduler."""

    async def answer() -> Any:
        return await call()  # on that thread, the client's calls are asynchronous

    with _explained(client):
        if client.status != "running":
            raise ConnectionError
        return asyncio.run_coroutine_threadsafe(answer(), client.loop.asyncio_loop)


def _awaited(client: Any, call: Callable[..., Any], title: str, fraction: float) -> Any:
    """The answer to a call, however long it takes, so long as the scheduler answers and has workers."""
    answer, roll = _begun(client, call), None
    heard = staffed = 0.0  # seconds ago, counting only waits: this process too may be suspended
    try:
        tell(f"{title} on the cluster", fraction)
        while not (wait([answer], _POLL).done or answer.cancelled()):
            tell(f"{title} on the cluster", fraction)
            heard, staffed = heard + _POLL, staffed + _POLL
            if roll and roll.done():
                with _explained(client):
                    heard, staffed, roll = 0.0, 0.0 if roll.result() else staffed, None
            roll = roll or _begun(client, client.nthreads)
            if heard > _PATIENCE:
                raise ComputationError(
                    f"the Dask scheduler has not answered for {_PATIENCE} seconds", _RESTART
                )
            if staffed > _PATIENCE and not heard:
                raise ComputationError(
                    f"the cluster has had no worker for {_PATIENCE} seconds",
                    "Start one with `dask worker ADDRESS`.",
                )
        with _explained(client):
            return answer.result()
    finally:
        for each in filter(None, (answer, roll)):
            each.cancel()
