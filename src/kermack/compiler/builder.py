"""Writing a kernel: control flow over lanes, storage, and the text of the LLVM module.

A kernel is ``void kernel(ptr header, ptr work)``: a block of arguments, and a workspace of its own.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.compiler.memory import Array, Index, Memory, Span, Var, in_registers
from kermack.compiler.values import Kind, Operand, Value, constant, type_of

SPAN = 8
_RARE = ', !prof !{!"branch_weights", i32 1, i32 2000}'


def _kind(number: Operand) -> Kind:
    if isinstance(number, Value):
        return number.kind
    return "mask" if isinstance(number, bool) else "int" if isinstance(number, int) else "float"


class Builder:
    """Emits one kernel over ``width`` lanes, for a processor whose vectors hold ``native`` numbers.

    ``unrolled`` kernels keep their arrays in registers. Kernels with ``spans`` have one lane, and take
    several elements of an array at once. ``persistent`` ones keep their variables between calls.
    """

    def __init__(
        self,
        width: int,
        native: int,
        *,
        unrolled: bool = False,
        spans: bool = False,
        persistent: bool = False,
    ) -> None:
        assert not spans or (width == 1 and not unrolled)
        self.width, self.native, self.unrolled, self.persistent = width, native, unrolled, persistent
        self.span = SPAN if spans else 1
        self.mask: Value | None = None
        self.workspace = 0
        self.data: list[NDArray[Any]] = [np.zeros(1, np.int64)]
        self._pool: dict[float, int] = {}
        self._ids = itertools.count()
        self._entry: list[str] = []
        self._body: list[str] = []
        self._module: dict[str, None] = {}

    def text(self) -> str:
        for number, offset in self._pool.items():
            self._entry.append(f"%c{offset} = getelementptr i64, ptr %work, i64 {offset}")
            self._entry.append(
                f"store {constant(self, number, 'float', self.native).typed}, ptr %c{offset}, align 8"
            )
        return "\n".join([*self._module, self._function("void @kernel", [], "void")])

    def _function(self, head: str, params: list[str], result: str) -> str:
        signature = ", ".join(["ptr noalias %header", "ptr %work", *params])
        attributes = 'noinline nounwind "min-legal-vector-width"="512"'
        return "\n".join(
            [f"define {head}({signature}) {attributes} {{", *self._entry, *self._body, f"ret {result}", "}"]
        )

    # Instructions

    def emit(self, instruction: str) -> str:
        name = f"%v{next(self._ids)}"
        self._body.append(f"{name} = {instruction}")
        return name

    def value(self, instruction: str, kind: Kind, width: int) -> Value:
        return Value(self, self.emit(instruction), kind, width)

    def declare(self, line: str) -> None:
        self._module[line] = None

    def load(self, kind: str, address: str) -> str:
        return self.emit(f"load {kind}, ptr {address}, align 8")

    def store(self, typed: str, address: str) -> None:
        # Unless it is volatile, LLVM turns a blend in memory into a masked store, which AMD does slowly.
        volatile = "volatile " if typed.startswith("<") and not address.startswith("%a") else ""
        self._body.append(f"store {volatile}{typed}, ptr {address}, align 8")

    def element(self, base: str, index: int | Value, stride: int) -> str:
        if isinstance(index, int):
            return self.emit(f"getelementptr i64, ptr {base}, i64 {index * stride}") if index else base
        return self.emit(f"getelementptr [{stride} x i64], ptr {base}, {index.typed}")

    def alike(self, *operands: Operand, width: int = 1) -> list[Value]:
        """The operands as values of one kind and width."""
        values = [operand for operand in operands if isinstance(operand, Value)]
        kind = values[0].kind if values else _kind(operands[0])
        assert all(value.kind == kind for value in values), "operands of different kinds"
        width = max([width, *(value.width for value in values)])
        return [x.spread(width) if isinstance(x, Value) else self._constant(x, kind, width) for x in operands]

    def _constant(self, number: float, kind: Kind, width: int) -> Value:
        """Vectors of numbers are read from the workspace, which takes no instruction of its own.

        LLVM's own constants cost two, since code that is compiled at run time may lie far from them.
        """
        if kind != "float" or width % self.native or self.width == 1 or not 0 < abs(number) < math.inf:
            return constant(self, number, kind, width)
        if number not in self._pool:
            self._pool[number], self.workspace = self.workspace, self.workspace + 8
        loaded = self.load(type_of(kind, self.native), self.element("%work", self._pool[number], 1))
        return Value(self, loaded, kind, self.native).spread(width)

    def lanes(self, operand: Operand) -> Value:
        """``operand`` in every lane."""
        return self.alike(operand, width=self.width)[0]

    # Storage

    def local(self, start: Operand, width: int | None = None) -> Var:
        """A variable that holds ``start`` from here on, in every lane whatever the mask."""
        (value,) = self.alike(start, width=width or self.width)
        name = f"%a{next(self._ids)}"
        self._entry.append(f"{name} = alloca {value.type}, align 8")
        self.store(value.typed, name)
        return Var(self, lambda: name, value.kind, value.width)

    def var(self, kind: Kind = "float") -> Var:
        """A variable for the whole kernel, at first zero."""
        if self.persistent:
            return self.memory(1, kind).cell(0)
        return self.local({"float": 0.0, "int": 0, "mask": False}[kind])

    def memory(self, size: int, kind: Kind = "float") -> Memory:
        """An array in the workspace, at first zero."""
        offset = self.workspace
        self.workspace += -(-size * self.width // 8) * 8
        return Memory(self, lambda: self.element("%work", offset, 1), size, kind, self.width, offset)

    def array(self, size: int) -> Array:
        """An array to be indexed by ``each``: in registers if the kernel is unrolled."""
        return (
            in_registers(self, [self.local(0.0) for _ in range(size)]) if self.unrolled else self.memory(size)
        )

    def argument(self, position: int, kind: Kind) -> Value:
        return self.value(
            f"load {type_of(kind, 1)}, ptr {self.element('%header', position, 1)}, align 1", kind, 1
        )

    def buffer(self, position: int, kind: Kind = "float") -> Memory:
        """The plain numbers that an argument points at."""
        return Memory(
            self,
            lambda: self.emit(f"load ptr, ptr {self.element('%header', position, 1)}, align 1"),
            0,
            kind,
            1,
        )

    def table(self, numbers: NDArray[Any]) -> Memory:
        """Fixed plain numbers. They reach the kernel as ``data``, through the first argument."""
        kind: Kind = "float" if numbers.dtype.kind == "f" else "int"
        offset = sum(map(len, self.data))
        self.data.append(
            np.ascontiguousarray(numbers, float if kind == "float" else np.int64).ravel().view(np.int64)
        )
        return self.buffer(0, kind).part(offset, numbers.size)

    def fetch_and_add(self, cell: Var, amount: int) -> Value:
        """Add to an integer that threads share, and give what it held."""
        return self.value(f"atomicrmw add ptr {cell.address()}, i64 {amount} monotonic", "int", 1)

    # Control flow

    def _label(self) -> str:
        return f"b{next(self._ids)}"

    def _continue_at(self, label: str) -> None:
        self._body += [f"br label %{label}", f"{label}:"]

    def leave(self, label: str, condition: Value, rare: bool = False) -> None:
        """Jump to the end of a ``block`` or ``loop`` if the condition holds in some lane."""
        onward = self._label()
        test = condition.any().typed
        self._body += [f"br {test}, label %{label}, label %{onward}{_RARE * rare}", f"{onward}:"]

    @contextlib.contextmanager
    def block(self) -> Iterator[str]:
        end = self._label()
        yield end
        self._continue_at(end)

    @contextlib.contextmanager
    def loop(self) -> Iterator[str]:
        """Repeat the body until it leaves."""
        top, end = self._label(), self._label()
        self._continue_at(top)
        yield end
        self._body += [f"br label %{top}", f"{end}:"]

    @contextlib.contextmanager
    def masked(self, mask: Value | None) -> Iterator[None]:
        """Let stores change exactly these lanes; None is all of them."""
        outer, self.mask = self.mask, mask
        yield
        self.mask = outer

    def active(self, condition: Value) -> Value:
        """Where the condition holds and the mask allows, as they are now."""
        return condition & (self.mask if self.mask is not None and condition.width > 1 else True)

    @contextlib.contextmanager
    def where(self, condition: Value, rare: bool = False) -> Iterator[None]:
        """Run the body for the lanes where the condition holds, and skip it if there are none."""
        condition = self.active(condition)
        body, end = self._label(), self._label()
        test = condition.any().typed
        self._body += [f"br {test}, label %{body}, label %{end}{_RARE * rare}", f"{body}:"]
        with self.masked(condition if condition.width > 1 else self.mask):
            yield
        self._continue_at(end)

    @contextlib.contextmanager
    def while_(self, condition: Callable[[], Value]) -> Iterator[None]:
        """Repeat the body, each time for the lanes where the condition holds, until there are none."""
        with self.loop() as end:
            holds = self.active(condition())
            self.leave(end, ~holds.any())
            with self.masked(holds if holds.width > 1 else self.mask):
                yield

    @contextlib.contextmanager
    def count(self, start: int | Value, stop: int | Value, step: int = 1) -> Iterator[Value]:
        """A loop over integers that are the same in every lane."""
        index, (last,) = self.local(start, 1), self.alike(stop)
        last = last + 0
        with self.while_(lambda: index < last):
            yield index.now
            index.set(index + step)

    def range(self, size: int, unroll: int = 1) -> Iterator[int | Value]:
        """Each index below ``size``, one at a time."""
        if size <= unroll:
            yield from range(size)
        else:
            with self.count(0, size) as index:
                yield index

    def each(self, size: int, span: int | None = None) -> Iterator[Index]:
        """Each index of an ``array``. The body may be emitted several times, and may get a span."""
        if self.span == 1 or size < 2:
            yield from self.range(size, size if self.unrolled else 1)
            return
        span = span or self.span
        whole, rest = divmod(size, span)
        for piece in self.range(whole):
            yield Span(piece * span, span)
        if rest:
            yield Span(size - rest, rest) if rest > 1 else size - 1

    @contextlib.contextmanager
    def each_lane(self) -> Iterator[int | Value]:
        """The index of each lane that the mask allows."""
        mask = self.mask
        for lane in self.range(self.width):
            with self.masked(None), contextlib.nullcontext() if mask is None else self.where(mask.lane(lane)):
                yield lane

    def cases(self, index: Value, number: int) -> Iterator[int]:
        """Emit a body for each case; only that of ``index`` runs."""
        labels, end = [self._label() for _ in range(number)], self._label()
        arms = " ".join(f"i64 {case}, label %{label}" for case, label in enumerate(labels))
        self._body.append(f"switch {index.typed}, label %{end} [{arms}]")
        for case, label in enumerate(labels):
            self._body.append(f"{label}:")
            yield case
            self._body.append(f"br label %{end}")
        self._body.append(f"{end}:")

    def subroutine(self, body: Callable[..., Value | None]) -> Callable[..., Any]:
        """``body`` compiled once and called, unless the kernel is unrolled.

        It takes values and arrays, sees only those and the workspace, and stores in every lane.
        """
        name = f"@f{next(self._ids)}"
        results: list[Value | None] = []

        def call(*args: Any) -> Value | None:
            if self.unrolled:
                with self.masked(None):
                    return body(*args)
            if not results:
                results.append(self._define(name, body, args))
            passed = [arg.typed if isinstance(arg, Value) else f"ptr {arg.base()}" for arg in args]
            target = f"{name}({', '.join(['ptr %header', 'ptr %work', *passed])})"
            if (result := results[0]) is not None:
                return self.value(f"call {result.type} {target}", result.kind, result.width)
            self._body.append(f"call void {target}")
            return None

        return call

    def _define(
        self, name: str, body: Callable[..., Value | None], args: Sequence[Value | Memory]
    ) -> Value | None:
        def parameter(arg: Value | Memory, ref: str) -> Value | Memory:
            if isinstance(arg, Value):
                return Value(self, ref, arg.kind, arg.width)
            return Memory(self, lambda: ref, arg.size, arg.kind, arg.width)

        outer = self._entry, self._body
        self._entry, self._body = [], []
        with self.masked(None):
            result = body(*(parameter(arg, f"%p{i}") for i, arg in enumerate(args)))
        params = [f"{arg.type if isinstance(arg, Value) else 'ptr'} %p{i}" for i, arg in enumerate(args)]
        kind, returned = ("void", "void") if result is None else (result.type, result.typed)
        self.declare(self._function(f"internal {kind} {name}", params, returned))
        self._entry, self._body = outer
        return result
