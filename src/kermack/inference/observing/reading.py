"""Reading an observation from a batch. A fit does so for a few lanes at a time, so overhead counts."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.engines.running import Batch, Runner
from kermack.model.equations import Arrays, Graph, Node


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
