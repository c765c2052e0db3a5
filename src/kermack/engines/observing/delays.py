"""Spreading a count or a level over a gamma-distributed delay.

The past is recorded on a grid of cells. Within a cell it is taken to be a polynomial, whose mean under the delay has a
closed form in the incomplete gamma function. So each row is a weighted sum of a window of the past: the work is in
proportion to the rows, a lag need not be a whole number of cells, and nothing is smoothed across time 0.
"""

from __future__ import annotations

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.exports import when_used
from kermack.base.methods import STEPPING
from kermack.engines.running import serial_blas
from kermack.tables.time import DAYS

special = when_used("scipy.special")

MAX_LAG = 2000  # cells
MAX_CELLS = 1_000_000
_TAIL, _LOST = 1e-9, 1e-4  # the share of a delay that is left out; at the limit, the most that may be
_DENSE = 500_000  # weights up to which one delay for all runs is a matrix product
_PIECE = 4_000_000


class Grid(NamedTuple):
    """Cells of ``step`` from ``origin``, each recorded in as many parts as its polynomial's ``degree``."""

    origin: float
    step: float
    degree: int

    @classmethod
    def suiting(cls, origin: float, spacing: float, unit: str, method: str, dt: float | None) -> Grid:
        """Cells of a day or less where time is in days or weeks, which divide the rows' ``spacing`` if they can."""
        days = DAYS.get(unit, 1.0)
        longest = (
            1 / days
            if 1 <= days <= 7
            else min(spacing, 1.0)
            if days < 1
            else max(7 / days, min(spacing, 1) / 48)
        )
        whole = spacing / math.ceil(spacing / longest - 1e-9)
        step = longest if 1 <= days <= 7 and spacing > 8 * longest else whole
        if method in STEPPING and dt:  # people move evenly within a step
            steps = max(math.floor(step / dt + 1e-9), 1)
            return cls(origin, dt * math.gcd(steps, max(round(spacing / dt), 1)), 1)
        return cls(origin, step, 3 if method == "ode" else 1)

    def cells(self, until: float) -> int:
        count = max(math.ceil((until - self.origin) / self.step - 1e-9), 1)
        if count > MAX_CELLS:
            raise InputError(
                f"a delay over {count:,} steps of {self.step:g} is past the limit of {MAX_CELLS:,}",
                "Choose a shorter period, or a later start.",
            )
        return count

    def points(self, until: float) -> Floats:
        return self.origin + np.arange(self.cells(until) * self.degree + 1) * self.step / self.degree


@functools.cache
def _bases(degree: int, counting: bool) -> Floats:
    """By power and recorded value, the polynomial that gives a level in a cell, or the count since its start."""
    levels = np.linalg.inv(np.vander(np.linspace(0, 1, degree + 1), increasing=True))
    return np.asarray(levels[:, :0:-1].cumsum(axis=1)[:, ::-1] if counting else levels)


def _moments(edges: Floats, mean: Floats, sd: Floats, degree: int) -> tuple[Floats, Floats]:
    """For the delay X, and each span between descending ``edges``: P(X below the span), and the means of
    (top of the span - X) ** power within it, along a last axis.
    """
    fixed = sd < 1e-4
    shape, scale = np.where(fixed, 1.0, (mean / sd) ** 2), np.where(fixed, 1.0, sd * sd / mean)
    factor, raw, reached = np.ones_like(mean), [], edges >= mean - 1e-9
    for power in range(degree + 1):
        spread = reached if fixed.all() else special.gammainc(shape + power, np.maximum(edges, 0) / scale)
        raw.append(factor * np.where(fixed, reached, spread))
        factor = factor * np.where(fixed, mean, (shape + power) * scale)
    within, top = [each[..., :-1] - each[..., 1:] for each in raw], edges[..., :-1]
    about = [
        sum(math.comb(power, k) * (-1) ** k * top ** (power - k) * within[k] for k in range(power + 1))
        for power in range(degree + 1)
    ]
    return raw[0][..., 1:], np.stack(about, axis=-1)


