"""The model as inference sees it: points go in, and the law of each observation comes out."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from kermack.base import options
from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.base.methods import STEPPING, STOCHASTIC, method_named
from kermack.base.progress import tell
from kermack.compiler.lowering import trigger_nodes
from kermack.engines.observing import LEAST_MEAN, Grid, Observer, Reading, merged_times
from kermack.engines.protocol import Layout, Status
from kermack.engines.running import Batch, Runner, Trace
from kermack.inference.observing import Observations, Series, groups_of, weekdays_of
from kermack.inference.search import free_r0 as threshold, unknowns
from kermack.inference.search.local import Priors
from kermack.inference.search.walks import Knots, Walk, with_levels
from kermack.model.bounds import is_date
from kermack.model.equations import START, Handles
from kermack.model.model import Model

_PIECE = 2_000_000  # numbers held at once
_EFFORTS = (1e-4, 3e-3, 0.1)  # the least that lets the model's own values through is the limit for all
_STIFF_PIECE, _SLOW_PIECE = 8, 64

Read = list[list[Floats]]
"""For each group, the arguments that are written in its law, by run and row."""


class Posing(TypedDict, total=False):
    """The options that say what is unknown, and how the model runs."""

    free: Any
    bounds: Any
    prior: Any
    method: str | None
    dt: float | None
    threads: int | None


class Problem:
    """A model, what is unknown in it, and what was seen.

    ``model`` has each of ``vary`` as a plain number. ``running`` is that with the handles that a search needs.
    The unknowns are the model's, then its start if that is free, the factors of weekdays, for a particle filter the
    steps and memories of what drifts, and the laws' spreads.
    """

    def __init__(
        self,
        seen: Observations,
        given: Posing,
        walks: Sequence[Walk] = (),
        usual: Posing | None = None,
        pilot: bool = False,
    ) -> None:
        self._posed = cast(Posing, {key: given.get(key) for key in Posing.__annotations__}), walks, usual
        model, line = seen.model, seen.line
        self.seen, self.line, self.method = seen, line, method_named(given.get("method") or "ode")
        self.dt, self.threads = given.get("dt"), options.thread_count(given.get("threads"))
        if self.dt is not None and self.method not in STEPPING:
            stepped = "binomial" if self.method in STOCHASTIC else "discrete"
            raise InputError(
                f"the {self.method} method takes no --dt", f"For fixed steps, use --method {stepped}."
            )
        self.groups = groups_of(
            seen.series, model, pooling=not (pilot or walks) and self.method not in STOCHASTIC
        )
        self.weekdays = weekdays_of(seen)
        spreads = [group.spread for group in self.groups if group.spread]
        factors = {name: value for each in self.weekdays for name, value in each.free.items()}
        free = unknowns.free_names(
            with_levels(given.get("free"), walks, model),
            model,
            [*spreads, *(n for w in self.weekdays for n in w.names)],
        )
        self.floats = unknowns.frees_start(free, model)
        named = [name for name in free if not (self.floats and name == "start")]
        self.lever = None
        if "R0" in named and not threshold.is_parameter(model):
            self.lever = threshold.Lever(model, named, line.origin)
        self.vary = [self.lever.name if self.lever and name == "R0" else name for name in named]
        self.model = _with_inputs(model, tuple(self.vary))
        tuning = unknowns.tuning_of(walks, seen) if pilot or self.method in STOCHASTIC else []
        everything = [*named, *["start"] * self.floats, *factors, *(each[0] for each in tuning), *spreads]
        self.priors, bounds = unknowns.constraints(given, usual or {}, everything, line.calendar)
        for name, *_ in tuning if pilot else ():
            self.priors.pop(name, None)
        described = [
            unknowns.describe(name, self._own(name), model, seen, bounds.get(name)) for name in named
        ]
        if self.floats:
            described.append(unknowns.describe_start(seen, bounds.get("start"), self.dt))
        described += [
            unknowns.describe_factor(name, value, bounds.get(name)) for name, value in factors.items()
        ]
        described += [unknowns.describe_tuning(*each, bounds.get(each[0])) for each in tuning if not pilot]
        described += [
            unknowns.describe_spread(g, seen, bounds.get(g.spread)) for g in self.groups if g.spread
        ]
        self.space = unknowns.Space(described)
        self.earliest = described[len(named)].low if self.floats else line.origin
        start: Any = ("clock" if line.dated else "run") if self.floats else None
        # A date stays put while the model's clock moves.
        self._dates = [i for i, name in enumerate(named) if start == "clock" and is_date(name, model)]
        self.handles = Handles(start, tuple(walk.name for walk in walks))
        latest = described[len(named)].high if self.floats else line.origin
        step = self.dt or (1.0 if self.method == "discrete" else None)
        self.knots = Knots(walks, seen, self.earliest, latest, step) if walks else None
        self.effort, self.stiff = (
            _EFFORTS[2 if self.method in STOCHASTIC else self.method == "discrete"],
            False,
        )
        self.implicit = False
        self.penalty: Priors | None = None  # the priors, if their mode is sought
        self._connect()

    def _connect(self) -> None:
        self.running = self.model._with_handles(self.handles)
        self.graph, self.measures = self.seen.resolved(self.running)
        self.scorers = [group.scorer(self.seen.series) for group in self.groups]
        self.rows = [group.rows(self.seen.parts) for group in self.groups]
        leaves = {leaf for each in self.measures for node in each.nodes for leaf in self.graph.leaves[node]}
        self.history = bool(self.running._system.controls or leaves & {"count", "new"})
        self.delayed = "past" in leaves
        self._expected: Expectation | None = None

    def __getstate__(self) -> dict[str, object]:
        return {
            key: value for key, value in vars(self).items() if key not in ("_expected", "running")
        }  # machine code

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._connect()

    def without_chance(self) -> Problem:
        """The same unknowns, but for those of a drift, in the ODE."""
        given, walks, usual = self._posed
        changed: Posing = {**given, "method": "ode", "dt": None}
        return Problem(self.seen, changed, walks, usual, pilot=True)

    def step_by(self, dt: float) -> None:
        """Take this step, where none was given."""
        self.dt, self._expected = dt, None

    @property
    def expected(self) -> Expectation:
        """For the rows that are fitted."""
        if self._expected is None:
            self._expected = Expectation(self, self.seen.series)
        return self._expected

    @property
    def slow(self) -> bool:
        """Whether runs take so long that fewer should be tried."""
        return self.stiff or (self.method == "ode" and self.effort > _EFFORTS[0])

    @property
    def estimated(self) -> int:
        """How many numbers the laws have of their own."""
        return sum(bool(group.spread or group.pooled) for group in self.groups)

    def _own(self, name: str) -> float:
        return self.lever.value if self.lever and name == "R0" else float(self.model._inputs[name])

    def numbers(self, values: Floats) -> Floats:
        """The model's numbers in the order of ``vary``, from the unknowns' values."""
        numbers = values[:, : len(self.vary)]
        if self._dates:
            numbers = numbers.copy()
            numbers[:, self._dates] -= values[:, [len(self.vary)]]
        if self.lever is None:
            return numbers
        return self.lever.settings(self.model, self.vary, numbers, self.space.names.index("R0"))

    def settings(self, values: Floats) -> Floats:
        """What each run is given: the model's numbers, and a start that is free."""
        numbers = self.numbers(values)
        return np.column_stack([numbers, values[:, len(self.vary)]]) if self.floats else numbers

    def factors(self, values: Floats) -> dict[str, Any]:
        """The inputs that only observations read."""
        named = dict(zip(self.space.names, values.T, strict=True)) if self.weekdays else {}
        return {name: factor for each in self.weekdays for name, factor in each.factors(named).items()}

    def spreads(self, values: Floats) -> Floats:
        """By run and group. NaN for a group whose spread is no unknown."""
        found = np.full((len(values), len(self.groups)), np.nan)
        found[:, [bool(group.spread) for group in self.groups]] = values[:, self.space.used :]
        return found

    def ceilings(self, values: Floats) -> Floats:
        """By run and walk, the log of the factor that takes a drifting parameter to its maximum."""
        parameters, known = (
            self.model._system.declared.parameters,
            dict(zip(self.vary, self.numbers(values).T, strict=True)),
        )
        return np.column_stack([
            np.log(parameters[name].high / known.get(name, np.full(len(values), np.max(self.model.parameters[name]))))
            for name in self.handles.drifting
        ])  # fmt: skip

    @property
    def initial(self) -> Flags:
        """Which unknowns act only through the initial state, or are moments."""
        system, graph = self.running._system, self.graph
        roots = [node for c in system.channels for node in (c.rate, c.noise) if node is not None]
        roots += [
            *(n for each in system.triggers for n in trigger_nodes(each)),
            *(n for each in self.measures for n in each.nodes),
        ]
        idle = set(self.vary) - {graph[n].data for n in graph.beneath(roots) if graph[n].op == "input"}
        names = itertools.zip_longest(self.space.unknowns, self.vary)
        return np.array([each.kind == "time" or name in idle for each, name in names])

    def origin(self, point: Floats) -> float:
        """The time of the initial state."""
        return float(self.space.values(point)[len(self.vary)]) if self.floats else self.line.origin

    def started(self, point: Floats) -> tuple[Model, float]:
        """The model whose calendar has the start at this point, and that start in its own time."""
        if self.handles.start != "clock":
            return self.model, self.origin(point)
        if not self.model._system.declared.dated:
            return self.model, 0.0
        return self.model.replace(start=self.line.data_time(self.origin(point)))._with_inputs(self.vary), 0.0

    def try_harder(self, point: Floats) -> None:
        """Raise the limit of work, or allow the stiff solver, if the run at this point needs it."""
        usual = self.expected.run(point[None])
        if usual.ok[0]:  # it is the observation that fails
            return
        if self.expected.runner.compiled and usual.summary[0, Layout.STATUS] == Status.STIFF:
            trial = Expectation(self, self.seen.series, implicit=True)
            if trial.run(point[None]).ok[0]:
                self.implicit, self._expected = True, trial
                return
        # Compiled steps, even very many, are quicker than the slow solver.
        for effort, stiff in [(_EFFORTS[1], False), *((effort, True) for effort in _EFFORTS)]:
            trial = Expectation(self, self.seen.series, effort=max(effort, self.effort), stiff=stiff)
            batch = trial.run(point[None])
            if batch.ok[0] or (stiff and not _overworked(batch)[0]):
                break
        if batch.ok[0]:
            self.effort, self.stiff, self._expected = trial.runner.effort, stiff and bool(batch.notes), trial

    def overworked(self, points: Floats) -> Flags:
        """Which points fail only for the limit of work."""
        return _overworked(self.expected.run(points))

    def raise_limit(self) -> bool:
        """Allow each run more work, unless it has the most already."""
        for effort in _EFFORTS:
            if effort > self.effort:
                self.effort, self._expected = effort, None
                return True
        return False


