"""A random stream for each lane, and exact samplers on it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from kermack.compiler import maths
from kermack.compiler.builder import Builder
from kermack.compiler.memory import Var
from kermack.compiler.values import Value, fma, select, smaller

_GOLDEN = 0x9E3779B97F4A7C15
_INVERT_BELOW = 80.0  # smaller means are drawn by inversion, and larger ones by rejection
_STEADY = 1e-12  # a smaller variance is none
_LONGEST_SEARCH = 220  # at a mean of 80, the chance of a larger count is below 1e-35


def _mixed(z: Value) -> Value:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


class Stream:
    """xoshiro256+ (Blackman and Vigna 2021), of whose output only the top 52 bits are used.

    A draw advances only the lanes that the mask allows, so a run's numbers never depend on its neighbours.
    """

    def __init__(self, b: Builder) -> None:
        self.b = b
        self.state = [b.var("int") for _ in range(4)]

    def start(self, seed: Value, run: Value) -> None:
        origin = _mixed(seed + _GOLDEN)
        for word, var in enumerate(self.state):
            var.set(_mixed(origin + (run * 4 + (word + 1)) * _GOLDEN))

    def uniform(self) -> Value:
        """A number strictly between 0 and 1."""
        s0, s1, s2, s3 = (var.now for var in self.state)
        output = s0 + s3
        s2, s3 = s2 ^ s0, s3 ^ s1
        for var, word in zip(
            self.state, (s0 ^ s3, s1 ^ s2, s2 ^ (s1 << 17), (s3 << 45) | (s3 >> 19)), strict=True
        ):
            var.set(word)
        return ((output >> 12) | (1023 << 52)).from_bits() - (1 - 2.0**-53)

    def binomial(self, n: Value, p: Value) -> Value:
        """Successes in ``n`` trials: by inversion, or by transformed rejection (BTRS, Hörmann 1993)."""
        b, count = self.b, self.b.local(0.0)
        flipped = p > 0.5
        p = smaller(p, 1.0 - p)
        mean = n * p
        with b.where((mean > 0.0) & (mean < _INVERT_BELOW)):
            odds = p / (1.0 - p)
            slope = (n + 1.0) * odds
            found = self._invert(
                maths.exp(n * maths.log1p(-p)), lambda reciprocal: fma(slope, reciprocal, -odds)
            )
            count.set(smaller(found, n))
        with b.where(mean >= _INVERT_BELOW):
            self._reject_binomial(count, n, p)
        return select(flipped, n - count, count)

    def poisson(self, mean: Value) -> Value:
        """A Poisson count: by inversion, or by transformed rejection (PTRS, Hörmann 1993)."""
        b, count = self.b, self.b.local(0.0)
        with b.where((mean > 0.0) & (mean < _INVERT_BELOW)):
            count.set(self._invert(maths.exp(-mean), lambda reciprocal: mean * reciprocal))
        with b.where(mean >= _INVERT_BELOW):
            self._reject_poisson(count, mean)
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
                radius = maths.sqrt(-2.0 * maths.log_positive(self.uniform()))
                normal = radius * maths.cos(2 * math.pi * self.uniform())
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

    def _invert(self, first: Value, ratio: Callable[[Value], Value]) -> Value:
        """Search upward from the chance of zero; ``ratio(1 / k)`` is P(k) / P(k - 1)."""
        b = self.b
        reciprocals = b.table(1 / np.arange(1, _LONGEST_SEARCH + 1))
        rest = b.local(select(b.active(b.lanes(True)), self.uniform() - first, -math.inf))
        chance, found = b.local(first), b.local(0)
        with b.masked(None), b.block() as done, b.count(0, _LONGEST_SEARCH, 4) as k:
            b.leave(done, ~(rest > 0.0).any())
            for step in range(4):
                found.set(found + (rest > 0.0).keep(1))
                chance.set(chance * ratio(reciprocals[k + step]))
                rest.set(rest - chance)
        return (found | (1075 << 52)).from_bits() - 2.0**52

    def _reject_binomial(self, count: Var, n: Value, p: Value) -> None:
        b = self.b
        spread = maths.sqrt(n * p * (1.0 - p))
        width = fma(2.53, spread, 1.15)
        tails = fma(0.0248, width, fma(0.01, p, -0.0873))
        narrow = 1.0 / width
        centre, sure, height = fma(n, p, 0.5), fma(-4.2, narrow, 0.92), fma(5.1, narrow, 2.83) * spread
        mode, precision = maths.floor((n + 1.0) * p), 1.0 / (n * p * (1.0 - p))
        waiting = b.local(True)
        with b.while_(lambda: waiting):
            u, v = self.uniform() - 0.5, self.uniform()
            edge = 0.5 - abs(u)
            steep = tails / edge
            k = maths.floor(fma(fma(2.0, steep, width), u, centre))
            count.set(k)
            drawn = maths.log_ratio(v * height * edge, fma(width, edge, steep))
            gap = abs(k - mode)
            normal, doubt = squeeze(gap, precision)
            near = fma(gap, precision, precision) < 0.5
            waiting.set(~(((edge >= 0.07) & (v <= sure)) | (near & (drawn < normal - doubt))))
            with b.where(waiting & ~(near & (drawn > normal + doubt)) & (k >= 0.0) & (k <= n)):
                m1, nm1, k1, nk1 = mode + 1.0, n - mode + 1.0, k + 1.0, n - k + 1.0
                density = (  # log P(k) - log P(mode), arranged so that nothing large cancels
                    (mode + 0.5) * maths.log_ratio(m1, k1)
                    + (nm1 - 0.5) * maths.log_ratio(nm1, nk1)
                    + (k - mode) * maths.log_ratio(p * nk1, (1.0 - p) * k1)
                    + ((_stirling(m1) + _stirling(nm1)) - (_stirling(k1) + _stirling(nk1)))
                )
                waiting.set(drawn > density)

    def _reject_poisson(self, count: Var, mean: Value) -> None:
        b = self.b
        spread = maths.sqrt(mean)
        width = fma(2.53, spread, 0.931)
        tails = fma(0.02483, width, -0.059)
        sure = 0.9277 - 3.6224 / (width - 2.0)
        height = (1.1239 + 1.1328 / (width - 3.4)) * spread * math.sqrt(2 * math.pi)
        waiting = b.local(True)
        with b.while_(lambda: waiting):
            u, v = self.uniform() - 0.5, self.uniform()
            edge = 0.5 - abs(u)
            steep = tails / edge
            k = maths.floor(fma(fma(2.0, steep, width), u, mean + 0.43))
            count.set(k)
            waiting.set((edge < 0.07) | (v > sure))
            with b.where(waiting & (k >= 0.0)):
                log_density = (
                    (k + 0.5) * maths.log_ratio(mean, k + 1.0) + (k + 1.0 - mean) - _stirling(k + 1.0)
                )
                waiting.set(maths.log_ratio(v * height * edge, fma(width, edge, steep)) > log_density)


def squeeze(gap: Value, precision: Value) -> tuple[Value, Value]:
    """log P(k) - log P(mode) for a binomial, and a bound on its error (Kachitvichyanukul and Schmeiser 1988).

    ``gap`` is |k - mode|, which must be below half the variance less one; ``precision`` is 1 / variance.
    """
    scaled = gap * precision
    return -0.5 * gap * scaled, scaled * (((gap * (1 / 3) + 0.625) * gap + 1 / 6) * precision + 0.5)


def _stirling(z: Value) -> Value:
    """The tail of Stirling's series for log Γ(z).

    It is inexact for small z, but with a mean of 80 such counts are so rare that no probability moves by 1e-16.
    """
    inverse = 1.0 / z
    return inverse * maths.polynomial(inverse * inverse, [1 / 12, -1 / 360, 1 / 1260])
