"""Machine code that weighs particles by a law, and chooses among them by their weights."""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.compiler import jit, maths
from kermack.compiler.builder import SPAN, Builder
from kermack.compiler.memory import Index, Reduction, Span
from kermack.compiler.values import Value, larger, select, smaller
from kermack.engines.observing.laws import Law
from kermack.engines.observing.tracing import Traced
from kermack.engines.running import address
from kermack.model.language import LAWS


class Weighed(NamedTuple):
    """For each group: the log of its mean weight, and its effective number of particles. Both are 0 weights' -inf and 0."""

    log_mean: Floats
    effective: Floats
    ancestors: Indices


def _compiled(emit: Callable[[Builder], None]) -> jit.Machine:
    target = jit.target()
    b = Builder(1, target.native, spans=True)
    emit(b)
    return jit.machine_code(b.text(), target.cpu, target.features)


def _pieces(b: Builder, count: Value) -> Iterator[Index]:
    """Spans below a count, and then each that is left."""
    whole = count & -SPAN
    with b.count(0, whole, SPAN) as first:
        yield Span(first, SPAN)
    with b.count(whole, count) as one:
        yield one


@functools.cache
def _weigher(law: Law, target: jit.Target) -> jit.Machine:
    def emit(b: Builder) -> None:
        logs, count, seen = b.buffer(0), b.argument(1, "int"), b.argument(2, "float")
        with b.count(0, count, SPAN) as first:
            here = Span(first, SPAN)
            args = [Traced(logs[here + count * (1 + place)]) for place in range(len(LAWS[law.name]))]
            row: Any = Traced(seen.spread(SPAN))
            logs[here] += law.log_density(row, *args).value

    return _compiled(emit)


def _emit_choice(b: Builder) -> None:
    """Systematic resampling (Kitagawa 1996), in each group apart. A weight that is no number counts as 0."""
    groups, size = b.argument(4, "int"), b.argument(5, "int")
    with b.count(0, groups) as group:
        first = group * size
        logs, weights = (b.buffer(place).after(first) for place in (0, 1))
        figures, ancestors = b.buffer(2).after(3 * group), b.buffer(3, "int").after(first)
        highest, total, squares = (
            Reduction(b, larger, -math.inf),
            Reduction(b, Value.__add__, 0.0),
            Reduction(b, Value.__add__, 0.0),
        )
        for i in _pieces(b, size):
            highest.add(select(logs[i] < math.inf, logs[i], -math.inf))
        top = highest.result()
        alive = top > -math.inf
        for i in _pieces(b, size):
            gap = logs[i] - top
            weights[i] = weight = select(
                alive.spread(gap.width), ((gap <= 0.0) & (gap > -700.0)).keep(maths.exp(gap)), 1.0
            )
            total.add(weight)
            squares.add(weight * weight)
        whole, count = total.result(), size.number()
        scale, edge, start = count / whole, b.local(figures[2]), b.local(0)
        figures[0] = top + maths.log(whole / count)
        figures[1] = alive.keep(whole * whole / squares.result())
        # Each particle marks where its copies begin, over the marks of those that have none.
        with b.count(0, size) as i:
            ancestors[start.now] = first + i
            edge.set(edge + weights[i] * scale)
            start.set(smaller(edge, count).integer())
        latest = b.local(first)
        with b.count(0, size) as i:
            mark = ancestors[i]
            latest.set(mark, where=(mark > latest) & (weights[select(mark > first, mark - first, 0)] > 0.0))
            ancestors[i] = latest
        ancestors[size] = 0


@functools.cache
def _chooser(target: jit.Target) -> jit.Machine:
    return _compiled(_emit_choice)


class Weights:
    """The ``logs`` of the weights of some ``groups`` of particles, each of one ``size``."""

    def __init__(self, groups: int, size: int) -> None:
        self.groups, self.size, self.count = groups, size, groups * size
        self._table = np.ones((1 + max(map(len, LAWS.values())), -(-self.count // SPAN) * SPAN))
        self.logs, self._spare, self._target = (
            self._table[0, : self.count],
            np.empty(self.count),
            jit.target(),
        )
        self.logs[:] = 0

    def weigh(self, law: Law, seen: float, args: Sequence[Any]) -> None:
        """Add the log density of one value, given each particle's arguments."""
        for row, arg in zip(self._table[1:], args, strict=False):
            row[: self.count] = np.ravel(arg)
        header = struct.pack("2Qd", address(self._table), self._table.shape[1], seen)
        _weigher(law, self._target).call(header, 0)

    def choose(self, rng: np.random.Generator) -> Weighed:
        """Draw each group's ancestors, and begin the weights anew. Where none has any, all go on."""
        figures, ancestors = np.empty((self.groups, 3)), np.zeros(self.count + 1, np.int64)
        figures[:, 2] = rng.random(self.groups)
        buffers = map(address, (self._table, self._spare, figures, ancestors))
        _chooser(self._target).call(struct.pack("6Q", *buffers, self.groups, self.size), 0)
        self.logs[:] = 0
        return Weighed(figures[:, 0], figures[:, 1], ancestors[:-1])