def _with_inputs(model: Model, names: tuple[str, ...]) -> Model:
    ready: Model | None = model._memo.get(key := ("fitted", *names))
    if ready is None:
        ready = model._with_inputs(names)
        if ready is not model:  # its structure is new, and a second fit should not compile it again
            model._memo[key] = ready
    return ready


def _overworked(batch: Batch) -> Flags:
    return np.isin(batch.summary[:, Layout.STATUS], (Status.TOO_LONG, Status.STIFF))


class Runs(NamedTuple):
    """Recorded runs, with all the ``inputs`` that observations read, and ``spreads`` by run and group."""

    trace: Trace
    inputs: Mapping[str, Any]
    spreads: Floats


class Expectation:
    """How some rows of each series are read from runs, which must be recorded at ``times``; ``also`` adds to those."""

    def __init__(
        self,
        problem: Problem,
        series: Sequence[Series],
        *,
        also: ArrayLike = (),
        effort: float | None = None,
        stiff: bool | None = None,
        implicit: bool = False,
        log: int = 0,
    ) -> None:
        self.problem, self.series, line = problem, series, problem.line
        self.running: dict[str, Any] = {
            "stiff": problem.stiff if stiff is None else stiff,
            "effort": effort or problem.effort,
            "implicit": implicit or problem.implicit,
            "log": log,
        }
        self._shares = [problem.seen.completeness(each) for each in series] if problem.seen.shares else []
        dt = problem.dt or (1.0 if problem.method == "discrete" else None)
        grid = (
            Grid.suiting(problem.earliest, line.spacing, line.unit, problem.method, dt)
            if problem.delayed
            else Grid(0, 1, 1)
        )
        self.observer = Observer(problem.running._system, problem.graph, grid, line.calendar)
        self.readings = [
            Reading(self.observer, measure.nodes, problem.seen.rows(each))
            for measure, each in zip(problem.measures, series, strict=False)
        ]
        self.more = np.asarray(also, float)
        self.times = merged_times(
            np.maximum(t, problem.earliest) for t in (self.more, *(r.times for r in self.readings))
        )

    @functools.cached_property
    def runner(self) -> Runner:
        problem = self.problem
        return Runner(
            problem.running,
            self.times,
            vary=[*problem.vary, *[START] * problem.floats],
            start=problem.earliest,
            method=problem.method,
            dt=problem.dt,
            history=problem.history or bool(len(self.more)),
            **self.running,
        )

    @functools.cached_property
    def piece(self) -> int:
        """How many runs to make at once."""
        problem, kernel = self.problem, self.runner.kernel
        each = (len(self.times) + 1) * kernel.layout.columns + kernel.program.n_constants
        return _STIFF_PIECE if problem.stiff else _SLOW_PIECE if problem.slow else max(_PIECE // each, 8)

    def run(self, points: Floats) -> Batch:
        problem = self.problem
        return self.runner.run(problem.settings(problem.space.values(points)), threads=problem.threads)

    def runs(self, points: Floats, spreads: Floats | None = None) -> Iterator[Runs]:
        """The runs at these points, in pieces."""
        problem = self.problem
        for first in range(0, len(points), self.piece):
            if first:
                tell("Fitting")
            own = slice(first, first + self.piece)
            values = problem.space.values(points[own])
            batch = self.runner.run(problem.settings(values), runs=len(values), threads=problem.threads)
            yield Runs(
                batch,
                {**batch.inputs, **problem.factors(values)},
                problem.spreads(values) if spreads is None else spreads[own],
            )

    def __call__(self, points: Floats) -> Read:
        if len(points) > self.piece:
            return stacked([self.read(each.trace, each.inputs) for each in self.runs(points)])
        problem, values = self.problem, self.problem.space.values(points)
        batch = self.runner.run(problem.settings(values), runs=len(values), threads=problem.threads)
        return self.read(
            batch, {**batch.inputs, **problem.factors(values)} if problem.weekdays else batch.inputs
        )

    def read(self, trace: Trace, inputs: Mapping[str, Any], least: float = LEAST_MEAN) -> Read:
        """A failed run's values are NaN."""
        found, failed = [], trace.failed
        for group in self.problem.groups:
            parts = [self.readings[member](trace, inputs) for member in group.members]
            for own, member in zip(parts, group.members, strict=True) if self._shares else ():
                own[group.law.located - 1] = own[group.law.located - 1] * self._shares[member]
            args = (
                parts[0]
                if len(parts) == 1
                else [np.concatenate(each, axis=1) for each in zip(*parts, strict=True)]
            )
            if failed is not None:
                args = [np.where(failed[:, None], np.nan, each) for each in args]
            found.append(group.law.legal(args, least) if args[0].size else args)
        return found

    def centres(self, read: Read) -> Floats:
        """By run and row."""
        parts = [group.law.centre(*args) for group, args in zip(self.problem.groups, read, strict=True)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def stacked(pieces: Sequence[Read]) -> Read:
    return [[np.concatenate(arg) for arg in zip(*group, strict=True)] for group in zip(*pieces, strict=True)]
