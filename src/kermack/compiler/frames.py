"""Evaluating a program's nodes in lanes. Strata become loops."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.lowering import NEARLY, Program, layout
from kermack.compiler.memory import Array, Index, Memory, Span, shifted
from kermack.compiler.values import Value, fma, larger, select, smaller
from kermack.model.equations import ARITHMETIC, Node
from kermack.model.language import Axes

Point = Mapping[int, Index]  # a level for each axis

REDUCTIONS = ("sum", "contract")
_ACCUMULATORS = 32  # elements of a product summed side by side, enough to hide the latency of each sum

_NUMERIC: dict[str, Callable[..., Value]] = {
    **ARITHMETIC,
    "abs": abs,
    "pow": maths.power,
    "min": lambda a, b: select(a.differs(a), a, smaller(a, b)),  # NaN in either must show
    "max": lambda a, b: select(a.differs(a), a, larger(a, b)),
    "lt": operator.lt,
    "le": operator.le,
    "eq": Value.equals,
    "ne": Value.differs,
    **{name: getattr(maths, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor")},
}
_LOGIC: dict[str, Callable[..., Value]] = {"and": operator.and_, "or": operator.or_, "not": operator.invert}


class Storage:
    """The arrays of a kernel that nodes read: the input row, the controls, held nodes and temporaries."""

    def __init__(self, b: Builder, program: Program, controls: Memory, tables: Memory) -> None:
        self.b, self.program, self.graph, self.strata = b, program, program.graph, program.strata
        self.row = b.memory(program.n_constants + program.system.n_states)
        self.controls = controls
        self.clock = {name: b.memory(1).cell(0) for name in ("held", "from", "to")}
        self.constants: dict[int, Array] = {node: self.row.part(at) for node, at in program.constants.items()}
        self.held: dict[int, Array] = {node: self.new_array(node) for node in program.held}
        self.temporaries: dict[int, Array] = {}
        offsets = np.cumsum([0, *(table.size for table in program.system.tables)])
        self.tables = [tables.part(int(a), int(b - a)) for a, b in itertools.pairwise(offsets)]

    def new_array(self, node: int) -> Memory:
        return self.b.memory(self.strata.count(self.graph[node].axes))

    def frame(self, time: Value | None = None, state: Array | None = None) -> Frame:
        """The nodes at one time and state. In ``state``, the counts follow the compartments."""
        return Frame(self, {**self.constants, **self.held}, time, state)

    def refresh(self) -> None:
        """Work out the held nodes anew, after the clock or the controls have changed."""
        Frame(self, dict(self.constants), None, None).write(list(self.held), list(self.held.values()))

    def position(self, axes: Axes, point: Point) -> Index:
        """Where the element at ``point`` lies in an array with these axes."""
        index: Any = 0
        for axis in layout(self.strata, axes):
            index = shifted(point[axis], index * self.strata.extent(axis))
        return index  # type: ignore[no-any-return]

    def levels(self, over: Sequence[tuple[int, Sequence[int]]]) -> Iterator[Point]:
        """Loops over the chosen levels of some axes."""
        if not over:
            yield {}
            return
        axis, levels = over[0]
        listed = None if levels[-1] - levels[0] + 1 == len(levels) else self.b.table(np.array(levels))
        for i in self.b.range(len(levels)):
            level = shifted(i, levels[0]) if listed is None else listed[i]
            for rest in self.levels(over[1:]):
                yield {axis: level, **rest}

    def points(self, axes: Axes, span: int | None = None) -> Iterator[Point]:
        """Loops over every element with these axes."""
        if not axes:
            yield {}
            return
        *outer, last = layout(self.strata, axes)
        whole = [(axis, range(self.strata.extent(axis))) for axis in outer]
        if span:  # a product: one panel of the matrix stays in the cache for all the other axes
            for index in self.b.each(self.strata.extent(last), span):
                yield from ({**point, last: index} for point in self.levels(whole))
        else:
            for point in self.levels(whole):
                yield from ({**point, last: index} for index in self.b.each(self.strata.extent(last)))


class Frame:
    """Values at one time and state. What it has worked out holds only within the block that made it."""

    def __init__(
        self, storage: Storage, stored: dict[int, Array], time: Value | None, state: Array | None
    ) -> None:
        self.storage, self.b, self.graph, self.strata = storage, storage.b, storage.graph, storage.strata
        self.stored, self.time, self.state = stored, time, state
        self.scalars: dict[int, Value] = {}
        self._segments: dict[tuple[str, int], Value] = {}

    def _known(self, node: int) -> bool:
        return node in self.stored or node in self.scalars

    def prepare(self, roots: Sequence[int]) -> None:
        """Work out, outside any loop, what is the same in all strata and what sums over them."""
        order = [node for node in self.graph.beneath(roots, self._known) if not self._known(node)]
        operands = {
            arg for node in order if self.graph[node].op == "contract" for arg in self.graph[node].args
        }
        with self.b.masked(None):
            for node in order:
                axes, op = self.graph[node].axes, self.graph[node].op
                if not axes:
                    self.scalars[node] = self.at([node], {})[0]
                elif op in REDUCTIONS or (node in operands and self.graph[node].args):
                    if node not in self.storage.temporaries:
                        self.storage.temporaries[node] = self.storage.new_array(node)
                    array = self.storage.temporaries[node]
                    for point in self.storage.points(axes, _ACCUMULATORS if op in REDUCTIONS else None):
                        array[self.storage.position(axes, point)] = self.at([node], point)[0].number()
                    self.stored[node] = array

    def value(self, node: int) -> Value:
        """A node that has no axes, in every lane."""
        self.prepare([node])
        return self.b.lanes(self.at([node], {})[0])

    def each(self, node: int) -> Iterator[tuple[Index, Value]]:
        """Each element of a node, with its position."""
        self.prepare([node])
        axes = self.graph[node].axes
        for point in self.storage.points(axes):
            yield self.storage.position(axes, point), self.at([node], point)[0].number()

    def write(
        self, roots: Sequence[int], arrays: Sequence[Array], axes: Sequence[Axes] | None = None
    ) -> None:
        """Store each root in its array, spread over ``axes``. Those of one shape share a loop."""
        self.prepare(roots)
        shapes = axes or [self.graph[root].axes for root in roots]
        for shape in dict.fromkeys(shapes):
            chosen = [i for i, other in enumerate(shapes) if other == shape]
            for point in self.storage.points(shape):
                position = self.storage.position(shape, point)
                for i, value in zip(chosen, self.at([roots[i] for i in chosen], point), strict=True):
                    arrays[i][position] = value.number()

    def at(self, roots: Sequence[int], point: Point) -> list[Value]:
        """The elements at ``point`` of roots that are prepared, or whose own sums are to be done here."""
        graph = self.graph
        order = graph.beneath(roots, lambda node: self._known(node) or graph[node].op in REDUCTIONS)
        known = {}
        for node in order:
            if node in self.scalars:
                known[node] = self.scalars[node]
            elif node in self.stored:
                known[node] = self.stored[node][self.storage.position(graph[node].axes, point)]
            elif graph[node].op in REDUCTIONS:
                known[node] = self._reduce(graph[node], point)
        values = graph.evaluate(order, lambda node, args: self._rule(node, args, point), known)
        return [values[root] for root in roots]

    def _rule(self, node: Node, args: list[Value], point: Point) -> Value:
        op, storage = node.op, self.storage
        if op == "pow" and node.data == NEARLY:
            return maths.near_power(*(arg.number() for arg in args))
        if op in _NUMERIC:
            return _NUMERIC[op](*(arg.number() for arg in args))
        if op in _LOGIC:
            return _LOGIC[op](*(arg.truth() for arg in args))
        if op == "where":
            return select(args[0].truth(), args[1].number(), args[2].number())
        if op == "lookup":
            return self._lookup(args[0], *node.data)
        if op in storage.clock:
            return storage.clock[op].now
        if op == "control":
            return storage.controls[shifted(storage.position(node.axes, point), node.data)]
        assert self.time is not None and self.state is not None
        if op == "time":
            return self.time
        first = node.data * self.strata.size + (storage.program.system.n_states if op == "count" else 0)
        return self.state[shifted(storage.position(node.axes, point), first)]

    def _reduce(self, node: Node, point: Point) -> Value:
        b, rank = self.b, self.strata.rank
        width = max([b.width, *(point[axis].width for axis in node.axes if isinstance(point[axis], Span))])  # type: ignore[union-attr]
        total = b.local(0.0, width)
        if node.op == "sum":
            over = list(node.data)
        else:
            over = [(a, range(self.strata.extent(a))) for a in self.graph[node.args[0]].axes if a >= rank]
        for levels in self.storage.levels(over):
            inner = {**point, **levels}
            if node.op == "sum":
                total.set(total + self.at(node.args, inner)[0].number())
            else:
                met = {**point, **{axis - rank: level for axis, level in levels.items()}}
                (weight,), (value,) = self.at(node.args[:1], inner), self.at(node.args[1:], met)
                total.set(fma(weight.number(), value.number(), total))
        return total.now

    def _lookup(self, time: Value, table: int, column: int) -> Value:
        """A column of the segment that holds ``time``, found by bisection."""
        b, segments = self.b, self.storage.tables[table]
        if (key := (time.ref, table)) not in self._segments:
            first, remaining = b.local(0), b.local(segments.size // 4, 1)
            with b.masked(None), b.while_(lambda: remaining > 1):
                half = remaining >> 1
                first.set(first + half, where=segments.gather((first + half) << 2) <= time)
                remaining.set(remaining - half)
            self._segments[key] = first << 2
        return segments.gather(self._segments[key] + column)
