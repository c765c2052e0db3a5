"""Elementary functions in vector form, since LLVM would call the scalar ones lane by lane.

Each reduces its argument as Cody and Waite (1980) do, and sums an economised Taylor series.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from kermack.compiler.values import Operand, Value, fma, intrinsic, larger, select, smaller

_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_ONE = 1023 << 52
_SIGN = 1 << 63
_LARGEST_REDUCED = 1e6


def _pieces(digits: str, count: int) -> list[float]:
    """A constant as a sum of numbers short enough that their products with a quotient are exact."""
    rest, pieces = Fraction(digits), []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(rest)
        pieces.append(math.ldexp(math.trunc(mantissa * 2**30), exponent - 30))
        rest -= Fraction(pieces[-1])
    return [*pieces, float(rest)]


_LN2 = _pieces("0.69314718055994530941723212145817656807550013436026", 2)
_PI = _pieces("3.14159265358979323846264338327950288419716939937511", 4)


def _economised(series: list[float], low: float, high: float, terms: int) -> list[float]:
    """A series cut to ``terms``, its error spread evenly from ``low`` to ``high`` (Lanczos 1956)."""
    middle, quarter = (low + high) / 2, ((high - low) / 4) ** 2
    chebyshev = [[2.0], [-middle, 1.0]]  # monic, but for the first
    while len(chebyshev) < len(series):
        last, before = chebyshev[-1], chebyshev[-2]
        parts = zip([0, *last], [*last, 0], [*before, 0, 0], strict=True)
        chebyshev.append([shifted - middle * same - quarter * older for shifted, same, older in parts])
    while len(series) > terms:
        series = [a - series[-1] * b for a, b in zip(series[:-1], chebyshev[len(series) - 1], strict=False)]
    return series


_EXP = _economised([1 / math.factorial(n) for n in range(2, 16)], -0.347, 0.347, 10)
_LOG = _economised([2 / (2 * n + 1) for n in range(1, 14)], 0, 0.0405, 7)
_LOG_SINGLE = _economised([(-1) ** n / (n + 1) for n in range(24)], -0.2929, 0.4143, 9)
_SIN = _economised([(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 13)], 0, 2.468, 8)


def polynomial(x: Value, coefficients: Sequence[Operand]) -> Value:
    """The polynomial with these ascending coefficients, by Estrin's scheme, whose chains are short."""
    terms = list(coefficients)
    while len(terms) > 2:
        pairs = [fma(x, high, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = [*pairs, *terms[2 * len(pairs) :]], x * x
    return fma(x, terms[1], terms[0])


def floor(x: Value) -> Value:
    return intrinsic("floor", x)


def sqrt(x: Value) -> Value:
    return intrinsic("sqrt", x)


def power(x: Value, y: Value) -> Value:
    """The C library's power. Small whole exponents never get here: they are lowered to products."""
    return intrinsic("pow", x, y)


def near_power(x: Value, y: Value) -> Value:
    """In vectors, to about 1e-14. Zero, negative and extreme numbers, and whole powers, go to the C library."""
    x, y = x.b.alike(x, y)
    logarithm = y * log_positive(x)
    result = x.b.local(exp(logarithm), x.width)
    usual = (x > 1e-300) & (x < 1e300) & (abs(logarithm) < 50.0) & y.differs(floor(y))
    with x.b.masked(None), x.b.where(~usual, rare=True):
        result.set(power(x, y))
    return result.now


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """k and f such that exp(x) = 2^k (1 + f)."""
    k = fma(x, 1 / math.log(2), _ROUNDER) - _ROUNDER
    r = fma(k, -_LN2[1], fma(k, -_LN2[0], x))
    return k, fma(r * r, polynomial(r, _EXP), r)


def _two_to(k: Value) -> Value:
    return ((k + (_ROUNDER + 1023)).bits() << 52).from_bits()


def exp(x: Value) -> Value:
    k, f = _exp_parts(smaller(710.0, larger(-746.0, x)))
    half = fma(k, 0.5, _ROUNDER) - _ROUNDER  # two factors reach subnormal results, and overflow properly
    return (1.0 + f) * _two_to(half) * _two_to(k - half)


def expm1(x: Value) -> Value:
    """exp(x) - 1, for x up to 700."""
    k, f = _exp_parts(larger(-700.0, x))
    scale = _two_to(k)
    return fma(scale, f, scale - 1.0)


def tanh(x: Value) -> Value:
    grown = expm1(2.0 * smaller(20.0, abs(x)))
    return ((grown / (grown + 2.0)).bits() ^ (x.bits() & _SIGN)).from_bits()


def log_positive(x: Value) -> Value:
    """The logarithm of a positive, finite, normal number."""
    field = (x.bits() + (_ONE - 0x3FE6A09E667F3BCD)) >> 52  # the exponent of the nearest power of two
    k = (field | (1075 << 52)).from_bits() - (2.0**52 + 1023)
    near = (x.bits() - (field << 52) + _ONE).from_bits()
    s = (near - 1.0) / (near + 1.0)
    square = s * s
    tail = fma(s * square, polynomial(square, _LOG), k * _LN2[1])
    return fma(k, _LN2[0], fma(s, 2.0, tail))


def log_share(bits: Value) -> Value:
    """The logarithm of the low 32 bits as a share of their range, in single precision and with no division."""
    halved = (bits.cast("trunc", "word") >> 1).cast("sitofp", "single") + 0.5
    pattern = halved.cast("bitcast", "word")
    field = (pattern + (0x3F800000 - 0x3F3504F3)) & 0x7F800000  # that of the nearest power of two
    near = (pattern - field + 0x3F800000).cast("bitcast", "single") - 1.0
    power = (field - (158 << 23)).cast("sitofp", "single")
    return fma(power, math.log(2) / 2**23, near * polynomial(near, _LOG_SINGLE)).cast("fpext", "float")


def log1p(x: Value) -> Value:
    """log(1 + x), for x above -1."""
    rounded = 1.0 + x
    return log_positive(rounded) + (x - (rounded - 1.0)) / rounded


def log(x: Value) -> Value:
    subnormal = x < 2.0**-1022
    usual = log_positive(select(subnormal, x * 2.0**60, x)) - subnormal.keep(60 * math.log(2))
    special = select(x.equals(0.0), -math.inf, select(x < 0.0, math.nan, x))
    return select((x > 0.0) & (x < math.inf), usual, special)


def _wave(x: Value, name: str) -> Value:
    """Write x as q pi + r, with q whole for the sine and half-way for the cosine; either is then ±sin r."""
    rounded = fma(x, 1 / math.pi, _ROUNDER) if name == "sin" else fma(x, 1 / math.pi, 0.5) + _ROUNDER
    q = rounded - _ROUNDER if name == "sin" else rounded - _ROUNDER - 0.5
    r = x
    for piece in _PI:
        r = fma(q, -piece, r)
    r = (r.bits() ^ (rounded.bits() << 63)).from_bits()
    square = r * r
    series = polynomial(square, _SIN)
    # Rounding must not take 1 + cos(x) below zero.
    result = x.b.local(smaller(1.0, larger(-1.0, fma(r * square, series, r))), x.width)
    huge = abs(x) > _LARGEST_REDUCED
    with x.b.masked(None), x.b.where(huge, rare=True):
        result.set(intrinsic(name, x))
    return result.now


def sin(x: Value) -> Value:
    return _wave(x, "sin")


def cos(x: Value) -> Value:
    return _wave(x, "cos")


def rough_root(x: Value, degree: int) -> Value:
    """x^(-1 / degree) to within 7%, from the bits of x, which are nearly its logarithm (Blinn 1997)."""
    share = (x.bits() >> 32) * (2**32 // degree)
    return ((_ONE + _ONE // degree - (1 << 52) // 20) - share).from_bits()
