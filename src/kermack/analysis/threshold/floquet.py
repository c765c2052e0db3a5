"""Linear systems with periodic coefficients, and the threshold of a seasonal model.

The threshold is the number by which all transmission must be divided for a few cases neither to grow nor to
shrink over one period (Bacaër and Guernaoui 2006, J. Math. Biol. 53:421; Wang and Zhao 2008, J. Dyn. Differ.
Equ. 20:699).
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import tell
from kermack.model.rates import Field, Generation, Timing, solved

MAX_STATES = 64  # of a system followed through a period
_NODES = 0.5 + np.array([-1, 1]) * math.sqrt(3) / 6
_MIX = 0.25 + np.array([[1, -1], [-1, 1]]) * math.sqrt(3) / 6


class Steps:
    """A period cut finely enough for matrices like ``typical``, with the two Gauss ``times`` of each step."""

    def __init__(self, timing: Timing, typical: Floats) -> None:
        fastest = np.abs(np.linalg.eigvals(typical)).max(initial=0) * timing.edges[-1]
        edges = timing.steps(int(np.clip(fastest, 192, max(256, 2e5 / max(typical.size, 50)))))
        self.starts, self.lengths = edges[:-1], np.diff(edges)
        self.times = (edges[:-1, None] + self.lengths[:, None] * _NODES).ravel()

    def monodromy(self, matrices: Floats, jumps: Mapping[int, Floats] | None = None) -> tuple[Floats, float]:
        """The map over one period of dx/dt = A(t) x, given A at ``times``, as a matrix and the log of its scale.

        ``jumps`` are applied at the start of some steps.
        The method is the commutator-free one of order 4 (Blanes and Moan 2006, Appl. Numer. Math. 56:1519).
        """
        size = matrices.shape[-1]
        mixed = (_MIX @ matrices.reshape(-1, 2, size * size)) * self.lengths[:, None, None]
        factors, scale = _exponentials(mixed.reshape(-1, size, size)), 0.0
        for step, jump in (jumps or {}).items():
            factors[2 * step] = factors[2 * step] @ jump
        while len(factors) > 1:
            norms = np.maximum(np.abs(factors).max(axis=(1, 2)), 1e-300)
            factors, scale = factors / norms[:, None, None], scale + np.log(norms).sum()
            paired = len(factors) // 2 * 2
            factors = np.concatenate([factors[1:paired:2] @ factors[:paired:2], factors[paired:]])
        return factors[0], scale

    def exponent(self, matrices: Floats, jumps: Mapping[int, Floats] | None = None) -> float:
        """The log of the largest factor by which anything grows in one period."""
        with np.errstate(all="ignore"):
            matrix, scale = self.monodromy(matrices, jumps)
            finite = np.isfinite(matrix).all()
            return float(np.log(np.abs(np.linalg.eigvals(matrix)).max()) + scale) if finite else math.nan


def _exponentials(matrices: Floats) -> Floats:
    """By scaling and squaring a Taylor series. SciPy's expm takes the matrices of a stack one at a time."""
    halvings = max(0, math.frexp(4 * np.abs(matrices).sum(axis=2).max())[1])
    small, identity = np.ldexp(matrices, -halvings), np.eye(matrices.shape[-1])
    excess = small / 9  # the exponential less the identity, which keeps slow rates beside fast ones
    for order in range(8, 0, -1):
        excess = small @ (identity + excess) / order
    for _ in range(halvings):
        excess = excess @ excess + 2 * excess
    return identity + excess


class Seasons:
    """A few cases among the infection-free ``path``, which like ``field`` has a point for each time of ``steps``."""

    def __init__(
        self,
        averaged: Generation,
        steps: Steps,
        field: Field,
        path: Floats,
        jumps: Mapping[int, Floats] | None = None,
    ) -> None:
        self.averaged, self.steps, self.field, self.path, self.jumps = (
            averaged,
            steps,
            field,
            path,
            jumps or {},
        )
        width = field.width(averaged.size)
        pieces = [slice(first, first + width) for first in range(0, len(steps.times), width)]
        self._along = [Generation(field.take(piece), path[:, piece]) for piece in pieces]

    def along(self, field: Field, path: Floats) -> Seasons:
        return Seasons(self.averaged, self.steps, field, path, self.jumps)

    def exponent(self) -> float:
        """The log of the factor by which they grow in a period."""
        return self.steps.exponent(np.subtract(*self._matrices()), self.jumps)

    def _matrices(self, flows: Collection[str] | None = None) -> Floats:
        return np.concatenate([each.matrices(flows) for each in self._along], axis=1)

    def growth(self) -> float:
        """The mean rate of growth over a period."""
        return self.exponent() / float(self.steps.lengths.sum())

    def threshold(self, flows: Collection[str] | None = None) -> float:
        """The periodic reproduction number, with ``flows`` as in ``Generation.number``; NaN if it is not found."""
        guess = float(self.averaged.number(flows)[0])
        if not 0 < guess < math.inf:
            return guess
        # Infected states that never lead to a case may never empty either, which would hide the threshold.
        f, v = self.averaged.matrices(flows)
        v += np.diag(1e-15 * np.abs(v[0].diagonal()) + 1e-100)
        caused = solved(v.transpose(0, 2, 1), f.sum(axis=1)[:, :, None]).ravel()
        f, v = self._matrices(flows)[:, :, caused > 0][:, :, :, caused > 0]
        jumps = {step: jump[caused > 0][:, caused > 0] for step, jump in self.jumps.items()}
        # The exponent is convex in the log of the divisor, so the secant method is safe.
        before, now = math.log(guess), math.log(guess) - 0.02
        earlier = self.steps.exponent(f / guess - v, jumps)
        for _ in range(60):
            tell("Finding the periodic threshold")
            value = self.steps.exponent(f * math.exp(-now) - v, jumps)
            if not math.isfinite(value - earlier) or value == earlier:
                break
            change = min(max(value * (now - before) / (earlier - value), -1), 1)
            before, earlier, now = now, value, now + change
            if abs(change) < 1e-9:
                return math.exp(now)
        return math.nan
