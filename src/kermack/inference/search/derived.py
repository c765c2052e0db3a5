"""Numbers that follow from the estimates: R0, and the parameters and definitions that depend on them."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from kermack.analysis.threshold import basic_reproduction, follows_r0, herd_threshold
from kermack.base.arrays import Floats
from kermack.inference.search.problem import Problem
from kermack.model.equations import CHANGING, Arrays
from kermack.model.hosts import census_of

_MOST = 10


class Derived:
    """``names`` begins with R0, if the model has one that is not an unknown; then herd immunity, unless R0 gives it."""

    def __init__(self, problem: Problem, point: Floats) -> None:
        self.problem, system = problem, problem.model._system
        graph, free = system.graph, set(problem.vary)
        self.plain = [
            name
            for name in (*system.declared.parameters, *system.declared.definitions)
            if name not in problem.space.names
            and name not in ("R0", "herd_immunity")
            and not graph[system.start[name]].axes
            and not graph.reads(system.names[name], CHANGING - {"control"})
            and any(
                graph[n].op == "input" and graph[n].data in free for n in graph.beneath([system.start[name]])
            )
        ][:_MOST]
        self.measures: dict[str, Callable[..., Floats]] = {}
        self.model, self.origin = problem.started(point)
        asked = self.model, problem.vary, problem.numbers(problem.space.values(point[None])), self.origin
        reproduction = basic_reproduction(*asked)
        if np.isfinite(reproduction[0]):
            if "R0" not in problem.space.names:
                self.measures["R0"] = basic_reproduction
            census = census_of(system)
            if not census.people:
                for host in census.hosts[:_MOST]:
                    self.measures[f"herd_immunity[{host.name}]"] = functools.partial(
                        herd_threshold, hosts=[host]
                    )
            if not follows_r0(*asked):
                self.measures["herd_immunity"] = herd_threshold
        self.factors = [name for each in problem.weekdays for name in each.following]
        self.names = [*self.measures, *self.plain, *self.factors]

    def __call__(self, points: Floats) -> Floats:
        """A row of values for each point."""
        problem, model, values = self.problem, self.model, self.problem.space.values(points)
        numbers, system = problem.numbers(values), model._system
        columns = [
            np.broadcast_to(measure(model, problem.vary, numbers, self.origin), len(points))
            for measure in self.measures.values()
        ]
        if self.plain:
            arrays = Arrays(
                system, model._inputs | dict(zip(problem.vary, numbers.T, strict=True)), self.origin
            )
            columns += [
                np.broadcast_to(np.ravel(each), len(points))
                for each in arrays([system.start[name] for name in self.plain])
            ]
        factors = problem.factors(values)
        columns += [factors[name] for name in self.factors]
        return np.column_stack(columns) if columns else np.empty((len(points), 0))
