"""Many runs with chance that advance together, and can stop and be copied between one time and the next."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.base.errors import KermackError
from kermack.engines.protocol import Layout, Status
from kermack.engines.running.batch import Batch
from kermack.engines.running.failures import Failure
from kermack.engines.running.inputs import MAX_PEOPLE, Rows
from kermack.engines.running.launch import Job, Steer
from kermack.engines.running.runner import Runner
from kermack.model.model import Model

_NEARLY = 1e-3  # of a step: times are often written to a few decimals


def swarm_runner(
    model: Model,
    vary: Sequence[str],
    start: float,
    until: float,
    method: str,
    dt: float | None,
    effort: float,
) -> Runner:
    return Runner(
        model,
        vary=vary,
        start=start,
        until=until,
        method=method,
        dt=dt,
        counts=True,
        effort=effort,
        fractions=True,
        resumed=True,
    )


def steps_over(span: float, dt: float) -> int:
    """An interval is cut into equal steps, as few as are no longer than dt."""
    return max(math.ceil(span / dt - _NEARLY), 1)


class Swarm:
    """Run i has the numbers in row ``owners[i]`` of the values that were last given.

    An initial state is rounded to whole people at random, in a way that keeps each mean, and a total that is whole.
    """

    def __init__(
        self,
        runner: Runner,
        values: Floats,
        owners: Indices,
        rng: np.random.Generator,
        threads: int | None = 1,
    ) -> None:
        self.runner, self.rng, self.threads, self.time = runner, rng, threads, runner.settings.start
        program, layout = runner.kernel.program, runner.kernel.layout
        self._rows = Rows(program, runner.vary, self.time, fractions=True)
        self._sources = np.array([owners, np.arange(len(owners))], np.int64)
        self.give(values, owners)
        self.initial = people = self.rows[:, program.n_constants :]
        if people.max() > MAX_PEOPLE[runner.method] and len(people) == 1:
            self.require_whole()
        self._summary = summary = np.zeros((len(owners), layout.size))
        summary[:, Layout.TIME], summary[:, Layout.OFF_GRID] = np.inf, np.nan
        edges = np.floor(people.cumsum(axis=1).round(9)[self.owners] + rng.random((len(owners), 1)))
        summary[:, layout.values][:, : people.shape[1]] = np.diff(edges, axis=1, prepend=0)
        self._refusals = self._wrong
        for wrong in (
            *(wrong for wrong, _ in self._refusals),
            people.max(axis=1) > MAX_PEOPLE[runner.method],
        ):
            summary[np.broadcast_to(wrong, len(people))[self.owners], Layout.STATUS] = Status.REFUSED
        self._quick, self.faultless = threads == 1, True

    @property
    def owners(self) -> Indices:
        return np.asarray(self._sources[0])

    def require_whole(self) -> None:
        """Refuse an initial state that a run on its own would."""
        self._rows.whole_people(self.initial.T)

    def give(self, values: Floats, owners: Indices) -> None:
        """Other numbers, from here on."""
        self.inputs: dict[str, Any] = self.runner.inputs(values)
        self.rows, self._wrong = self._rows(self.inputs, len(values) if self.runner.vary else 1, None)
        self._sources[0] = owners
        if len(self.rows) < len(values):
            self.rows = self.rows.repeat(len(values), axis=0)

    def choose(self, ancestors: Indices) -> None:
        """Go on with copies of these runs."""
        self._sources = self._sources.take(ancestors, axis=1)

    def advance(self, until: float, steer: Steer | None = None) -> Floats:
        """Gives the state, the counts and the controls then, by run. They mean nothing for a run that has ``failed``."""
        runner, span, count = self.runner, until - self.time, self._sources.shape[1]
        settings = runner.settings._replace(start=self.time, end=until)
        if runner.method == "binomial" and span:
            settings = settings._replace(ticks=span, per=float(steps_over(span, runner.dt)))
        self.job = job = Job(runner.kernel, self.rows, count, settings, 0, steer)
        job.earlier, job.sources = self._summary, self._sources
        job.quick |= self._quick
        self.faultless = job.run(0, int(self.rng.bit_generator.random_raw() >> 1), self.threads, False)
        self._summary, self._quick, self.time = job.summary, self._quick and job.quick, until
        self._sources[1] = np.arange(count)
        return job.summary[:, runner.kernel.layout.values.start : runner.kernel.layout.controls.stop]

    @property
    def failed(self) -> Indices:
        """Those of the runs that last advanced which could not."""
        return np.flatnonzero(self._summary[:, Layout.STATUS] > Status.DONE)

    def error(self, run: int) -> KermackError:
        """Why one of those failed."""
        summary, own, runner = self._summary[run], int(self.owners[run]), self.runner
        for wrong, refusal in self._refusals if summary[Layout.STATUS] == Status.REFUSED else ():
            if np.broadcast_to(wrong, len(self.rows))[own]:
                return refusal(own)
        inputs = {**self.inputs, **{name: self.inputs[name][own] for name in runner.vary}}
        population = float(np.abs(self.rows[own, runner.kernel.program.n_constants :]).sum()) or 1.0
        failure = Failure(runner.kernel, inputs, summary, population)
        return failure.fault() or failure.defeat()

    def batch(self) -> Batch:
        """The runs that last advanced, for what the engine has noticed about them since their start."""
        return Batch(self.job, self.job.settings.times[:-1], self.inputs, self.runner.vary)
