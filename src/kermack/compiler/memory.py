"""Variables and arrays of lane values. A store changes only the lanes that the builder's mask allows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from kermack.compiler.values import Kind, Operand, Value, select

if TYPE_CHECKING:
    from kermack.compiler.builder import Builder


@dataclass(frozen=True)
class Span:
    """``width`` neighbouring elements at once. With one run at a time, they fill the vector instead."""

    start: int | Value
    width: int

    def __add__(self, offset: int | Value) -> Span:
        return Span(self.start + offset, self.width)

    __radd__ = __add__


Index = int | Value | Span


def shifted(index: Index, offset: int | Value) -> Index:
    return index if isinstance(offset, int) and not offset else index + offset


class Var(Value):
    """A value that can be set. Each use reads it anew; ``now`` keeps what it holds at this point."""

    def __init__(self, b: Builder, address: Callable[[], str], kind: Kind, width: int) -> None:
        super().__init__(b, "", kind, width)
        self.address = address

    @property
    def ref(self) -> str:
        return self.b.load(self.type, self.address())

    @property
    def now(self) -> Value:
        return Value(self.b, self.ref, self.kind, self.width)

    def set(self, value: Operand, where: Value | None = None) -> None:
        mask = self.b.mask if self.width > 1 else None
        if where is not None:
            mask = where if mask is None else mask & where
        new, old = self.b.alike(value, self)
        self.b.store((new if mask is None else select(mask, new, old)).typed, self.address())


class Array:
    """Values by index. In memory, element i holds its lanes side by side."""

    def __init__(self, b: Builder, size: int, cell: Callable[[Index], Var]) -> None:
        self.b, self.size, self.cell = b, size, cell

    def __getitem__(self, index: Index) -> Value:
        return self.cell(index).now

    def __setitem__(self, index: Index, value: Operand) -> None:
        self.cell(index).set(value)

    def part(self, offset: int, size: int | None = None) -> Array:
        size = self.size - offset if size is None else size
        return Array(self.b, size, lambda index: self.cell(shifted(index, offset)))

    def fill(self, value: Operand) -> None:
        for i in self.b.each(self.size):
            self[i] = value

    def copy(self, source: Array) -> None:
        for i in self.b.each(min(self.size, source.size)):
            self[i] = source[i]


def in_registers(b: Builder, cells: Sequence[Var]) -> Array:
    def cell(index: Index) -> Var:
        assert isinstance(index, int)
        return cells[index]

    return Array(b, len(cells), cell)


class Memory(Array):
    """An array at an address. ``offset`` is its place in the workspace, in numbers, if it lies there."""

    def __init__(
        self, b: Builder, base: Callable[[], str], size: int, kind: Kind, width: int, offset: int = 0
    ) -> None:
        super().__init__(b, size, self._cell)
        self.base, self.kind, self.width, self.offset = base, kind, width, offset

    def _cell(self, index: Index) -> Var:
        start, width = (index.start, index.width) if isinstance(index, Span) else (index, self.width)
        return Var(self.b, lambda: self.b.element(self.base(), start, self.width), self.kind, width)

    def part(self, offset: int, size: int | None = None) -> Memory:
        size = self.size - offset if size is None else size
        return self._view(offset * self.width, size, self.width)

    def _view(self, start: int | Value, size: int, width: int) -> Memory:
        offset = self.offset + start if isinstance(start, int) else 0
        return Memory(self.b, lambda: self.b.element(self.base(), start, 1), size, self.kind, width, offset)

    def after(self, start: Value) -> Memory:
        """Plain numbers, from element ``start`` on."""
        address = self.b.element(self.base(), start, 1)
        return Memory(self.b, lambda: address, self.size, self.kind, 1)

    def in_lane(self, lane: int | Value) -> Array:
        """One lane's elements, as plain numbers."""
        if self.width == 1:
            return self
        flat = self._view(lane, self.size, 1)

        def cell(index: Index) -> Var:
            assert not isinstance(index, Span)
            return flat.cell(index * self.width)

        return Array(self.b, self.size, cell)

    def gather(self, indices: Value) -> Value:
        """Plain numbers, each lane's from its own index."""
        result = self.b.alike(0.0 if self.kind == "float" else 0, width=indices.width)[0]
        for lane in range(indices.width):
            result = result.with_lane(lane, self[indices.lane(lane)])
        return result


class Reduction:
    """Combines the elements met in a loop, such as their largest, into one value per lane."""

    def __init__(self, b: Builder, combine: Callable[[Value, Value], Value], start: float) -> None:
        self.combine = combine
        self.partial = {
            width: b.local(start, width) for width in (b.width, *([b.span] if b.span > 1 else []))
        }
        self.total = self.partial[b.width]

    def add(self, value: Value) -> None:
        var = self.partial.get(value.width)
        if var is None:
            var, value = self.total, value if value.width == 1 else self._across(value)
        var.set(self.combine(value, var))

    def _across(self, value: Value) -> Value:
        return functools.reduce(self.combine, (value.lane(i) for i in range(value.width)))

    def result(self) -> Value:
        spans = [self._across(var.now) for var in self.partial.values() if var is not self.total]
        return functools.reduce(self.combine, spans, self.total.now)
