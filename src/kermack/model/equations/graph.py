"""Expressions with their names resolved: one shared graph, and the one routine that evaluates it.

A node is an index into the graph, and always comes after its arguments. Its operation is one of

- leaves: ``const``, ``input`` (a number of the model), ``time``, ``state`` (a block of compartment values),
  ``count`` and ``new`` (of a flow), ``control`` (what interventions have done to a parameter), ``mask``
  and ``level`` (the index along an axis);
- arithmetic: ``add sub mul div mod pow neg min max`` and the elementary functions;
- logic, where true is 1 and false is 0: ``lt le eq ne and or not where``;
- strata: ``sum`` over chosen levels, and ``contract`` for ``C @ x``;
- ``lookup`` in a table over time, and ``whole``, which rounds in the engines that count whole people;
- in observations only: ``delay``, whose last argument is the leaf ``past``; and the leaves ``column``, of the data,
  and ``day``, the share of a row that falls on a day of the week.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from kermack.model.language import Axes, Selection, Strata

T = TypeVar("T")

ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}
LOGICAL = frozenset({"lt", "le", "eq", "ne", "and", "or", "not"})
STATEFUL = frozenset({"state", "count", "new"})
CHANGING = STATEFUL | {"time", "control"}
_NONE: frozenset[str] = frozenset()


class Node(NamedTuple):
    op: str
    args: tuple[int, ...]
    axes: Axes
    data: Any = None


class Graph:
    """A growing list of distinct nodes."""

    def __init__(self, strata: Strata) -> None:
        self.strata = strata
        self.nodes: list[Node] = []
        self.leaves: list[frozenset[str]] = []  # for each node, the kinds of leaf beneath it
        self.elements = 0  # of all nodes together
        self._index: dict[Node, int] = {}
        self.zero, self.one = self.const(0), self.const(1)
        self.time = self.leaf("time")

    def copy(self) -> Graph:
        """A graph with the same nodes, which can grow without touching this one."""
        twin = Graph(self.strata)
        twin.nodes, twin.leaves, twin._index = list(self.nodes), list(self.leaves), dict(self._index)
        return twin

    def __getitem__(self, index: int) -> Node:
        return self.nodes[index]

    def _intern(self, node: Node) -> int:
        if node not in self._index:
            self._index[node] = len(self.nodes)
            self.nodes.append(node)
            self.elements += self.strata.count(node.axes) if node.axes else 1
            self.leaves.append(_NONE.union(*(self.leaves[a] for a in node.args)) or frozenset([node.op]))
        return self._index[node]

    def leaf(self, op: str, data: Any = None, axes: Axes = ()) -> int:
        return self._intern(Node(op, (), axes, data))

    def const(self, value: float) -> int:
        return self.leaf("const", float(value))

    def mask(self, selection: Selection) -> int:
        """1 in the selected strata, and 0 elsewhere."""
        return self.leaf("mask", selection, tuple(axis for axis, _ in selection)) if selection else self.one

    def __call__(self, op: str, *args: int, data: Any = None) -> int:
        """The node for ``op(*args)``, with sums and products of 0 and 1 folded away."""
        folded = self._fold(op, args)
        if folded is not None:
            return folded
        axes = {axis for arg in args for axis in self.nodes[arg].axes}
        if op == "sum":
            axes -= {axis for axis, _ in data}
        elif op == "contract":
            rank = self.strata.rank
            matrix, vector = (set(self.nodes[arg].axes) for arg in args)
            axes = {a for a in matrix if a < rank} | {a for a in vector if a + rank not in matrix}
        return self._intern(Node(op, args, tuple(sorted(axes)), data))

    def _fold(self, op: str, args: tuple[int, ...]) -> int | None:
        first, last = args[0], args[-1]
        if op == "where":
            return args[1] if first == self.one or args[1] == last else last if first == self.zero else None
        if (op in ("add", "sub", "neg") and last == self.zero) or (
            op in ("mul", "div", "pow") and last == self.one
        ):
            return first
        if (op == "add" and first == self.zero) or (op == "mul" and first == self.one):
            return last
        return self.zero if op == "mul" and self.zero in args else None

    def add_all(self, terms: Sequence[int]) -> int:
        """A sum, added pairwise so that no addition waits on a long chain."""
        if len(terms) <= 1:
            return terms[0] if terms else self.zero
        half = (len(terms) + 1) // 2
        return self("add", self.add_all(terms[:half]), self.add_all(terms[half:]))

    def sum(self, node: int, axes: Iterable[int] | None = None) -> int:
        """The sum over whole dimensions; by default, over all strata."""
        strata = self.strata
        selection = tuple(
            (a, tuple(range(strata.extent(a)))) for a in sorted(strata.axes if axes is None else axes)
        )
        return self("sum", node, data=selection) if selection else node

    def reads(self, node: int, kinds: Iterable[str]) -> bool:
        """Whether the value depends on a leaf of one of these kinds."""
        return not self.leaves[node].isdisjoint(kinds)

    def beneath(self, roots: Iterable[int], stop: Callable[[int], bool] | None = None) -> list[int]:
        """The roots and all that they depend on, in order. The search does not pass nodes that ``stop``."""
        seen = set(roots)
        pending = list(seen)
        while pending:
            index = pending.pop()
            if stop is None or not stop(index):
                fresh = set(self.nodes[index].args) - seen
                seen |= fresh
                pending.extend(fresh)
        return sorted(seen)

    def evaluate(
        self, order: Iterable[int], rule: Callable[[Node, list[T]], T], known: Mapping[int, T] | None = None
    ) -> dict[int, T]:
        """Apply ``rule`` to each node in ``order`` and its arguments' values, whatever their type."""
        values = dict(known or {})
        for index in order:
            if index not in values:
                node = self.nodes[index]
                values[index] = rule(node, [values[arg] for arg in node.args])
        return values

    def rebuilt(self, node: Node, args: Sequence[int]) -> int:
        """``node`` with other arguments."""
        return self(node.op, *args, data=node.data) if args else self._intern(node)

    def line(self, root: int, variable: int) -> tuple[int, int] | None:
        """Slope and intercept of ``root`` in ``variable``, or None unless it is a straight line in it."""
        Line = tuple[int, int] | None

        def rule(node: Node, args: list[Line]) -> Line:
            lines = [arg for arg in args if arg is not None]
            if len(lines) < len(args):
                return None
            slopes, intercepts = [line[0] for line in lines], [line[1] for line in lines]
            flat = [slope == self.zero for slope in slopes]
            if all(flat):
                slope = self.zero
            elif node.op in ("add", "sub", "neg") or (node.op == "sum" and not self[variable].axes):
                slope = self.rebuilt(node, slopes)
            elif node.op in ("mul", "where") and flat[0]:
                slope = self(node.op, intercepts[0], *slopes[1:])
            elif node.op in ("mul", "div") and flat[1]:
                slope = self(node.op, slopes[0], intercepts[1])
            else:
                return None
            return slope, self.rebuilt(node, intercepts)

        known: dict[int, Line] = {variable: (self.one, self.zero)}
        return self.evaluate(self.beneath([root], known.__contains__), rule, known)[root]

    def cancel(self, root: int, factor: int) -> int | None:
        """``root / factor`` with no division, or None unless ``factor`` is a factor of ``root``."""

        def rule(node: Node, args: list[int | None]) -> int | None:
            found = [arg for arg in args if arg is not None]
            if node.op in ("add", "sub", "neg") and len(found) == len(args):
                return self(node.op, *found)
            if node.op in ("mul", "div") and args[0] is not None:
                return self(node.op, args[0], node.args[1])
            if node.op == "mul" and args[1] is not None:
                return self("mul", node.args[0], args[1])
            if node.op == "where" and args[1] is not None and args[2] is not None:
                return self("where", node.args[0], args[1], args[2])
            return None

        known: dict[int, int | None] = {factor: self.one, self.zero: self.zero}
        return self.evaluate(self.beneath([root], known.__contains__), rule, known)[root]

    def per(self, root: int, factor: int) -> int:
        """``root / factor``; where the factor does not cancel, this is 0 when the factor is."""
        cancelled = self.cancel(root, factor)
        if cancelled is not None:
            return cancelled
        empty = self("eq", factor, self.zero)
        return self("where", empty, self.zero, self("div", root, self("where", empty, self.one, factor)))
