"""A smooth log-likelihood through the filter's noisy estimates of it.

It is a ridge with a Gaussian process added (Rasmussen and Williams 2006). So it follows the estimates where there are
some, and falls away where there are none.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from kermack.base.arrays import Flags, Floats, Indices
from kermack.inference.search import Local, Objective, Penalty, Problem
from kermack.inference.surrogate.ridge import Ridge, quadratic
from kermack.inference.surrogate.scales import Scales
from kermack.inference.surrogate.walls import Walls

_POWERS = (0.0, 1.0, 0.5, -0.5, -1.0)
_LENGTHS, _HEIGHTS = (
    (0.5, 1.0, 2.0),
    (0.05, 0.2, 0.5, 1.2),
)  # of the process; lengths are in radii of the cloud
_MOST, _CHOOSING = 1200, 300  # estimates: in all, and to choose the process by


class Surface(Objective):
    """Through ``estimates`` at ``points``, which have these ``variances``. Those within ``reach`` of the top count fully."""

    walled = True
    scales: Scales

    def __init__(
        self,
        problem: Problem,
        points: Floats,
        estimates: Floats,
        variances: Floats,
        held: Flags,
        earlier: Surface | None = None,
    ) -> None:
        super().__init__(problem)
        loose, self.walls = np.flatnonzero(~held), Walls(problem, points)
        self.reach = 3.5 + len(loose) / 2
        priors = problem.penalty.log_densities(points).sum(axis=1) if problem.penalty else 0.0
        heights = np.fmax(estimates + priors, -np.inf)
        order = np.argsort(-heights)[: np.isfinite(heights).sum()]
        # The highest estimates are partly lucky ones. Until enough lie near the top, the reach is stretched.
        top = heights[order[min(len(order) // 16, 8)]]
        reach = max(
            self.reach + math.sqrt(np.median(variances[order[:20]])),
            top - heights[order[min(3 * len(loose) + 5, len(order) - 1)]],
        )
        drops = top - heights
        near, self.cloud = order[drops[order] <= 3 * reach][:_MOST], points[drops <= reach]
        self.level = float(estimates[order[0]])
        variances = np.minimum(variances, reach) + 0.003 + (0.3 * np.clip(drops - reach, 0, 2 * reach)) ** 2
        nearest = order[drops[order] <= reach]
        choices = [
            self._powers(loose, points[own], estimates[own] - self.level, variances[own])
            for own in (near, nearest)
        ]
        choices += [earlier.scales.powers] if earlier else []
        self.scales = min(
            (Scales(self.cloud, loose, powers) for powers in np.unique(choices, axis=0)),
            key=lambda scales: (
                Ridge(scales(points[near]), estimates[near] - self.level, variances[near]).misfit
            ),
        )
        self._shape(self.scales(points[near]), estimates[near] - self.level, variances[near])
        # A far lower estimate says only that the surface is low there, and is used only if it would not be.
        floors = top - 3 * reach - priors - self.level + 0 * drops
        low = np.flatnonzero((drops > 3 * reach) & np.isfinite(floors) & ~self.walls.beyond)
        wrong = low[self._heights(self.scales(points[low])) > floors[low] + reach]
        if len(wrong):
            values = np.append(estimates[near] - self.level, floors[wrong])
            self._shape(
                self.scales(points[np.append(near, wrong)]), values, variances[np.append(near, wrong)]
            )

    def _powers(self, loose: Indices, points: Floats, values: Floats, variances: Floats) -> Floats:
        """Each wide coordinate in turn takes the power that makes the surface most nearly quadratic."""
        best = Scales(self.cloud, loose, np.zeros(len(loose)))
        misfit = quadratic(best(points), values, variances)[1]
        logged = np.array([self.space.unknowns[i].kind not in ("time", "signed") for i in loose])
        wide = np.flatnonzero(logged & (self.cloud[:, loose].std(axis=0) > 0.1))
        for index, power in itertools.product([*wide, *wide[:-1]], _POWERS):
            trial = Scales(self.cloud, loose, np.where(np.arange(len(loose)) == index, power, best.powers))
            if (own := quadratic(trial(points), values, variances)[1]) < misfit * (1 - 6 / len(values)):
                best, misfit = trial, own
        return best.powers

    def _shape(self, z: Floats, values: Floats, variances: Floats) -> None:
        width, self.ridge, self.z, self.variances = z.shape[1], Ridge(z, values, variances), z, variances
        rest = values - self.ridge(z)
        some = slice(None, None, -(-len(z) // max(_CHOOSING, 8 * width)))

        def evidence(choice: tuple[float, float]) -> float:
            self.length, self.height = choice
            root = linalg.cholesky(
                self._bumps(z[some], z[some]) + np.diag(variances[some]), lower=True, check_finite=False
            )
            return float(
                -(linalg.solve_triangular(root, rest[some], lower=True) ** 2).sum() / 2
                - np.log(root.diagonal()).sum()
            )

        self.length, self.height = max(
            itertools.product(np.multiply(_LENGTHS, math.sqrt(width)), _HEIGHTS), key=evidence
        )
        self.weights = linalg.cho_solve(
            linalg.cho_factor(self._bumps(z, z) + np.diag(variances), check_finite=False), rest
        )

    def _bumps(self, z: Floats, others: Floats) -> Floats:
        return np.asarray(
            self.height**2
            * np.exp(np.maximum(cdist(z, others, "sqeuclidean") * (-0.5 / self.length**2), -60))
        )

    def _heights(self, z: Floats) -> Floats:
        return np.asarray(self.ridge(z) + self._bumps(z, self.z) @ self.weights)

    def _smooth(self, points: Floats) -> Floats:
        return np.asarray(np.fmin(-2 * (self.level + self._heights(self.scales(points))), np.inf))

    def deviance(self, points: Floats) -> Floats:
        return np.asarray(np.fmin(self._smooth(points) + self.walls.value(points), np.inf))

    def pulled(self, penalty: Penalty) -> Objective:
        twin = copy.copy(self)
        twin.penalty = penalty
        return twin

    def _local(self, points: Floats, observed: Floats) -> Local:
        scales, z = self.scales, self.scales(points)
        bumps, offsets = self._bumps(z, self.z) * self.weights, (z[:, None] - self.z) / self.length**2
        rise, bend = self.ridge.local(z)
        rise -= np.vecdot(offsets.mT, bumps[:, None])
        bend = (
            bend
            - offsets.mT * bumps[:, None] @ offsets
            + bumps.sum(axis=1)[:, None, None] * np.eye(z.shape[1]) / self.length**2
        )
        sizes, axes = np.linalg.eigh(np.nan_to_num(bend))
        turned = axes.mT @ (scales.inverse * scales.slopes(points)[:, None])
        slope, curvature = np.zeros(points.shape), np.zeros((*points.shape, points.shape[1]))
        slope[:, scales.loose] = -(rise @ scales.inverse) * scales.slopes(points)
        curvature[:, scales.loose[:, None], scales.loose] = (
            turned.mT * np.maximum(np.abs(sizes), 0.02)[:, None] @ turned
        )
        own = self._smooth(points), np.nan_to_num(slope), np.nan_to_num(curvature)
        return Local(*map(np.add, own, self.walls.local(points)))

    def uncertainty(self, points: Floats) -> Floats:
        """The covariance of the log-likelihood at these points that is due to the filter's noise."""

        def kernel(first: Floats, second: Floats) -> Floats:
            return np.asarray(self._bumps(first, second) + (1 + first @ second.T) ** 2)

        z, root = (
            self.scales(points),
            linalg.cholesky(kernel(self.z, self.z) + np.diag(self.variances), lower=True),
        )
        known = linalg.solve_triangular(root, kernel(self.z, z), lower=True, check_finite=False)
        return np.asarray(kernel(z, z) - known.T @ known)

    def draws(
        self,
        count: int,
        rng: np.random.Generator,
        priors: Callable[[Floats], Floats] | None = None,
        heat: float = 1.0,
    ) -> Floats:
        """Points in proportion to the likelihood, by differential evolution. Without ``priors``, the warped scales are flat."""
        scales, space = self.scales, self.space

        def density(z: Floats) -> Floats:
            points = scales.points(z)
            own = priors(points) - np.log(scales.slopes(points)).sum(axis=1) if priors else 0.0
            height = -(self.deviance(points) if priors else self.value(points)) / 2 / heat + own
            return np.where((space.clip(points) == points).all(axis=1), np.fmax(height, -np.inf), -np.inf)

        z = scales(rng.choice(self.cloud, count))
        z += 1e-3 * rng.standard_normal(z.shape)
        here, points = density(z), rng.choice(self.cloud, count)
        for _ in range(30 + 12 * z.shape[1]):
            first, second = z[rng.integers(count, size=(2, count))]
            trial = z + (first - second) * np.exp(rng.normal(0, 0.5, (count, 1))) * 1.4 / math.sqrt(
                z.shape[1]
            )
            there = density(trial)
            moved = np.log(rng.random(count)) < there - here
            z[moved], here[moved] = trial[moved], there[moved]
        return np.where(np.isfinite(here)[:, None], scales.points(z), points)
