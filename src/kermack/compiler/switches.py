"""Finding the moments at which a rate changes abruptly with time, so that no engine steps over one.

A comparison, ``floor``, ``abs``, ``min`` or ``max`` of straight lines in t flips at a time that can be worked
out. Such a switch is read at the ``held`` time, just after the last restart, and the engine stops where it
next flips. Between stops the rates are then smooth. Other switches in t can only be watched for.
"""

from __future__ import annotations

from kermack.model.equations import STATEFUL, Graph, Node

COMPARISONS = ("lt", "le", "eq", "ne")


class Switches:
    """Rewrites nodes of ``graph``. It gathers ``stops``, times to restart at, and ``watched`` switches."""

    def __init__(self, graph: Graph, bends: bool = True) -> None:
        """Without ``bends``, only jumps count: an engine in fixed steps loses nothing at a corner."""
        self.graph, self.bends = graph, bends
        self.held = graph.leaf("held")
        self.stops: dict[int, None] = {}
        self.watched: dict[int, int] = {}  # a node, and the switch that tells when it jumps or bends

    def in_time_alone(self, *args: int) -> bool:
        graph = self.graph
        return any(graph.reads(arg, ["time"]) for arg in args) and not any(
            graph.reads(arg, STATEFUL) for arg in args
        )

    def rewritten(self, node: Node, args: list[int]) -> int:
        graph, op = self.graph, node.op
        if not self.in_time_alone(*args):
            return graph.rebuilt(node, args)
        if op == "lookup":
            held, line = self._at_held(args[0]), graph.line(args[0], graph.time)
            assert line is not None  # a table is read at t, perhaps shifted
            self.stops[graph("sub", graph("lookup", held, data=(node.data[0], 3)), line[1])] = None
            return graph("lookup", held, data=node.data)
        if op in COMPARISONS:
            return self._comparison(op, *args)
        if op == "floor":
            return self._floor(args[0])
        if not self.bends:
            return graph.rebuilt(node, args)
        if op in ("abs", "min", "max"):
            a, b = args if op != "abs" else (args[0], graph("neg", args[0]))
            if graph.line(graph("sub", a, b), graph.time):
                return graph("where", self._comparison("le", a, b), *((a, b) if op == "min" else (b, a)))
            self.watched[graph.rebuilt(node, args)] = graph("le", a, b)
        if op in ("tanh", "pow", "exp") or (op == "mul" and args[0] == args[1]):
            self._stop_at_zero(args[0])  # the centre of a smooth step or bump, however narrow
        return graph.rebuilt(node, args)

    def _stop_at_zero(self, node: int) -> bool:
        graph = self.graph
        line = graph.line(node, graph.time)
        if line and line[1] != graph.zero:
            self.stops[graph("neg", graph("div", line[1], line[0]))] = None
        elif line:
            self.stops[graph.zero] = None
        return line is not None

    def _at_held(self, root: int) -> int:
        graph = self.graph
        order = graph.beneath([root], lambda node: not graph.reads(node, ["time"]))
        known = {node: node for node in order if not graph.reads(node, ["time"])}
        return graph.evaluate(order, graph.rebuilt, known | {graph.time: self.held})[root]

    def _comparison(self, op: str, a: int, b: int) -> int:
        switch = self.graph(op, a, b)
        if self._stop_at_zero(self.graph("sub", a, b)):
            return self._at_held(switch)
        self.watched[switch] = switch
        return switch

    def _floor(self, argument: int) -> int:
        graph = self.graph
        switch = graph("floor", argument)
        line = graph.line(argument, graph.time)
        if line is None:
            self.watched[switch] = switch
            return switch
        slope, intercept = line
        level = self._at_held(switch)
        following = graph("add", level, graph("lt", graph.zero, slope))
        self.stops[graph("div", graph("sub", following, intercept), slope)] = None
        return level
