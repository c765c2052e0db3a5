"""The model as inference sees it: points go in, and the expected value of each observation comes out."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.progress import tell
from kermack.engines.protocol import Layout, Status
from kermack.engines.running import Batch, Runner
from kermack.inference.observing import LEAST_MEAN, Observations, Reading, Series
from kermack.inference.search import free_r0 as threshold, unknowns
from kermack.model.model import Model

_PIECE = 2_000_000  # numbers held at once
_EFFORTS = (1e-4, 3e-3, 0.1)  # the least that lets the model's own values through is the limit for all
_STIFF_PIECE, _SLOW_PIECE = 8, 64


class Problem:
    """A model, what is unknown in it, and what was seen."""

    def __init__(
        self,
        model: Model,
        seen: Observations,
        free: Sequence[str],
        bounds: dict[str, unknowns.Range],
        method: str,
        dt: float | None,
        threads: int | None,
    ) -> None:
        if method in STOCHASTIC:
            raise InputError(
                f"the {method} method is random, and a fit needs the same answer from each run",
                "Use --method ode or discrete, with --noise poisson or negbin for counts.",
            )
        if dt is not None and method != "discrete":
            raise InputError(f"the {method} method takes no --dt", "For fixed steps, add --method discrete.")
        self.seen, self.noise, self.method, self.dt = seen, seen.noise, method, dt
        self.threads = threads
        self.lever = None
        if "R0" in free and not threshold.is_parameter(model):
            self.lever = threshold.Lever(model, free, seen.origin)
        self.vary = [self.lever.name if self.lever and name == "R0" else name for name in free]
        if (ready := model._memo.get(key := ("fitted", *self.vary))) is None:
            ready = model._with_inputs(self.vary)
            if ready is not model:  # its structure is new, and a second fit should not compile it again
                model._memo[key] = ready
        self.model: Model = ready
        described = [unknowns.describe(name, self._own(name), ready, seen, bounds.get(name)) for name in free]
        if self.noise.sized:
            name = unknowns.size_name(model)
            described.append(unknowns.describe_size(name, bounds.get(name)))
        self.space = unknowns.Space(described)
        self.graph, self.nodes = (seen.graph, seen.nodes) if ready is model else seen.parsed(ready)
        self.history = bool(ready._system.controls) or any(
            self.graph.reads(node, ("count", "new")) for node in self.nodes
        )
        self.effort, self.stiff = _EFFORTS[method == "discrete"], False
        self.expected = Expectation(self, seen.series)

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "expected"}  # it holds machine code

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.expected = Expectation(self, self.seen.series)

    @property
    def slow(self) -> bool:
        """Whether runs take so long that fewer should be tried."""
        return self.stiff or (self.method == "ode" and self.effort > _EFFORTS[0])

    def _own(self, name: str) -> float:
        return self.lever.value if self.lever and name == "R0" else float(self.model._inputs[name])

    def settings(self, points: Floats) -> Floats:
        """The model's numbers at each point, in the order of ``vary``."""
        values = self.space.values(points)[:, : self.space.used]
        if self.lever is None:
            return values
        return self.lever.settings(self.model, self.vary, values, self.space.names.index("R0"))

    def try_harder(self, point: Floats) -> None:
        """Raise the limit of work, or allow the stiff solver, if the run at this point needs it."""
        if self.expected.run(point[None]).ok[0]:  # it is the observation that fails
            return
        # Compiled steps, even very many, are quicker than the stiff solver.
        for effort, stiff in [(_EFFORTS[1], False), *((effort, True) for effort in _EFFORTS)]:
            trial = Expectation(self, self.seen.series, effort=max(effort, self.effort), stiff=stiff)
            batch = trial.run(point[None])
            if batch.ok[0] or (stiff and not _overworked(batch)[0]):
                break
        if batch.ok[0]:
            self.effort, self.stiff, self.expected = trial.runner.effort, "stiff" in batch.notes, trial

    def overworked(self, points: Floats) -> Flags:
        """Which points fail only for the limit of work."""
        return _overworked(self.expected.run(points))

    def raise_limit(self) -> bool:
        """Allow each run more work, unless it has the most already."""
        for effort in _EFFORTS:
            if effort > self.effort:
                self.effort = effort
                self.expected = Expectation(self, self.seen.series)
                return True
        return False


def _overworked(batch: Batch) -> Flags:
    return np.isin(batch.summary[:, Layout.STATUS], (Status.TOO_LONG, Status.STIFF))


class Expectation:
    """The model's values for the rows of each observed series, side by side. A failed run's are NaN."""

    def __init__(
        self,
        problem: Problem,
        series: Sequence[Series],
        *,
        effort: float | None = None,
        stiff: bool | None = None,
        log: int = 0,
    ) -> None:
        self.problem, seen = problem, problem.seen
        ends = [seen.model_time(each.time) for each in series]
        begins = [np.maximum(seen.model_time(s.since), seen.origin) if s.incidence else None for s in series]
        times = np.unique(np.concatenate([*ends, *(each for each in begins if each is not None)]))
        self.runner = runner = Runner(
            problem.model,
            np.maximum(times, seen.origin),
            vary=problem.vary,
            start=seen.origin,
            method=problem.method,
            stiff=problem.stiff if stiff is None else stiff,
            dt=problem.dt,
            history=problem.history,
            effort=effort or problem.effort,
            log=log,
        )
        self.readings = [
            Reading(
                runner,
                problem.graph,
                node,
                slice(None) if len(end) == len(times) else times.searchsorted(end),
                None if begin is None else times.searchsorted(begin),
            )
            for node, end, begin in zip(problem.nodes, ends, begins, strict=True)
        ]
        each = (len(times) + 1) * runner.kernel.layout.columns + runner.kernel.program.n_constants
        self.piece = max(_PIECE // each, 8)

    def run(self, points: Floats) -> Batch:
        return self.runner.run(self.problem.settings(points), threads=self.problem.threads)

    def __call__(self, points: Floats) -> Floats:
        piece = _STIFF_PIECE if self.problem.stiff else _SLOW_PIECE if self.problem.slow else self.piece
        if len(points) <= piece:
            return self.observe(self.run(points))
        pieces = []
        for first in range(0, len(points), piece):
            tell("Fitting")
            pieces.append(self.observe(self.run(points[first : first + piece])))
        return np.concatenate(pieces)

    def observe(self, batch: Batch) -> Floats:
        problem, parts = self.problem, [read(batch) for read in self.readings]
        means = np.concatenate(parts, axis=1)
        if batch.explanations:
            means[~batch.ok] = np.nan
        if problem.noise.counts:  # below zero by more than the solver's error, a mean is no count's
            means[means < -1e-5 * np.abs(means).max(axis=1, keepdims=True)] = np.nan
            np.maximum(means, LEAST_MEAN, out=means)
        return means
