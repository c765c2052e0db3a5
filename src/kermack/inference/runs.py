"""Runs as a fit makes them: the same model many times over, a few lanes at a time, so that overhead counts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.engines.batch import Batch
from kermack.engines.launch import Floats
from kermack.engines.runner import Runner
from kermack.model import checks
from kermack.model.arrays import Arrays
from kermack.model.graph import Graph, Node


class _Changing:
    """Those of some nodes that depend on the inputs in ``vary``. What does not is evaluated once."""

    def __init__(self, runner: Runner, graph: Graph, nodes: Sequence[int]) -> None:
        self.graph, self.order = graph, list[int]()
        changing: set[int] = set()
        for index in graph.beneath(nodes):
            node = graph[index]
            if not changing.isdisjoint(node.args) or (node.op == "input" and node.data in runner.vary):
                changing.add(index)
                self.order.append(index)
        self.chosen = [(place, node) for place, node in enumerate(nodes) if node in changing]
        self.arrays = Arrays(runner.system, runner.model._inputs, runner.settings.start, graph=graph)
        self.arrays([arg for index in self.order for arg in graph[index].args if arg not in changing])

    def __call__(self, inputs: Mapping[str, Any]) -> list[tuple[int, Any]]:
        """Each one's place among the nodes, and its value."""
        self.arrays.inputs = inputs
        values = self.graph.evaluate(self.order, self.arrays.rule, self.arrays.known)
        return [(place, values[node]) for place, node in self.chosen]


class PatientRunner(Runner):
    """Without strata, it keeps a kernel's row from its first batch, and fills in only what changes."""

    _row: Floats | None = None
    _constants: _Changing
    _columns: list[int]  # where each constant lies in a row
    _checked: _Changing
    _bounds: list[checks._Bound]

    def _rows(
        self, inputs: dict[str, Any], count: int, initial: Floats | None, refusals: list[Any]
    ) -> Floats:
        if self._row is not None:
            rows = self._row.repeat(count, axis=0)
            for place, value in self._constants(inputs):
                rows[:, self._columns[place]] = value
            for place, value in self._checked(inputs):
                bound = self._bounds[place]
                if not (bound.low <= value.min() and value.max() <= bound.high):
                    break
                if bound.name in self.system.blocks:
                    rows[:, self.kernel.program.n_constants + self.system.blocks[bound.name].start] = value
            else:
                return rows
        rows = super()._rows(inputs, count, initial, refusals)
        if self._row is None and not refusals and not self.system.strata.rank:
            program, self._bounds = self.kernel.program, checks._bounds(self.system)[0]
            self._checked = _Changing(self, self.system.graph, [bound.node for bound in self._bounds])
            self._constants = _Changing(self, program.graph, list(program.constants))
            self._columns, self._row = list(program.constants.values()), rows[:1].copy()
        return rows


class HastyRunner(PatientRunner):
    """One for which a stiff run fails: a wild point of the search is not worth the slow solver."""

    def _can_hand_over(self) -> bool:
        return False


class _InPlace(Arrays):
    """Evaluates on a batch's own array of runs by times, which a model without strata allows."""

    batch: Batch
    at: Any
    since: Any

    def _vector(self, node: Node) -> Any:
        batch = self.batch
        first = (
            0
            if node.op == "state"
            else batch.layout.n_values
            if node.op == "control"
            else self.system.n_states
        )
        column = batch.series[:, :, first + node.data]
        return column[:, self.at] - column[:, self.since] if node.op == "new" else column[:, self.at]


class Reading:
    """An observation's node at the output times with indices ``at``, where ``new`` counts from ``since``."""

    def __init__(self, runner: Runner, graph: Graph, node: int, at: Any, since: Any) -> None:
        self.graph, self.node, self.order = graph, node, graph.beneath([node])
        self.values = _InPlace(runner.system, {}, runner.times[at], graph=graph)
        self.values.at, self.values.since, self.count = at, since, len(runner.times[at])
        self.read = [name for name in runner.vary if any(graph[n].data == name for n in self.order)]

    def __call__(self, batch: Batch) -> Floats:
        """By run and time."""
        values = self.values
        if batch.system.strata.rank:
            return batch.observe(self.graph, [self.node], values.at, values.since)[0]
        values.batch, values.inputs = (
            batch,
            batch.inputs | {name: batch.inputs[name][:, None] for name in self.read},
        )
        found = np.empty((len(batch.series), self.count))
        found[:] = self.graph.evaluate(self.order, values.rule)[self.node]
        return found
