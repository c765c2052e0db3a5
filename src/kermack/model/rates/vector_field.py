"""The ODE's right-hand side and its exact derivatives, at many states at once.

Derivatives come from the complex step (Squire and Trapp 1998, SIAM Review 40:110), so they carry rounding
error only. At a kink they are taken from above.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.memo import kept
from kermack.model.equations import Arrays, System

STEP = 1e-100
PIECE = 1_000_000  # numbers evaluated at once


class RateSums:
    """A sparse matrix that adds up rates: row ``rows[k]`` gains ``changes[k]`` times rate ``rates[k]``."""

    def __init__(self, shape: tuple[int, int], rows: Indices, rates: Indices, changes: Floats) -> None:
        order = np.argsort(rows, kind="stable")
        self.shape, self.rows, self.rates, self.changes = shape, rows[order], rates[order], changes[order]
        self._filled, self._firsts = np.unique(self.rows, return_index=True)
        self._dense = self.dense() if shape[0] * shape[1] <= 4000 else None

    def dense(self) -> Floats:
        matrix = np.zeros(self.shape)
        np.add.at(matrix, (self.rows, self.rates), self.changes)
        return matrix

    def only(self, entries: Flags) -> RateSums:
        return RateSums(self.shape, self.rows[entries], self.rates[entries], self.changes[entries])

    def __call__(self, rates: Floats) -> Floats:
        flat = rates.reshape(len(rates), -1)
        with np.errstate(all="ignore"):
            if self._dense is not None:
                sums = self._dense @ flat
            else:
                sums = np.zeros((self.shape[0], flat.shape[1]))
                if len(self.rows):
                    sums[self._filled] = np.add.reduceat(
                        flat[self.rates] * self.changes[:, None], self._firsts
                    )
        return sums.reshape(self.shape[0], *rates.shape[1:])


@kept
def tallies(system: System) -> tuple[RateSums, RateSums]:
    """What turns rates into each state's net change, and into its turnover (all that enters and leaves)."""
    rows, rates, changes = system.stoichiometry()
    shape = system.n_states, system.n_rates
    return RateSums(shape, rows, rates, changes), RateSums(shape, rows, rates, abs(changes))


