"""Turning a parsed expression into a node of the graph."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kermack.base.errors import suggest
from kermack.model.equations.graph import CHANGING, Graph, Node
from kermack.model.language import (
    COMPARISONS,
    MAX_ELEMENTS,
    Blame,
    Declarations,
    Expr,
    Formula,
    Observation,
    Selection,
    no_calendar,
)
from kermack.tables.time import Calendar

MAX_NODES = 200_000
MAX_WORK = 100_000_000  # values in all nodes together

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div", "%": "mod", "and": "and", "or": "or"}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}


def check_size(graph: Graph, blame: Blame) -> None:
    if len(graph.nodes) > MAX_NODES or graph.elements > MAX_WORK:
        raise blame(
            f"takes the model past its limit of {MAX_NODES:,} operations, or of {MAX_WORK:,} over all strata",
            "Simplify the model, and give arrays as numbers rather than as expressions.",
        )


class Scope(NamedTuple):
    """What names mean. ``at_start``, no flow has been counted; only an ``observation`` may look at its row.

    The run's time is ``now``, of which the model's time 0 is ``shift``. An observation may be ``within`` some strata,
    and its ``own`` law lets it read columns of the data. Its dates follow ``calendar``. A goal gathers its ``summaries``:
    each ``peak`` or ``integral`` with the text within it, which then stands as an input of that name.
    """

    graph: Graph
    declared: Declarations
    names: Mapping[str, int]
    at_start: bool = False
    observation: bool = False
    now: int | None = None
    shift: int = 0  # the node of zero
    within: Selection = ()
    own: Observation | None = None
    calendar: Calendar | None = None
    summaries: dict[str, tuple[str, str]] | None = None

    @property
    def clock(self) -> int:
        return self.graph.time if self.now is None else self.now

    def each(self, formula: Formula, matrix: bool = False) -> int:
        """The value in each stratum. Unless ``matrix``, it may not keep a matrix's second index."""
        node = _Resolver(self, formula).node(formula.tree, pooled=False)
        if not matrix and any(axis >= self.graph.strata.rank for axis in self.graph[node].axes):
            raise formula.error(
                "is a matrix, where one value per stratum belongs", "Apply the matrix with @, as in C @ I."
            )
        return node

    def overall(self, formula: Formula) -> int:
        """One value for the whole population: compartments, flows and N stand for their sums."""
        node = _Resolver(self, formula).node(formula.tree, pooled=True)
        counted = self.own and self.own.law in ("poisson", "negbin") and formula is self.own.arguments[0]
        if counted and self.graph[node].axes and self.graph.reads(node, ("state", "count", "new")):
            resolver = _Resolver(self, formula)  # a mean count that differs by stratum is that of their total
            node = resolver.pooled(resolver.node(formula.tree, pooled=False), people=True)
        if axes := self.graph[node].axes:
            dimension = self.graph.strata.names[axes[0] % self.graph.strata.rank]
            raise formula.error(
                f"differs by {dimension}, where one number belongs",
                "Add the strata up with sum(...), or choose one with [level].",
            )
        return node


