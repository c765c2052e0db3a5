"""Running a kernel over a batch of rows, on threads, in a way that Ctrl-C and a progress bar can reach."""

from __future__ import annotations

import ctypes
import os
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Floats, Indices
from kermack.base.progress import tell
from kermack.engines.kernels import Kernel
from kermack.engines.protocol import Shared, packed_header

STIFF_FLOOR = 1e-22  # of the population, or a stiff solver would follow a fast decay all the way down
_QUICK_RUNS = 256  # so few are first tried on the calling thread, which saves starting one
_QUICK_POLLS = 40
_NO_LIMIT = 2**62
_WAIT = 0.05  # seconds


class Settings(NamedTuple):
    """The header's numbers, and the output times with infinity after them."""

    times: Floats
    start: float
    end: float
    rtol: float
    floor: float
    ticks: float
    per: float
    max_steps: float
    stiff_steps: float


class Steer(NamedTuple):
    """From each of the ``knots`` on, a run follows its row of the ``table``, which is by run, knot and column."""

    knots: Floats
    table: Floats

    def of(self, runs: Sequence[int]) -> Steer:
        return Steer(self.knots, self.table[np.minimum(runs, len(self.table) - 1)])


_UNSTEERED = Steer(np.zeros(0), np.zeros((1, 0, 0)))
_NEVER = np.array([np.inf])
_NOWHERE = np.zeros(1, np.int64)
_first_byte = ctypes.c_char.from_buffer


def address(array: NDArray[Any]) -> int:
    """Where a writable, contiguous array lies; this is several times quicker than ``array.ctypes.data``."""
    return ctypes.addressof(_first_byte(array))  # type: ignore[arg-type, unused-ignore]


_UNSTEERED_FIELDS = address(_NEVER), address(_NEVER), 0, 0


def available_threads() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Job:
    """The buffers of one launch. ``rows`` holds a row for each run, or one for them all."""

    action, steer, earlier, sources = 0, _UNSTEERED, _NEVER, _NOWHERE
    log: Floats | None = None
    _steering = _UNSTEERED_FIELDS

    def __init__(
        self,
        kernel: Kernel,
        rows: Floats,
        runs: int,
        settings: Settings,
        log_size: int = 0,
        steer: Steer | None = None,
    ) -> None:
        self.kernel, self.rows, self.runs, self.settings = kernel, rows, runs, settings
        layout = kernel.layout
        self.series = np.empty((runs, len(settings.times), layout.columns))
        self.summary = np.zeros((runs, layout.size))
        self.quick = runs <= _QUICK_RUNS
        self.plan = kernel.dependencies.plan(rows) if kernel.dependencies else None
        if log_size:
            self.log = np.empty((runs, log_size, 3))
        if steer and steer.knots.size:  # a lane that has passed its last knot still reads a row
            self.steer, table = steer, steer.table
            self._kept = np.append(steer.knots, np.inf), np.append(table, np.zeros(table.shape[2]))
            knots, steering = map(address, self._kept)
            self._steering = knots, steering, table[0].size if len(table) > 1 else 0, table.shape[2]

    def header(
        self,
        shared: int,
        action: int,
        first_run: int = 0,
        seed: int = 0,
        polls: int = _NO_LIMIT,
        halt: bool = False,
    ) -> bytes:
        """The fields of a ``Header``, in their order."""
        kernel, rows, log, (times, *numbers) = self.kernel, self.rows, self.log, self.settings
        return packed_header(
            kernel.data,
            address(rows),
            address(times),
            address(self.series),
            address(self.summary),
            0 if log is None else address(log),
            kernel.tables,
            shared,
            0 if self.plan is None else address(self.plan),
            0 if self.earlier is _NEVER else address(self.earlier),
            0 if self.sources is _NOWHERE else address(self.sources),
            *self._steering,
            rows.shape[1] if len(rows) > 1 else 0,
            self.runs,
            first_run,
            seed,
            len(times) - 1,
            0 if log is None else log.shape[1],
            polls,
            halt,
            action,
            *numbers,
        )

    def run(self, first_run: int, seed: int, threads: int | None, halt: bool) -> bool:
        """Fill the buffers; true if no run failed. With ``halt``, runs after a failed one may be left undone."""
        kernel = self.kernel
        if self.quick:
            block = kernel.scratch()
            shared = ctypes.addressof(block)
            header = self.header(shared, self.action, first_run, seed, _QUICK_POLLS, halt)
            kernel.machine.call(header, _aligned(shared + 8 * Shared.SIZE))
            if block[Shared.DONE] == self.runs or block[Shared.CANCEL]:
                return not block[Shared.FAILED]
            self.quick = False
        counters = np.zeros(Shared.SIZE, np.int64)
        packed = self.header(address(counters), self.action, first_run, seed, halt=halt)
        count = min(threads or available_threads(), -(-self.runs // kernel.width))
        spaces = [np.zeros(kernel.workspace + 8) for _ in range(count)]
        workers = [
            threading.Thread(target=self._work, args=(packed, space, counters), daemon=True)
            for space in spaces
        ]
        try:
            for worker in workers:
                worker.start()
            for worker in workers:
                while worker.is_alive():
                    worker.join(_WAIT)
                    under_way = min(self.runs - counters[Shared.DONE], count * kernel.width) * (
                        not counters[Shared.DONE]
                    )
                    share = min(max(counters[Shared.PROGRESS] / 1e6, 0), 1)
                    tell("Simulating", float(counters[Shared.DONE] + under_way * share) / self.runs)
        finally:
            counters[Shared.CANCEL] = 1
        return not counters[Shared.FAILED]

    def adopt(self, runs: Any, other: Job, theirs: Any) -> None:
        """Take the results of some runs from a job that did them again."""
        self.series[runs], self.summary[runs] = other.series[theirs], other.summary[theirs]
        if self.log is not None and other.log is not None:
            self.log[runs] = other.log[theirs]

    def _work(self, header: bytes, space: Floats, counters: Indices) -> None:
        """The thread holds this job and the arrays, so nothing that the kernel writes to is freed beneath it."""
        self.kernel.machine.call(header, _aligned(address(space)))


def _aligned(start: int) -> int:
    return (start + 63) & ~63
