"""The exact engine for many flows. An event updates only the rates that it changes (Gibson and Bruck 2000),
and the next is chosen by descending a tree of their sums. Runs go one at a time, since each goes its own way.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from kermack.compiler.builder import Builder
from kermack.compiler.frames import Frame, Point
from kermack.compiler.lowering import Program, layout
from kermack.compiler.memory import Array, Memory
from kermack.compiler.values import Value, fma, select
from kermack.engines.kernels.dependencies import Dependencies, Table
from kermack.engines.kernels.exact import Exact
from kermack.engines.protocol import Status, Variant
from kermack.model.language import Axes


class ExactTree(Exact):
    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        self.dependencies = Dependencies(program, self.ceilings, self.layout, variant)
        self.leaves = 1 << max(1, (self.flows.size - 1).bit_length())
        self.tree = b.memory(2 * self.leaves)  # node i is the sum of 2i and 2i + 1
        self.kept: dict[int, Array] = {node: self.storage.new_array(node) for node in self.dependencies.kept}
        self.illegal = b.memory(1).cell(0)
        self.perform = b.subroutine(self._perform)
        self.cost = 2000

    def new_state(self) -> Array:
        """The state, followed by its tracks, so that one list of changes keeps both up to date."""
        self.vector = self.b.memory(self.layout.n_values + len(self.layout.tracks))
        return self.vector.part(0, self.layout.n_values)

    def _table(self, table: Table) -> Memory:
        plan = self.buffer("plan")
        return plan.after(plan[int(table)])

    def _listed(self, edges: Table, row: int | Value) -> Iterator[Value]:
        table = self._table(edges)
        with self.b.count(table[row], table[row + 1]) as i:
            yield i

    def _point(self, axes: Axes, element: Value) -> Point:
        point = {}
        for axis in reversed(layout(self.system.strata, axes)):
            extent = self.system.strata.extent(axis)
            point[axis], element = element % extent, element // extent
        return point

    def _frame(self, time: Value, without: int | None = None) -> Frame:
        frame = self.storage.frame(time, self.x)
        frame.stored.update({node: array for node, array in self.kept.items() if node != without})
        return frame

    def _perform(self, row: Value, time: Value) -> None:
        """Redo the tasks in one row of the plan: first kept nodes, in order, and then rates."""
        b, graph, channels = self.b, self.program.graph, self.flows.channels
        kept = self.dependencies.kept
        for i in self._listed(Table.TASK_EDGES, row):
            task = self._table(Table.TASKS)[i]
            element, rate, leaf = task & 0xFFFFFFFF, b.local(0.0), b.local(0)
            for kind in b.cases(task >> 32, len(kept) + len(channels)):
                if kind < len(kept):
                    node = kept[kind]
                    frame = self._frame(time, without=node)
                    if graph[node].op == "contract":
                        self.kept[node][element] = self._product(frame, node, element)
                    else:
                        self.kept[node][element] = frame.at([node], self._point(graph[node].axes, element))[
                            0
                        ].number()
                else:
                    c = kind - len(kept)
                    rate.set(
                        self._frame(time)
                        .at([self.ceilings[c]], self._point(channels[c].axes, element))[0]
                        .number()
                    )
                    leaf.set(element + (self.leaves + self.flows.offsets[c]))
            with b.where((leaf > 0) & rate.differs(self.tree[leaf])):
                self.illegal.set(1.0, where=~(rate >= 0.0))
                self.tree[leaf] = rate
                with b.while_(lambda: leaf > 1):  # noqa: B023 (called at once)
                    rate.set(rate + self.tree[leaf ^ 1])
                    leaf.set(leaf >> 1)
                    self.tree[leaf] = rate

    def _product(self, frame: Frame, node: int, element: Value) -> Value:
        """One element of ``C @ x``, over the entries of C that are not zero."""
        graph, total = self.program.graph, self.b.local(0.0)
        for i in self._listed(Table.PRODUCT_EDGES, element + self.dependencies.product_rows[node]):
            factors: list[Any] = []
            for arg, table in zip(graph[node].args, (Table.MATRIX, Table.VECTOR), strict=True):
                at = self._table(table)[i]
                stored = frame.stored.get(arg)
                factors.append(stored[at] if stored else frame.at([arg], self._point(graph[arg].axes, at))[0])
            total.set(fma(factors[0], factors[1], total))
        return total.now

    def restart(self) -> None:
        super().restart()
        self.illegal.set(0.0)
        self.tree.fill(0.0)
        self.perform(self.b.lanes(self.dependencies.everything), self.t.now)
        tracks = self.vector.part(self.layout.n_values)
        tracks.copy(self.peaks.tracks(self.x, tracks))

    def intensity(self) -> tuple[Value, Value]:
        return self.tree[1], self.illegal.equals(0.0) & (self.tree[1] < math.inf)

    def jump(self, pick: Value) -> Value:
        b = self.b
        happened = b.local(pick < math.inf)
        with b.where(happened):
            node, rest = b.local(1), b.local(pick)
            with b.while_(lambda: node < self.leaves):
                left = self.tree[node << 1]
                onward = (rest >= left) & (self.tree[(node << 1) + 1] > 0.0)
                rest.set(rest - left, where=onward)
                node.set((node << 1) + select(onward, 1, 0))
            chosen = node - self.leaves
            if self.program.bounds:
                rate = self._true_rate(chosen)
                self.end(Status.BAD_RATE, ~(rate >= 0.0))
                happened.set(rest < rate)
            with b.where(happened):
                self._apply(chosen)
        return happened.now

    def _true_rate(self, chosen: Value) -> Value:
        b, rate = self.b, self.b.local(0.0)
        self.perform(b.lanes(self.dependencies.timed), self.t.now)
        for c in b.cases(self._table(Table.CHANNELS)[chosen], len(self.flows.channels)):
            channel = self.flows.channels[c]
            point = self._point(channel.axes, chosen - self.flows.offsets[c])
            rate.set(self._frame(self.t.now).at([channel.rate], point)[0].number())
        return rate.now

    def _apply(self, chosen: Value) -> None:
        for i in self._listed(Table.CHANGE_EDGES, chosen):
            index = self._table(Table.INDICES)[i]
            self.vector[index] += self._table(Table.AMOUNTS)[i].number()
            if self.peaks.size:
                with self.b.where(index >= self.layout.n_values):
                    self.peaks.offer(index - self.layout.n_values, self.t.now, self.vector[index])
        self.perform(chosen, self.t.now)
