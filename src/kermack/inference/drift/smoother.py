"""The Gaussian problem about one guess, whose solution is a step of the iterated Kalman smoother (Bell 1994).

Within a block of knots the states are worked out from its first and from the logs, which leaves a narrow banded system
however many states the model has. Its determinant gives Laplace's approximation, and its solves give the draws.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from kermack.base.arrays import Floats, Indices
from kermack.inference.drift.shooting import Linear, Shooting

_BLOCK = 32  # knots
_DENSE = 400  # unknowns


class Condensed:
    """The free numbers are the logs, the unknowns, and the state at the start of each block but the first."""

    def __init__(self, shooting: Shooting, linear: Linear) -> None:
        (spans, size, _), walks, used = linear.spans.shape, len(shooting.sizes), shooting.problem.space.used
        length = min(max(_BLOCK, size), spans)
        blocks, self.logs = -(-spans // length), sum(shooting.sizes)
        moves = np.zeros((blocks * length, size, linear.spans.shape[2] + 1))
        moves[:spans, :, :-1], moves[: spans - 1, :, -1] = linear.spans, linear.gaps
        moves[: 1 + shooting.knots.still, :, :size] = 0
        moves = moves.reshape(blocks, length, size, -1)
        # By block, knot and coordinate: the change for the block's state, its logs, the unknowns, and the gaps.
        width = size + (length + 1) * walks
        changes = np.zeros((blocks, length + 1, size, width + used + 1))
        changes[1:, 0, :, :size] = np.eye(size)
        for knot in range(length):
            after = np.matmul(moves[:, knot, :, :size], changes[:, knot], out=changes[:, knot + 1])
            after[:, :, size + knot * walks : size + (knot + 2) * walks] += moves[
                :, knot, :, size : size + 2 * walks
            ]
            after[:, :, width:] += moves[:, knot, :, size + 2 * walks :]
        every = (spans + 1) * walks
        first = np.arange(blocks)[:, None]
        columns = np.hstack([
            np.maximum(every + used + (first - 1) * size + np.arange(size), 0),
            np.minimum(first * length * walks + np.arange(width - size), every - 1),
            every + np.arange(used) + 0 * first,
        ])  # fmt: skip
        own = (blocks - 1) * size
        self.size, self.used = self.logs + used + own, used
        narrow = sparse.block_diag([shooting.spread, sparse.eye_array(used + own)], "csr")

        def matrix(values: Floats, places: Indices) -> Any:
            """From values by block, row and column."""
            count = values.shape[0] * values.shape[1]
            indices = np.broadcast_to(places[:, None], values.shape).ravel()
            whole = sparse.csr_array(
                (values.flatten(), indices.copy(), np.arange(count + 1) * values.shape[2]),
                (count, every + used + own),
            )
            whole.eliminate_zeros()
            return whole @ narrow

        inner = changes[:, :-1].reshape(blocks, length * size, -1)
        rest = sparse.eye_array(self.logs + used, self.size)
        self.basis = sparse.vstack([matrix(inner[:, :, :-1], columns)[: spans * size], rest], "csr")
        self.offset = np.append(inner[:, :, -1].ravel()[: spans * size], np.zeros(self.logs + used))
        self.links = sparse.eye_array(own, self.size, k=self.logs + used) - matrix(
            changes[:-1, -1, :, :-1], columns[:-1]
        )
        self.misses = changes[:-1, -1, :, -1].ravel()
        self.dense = self.size <= _DENSE
        # Taken by time, each link after its block's state and the unknowns last, the system stays narrow.
        starts = np.repeat(shooting.knots.times[length:spans:length], size)
        times = np.concatenate([*shooting.knots.own, np.full(used, np.inf), starts, starts])
        self.order = np.argsort(times, kind="stable")
        self.rows = [[self.held(each @ self.basis) for each in args] for args in linear.rows]
        self.shifts = [[each @ self.offset for each in args] for args in linear.rows]
        self.links = self.held(self.links)

    def held(self, matrix: Any) -> Any:
        """A matrix in the form that suits this size."""
        return matrix.toarray() if self.dense else sparse.csr_array(matrix)

    def stacked(self, parts: Sequence[Any]) -> Any:
        return np.vstack(parts) if self.dense else sparse.vstack(parts, "csr")

    def scaled(self, weights: Floats, matrix: Any) -> Any:
        """A matrix with each row weighted."""
        return weights[:, None] * matrix if self.dense else sparse.diags_array(weights) @ matrix

    def changes(self, free: Floats) -> Floats:
        """Those of all states, logs and unknowns, for each row of free numbers."""
        return np.asarray((self.basis @ free.T).T)


class Factored:
    """The optimum of a quadratic under the links between blocks."""

    _solve: Callable[[Floats], Floats]

    def __init__(self, condensed: Condensed, root: Any) -> None:
        self.condensed, self.root, links = condensed, root, condensed.links
        self.extra = links.shape[0]
        curvature = (
            root.T @ root + links.T @ links
        )  # the links' own term changes no solution, and leaves no pivot 0
        # The sizes of a step's prior and of a state's pull differ by many powers of ten.
        self.scales = 1 / np.sqrt(np.append(np.maximum(curvature.diagonal(), 1.0), np.ones(self.extra)))
        if condensed.dense:
            system = np.block([[curvature, links.T], [links, np.zeros((self.extra, self.extra))]])
            factors = linalg.lapack.dgetrf(system * self.scales * self.scales[:, None], overwrite_a=True)[:2]
            self._solve, pivots = (
                functools.partial(linalg.lu_solve, factors, check_finite=False),
                factors[0].diagonal(),
            )
        else:
            scales = sparse.diags_array(self.scales)
            system, order = (
                scales @ sparse.block_array([[curvature, links.T], [links, None]]) @ scales,
                condensed.order,
            )
            factors, back = splu(system.tocsr()[order][:, order].tocsc(), "NATURAL", 0.0), np.argsort(order)
            self._solve, pivots = lambda right: factors.solve(right[order])[back], factors.U.diagonal()
        self.log_determinant = float(np.log(np.abs(pivots)).sum() - 2 * np.log(self.scales).sum())

    def solve(self, pulls: Floats, misses: Floats | float = 0.0) -> Floats:
        """By row, the free numbers that these pulls lead to."""
        right = np.concatenate([pulls, np.broadcast_to(misses, (len(pulls), self.extra))], axis=1)
        return np.asarray((self._solve((right * self.scales).T).T * self.scales)[:, : pulls.shape[1]])

    def scatter(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws about the optimum."""
        return self.solve((self.root.T @ rng.standard_normal((self.root.shape[0], count))).T)

    def covariance(self) -> Floats:
        """Of the unknowns."""
        logs, used = self.condensed.logs, self.condensed.used
        found = self.solve(np.eye(used, self.condensed.size, logs))[:, logs : logs + used]
        return np.asarray((found + found.T) / 2)
