"""A model with its strata written out: a graph of single numbers, whose leaves are SBML's symbols."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping

import numpy as np

from kermack.base.errors import InputError
from kermack.base.progress import tell
from kermack.model.equations import Graph, Node
from kermack.model.language import Axes, Strata
from kermack.model.model import Model

MAX_OPERATIONS = 200_000

Where = Mapping[int, int]  # the level along each axis


def too_large() -> InputError:
    return InputError(
        f"written out in full, the model is past the limit of {MAX_OPERATIONS:,} operations for SBML",
        "Use fewer strata, stages or interventions, or save it as TOML.",
    )


class Scalars:
    """``states``, ``counts`` and ``controls`` give the node of each element; the writer fills them in."""

    def __init__(self, model: Model) -> None:
        self.system, self.inputs, self.strata = model._system, model._inputs, model._system.strata
        self.graph = Graph(Strata({}))
        self.states: list[int] = []
        self.counts: dict[int, int] = {}
        self.controls: dict[int, int] = {}
        self._known: dict[int, list[int]] = {}
        self._work = 0

    def symbol(self, key: str) -> int:
        return self.graph.leaf("symbol", key)

    def spend(self, work: int) -> None:
        self._work += work
        if self._work > 5 * MAX_OPERATIONS or len(self.graph.nodes) > MAX_OPERATIONS:
            raise too_large()

    def places(self, axes: Axes) -> list[dict[int, int]]:
        """Every element of a value with these axes, in storage order."""
        self.spend(self.strata.count(axes))
        levels = itertools.product(*map(range, self.strata.extents(axes)))
        return [dict(zip(axes, each, strict=True)) for each in levels]

    def elements(self, root: int, axes: Axes = ()) -> list[int]:
        """The single numbers of a node of the model's graph, spread over ``axes``."""
        source = self.system.graph
        for index in source.beneath([root], self._known.__contains__):
            if index not in self._known:
                tell("writing SBML")
                node = source[index]
                self._known[index] = [self._element(node, where) for where in self.places(node.axes)]
        return [self._at(root, where) for where in self.places(axes)]

    def substituted(self, roots: list[int], values: Mapping[int, int]) -> list[int]:
        """The roots with ``values`` in place of some leaves."""
        order = self.graph.beneath(roots)
        self.spend(len(order))
        done = self.graph.evaluate(order, self.graph.rebuilt, values)
        return [done[root] for root in roots]

    def _position(self, axes: Axes, where: Where) -> int:
        position = 0
        for axis in axes:
            position = position * self.strata.extent(axis) + where[axis]
        return position

    def _at(self, index: int, where: Where) -> int:
        return self._known[index][self._position(self.system.graph[index].axes, where)]

    def _over(self, where: Where, selection: Mapping[int, Iterable[int]]) -> list[dict[int, int]]:
        found = [
            {**where, **dict(zip(selection, levels, strict=True))}
            for levels in itertools.product(*selection.values())
        ]
        self.spend(len(found))
        return found

    def _element(self, node: Node, where: Where) -> int:
        graph, op, position = self.graph, node.op, self._position(node.axes, where)
        if op == "input":
            return graph.leaf(
                "input", (node.data, position, float(np.ravel(self.inputs[node.data])[position]))
            )
        if op in ("state", "count"):
            index = node.data * self.strata.size + position
            return self.states[index] if op == "state" else self.counts[index]
        if op == "control":
            return self.controls[node.data + position]
        if op == "mask":
            return graph.const(all(where[axis] in levels for axis, levels in node.data))
        if op == "level":
            return graph.const(where[node.axes[0]])
        if op == "sum":
            return graph.add_all(
                [self._at(node.args[0], each) for each in self._over(where, dict(node.data))]
            )
        if op == "contract":
            return self._contracted(node.args[0], node.args[1], where)
        if op == "lookup":
            segments = self.system.tables[node.data[0]]
            self.spend(len(segments))
            return self._steps(segments[:, node.data[1]].tolist(), segments[:, 3].tolist())
        args = [self._at(arg, where) for arg in node.args]
        if op == "ne" and all(graph[arg].op == "const" for arg in args):
            return graph.const(args[0] != args[1])
        if op == "mod":
            return graph("sub", args[0], graph("mul", args[1], graph("floor", graph("div", *args))))
        return args[0] if op == "whole" else graph.rebuilt(node, args)

    def _contracted(self, matrix: int, vector: int, where: Where) -> int:
        strata, terms = self.strata, []
        columns = {a: range(strata.extent(a)) for a in self.system.graph[matrix].axes if a >= strata.rank}
        for each in self._over(where, columns):
            met = each | {axis - strata.rank: each[axis] for axis in columns}
            terms.append(self.graph("mul", self._at(matrix, each), self._at(vector, met)))
        return self.graph.add_all(terms)

    def _steps(self, values: list[float], ends: list[float]) -> int:
        """Each value until its end, as a binary search."""
        graph, half = self.graph, len(values) // 2
        if not half:
            return graph.const(values[0])
        early, late = self._steps(values[:half], ends[:half]), self._steps(values[half:], ends[half:])
        return graph("where", graph("lt", graph.time, graph.const(ends[half - 1])), early, late)