@dataclass(frozen=True)
class Field:
    """A model's rates at one time, or averaged over ``times`` with ``weights``.

    A state has a row per element and a column per point. An input, ``counts``, ``controls`` and the second
    axis of ``times`` may each hold a value per point. The ``pinned`` nodes keep the values that they have in the
    state ``pinned_at``, and ``scales`` multiplies each rate.
    """

    system: System
    inputs: Mapping[str, Any]
    times: Floats = field(default_factory=lambda: np.zeros((1, 1)))
    weights: Floats = field(default_factory=lambda: np.ones(1))
    counts: Floats | None = None
    controls: Floats | None = None
    pinned: Sequence[int] = ()
    pinned_at: Floats | None = None
    scales: Floats | None = None

    @classmethod
    def of(cls, arrays: Arrays) -> Field:
        """The field at the points of an evaluator, such as those of a run."""
        counts, controls = arrays.vectors["count"], arrays.vectors["control"]
        return cls(
            arrays.system, arrays.inputs, np.reshape(arrays.time, (1, -1)), np.ones(1), counts, controls
        )

    def at(self, times: Any) -> Field:
        """The field at one time, or at a time for each point."""
        return replace(self, times=np.reshape(np.asarray(times, float), (1, -1)), weights=np.ones(1))

    def take(self, points: Any) -> Field:
        """The field of some of the points."""

        def chosen(value: Any) -> Any:
            return value if value is None or value.shape[-1] == 1 else value[..., points]

        inputs = {name: chosen(v) if np.ndim(v) == 1 else v for name, v in self.inputs.items()}
        keys = ("times", "counts", "controls", "pinned_at", "scales")
        return replace(self, inputs=inputs, **{key: chosen(getattr(self, key)) for key in keys})

    def arrays(self, state: NDArray[Any]) -> Arrays:
        """The evaluator at each of the times in turn. ``state`` may go through the points several times over."""
        moments, points = len(self.weights), state.shape[1]

        def spread(value: Any, size: int = moments * points) -> Any:
            whole = value is None or value.shape[-1] in (1, size)
            return value if whole else np.tile(value, size // value.shape[-1])

        inputs = {name: spread(v) if np.ndim(v) == 1 else v for name, v in self.inputs.items()}
        time = self.times[0, 0]
        if self.times.size > 1:
            time = np.broadcast_to(spread(self.times, points), (moments, points)).ravel()
        state = np.tile(state, moments) if moments > 1 else state
        more = {"counts": spread(self.counts), "controls": spread(self.controls)}
        arrays = Arrays(self.system, inputs, time, state, **more)
        if self.pinned:
            values = Arrays(self.system, inputs, time, spread(self.pinned_at), **more)(self.pinned)
            arrays.known = dict(zip(self.pinned, values, strict=True))
        return arrays

    def rates(self, state: NDArray[Any], held: Sequence[int] = (), at: Floats | None = None) -> NDArray[Any]:
        """Every channel's rates. The nodes in ``held`` keep the values that they have in the state ``at``."""
        arrays = self.arrays(state)
        if at is not None and held:
            values = self.arrays(np.tile(at, state.shape[1] // at.shape[1]))(held)
            arrays.known.update(zip(held, values, strict=True))
        rates = arrays.rates()
        if self.scales is not None:
            rates = rates * np.tile(self.scales, rates.shape[1] // self.scales.shape[1])
        if len(self.weights) == 1:
            return rates
        with np.errstate(all="ignore"):
            return np.asarray(self.weights @ rates.reshape(len(rates), len(self.weights), -1))

    def slope(self, state: Floats) -> Floats:
        """dx/dt."""
        return tallies(self.system)[0](self.rates(state))

    def balance(self, state: Floats) -> tuple[Floats, Floats]:
        """dx/dt, and the turnover against which to judge whether that is zero."""
        rates, (net, gross) = self.rates(state), tallies(self.system)
        return net(rates), gross(np.abs(rates))

    def nudged(self, state: Floats, directions: Floats, *held: Any) -> NDArray[np.complex128]:
        """Rate, direction, point: the real part is the rate, and the imaginary its derivative times ``STEP``."""
        probe = state[:, None, :] + (1j * STEP) * (
            directions if directions.ndim == 3 else directions[:, :, None]
        )
        rates = self.rates(probe.reshape(len(state), -1), *held)
        return rates.astype(complex, copy=False).reshape(-1, *probe.shape[1:])

    def width(self, points: int = 1) -> int:
        """How many times this many points can be evaluated at once."""
        size = max(self.system.n_rates, self.system.n_states) * len(self.weights)
        return max(1, PIECE // (size * points))

    def jacobian(self, state: Floats, among: Indices | None = None) -> Floats:
        """Point, row, column: the derivatives of dx/dt, for all states or for those listed in ``among``."""
        among = np.arange(len(state)) if among is None else among
        matrix, width = np.empty((state.shape[1], len(among), len(among))), self.width(state.shape[1])
        for first in range(0, len(among), width):
            rates = self.nudged(state, unit_vectors(len(state), among[first : first + width])).imag
            matrix[:, :, first : first + width] = tallies(self.system)[0](rates)[among].transpose(2, 0, 1)
        with np.errstate(over="ignore"):
            return matrix / STEP


def unit_vectors(size: int, indices: Indices) -> Floats:
    """The chosen columns of the identity matrix."""
    vectors = np.zeros((size, len(indices)))
    vectors[indices, np.arange(len(indices))] = 1
    return vectors


def solved(matrices: Floats, right: Floats) -> Floats:
    """``np.linalg.solve`` for a stack, with least squares for a singular matrix and NaN for a broken one."""
    with np.errstate(all="ignore"):
        try:
            return np.linalg.solve(matrices, right).astype(float, copy=False)
        except np.linalg.LinAlgError:
            finite = np.isfinite(matrices).all(axis=(1, 2))
            regular = finite & (np.linalg.slogdet(matrices).sign != 0)
            right = np.broadcast_to(right, (len(matrices), *right.shape[-2:]))
            answer = np.full(right.shape, np.nan)
            answer[regular] = np.linalg.solve(matrices[regular], right[regular])
            answer[finite & ~regular] = np.linalg.pinv(matrices[finite & ~regular]) @ right[finite & ~regular]
            return answer


def rightmost(matrices: Floats) -> Floats:
    """The largest real part of each matrix's eigenvalues; NaN where the matrix is not finite."""
    if matrices.shape[-1] <= 1:
        return np.asarray(matrices.sum(axis=(1, 2)))
    finite = np.isfinite(matrices).all(axis=(1, 2))
    parts = np.full(len(matrices), np.nan)
    parts[finite] = np.linalg.eigvals(matrices[finite]).real.max(axis=1)
    return parts
