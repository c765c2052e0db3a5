"""Lane values that NumPy's and SciPy's functions accept, so that a law's one definition compiles as it stands."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from kermack.compiler import maths
from kermack.compiler.values import Value, fma, larger, select

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]
_SHIFT = 8  # from here that series is good to 1e-14


def _log_gamma(x: Value) -> Value:
    """For x above 0."""
    small = x < float(_SHIFT)
    z = select(small, x + float(_SHIFT), x)
    passed = functools.reduce(operator.mul, (x + float(k) for k in range(1, _SHIFT)), x)
    inverse = 1.0 / z
    series = fma(inverse, maths.polynomial(inverse * inverse, _STIRLING), math.log(2 * math.pi) / 2 - z)
    return fma(z - 0.5, maths.log_positive(z), series) - maths.log(select(small, passed, 1.0))


@functools.cache
def _tail_series() -> list[float]:
    """log(erfc(z) / t) + z², as a polynomial in 2 t - 1, where t = 2 / (2 + z)."""
    from scipy import special

    fitted = np.polynomial.Chebyshev.interpolate(
        lambda u: np.log(special.erfcx(4 / (u + 1) - 2) * 2 / (u + 1)), 23
    )
    return list(map(float, np.polynomial.chebyshev.cheb2poly(fitted.coef)))


def _log_normal_below(x: Value) -> Value:
    z = abs(x) * math.sqrt(0.5)
    t = 2.0 / (2.0 + z)
    tail = maths.log(0.5 * t) - z * z + maths.polynomial(fma(2.0, t, -1.0), _tail_series())
    return select(x > 0.0, maths.log1p(-maths.exp(tail)), tail)


def _log1p(x: Value) -> Value:
    """With the values at -1 and at infinity."""
    rounded = 1.0 + x
    return maths.log(rounded) + ((x > -1.0) & (x < 1.0)).keep((x - (rounded - 1.0)) / rounded)


_RULES: dict[str, Callable[..., Value]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "greater": operator.gt,
    "less_equal": operator.le,
    "equal": Value.equals,
    "maximum": lambda a, b: select(a.differs(a), a, larger(a, b)),
    "where": select,
    "log": maths.log,
    "log1p": _log1p,
    "expm1": maths.expm1,
    "xlogy": lambda x, y: x.differs(0.0).keep(x * maths.log(y)),
    "xlog1py": lambda x, y: x.differs(0.0).keep(x * _log1p(y)),
    "gammaln": _log_gamma,
    "betaln": lambda a, b: _log_gamma(a) + _log_gamma(b) - _log_gamma(a + b),
    "log_ndtr": _log_normal_below,
}


class Traced(NDArrayOperatorsMixin):
    def __init__(self, value: Value) -> None:
        self.value = value

    def _applied(self, name: str, operands: Any) -> Traced:
        b, width = self.value.b, self.value.width
        values = [x.value if isinstance(x, Traced) else b.alike(float(x), width=width)[0] for x in operands]
        return Traced(_RULES[name](*values))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **_: Any) -> Traced:
        return self._applied(ufunc.__name__.lstrip("_"), operands)

    def __array_function__(self, function: Any, types: Any, operands: Any, keywords: Any) -> Traced:
        return self._applied(function.__name__, operands)