class _Resolver:
    def __init__(self, scope: Scope, formula: Formula) -> None:
        self.scope, self.formula, self.graph = scope, formula, scope.graph

    def blame(self, expr: Expr) -> Blame:
        return lambda problem, hint: self.formula.error(problem, hint, expr)

    def node(self, expr: Expr, pooled: bool) -> int:
        graph = self.graph
        if expr.kind == "number":
            node = graph.const(expr.value)
        elif expr.kind == "date":
            node = graph("sub", graph.const(self.date(expr)), self.scope.shift)
        elif expr.kind == "name":
            node = self.name(expr, pooled)
        elif expr.kind == "levels":
            node = self.levels(expr, pooled)
        elif expr.kind == "call" and expr.words[0] in ("sum", "total", "new"):
            node = self.sum(expr) if expr.words[0] == "sum" else self.count(expr, pooled)
        elif expr.kind == "call" and expr.words[0] in ("delay", "weekday"):
            node = self.reported(expr, pooled)
        elif expr.kind == "call" and expr.words[0] in ("peak", "integral"):
            node = self.summary(expr)
        else:
            node = self.operation(expr, [self.node(arg, pooled) for arg in expr.args])
        check_size(graph, self.blame(expr))
        if graph.strata.count(graph[node].axes) > MAX_ELEMENTS:
            raise self.blame(expr)(
                f"has more than the limit of {MAX_ELEMENTS:,} values",
                "Bracket each matrix with what it is applied to.",
            )
        return node

    def operation(self, expr: Expr, args: list[int]) -> int:
        graph = self.graph
        if expr.kind == "call":
            op = expr.words[0]
            return (
                functools.reduce(lambda a, b: graph(op, a, b), args) if len(args) > 1 else graph(op, args[0])
            )
        if expr.kind != "chain":
            return graph({"power": "pow", "if": "where"}.get(expr.kind, expr.kind), *args)
        if expr.words[0] in COMPARISONS:
            tests = [
                graph(_COMPARISONS[word], *((b, a) if word[0] == ">" else (a, b)))
                for word, a, b in zip(expr.words, args, args[1:], strict=False)
            ]
            return functools.reduce(lambda a, b: graph("and", a, b), tests)
        node = args[0]
        for word, arg in zip(expr.words, args[1:], strict=True):
            node = self.contract(expr, node, arg) if word == "@" else graph(_OPERATORS[word], node, arg)
        return node

    def contract(self, expr: Expr, matrix: int, vector: int) -> int:
        graph = self.graph
        if matrix == graph.zero:
            return matrix
        if [any(axis >= graph.strata.rank for axis in graph[side].axes) for side in (matrix, vector)] != [
            True,
            False,
        ]:
            raise self.blame(expr)(
                "uses @ without a matrix on its left and a value per stratum on its right",
                'Declare the matrix as C = { by = ["age", "age"], value = [[...], ...] }, and write C @ (I / N).',
            )
        return graph("contract", matrix, vector)

    def name(self, expr: Expr, pooled: bool) -> int:
        name, kinds = expr.words[0], self.scope.declared.kinds
        if name in ("t", "pi"):
            return (
                self.graph("sub", self.scope.clock, self.scope.shift)
                if name == "t"
                else self.graph.const(math.pi)
            )
        if name not in self.scope.names:
            if kinds.get(name) == "move":
                raise self.blame(expr)(f'uses the move "{name}" as a value', f"Count it with total({name}).")
            if name.lower() in ("nan", "inf", "infinity"):
                raise self.blame(expr)("is not a finite number", "Give it a finite value.")
            if self.scope.own:
                return self.graph.leaf("column", name)
            hint = suggest(name, [*kinds, "t"], "declared names")
            raise self.blame(expr)(f'uses "{name}", which is not declared', hint)
        node = self.scope.names[name]
        return self.pooled(node, name == "N" or kinds[name] in ("compartment", "flow")) if pooled else node

    def pooled(self, node: int, people: bool, done: Collection[int] = ()) -> int:
        """A value ``within`` the scope's strata; and if it counts people, summed over the other axes not yet ``done``."""
        graph, within = self.graph, dict(self.scope.within)
        axes = [
            a
            for a in (graph.strata.axes if people else graph[node].axes)
            if a not in done and (people or a in within)
        ]
        chosen = tuple((a, within.get(a) or tuple(range(graph.strata.extent(a)))) for a in axes)
        return graph("sum", node, data=chosen) if chosen else node

    def date(self, expr: Expr) -> float:
        date, where = np.datetime64(expr.words[0]), self.formula._replace(tree=expr)
        if not self.scope.observation:
            return self.scope.declared.time_of(date, where)
        if self.scope.calendar is None:
            raise no_calendar(where)
        return float(self.scope.calendar.time(date))

    def reported(self, expr: Expr, pooled: bool) -> int:
        """``delay`` or ``weekday``."""
        graph, blame, function = self.graph, self.blame(expr), expr.words[0]
        if not self.scope.observation:
            raise blame(
                f"uses {function}(), which belongs in observations",
                "For a wait within the model, add a compartment, with stages if need be.",
            )
        value, *rest = (self.node(arg, pooled) for arg in expr.args)
        if any(graph.reads(node, (*CHANGING, "column", "day")) for node in rest):
            raise blame(
                f"gives {function} a value that changes during the run", "After x, give only parameters."
            )
        if function == "weekday":
            names = self.scope.own.weekdays if self.scope.own else []
            if not (rest or names):
                raise blame(
                    "has no factors for weekday()", "Use it within a law, or follow x with seven factors."
                )
            factors = rest or [graph.leaf("input", name) for name in names]
            own = graph.add_all(
                [graph("mul", each, graph.leaf("day", day)) for day, each in enumerate(factors)]
            )
            return graph(
                "mul", value, graph("div", own, graph("div", graph.add_all(factors), graph.const(7)))
            )
        if graph.reads(value, ["column"]):
            name = next(graph[n].data for n in graph.beneath([value]) if graph[n].op == "column")
            hint = suggest(name, self.scope.declared.kinds, "declared names")
            raise blame(f'delays "{name}", which is not declared', f"A column cannot be delayed. {hint}")
        if graph.reads(value, ["new"]) and not _adds_up(graph, value):
            raise blame(
                "delays something that is not in proportion to its counts",
                "Inside delay(), new(...) may be multiplied and added to other counts. Do the rest outside.",
            )
        return graph("delay", value, *rest, graph.leaf("past"))

    def summary(self, expr: Expr) -> int:
        function, inner, known = expr.words[0], expr.args[0], self.scope.summaries
        if known is None:
            raise self.blame(expr)(
                f"uses {function}(), which belongs in an objective or a constraint, and not within another",
                "For a running total within a model, add a flow and take its total().",
            )
        self.scope._replace(summaries=None).overall(self.formula._replace(tree=inner))
        text = self.formula.text[slice(*expr.span)].partition("(")[2].rpartition(")")[0].strip()
        known[name := f"{function}({text})"] = function, text
        return self.graph.leaf("input", name)

    def levels(self, expr: Expr, pooled: bool) -> int:
        graph = self.graph
        inner = self.node(expr.args[0], pooled=False)
        selection = graph.strata.select(expr.words, self.blame(expr), graph[inner].axes)
        node = graph("sum", inner, data=selection)
        people = expr.args[0].words == ("N",) or graph.reads(inner, ("state", "count", "new"))
        return self.pooled(node, people, dict(selection)) if pooled else node

    def sum(self, expr: Expr) -> int:
        for dimension in expr.args[1:]:
            if dimension.kind != "name":
                raise self.blame(dimension)(
                    "gives sum a second value", "Write sum(x), or sum(x, age) for one dimension."
                )
        axes = {self.graph.strata.axis(arg.words[0], self.blame(arg)) for arg in expr.args[1:]}
        return self.graph.sum(self.node(expr.args[0], pooled=False), axes or None)

    def count(self, expr: Expr, pooled: bool) -> int:
        function, flow = expr.words[0], expr.args[0]
        if flow.kind == "levels":  # new(infection[0-19]) means new(infection)[0-19]
            call = Expr("call", flow.args, expr.words, span=expr.span)
            return self.levels(Expr("levels", (call,), flow.words, span=expr.span), pooled)
        counted = [*self.scope.declared.flows, *self.scope.declared.moves]
        name = flow.words[0] if flow.kind == "name" else self.formula.text[slice(*flow.span)]
        if name not in counted:
            hint = (
                f"The flows are: {', '.join(counted[:20])}."
                if name in self.scope.names
                else suggest(name, counted, "flows")
            )
            raise self.blame(flow)(f'takes {function}() of "{name}", which is not a flow', hint)
        if function == "new" and not self.scope.observation:
            raise self.blame(expr)(
                "uses new(), which belongs in observations", f"Use total({name}) for the count so far."
            )
        if self.scope.at_start:
            return self.graph.zero
        node = self.graph.leaf(
            "new" if function == "new" else "count", counted.index(name), self.graph.strata.axes
        )
        return self.pooled(node, True) if pooled else node


def _adds_up(graph: Graph, root: int) -> bool:
    """Whether a value is linear in ``new``, so that its value over an interval is the sum of those over its parts."""

    def degree(node: Node, args: list[float]) -> float:
        if not any(args):
            return float(node.op == "new")
        if node.op in ("mul", "contract"):
            return sum(args)
        if node.op == "where" and not args[0]:
            args = [each for each, arg in zip(args[1:], node.args[1:], strict=True) if arg != graph.zero]
            return args[0] if len(set(args)) == 1 else math.nan
        if node.op in ("add", "sub", "neg", "sum") and len(set(args)) == 1:
            return args[0]
        return args[0] if node.op in ("div", "delay") and not any(args[1:]) else math.nan

    return graph.evaluate(graph.beneath([root]), degree)[root] == 1
