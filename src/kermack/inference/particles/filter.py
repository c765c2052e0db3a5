"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), for many groups of particles at once.

The mean weight at each row, multiplied over the rows, is an unbiased estimate of the likelihood.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.base.arrays import Floats, Indices
from kermack.base.errors import KermackError
from kermack.base.progress import tell
from kermack.engines.observing import Law, Recent, Schedule, Stream, Weights, merged_times
from kermack.engines.running import Steer, Swarm, swarm_runner
from kermack.inference.search import Expectation, Knots, Problem, steering_of, transitions
from kermack.model.equations import START

Witness = Callable[[int, Law, list[Any]], None]
"""Is shown each row once it has been weighed: its place among all rows, its law, and the arguments by particle."""


class Filter:
    """What all passes share. The particles stop at ``times``: those that the rows need, and any that are ``also`` asked."""

    def __init__(self, problem: Problem, also: ArrayLike = ()) -> None:
        self.problem, self.also, seen = problem, also, problem.seen
        expected = Expectation(problem, seen.series, also=also)
        self.knots = problem.knots and problem.knots.extended(float(expected.times[-1]))
        knots = self.knots.times[self.knots.times < expected.times[-1]] if self.knots else np.zeros(0)
        self.times = merged_times([np.array([problem.earliest]), expected.times, knots])
        self.schedules = [Schedule(reading, self.times) for reading in expected.readings]
        self.last = max(int(each.ready.max()) for each in self.schedules)
        self.needed = np.arange(len(self.times))
        for schedule in self.schedules:
            schedule.hold(self.needed)
        self.shares = [seen.completeness(each) for each in seen.series] if seen.shares else []
        self.owners = [index for index, group in enumerate(problem.groups) for _ in group.members]
        vary = [*problem.vary, *[START] * problem.floats]
        self.runner = swarm_runner(
            problem.running,
            vary,
            problem.earliest,
            float(self.times[-1]),
            problem.method,
            problem.dt,
            problem.effort,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Filter, (self.problem, self.also)  # it holds machine code


class _Walks:
    """For each particle, the log of each drifting factor at the two ends of its present span."""

    def __init__(self, knots: Knots, count: int, rng: np.random.Generator) -> None:
        self.knots, self.rng, self.spans = knots, rng, [-1] * len(knots.walks)
        self.gaps = [knots.between(index) for index in range(len(knots.walks))]
        self.logs = np.zeros((count, len(knots.walks), 2))

    def steer(self, time: float, known: dict[str, Floats], ceilings: Floats, owners: Indices) -> Steer:
        columns = []
        for index, (walk, own) in enumerate(zip(self.knots.walks, self.knots.own, strict=True)):
            logs, span = (
                self.logs[:, index],
                min(int(own.searchsorted(time + 1e-9 * (1 + abs(time)))) - 1, len(own) - 2),
            )
            if span > self.spans[index]:
                step, memory = (
                    known.get(f"step[{walk.name}]", np.full(owners.max() + 1, walk.step)),
                    known.get(f"memory[{walk.name}]", np.array(walk.memory)),
                )
                staying, variances = transitions(
                    self.gaps[index][[span]], step[:, None], np.reshape(memory, (-1, 1))
                )
                scales = np.sqrt(variances)[owners]
                logs[:, 0] = logs[:, 1] if span else self.rng.standard_normal(len(logs)) * scales[:, 0]
                logs[:, 1] = (
                    logs[:, 0] * staying[owners, 1] + self.rng.standard_normal(len(logs)) * scales[:, 1]
                )
                self.spans[index] = span
            logs = np.minimum(logs, ceilings[owners, index, None] - 1e-9)
            columns.append(steering_of(own[span : span + 2], logs[:, None, :1], logs[:, None, 1:]))
        return Steer(np.array([time]), np.concatenate(columns, axis=2))


class Particles:
    """One pass of ``groups`` of particles, all of one ``size``. There is a point for each group, or for each particle.

    By group, it adds up the ``log_likelihood``, and a ``noise`` that is about in proportion to that estimate's variance.
    A count's mean is raised to ``least``, so that a search can climb from where nothing fits; at 0 there is no floor.
    """

    def __init__(
        self,
        filter_: Filter,
        points: Floats,
        groups: int,
        size: int,
        rng: np.random.Generator,
        least: float = 0.0,
        threads: int | None = 1,
    ) -> None:
        self.filter, self.problem, self.rng, self.least = filter_, filter_.problem, rng, least
        problem, count, self.size = self.problem, groups * size, size
        owners = np.arange(count) // (count // len(points))
        self.swarm = Swarm(filter_.runner, self._settings(points), owners, rng, threads)
        self.recent, self.weights = Recent(problem.running._system, count), Weights(groups, size)
        leaders = self.inputs(owners[::size])
        self.streams = [Stream(each, self.recent, leaders, groups) for each in filter_.schedules]
        self.walks = _Walks(filter_.knots, count, rng) if filter_.knots else None
        self.log_likelihood, self.noise = np.zeros(groups), np.zeros(groups)
        self.effective = np.full(groups, float(size))
        self.ancestors: Indices | None = None  # those chosen at the present time, if any were
        self.error: KermackError | None = None  # why a particle could not go on

    def _settings(self, points: Floats) -> Floats:
        problem = self.problem
        self.points, values = points, problem.space.values(points)
        self._known = dict(zip(problem.space.names, values.T, strict=True))
        self._factors, self.spreads = problem.factors(values), problem.spreads(values)
        self._ceilings = problem.ceilings(values) if problem.knots else values
        return problem.settings(values)

    def move(self, points: Floats) -> None:
        """Give each particle a new point."""
        self.swarm.give(self._settings(points), np.arange(len(points)))

    def inputs(self, owners: Indices, names: Sequence[str] | None = None) -> dict[str, Any]:
        """What observations read, for these owners."""
        inputs, varying = {**self.swarm.inputs, **self._factors}, {*self.swarm.runner.vary, *self._factors}
        return {
            name: inputs[name][owners] if name in varying and np.ndim(inputs[name]) else inputs[name]
            for name in (inputs if names is None else names)
        }

    def advance(self, place: int) -> None:
        swarm, self.ancestors = self.swarm, None
        steer = (
            self.walks.steer(swarm.time, self._known, self._ceilings, swarm.owners) if self.walks else None
        )
        self.record = swarm.advance(float(self.filter.times[place]), steer)
        if not (swarm.faultless or self.error):
            self.error = swarm.error(int(swarm.failed[0]))

    def choose(self, ancestors: Indices) -> None:
        """Go on with copies of these."""
        self.swarm.choose(ancestors)
        if self.walks:
            self.walks.logs = self.walks.logs[ancestors]

    def sweep(self, witness: Witness | None = None) -> Iterator[int]:
        """Pass over the rows. Gives the place of each time, once the particles have been chosen there."""
        needed, recent = self.filter.needed, self.recent
        names = list({name: None for stream in self.streams for name in stream.inputs})
        for place in range(self.filter.last + 1):
            tell("Filtering", place / (self.filter.last + 1))
            self.advance(place)
            recent.records[place], inputs, weighed = self.record, self.inputs(self.swarm.owners, names), False
            for index, stream in enumerate(self.streams):
                for row, _, read in stream.evaluated(place, inputs):
                    self._weigh(index, row, read, witness)
                    weighed = True
            for earlier in [each for each in recent.records if needed[each] <= place]:
                recent.forget(earlier)
            if weighed:
                self._resample()
            yield place

    def _weigh(self, index: int, row: int, read: list[Any], witness: Witness | None) -> None:
        problem, owner, weights = self.problem, self.filter.owners[index], self.weights
        group, series = problem.groups[owner], problem.seen.series[index]
        law, args = group.law, [np.reshape(each, (1, -1)).astype(float, copy=False) for each in read]
        if self.filter.shares:
            args[law.located - 1] = args[law.located - 1] * self.filter.shares[index][row]
        spread = self.spreads[self.swarm.owners, owner][None] if group.spread else None
        args = group.arguments(law.legal(args, self.least), spread)
        if not self.swarm.faultless:
            weights.logs[self.swarm.failed] = -np.inf
        if np.isnan(series.low[row]):
            weights.weigh(law, float(series.values[row]), args)
        else:
            weights.logs += law.log_within(series.low[[row]], series.high[[row]], *args)[0]
        if witness:
            witness(problem.seen.parts[index].start + row, law, args)

    def _resample(self) -> None:
        log_mean, self.effective, self.ancestors = self.weights.choose(self.rng)
        self.log_likelihood += np.maximum(log_mean, _HOPELESS) if self.least else log_mean
        self.noise += 1 / np.maximum(self.effective, 1) - 1 / self.size
        self.choose(self.ancestors)
        self.recent.choose(self.ancestors)
        for stream in self.streams:
            stream.choose(self.ancestors)


_HOPELESS = -1e3  # what a search is charged for a row that no particle explains
