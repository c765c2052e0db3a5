"""Values whose operators emit vector instructions.

A value has a kind and a width. Width 1 is the same in every lane, and is spread when it meets a wider one.
No operation is reassociated or contracted, so a lane computes the same bits at every width.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from kermack.compiler.builder import Builder

Kind = Literal["float", "int", "mask", "single", "word"]
"""The last two are numbers and integers of 32 bits, of which a vector holds twice as many."""

_ELEMENTS = {"float": "double", "int": "i64", "mask": "i64", "single": "float", "word": "i32"}
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "udiv": "fdiv"}
_ORDERED = {"slt": "olt", "sle": "ole", "sgt": "ogt", "sge": "oge", "eq": "oeq", "ne": "une"}


def vector(element: str, width: int) -> str:
    return element if width == 1 else f"<{width} x {element}>"


def type_of(kind: Kind, width: int) -> str:
    """A wide mask is all ones or all zeros in 64 bits: LLVM repacks vectors of i1 at every branch."""
    return vector("i1" if (kind, width) == ("mask", 1) else _ELEMENTS[kind], width)


def _operator(op: str, swapped: bool = False) -> Callable[[Value, Operand], Value]:
    def method(self: Value, other: Operand) -> Value:
        a, b = self.b.alike(*((other, self) if swapped else (self, other)))
        name = _ARITHMETIC[op] if a.kind in ("float", "single") else op
        return self.b.value(f"{name} {a.typed}, {b.ref}", a.kind, a.width)

    return method


def _comparison(op: str) -> Callable[[Value, Operand], Value]:
    def method(self: Value, other: Operand) -> Value:
        a, b = self.b.alike(self, other)
        test = f"fcmp {_ORDERED[op]}" if a.kind == "float" else f"icmp {op}"
        bits = self.b.emit(f"{test} {a.typed}, {b.ref}")
        if a.width == 1:
            return Value(self.b, bits, "mask", 1)
        return self.b.value(f"sext <{a.width} x i1> {bits} to <{a.width} x i64>", "mask", a.width)

    return method


class Value:
    """A number, an integer or a truth in each lane. Integers divide as unsigned, and compare as signed."""

    def __init__(self, b: Builder, ref: str, kind: Kind, width: int) -> None:
        self.b, self._ref, self.kind, self.width = b, ref, kind, width

    @property
    def ref(self) -> str:
        return self._ref

    @property
    def type(self) -> str:
        return type_of(self.kind, self.width)

    @property
    def typed(self) -> str:
        return f"{self.type} {self.ref}"

    __add__, __radd__ = _operator("add"), _operator("add", swapped=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swapped=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swapped=True)
    __truediv__, __rtruediv__ = _operator("udiv"), _operator("udiv", swapped=True)
    __floordiv__, __mod__ = _operator("udiv"), _operator("urem")
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("slt", "sle", "sgt", "sge"))
    equals, differs = _comparison("eq"), _comparison("ne")

    def __bool__(self) -> bool:
        raise TypeError("a lane value has no truth until the kernel runs; use Builder.where or select")

    def __neg__(self) -> Value:
        return self.b.value(f"fneg {self.typed}", "float", self.width)

    def __invert__(self) -> Value:
        return self ^ True

    def __abs__(self) -> Value:
        return intrinsic("fabs", self)

    def spread(self, width: int) -> Value:
        """This value repeated to fill ``width`` lanes."""
        if width == self.width:
            return self
        if self.width > 1:
            return self.picked([i % self.width for i in range(width)])
        wide = type_of(self.kind, width)
        one = f"i64 {self.b.emit(f'sext {self.typed} to i64')}" if self.kind == "mask" else self.typed
        first = self.b.emit(f"insertelement {wide} poison, {one}, i32 0")
        return self.b.value(
            f"shufflevector {wide} {first}, {wide} poison, <{width} x i32> zeroinitializer", self.kind, width
        )

    def picked(self, lanes: Sequence[int], other: Value | None = None) -> Value:
        """Some lanes of this value, or of it followed by another of the same width."""
        if len(lanes) == 1:
            return self.lane(lanes[0])
        picks = ", ".join(f"i32 {lane}" for lane in lanes)
        sources = f"{self.typed}, {self.type} {'poison' if other is None else other.ref}"
        return self.b.value(f"shufflevector {sources}, <{len(lanes)} x i32> <{picks}>", self.kind, len(lanes))

    def split(self, count: int) -> list[Value]:
        """The values that ``joined`` put side by side."""
        width = self.width // count
        return [self.picked(range(i * width, (i + 1) * width)) for i in range(count)] if count > 1 else [self]

    def lane(self, index: int | Value) -> Value:
        if self.width == 1:
            return self
        where = f"i64 {index}" if isinstance(index, int) else index.typed
        element = self.b.value(
            f"extractelement {self.typed}, {where}", "float" if self.kind == "float" else "int", 1
        )
        return element < 0 if self.kind == "mask" else element

    def with_lane(self, index: int, element: Value) -> Value:
        if self.width == 1:
            return element
        return self.b.value(
            f"insertelement {self.typed}, {element.typed}, i32 {index}", self.kind, self.width
        )

    def bits(self) -> Value:
        """The bits of a number, as an integer."""
        return self.b.value(f"bitcast {self.typed} to {type_of('int', self.width)}", "int", self.width)

    def from_bits(self) -> Value:
        return self.b.value(f"bitcast {self.typed} to {type_of('float', self.width)}", "float", self.width)

    def number(self) -> Value:
        """As a number: a truth is 1 or 0."""
        if self.kind == "int":
            return self.b.value(f"sitofp {self.typed} to {type_of('float', self.width)}", "float", self.width)
        return self.keep(1.0) if self.kind == "mask" else self

    def cast(self, how: str, kind: Kind) -> Value:
        return self.b.value(f"{how} {self.typed} to {type_of(kind, self.width)}", kind, self.width)

    def integer(self) -> Value:
        return self.b.value(f"fptosi {self.typed} to {type_of('int', self.width)}", "int", self.width)

    def truth(self) -> Value:
        return self if self.kind == "mask" else self.differs(0)

    def keep(self, value: Operand) -> Value:
        """``value`` where this mask is true, and zero elsewhere."""
        if self.width == 1:
            return select(self, value, 0 if isinstance(value, int | Value) else 0.0)
        (value,) = self.b.alike(value, width=self.width)
        ones = Value(self.b, self.ref, "int", self.width)
        return (ones & value.bits()).from_bits() if value.kind == "float" else ones & value

    def any(self) -> Value:
        """Whether this mask is true in some lane."""
        if self.width == 1:
            return self
        if self.width > self.b.native and self.width % 2 == 0:
            low, high = self.split(2)
            return (low | high).any()
        packed = self.b.emit(f"bitcast {self.signs()} to i{self.width}")
        return self.b.value(f"icmp ne i{self.width} {packed}, 0", "mask", 1)

    def signs(self) -> str:
        """This mask as LLVM's truth values."""
        if self.width == 1:
            return self.typed
        return f"<{self.width} x i1> {self.b.emit(f'icmp slt {self.typed}, zeroinitializer')}"


