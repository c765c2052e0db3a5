"""What ``simulate`` and ``sweep`` were asked for, in a form that can be run in pieces, anywhere."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.methods import STEPPING, STOCHASTIC, method_named
from kermack.base.progress import part
from kermack.engines.running.batch import Batch
from kermack.engines.running.runner import MAX_VALUES, Runner
from kermack.engines.running.step_choice import default_step
from kermack.formats.changes import Changes
from kermack.model.model import Model
from kermack.model.moments import time_given
from kermack.tables.cells import Moment

UNTIL = 100.0
MAX_RUNS = 10_000_000
MAX_TIMES = 10_000_000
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
    coarse: bool = False  # whether a step that was left to be chosen could not be made short enough

    chosen: bool = False  # whether the step was left to be chosen

    @property
    def random(self) -> bool:
        """Whether the seed matters: to the runs, or to the observations drawn from them."""
        return self.stochastic or bool(self.model._system.declared.observations)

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

    def stepped(self) -> Plan:
        """This plan of the chain binomial, with the step that its model and its values need."""
        dt, enough = default_step(
            self.model, self.times[-1], self.times[1] - self.times[0], self.vary, self.values
        )
        return self._replace(dt=dt, coarse=not enough, chosen=True)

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


class OneRun(TypedDict, total=False):
    """How to make one run."""

    until: Moment | None
    every: float | None
    method: str | None
    dt: float | None
    rtol: float | None
    seed: int | None


class Running(OneRun, total=False):
    """How to make many."""

    runs: int | None
    threads: int | None
    scheduler: Any


class RunOptions(Running, Changes, total=False):
    """The keywords of the commands that run a model."""


def apart(given: RunOptions) -> tuple[Running, Changes]:
    """The options of the runs that are given, and the changes to the model."""
    keys = Running.__annotations__
    running = {key: value for key, value in given.items() if key in keys and value is not None}
    return cast(Running, running), cast(
        Changes, {key: value for key, value in given.items() if key not in keys}
    )


def make_plan(model: Model, given: Running) -> Plan:
    """Check the options, and choose those that are left out."""
    until, every, dt, seed = given.get("until"), given.get("every"), given.get("dt"), given.get("seed")
    until = time_given(model, until, "--until")
    method = method_named(given.get("method", "ode"))
    until = UNTIL if until is None else options.positive(until, "--until")
    every = None if every is None else options.positive(every, "--every")
    if dt is not None and method not in STEPPING:
        raise InputError(
            f"the {method} method takes no --dt",
            "For the spacing of the output use --every; for fixed steps, --method discrete.",
        )
    chosen = method == "binomial" and dt is None
    if method in STEPPING:
        dt = options.positive(dt, "--dt") if dt is not None else min(every or 1.0, 1.0)
    if every is None:
        counting = any(each.incidence for each in model._system.declared.observations.values())
        daily = model.time_unit == "day" and (1 if counting else 10) <= until <= 10_000
        every = 1.0 if daily else round_step(until, 1000)
        every = dt * math.ceil(every / dt - 1e-9) if dt else every
    random = method in STOCHASTIC or bool(model._system.declared.observations)
    seed = options.seed_from(seed) if random or seed is not None else 0
    runs = options.whole(given.get("runs", 1), "--runs", MAX_RUNS)
    if runs > 1 and not random:
        raise InputError(
            f"the {method} method gives the same run each time",
            "Leave --runs out, or add --method exact or --method binomial. To vary a parameter, use sweep.",
        )
    threads = options.thread_count(given.get("threads"))
    plan = Plan(model, output_times(until, every), method, dt, given.get("rtol"), seed, threads, runs)
    return plan.stepped() if chosen else plan


def round_step(span: float, points: int = 200) -> float:
    """The largest of 1, 2 or 5 times a power of ten that gives at least half as many points."""
    power = 10.0 ** math.floor(math.log10(2 * span / points))
    return next(
        float(f"{factor * power:.1g}") for factor in (5, 2, 1) if factor * power <= 2.000001 * span / points
    )


def output_times(until: float, every: float) -> np.ndarray:
    """0, every, 2 every, ... and ``until`` itself. Decimal steps give the decimals one would write."""
    count = until / every
    if count > MAX_TIMES:
        raise InputError(
            f"--until {until:g} with --every {every:g} makes {count:,.0f} output times, over the limit of {MAX_TIMES:,}",
            "Use a larger --every.",
        )
    times = np.arange(math.ceil(count * (1 - 1e-12)) + 1.0) * every
    if every % 1 and round(every, 6) == every and until < 1e9:
        times = times.round(6)
    times[-1] = until
    times.flags.writeable = False  # results share it
    return times
