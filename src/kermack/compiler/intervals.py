"""Bounds on a rate over a window of time, by interval arithmetic (Moore 1966), for thinning."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from kermack.model.equations import LOGICAL, Graph, Node

Interval = tuple[int, int]

_RISING = ("add", "min", "max", "exp", "tanh", "floor", "sum")


def enclose(graph: Graph, roots: Sequence[int]) -> list[Interval]:
    """Nodes for the least and the most that each root can be while t runs from ``from`` to ``to``."""
    window = {graph.time: (graph.leaf("from"), graph.leaf("to"))}
    bounds = graph.evaluate(graph.beneath(roots), _Rules(graph).apply, window)
    return [bounds[root] for root in roots]


class _Rules:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def apply(self, node: Node, args: list[Interval]) -> Interval:
        g, op = self.graph, node.op
        lows, highs = [arg[0] for arg in args], [arg[1] for arg in args]
        if lows == highs or op in _RISING:
            return g.rebuilt(node, lows), g.rebuilt(node, highs)
        if op in ("log", "sqrt"):
            return g(op, g("max", lows[0], g.zero)), g(op, highs[0])
        if op == "neg":
            return g(op, highs[0]), g(op, lows[0])
        if op == "sub":
            return g(op, lows[0], highs[1]), g(op, highs[0], lows[1])
        if op in ("sin", "cos"):  # their slope is at most 1
            middle, radius = self.centred(args[0])
            value = g(op, middle)
            return g("max", g("sub", value, radius), g.const(-1)), g("min", g("add", value, radius), g.one)
        if op == "abs":
            return self.magnitude(args[0])
        if op in ("mul", "div", "pow"):
            return self.product(op, *args)
        if op == "contract":
            return self.contraction(*args)
        if op == "where":
            surely, perhaps = self.truth(args[0])
            either = g("min", lows[1], lows[2]), g("max", highs[1], highs[2])
            low, high = (
                g("where", surely, args[1][i], g("where", perhaps, either[i], args[2][i])) for i in (0, 1)
            )
            return low, high
        return self.logic(op, args)

    def centred(self, interval: Interval) -> Interval:
        g, (low, high) = self.graph, interval
        if low == high:
            return low, g.zero
        return g("mul", g.const(0.5), g("add", low, high)), g("mul", g.const(0.5), g("sub", high, low))

    def magnitude(self, interval: Interval) -> Interval:
        g, (low, high) = self.graph, interval
        return g("max", g("max", low, g("neg", high)), g.zero), g("max", high, g("neg", low))

    def hull(self, values: Sequence[int]) -> Interval:
        low, high = (
            functools.reduce(functools.partial(self.graph, op), dict.fromkeys(values))
            for op in ("min", "max")
        )
        return low, high

    def product(self, op: str, a: Interval, b: Interval) -> Interval:
        g = self.graph
        corners = [g(op, x, y) for x in a for y in b]
        if op == "pow" and a[0] != a[1]:  # a power is extreme at a corner, or at the base nearest zero
            nearest = g("min", g("max", a[0], g.zero), a[1])
            whole = g("eq", g("floor", b[0]), b[1])
            least = g("where", whole, a[0], nearest)
            corners = [g(op, x, y) for x in (least, nearest, a[1]) for y in b]
        low, high = self.hull(corners)
        if op != "div" or b[0] == b[1]:
            return low, high
        pole = g("and", g("le", b[0], g.zero), g("le", g.zero, b[1]))
        return g("where", pole, g.const(-math.inf), low), g("where", pole, g.const(math.inf), high)

    def contraction(self, matrix: Interval, vector: Interval) -> Interval:
        g = self.graph
        (m, m_radius), (v, v_radius) = self.centred(matrix), self.centred(vector)
        pairs = [(g("abs", m), v_radius), (m_radius, g("add", g("abs", v), v_radius))]
        radius = g.add_all([g("contract", *pair) for pair in pairs if g.zero not in pair])
        middle = g("contract", m, v)
        return g("sub", middle, radius), g("add", middle, radius)

    def truth(self, interval: Interval) -> Interval:
        """Whether a value is surely true, and whether it may be."""
        g = self.graph
        if all(g[end].op in LOGICAL for end in interval):
            return interval
        least, most = self.magnitude(interval)
        return g("lt", g.zero, least), g("lt", g.zero, most)

    def logic(self, op: str, args: list[Interval]) -> Interval:
        g = self.graph
        if op in ("lt", "le"):
            return g(op, args[0][1], args[1][0]), g(op, args[0][0], args[1][1])
        if op in ("and", "or"):
            a, b = map(self.truth, args)
            return g(op, a[0], b[0]), g(op, a[1], b[1])
        tested = (
            args[0] if op == "not" else (g("sub", args[0][0], args[1][1]), g("sub", args[0][1], args[1][0]))
        )
        surely, perhaps = self.truth(tested)
        return (surely, perhaps) if op == "ne" else (g("not", perhaps), g("not", surely))
