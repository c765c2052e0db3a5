"""Turning a parsed expression into a node of the graph."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

from kermack.base.errors import suggest
from kermack.model.equations.graph import Graph
from kermack.model.language import COMPARISONS, MAX_ELEMENTS, Blame, Declarations, Expr, Formula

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
    """What names mean. ``at_start``, no flow has been counted; only an ``observation`` may use ``new``."""

    graph: Graph
    declared: Declarations
    names: Mapping[str, int]
    at_start: bool = False
    observation: bool = False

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
        elif expr.kind == "name":
            node = self.name(expr, pooled)
        elif expr.kind == "levels":
            node = self.levels(expr, pooled)
        elif expr.kind == "call" and expr.words[0] in ("sum", "total", "new"):
            node = self.sum(expr) if expr.words[0] == "sum" else self.count(expr, pooled)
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
            return self.graph.time if name == "t" else self.graph.const(math.pi)
        if name not in self.scope.names:
            if kinds.get(name) == "move":
                raise self.blame(expr)(f'uses the move "{name}" as a value', f"Count it with total({name}).")
            if name.lower() in ("nan", "inf", "infinity"):
                raise self.blame(expr)("is not a finite number", "Give it a finite value.")
            hint = suggest(name, [*kinds, "t"], "declared names")
            raise self.blame(expr)(f'uses "{name}", which is not declared', hint)
        node = self.scope.names[name]
        return (
            self.graph.sum(node)
            if pooled and (name == "N" or kinds[name] in ("compartment", "flow"))
            else node
        )

    def levels(self, expr: Expr, pooled: bool) -> int:
        graph = self.graph
        inner = self.node(expr.args[0], pooled=False)
        selection = graph.strata.select(expr.words, self.blame(expr), graph[inner].axes)
        node = graph("sum", inner, data=selection)
        people = expr.args[0].words == ("N",) or graph.reads(inner, ("state", "count", "new"))
        return graph.sum(node, set(graph.strata.axes) - dict(selection).keys()) if pooled and people else node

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
        return self.graph.sum(node) if pooled else node
