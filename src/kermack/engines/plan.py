"""What ``simulate`` and ``sweep`` were asked for, in a form that can be run in pieces, anywhere."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from kermack.base.errors import InputError
from kermack.base.progress import part
from kermack.engines import options
from kermack.engines.batch import Batch
from kermack.engines.launch import Floats
from kermack.engines.protocol import STOCHASTIC
from kermack.engines.runner import MAX_VALUES, Runner
from kermack.model.model import Model

UNTIL = 100.0
MAX_RUNS = 10_000_000
_PIECE = 2_000_000  # numbers held at once while runs stream past


class Plan(NamedTuple):
    """``values`` has a column for each name in ``vary``, and a row for each run."""

    model: Model
    times: Floats
    method: str
    dt: float | None
    rtol: float | None
    seed: int
    threads: int | None
    runs: int = 1
    vary: tuple[str, ...] = ()
    values: Floats | None = None
    first_run: int = 0

    @property
    def stochastic(self) -> bool:
        return self.method in STOCHASTIC

    def runner(self, record: bool = True, **wanted: Any) -> Runner:
        times, until = self.times if record else (), self.times[-1]
        return Runner(
            self.model,
            times,
            vary=self.vary,
            until=until,
            method=self.method,
            dt=self.dt,
            rtol=self.rtol,
            **wanted,
        )

    def run(self, runner: Runner) -> Batch:
        """All runs at once. A failure ends them, unless values vary: then it costs that run only."""
        return runner.run(
            self.values,
            runs=self.runs,
            seed=self.seed,
            first_run=self.first_run,
            threads=self.threads,
            halt=not self.vary,
        )

    def piece(self, start: int, stop: int) -> Plan:
        stop = min(stop, self.runs)
        values = None if self.values is None else self.values[start:stop]
        return self._replace(runs=stop - start, values=values, first_run=self.first_run + start)

    def batches(self, runner: Runner) -> Iterator[tuple[slice, Batch]]:
        """The runs in pieces of bounded memory."""
        kernel = runner.kernel
        each = (
            (len(runner.times) + 1) * kernel.layout.columns
            + kernel.layout.size
            + kernel.program.n_constants * bool(self.vary)
        )
        size = max(_PIECE // each, min(16, MAX_VALUES // each), 1)
        for start in range(0, self.runs, size):
            piece = self.piece(start, start + size)
            with part("Simulating", start / self.runs, piece.runs / self.runs):
                batch = piece.run(runner)
            yield slice(start, start + piece.runs), batch

    def series(self, text: str) -> Floats:
        """An expression at each output time of each run, from running them again."""
        check_size(self.runs * len(self.times))
        runner = self.runner(history=True, wide=self.runs > 1)
        out = np.empty((self.runs, len(self.times)))
        for runs, batch in self.batches(runner):
            out[runs] = batch.series_of(text)
        return out


def check_size(numbers: int) -> None:
    if numbers > MAX_VALUES:
        raise InputError(
            f"the result would hold more than the limit of {MAX_VALUES:,} numbers",
            "Use a larger --every, or fewer runs.",
        )


def make_plan(
    model: Model, until: Any, every: Any, method: Any, dt: Any, rtol: Any, seed: Any, threads: Any
) -> Plan:
    """Check the options, and choose those that are left out."""
    method = options.method_named(method)
    until = UNTIL if until is None else options.positive(until, "--until")
    every = None if every is None else options.positive(every, "--every")
    stepping = method in ("discrete", "binomial")
    if dt is not None and not stepping:
        raise InputError(
            f"the {method} method takes no --dt",
            "For the spacing of the output use --every; for fixed steps, --method discrete.",
        )
    if stepping:
        dt = options.positive(dt, "--dt") if dt is not None else min(every or 1.0, 1.0)
    if every is None:
        daily = model.time_unit == "day" and 10 <= until <= 10_000
        every = 1.0 if daily else options.round_step(until, 1000)
        every = dt * math.ceil(every / dt - 1e-9) if stepping else every
    seed = options.seed_from(seed) if method in STOCHASTIC or seed is not None else 0
    return Plan(
        model, options.output_times(until, every), method, dt, rtol, seed, options.thread_count(threads)
    )
