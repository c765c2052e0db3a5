"""A random stream for each lane, and exact samplers on it."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.values import Value, fma, larger, select, smaller

_GOLDEN = 0x9E3779B97F4A7C15
_LEAST_VARIANCE = 10.0  # for the expansion
_SEARCH_BELOW = 80.0  # the mean up to which a count can be sought from 0
_CENTRAL, _FARTHEST = 6.25, 37.0  # of -log(4 u (1 - u))
_STEADY = 1e-12  # a smaller variance is none
_LONGEST_SEARCH = 220  # at a mean of 80, the chance of a larger count is below 1e-35


def _mixed(z: Value) -> Value:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def _uniform(bits: Value) -> Value:
    return ((bits >> 12) | (1023 << 52)).from_bits() - (1 - 2.0**-53)


@functools.cache
def _quantile_series(tail: bool) -> list[float]:
    """The quantile over 2 u - 1, in t = -log(4 u (1 - u)) or in the tails its root, scaled to go from -1 to 1."""

    def ratio(x: float) -> float:
        t = (
            (math.sqrt(_CENTRAL) + (x + 1) / 2 * (math.sqrt(_FARTHEST) - math.sqrt(_CENTRAL))) ** 2
            if tail
            else (x + 1) / 2 * _CENTRAL
        )
        side = math.sqrt(-math.expm1(-t))
        return -NormalDist().inv_cdf(math.exp(-t) / (2 + 2 * side)) / side

    fitted = np.polynomial.Chebyshev.interpolate(np.vectorize(ratio), 25 if tail else 19)
    return list(map(float, np.polynomial.chebyshev.cheb2poly(fitted.coef)))


def normal_quantile(u: Value) -> Value:
    """To about 1e-13, in the form of Giles (2010)."""
    b, side = u.b, fma(2.0, u, -1.0)
    t = -maths.log_positive(4.0 * u * (1.0 - u))
    ratio = b.local(maths.polynomial(fma(t, 2 / _CENTRAL, -1.0), _quantile_series(False)))
    with b.where(t > _CENTRAL, rare=True):
        scale = 2 / (math.sqrt(_FARTHEST) - math.sqrt(_CENTRAL))
        ratio.set(
            maths.polynomial(
                fma(maths.sqrt(t), scale, -1 - scale * math.sqrt(_CENTRAL)), _quantile_series(True)
            )
        )
    return side * ratio


def expansion(w: Value, p: Value, variance: Value) -> tuple[Value, Value]:
    """How far above the mean a binomial's quantile lies, before it is rounded down, and a bound on the error of that.

    ``w`` is the normal quantile (Giles 2016; Giles and Beentjes 2023).
    """
    spread, square, both = maths.sqrt(variance), w * w, p * (1.0 - p)
    inverse = 1.0 / spread
    odd = fma(fma(both, -1 / 36, -1 / 72), square, fma(both, 14 / 72, -2 / 72))
    even = fma(fma(p, -1 / 3, 1 / 6), square, fma(p, 1 / 3, 1 / 3))
    error = fma(fma(square, 1.5 / 160, 2.5 / 160), square, 5 / 160) * inverse * inverse
    return fma(w, fma(odd, inverse, spread), even), error


class Stream:
    """xoroshiro128+ (Blackman and Vigna 2021), whose state takes only two registers.

    A draw advances only the lanes that the mask allows, so a run's numbers never depend on its neighbours.
    """

    def __init__(self, b: Builder) -> None:
        self.b = b
        self.state = [b.var("int") for _ in range(2)]

    def start(self, seed: Value, run: Value) -> None:
        origin = _mixed(seed + _GOLDEN)
        for word, var in enumerate(self.state):
            var.set(_mixed(origin + (run * 2 + (word + 1)) * _GOLDEN))

    def bits(self) -> Value:
        s0, s1 = (var.now for var in self.state)
        mixed = s0 ^ s1
        self.state[0].set(((s0 << 24) | (s0 >> 40)) ^ mixed ^ (mixed << 16))
        self.state[1].set((mixed << 37) | (mixed >> 27))
        return s0 + s1

    def uniform(self) -> Value:
        """A number strictly between 0 and 1."""
        return _uniform(self.bits())

    def event(self) -> tuple[Value, Value]:
        """The log of one uniform number, to single precision, and another to choose by: the low and the high bits of a draw.

        Those that they share affect only a choice whose chance is below 2^-32, and there only when it comes.
        """
        bits = self.bits()
        return maths.log_share(bits), _uniform(bits)

    def binomial(self, n: Value, p: Value) -> Value:
        """Successes in ``n`` trials."""
        flipped = p > 0.5
        p = smaller(p, 1.0 - p)
        count = smaller(self._count(n * p, p, lambda: n * maths.log1p(-p)), n)
        return select(flipped, n - count, count)

    def poisson(self, mean: Value) -> Value:
        return self._count(mean, self.b.lanes(0.0), lambda: -mean)

    def _count(self, mean: Value, p: Value, log_none: Callable[[], Value]) -> Value:
        """By inverting the distribution of a binomial with ``p`` up to a half; at 0 it is Poisson.

        An expansion about the normal quantile settles nearly every draw but those of small means. A draw that falls
        within its error of the edge between two counts is settled by adding up their chances.
        """
        b, count, q = self.b, self.b.local(0.0), 1.0 - p
        with b.where(mean > 0.0):
            u, variance, waiting = self.uniform(), mean * q, b.local(True)
            with b.where(variance >= _LEAST_VARIANCE):
                whole = maths.floor(mean)
                offset, error = expansion(normal_quantile(u), p, variance)
                offset += mean - whole
                edge = maths.floor(offset + 0.5)
                count.set(whole + maths.floor(offset))
                waiting.set(abs(offset - edge) <= error)
                with b.where(waiting & (mean >= _SEARCH_BELOW), rare=True):
                    count.set(whole + edge - (u <= self._below(whole + edge, mean, p)).number())
                    waiting.set(False)
            with b.where(waiting):
                inverse = 1.0 / q
                odds, slope = p * inverse, (mean + p) * inverse
                count.set(self._search(u, maths.exp(log_none()), slope, odds))
        return count.now

    def gamma(self, variance: Value) -> Value:
        """A gamma variate with mean 1 (Marsaglia and Tsang 2000)."""
        b, found = self.b, self.b.local(1.0)
        with b.where(b.lanes(variance) > _STEADY):
            boosted = variance > 1.0  # a shape below 1 is drawn as one more, and then shrunk
            d = 1.0 / variance + (boosted.number() - 1 / 3)
            c = 1.0 / maths.sqrt(9.0 * d)
            waiting = b.local(True)
            with b.while_(lambda: waiting):
                normal = normal_quantile(self.uniform())
                root, u, square = fma(c, normal, 1.0), self.uniform(), normal * normal
                cube = root * root * root
                found.set(d * cube * variance)
                waiting.set((root <= 0.0) | (u > fma(-0.0331 * square, square, 1.0)))
                with b.where(waiting & (root > 0.0)):
                    excess = fma(d, 1.0 - cube + maths.log_positive(cube), 0.5 * square)
                    waiting.set(maths.log_positive(u) > excess)
            with b.where(b.lanes(boosted)):
                found.set(found * maths.exp(variance * maths.log_positive(self.uniform())))
        return found.now

    def _search(self, u: Value, first: Value, slope: Value, odds: Value) -> Value:
        """Upward from the chance of zero. P(k) / P(k - 1) is slope / k - odds."""
        b = self.b
        reciprocals = b.table(1 / np.arange(1, _LONGEST_SEARCH + 1))
        rest = b.local(select(b.active(b.lanes(True)), u - first, -math.inf))
        chance, found, odds = b.local(first), b.local(0), -odds
        with b.masked(None), b.block() as done, b.count(0, _LONGEST_SEARCH, 4) as k:
            b.leave(done, ~(rest > 0.0).any())
            for step in range(4):
                found.set(found + (rest > 0.0).keep(1))
                chance.set(chance * fma(slope, reciprocals[k + step], odds))
                rest.set(rest - chance)
        return (found | (1075 << 52)).from_bits() - 2.0**52

    def _below(self, edge: Value, mean: Value, p: Value) -> Value:
        """The chance of less than ``edge``, from the sums on either side, each in units of the chance of the edge itself."""
        b, q, top = self.b, 1.0 - p, mean + p
        down, up, lower, upper, step = (b.local(each) for each in (1.0, 1.0, 0.0, 1.0, 0.0))
        with b.while_(lambda: down + up > 1e-17 * (lower + upper)):
            k, j = edge - step, edge + step + 1.0
            down.set(down * larger(k, 0.0) * q / fma(-p, k, top))
            up.set(up * larger(fma(-p, j, top), 0.0) / (j * q))
            lower.set(lower + down)
            upper.set(upper + up)
            step.set(step + 1.0)
        return lower / (lower + upper)