class Delay:
    """Turns values on the grid into those at rows that ``end`` at given times.

    Counts, which have a ``begin`` for each row, are given for each part of a cell, and levels at both ends of each.
    """

    def __init__(self, grid: Grid, end: Floats, begin: Floats | None) -> None:
        self.grid, self.counting, self.cells = grid, begin is not None, grid.cells(float(end.max()))
        self.each = grid.degree + (not self.counting)  # values in a cell
        ends = (end - grid.origin) / grid.step
        self.last = np.clip(
            np.ceil(ends - 1e-9).astype(int), 1, self.cells
        )  # each row's window ends with this cell
        lengths = np.zeros(len(end)) if begin is None else (end - begin) / grid.step
        kinds, self.kind = np.unique(np.round([ends - self.last, lengths], 9), axis=1, return_inverse=True)
        self.phases, self.lengths, self.kind = kinds[0], kinds[1], self.kind.ravel()
        self._latest: tuple[complex, Floats] | None = None

    def of_kind(self, kind: int) -> Delay:
        """This delay, for the weights of one kind of row."""
        twin = copy.copy(self)
        twin.phases, twin.lengths = self.phases[[kind]], self.lengths[[kind]]
        return twin

    def lags(self, mean: Floats, sd: Floats) -> Floats:
        """How many cells each delay reaches back; NaN if it is no delay, or is past the limit."""
        mean, sd = mean / self.grid.step, sd / self.grid.step
        shape, scale = (mean / sd) ** 2, sd * sd / mean
        fixed, legal = sd < 1e-4, (mean >= 0) & (sd >= 0) & ((mean > 0) | (sd == 0))
        reach = np.where(fixed, mean, special.gammainccinv(shape, _TAIL) * scale)
        lost = np.where(fixed, mean > MAX_LAG, special.gammaincc(shape, MAX_LAG / scale) > _LOST)
        return np.where(
            legal & ~(lost & (self.cells > MAX_LAG)), np.minimum(reach, min(self.cells, MAX_LAG)), np.nan
        )

    def weights(self, mean: Floats, sd: Floats, width: int) -> Floats:
        """By delay, kind of row, and recorded value in a window of ``width`` cells."""
        degree, bases = self.grid.degree, _bases(self.grid.degree, self.counting)
        mean, sd = ((each / self.grid.step)[:, None, None] for each in (mean, sd))
        edges = self.phases[:, None] + np.arange(width, -1, -1)
        if not self.counting:
            parts = _moments(edges, np.maximum(mean, 1e-8), sd, degree)[1] @ bases
            return np.asarray(parts.reshape(*parts.shape[:2], -1))

        def arrived(edges: Floats) -> Floats:
            passed, moments = _moments(edges, mean, sd, degree)
            return np.asarray(passed[..., None] + moments @ bases)

        ending, shift = arrived(edges), round(self.lengths[0])
        if (self.lengths == shift).all():  # the row before is the same sum, some cells earlier
            before = np.concatenate([ending[:, :, shift:], np.zeros_like(ending[:, :, :shift])], axis=2)
        else:
            before = arrived(edges - self.lengths[:, None])
        return (ending - before).reshape(*ending.shape[:2], -1)

    @serial_blas()
    def __call__(self, values: Floats, mean: Floats, sd: Floats) -> Floats:
        """``values`` has a row for each run, and ``mean`` and ``sd`` one number for each, or one for all."""
        pairs, which = np.unique(mean + 1j * sd, return_inverse=True)
        if len(pairs) == 1 and values.shape[1] * len(self.last) <= _DENSE:
            latest = self._latest
            if latest is None or latest[0] != pairs[0]:
                latest = self._latest = pairs[0], self._matrix(pairs, values.shape[1])
            return values @ latest[1]
        lags = self.lags(pairs.real, pairs.imag)
        which, found = np.broadcast_to(which, len(values)), np.full((len(values), len(self.last)), np.nan)
        # Delays of a like reach share a window, so that one wild guess does not slow the others.
        sizes = np.ceil(np.log2(lags + 8))
        for size in np.unique(sizes[~np.isnan(sizes)]):
            runs = np.flatnonzero(sizes[which] == size)
            width = self.width(lags[sizes == size].max())
            count = max(_PIECE // (width * self.each * len(self.last)), 1)
            for some in (runs[first : first + count] for first in range(0, len(runs), count)):
                own, places = np.unique(which[some], return_inverse=True)
                found[some] = self._summed(
                    values[some], self.weights(pairs[own].real, pairs[own].imag, width)[places]
                )
        return found

    def width(self, lag: float) -> int:
        return math.ceil(lag + float(self.lengths.max())) + 1

    def _summed(self, values: Floats, weights: Floats) -> Floats:
        """Each row's window of the values, weighted."""
        size = weights.shape[-1]
        padded = np.concatenate([np.zeros((len(values), size)), values], axis=1)
        windows, starts = sliding_window_view(padded, size, axis=1), self.last * self.each
        stride = starts[1] - starts[0] if len(starts) > 1 else 1
        even = stride > 0 and (np.diff(starts) == stride).all()
        windows = windows[:, starts[0] : starts[-1] + 1 : stride] if even else windows[:, starts]
        return np.asarray(np.vecdot(windows, weights if weights.shape[1] == 1 else weights[:, self.kind]))

    def _matrix(self, pair: Any, size: int) -> Floats:
        lag = self.lags(pair.real, pair.imag)[0]
        if np.isnan(lag):
            return np.full((size, len(self.last)), np.nan)
        weights = self.weights(pair.real, pair.imag, self.width(lag))[0][self.kind]
        places = (self.last * self.each)[:, None] + np.arange(-weights.shape[1], 0)
        matrix, rows = np.zeros((size, len(self.last))), np.nonzero(places >= 0)
        matrix[places[rows], rows[0]] = weights[rows]
        return matrix