Operand = Value | float


def constant(b: Builder, number: float, kind: Kind, width: int) -> Value:
    if kind in ("float", "single"):
        held = number if kind == "float" else struct.unpack("f", struct.pack("f", number))[0]
        element, text = _ELEMENTS[kind], "0x" + struct.pack(">d", held).hex()
    elif kind == "mask":
        element, text = "i64", ("true" if number else "false") if width == 1 else str(-bool(number))
    else:
        element, text = _ELEMENTS[kind], str((int(number) + 2**63) % 2**64 - 2**63)
    return Value(b, text if width == 1 else f"splat ({element} {text})", kind, width)


def _builder(*operands: Operand) -> Builder:
    return next(operand.b for operand in operands if isinstance(operand, Value))


def select(mask: Value, then: Operand, otherwise: Operand) -> Value:
    a, b = mask.b.alike(then, otherwise, width=mask.width)
    mask = mask.spread(a.width) if mask.width > 1 else mask
    return mask.b.value(f"select {mask.signs()}, {a.typed}, {b.typed}", a.kind, a.width)


def joined(values: Sequence[Value]) -> Value:
    """Values of one width side by side, so that work on them all is interleaved."""
    width = values[0].width
    total = width * len(values)
    result = values[0].spread(total)
    for i, value in enumerate(values[1:], 1):
        result = result.picked(
            [lane + total * (lane // width == i) for lane in range(total)], value.spread(total)
        )
    return result


def intrinsic(name: str, *operands: Operand) -> Value:
    b = _builder(*operands)
    args = b.alike(*operands)
    kind, width = args[0].type, args[0].width
    symbol = f"@llvm.{name}.{'' if width == 1 else f'v{width}'}f{32 if args[0].kind == 'single' else 64}"
    b.declare(f"declare {kind} {symbol}({', '.join([kind] * len(args))})")
    return b.value(f"call {kind} {symbol}({', '.join(arg.typed for arg in args)})", args[0].kind, width)


def fma(a: Operand, b: Operand, c: Operand) -> Value:
    """``a * b + c``, rounded once on a processor that can."""
    return intrinsic("fmuladd", a, b, c)


def _extreme(a: Operand, b: Operand, larger: bool) -> Value:
    builder = _builder(a, b)
    a, b = builder.alike(a, b)
    test = builder.emit(f"fcmp {'ogt' if larger else 'olt'} {a.typed}, {b.ref}")
    return builder.value(f"select {vector('i1', a.width)} {test}, {a.typed}, {b.typed}", "float", a.width)


def larger(a: Operand, b: Operand) -> Value:
    """The larger number; ``b`` if either is NaN."""
    return _extreme(a, b, larger=True)


def smaller(a: Operand, b: Operand) -> Value:
    """The smaller number; ``b`` if either is NaN."""
    return _extreme(a, b, larger=False)
