"""The top of the likelihood and its profiles, from a cloud of estimates that grows until they stand still.

Every estimate serves every profile, which takes far fewer passes than a search at each point of each. The cut-off is
widened for the Monte Carlo error that is left (Ionides et al. 2017).
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from kermack.base.arrays import Flags, Floats
from kermack.base.progress import part
from kermack.inference.particles.passes import Passes, rounded
from kermack.inference.search import Derived, Found, Minima, Profile, Profiler, cutoff_of, minimise
from kermack.inference.surrogate import Surface

ROUNDS, _LEAST_ROUNDS, _MOST_ROUNDS = 7, 3, 16  # the first is how many are usual
_VARIANCE, _AT_ENDS = (
    0.4,
    1.2,
)  # of the estimate, that the particles are chosen for: at the top, and at the ends of intervals
_CHEAP = 0.005  # seconds: a pass may as well take so long
_TRIALS = 24
_STILL = 0.8  # a change of -2 log-likelihood, which moves an end by a tenth
_SURE = 0.2  # the error of the log-likelihood at an end
_TASK = "Finding intervals"


def each_round(width: int) -> int:
    """How many estimates."""
    return 24 + 2 * (width + 1) * (width + 2) if width < 8 else 60 + 18 * width


def enough_particles(passes: Passes, point: Floats, given: int | None, most: int) -> tuple[int, float, float]:
    """Their number, the variance of the estimate with so many, and the factor that takes a pass's noise to its variance."""
    size = passes.check(given or min(passes.affordable(_CHEAP, 1), 2000, most))
    while True:
        estimates, noise = passes.score(np.repeat(point[None], _TRIALS, axis=0), size, "Choosing particles")
        finite = np.isfinite(estimates)
        variance = float(estimates[finite].var(ddof=1)) if finite.mean() > 0.9 else math.inf
        factor = float(np.clip(variance / max(noise.mean(), 1e-12), 1, 20))
        if given or variance <= 1.3 * _VARIANCE or size >= most:
            return size, variance, factor
        larger = rounded(min(size * min(variance / _VARIANCE, 6), most))
        if larger <= size or variance < 3 * _VARIANCE:  # so near, the variance falls in proportion
            return max(larger, size), variance * size / max(larger, size), factor
        size = larger


class Survey:
    """``errors`` has, for each quantity, the Monte Carlo error of the log-likelihood at the ends of its interval."""

    surface: Surface

    def __init__(
        self, passes: Passes, size: int, variance: float, factor: float, held: Flags, rng: np.random.Generator
    ) -> None:
        self.passes, self.problem, self.size, self.factor, self.held, self.rng = (
            passes,
            passes.problem,
            size,
            factor,
            held,
            rng,
        )
        self.variance = variance
        self.points, self.scores = np.zeros((0, len(held))), np.zeros((2, 0))
        self.cutoff, self.settled, self.count = cutoff_of(self.problem), False, each_round(int((~held).sum()))
        self.profiles: dict[str, Profile] = {}
        self.errors: dict[str, float] = {}
        self.tops: list[Floats] = []

    def _estimate(self, points: Floats) -> None:
        self.points = np.concatenate([self.points, points])
        self.scores = np.concatenate([self.scores, self.passes.score(points, self.size, _TASK)], axis=1)

    def begin(self, centres: Floats, spread: Floats) -> bool:
        """Estimate about some points, nearer them if need be. False if the filter hardly ever gets through."""
        space, rng, width = self.problem.space, self.rng, len(self.held)
        root = np.linalg.cholesky(spread)
        for shrink in (1, 0.3, 0.1):
            own = np.arange(self.count) % len(centres)
            offsets = (
                rng.standard_normal((self.count, width)) @ root.T * rng.uniform(0.3, 1.5, (self.count, 1))
            )
            self._estimate(space.clip(centres[own] + shrink * offsets * ~self.held))
            if np.isfinite(self.scores[0]).sum() > 3 * width + 6:
                return True
        return False

    def _fit(self, starts: Floats) -> None:
        estimates, variances = self.scores[0], self.factor * self.scores[1]
        # The log of an unbiased estimate is low by half its variance.
        self.surface = surface = Surface(
            self.problem,
            self.points,
            estimates + np.minimum(variances, 2) / 2,
            variances,
            self.held,
            self.surface if self.tops else None,
        )
        best = surface.cloud[np.argsort(surface.value(surface.cloud))]
        ends = minimise(
            surface,
            np.concatenate([best[:2], starts, best[:: len(best) // 4 + 1]]),
            tolerance=1e-4,
            iterations=60,
            held=self.held,
            task=_TASK,
        )
        top = ends.value.argmin()
        point, space = ends.points[top], self.problem.space
        # A value that has sunk far toward a bound is on it.
        for index in np.flatnonzero((ends.curvature[top].diagonal() < 1e-4) & ~self.held):
            trials = np.where(np.arange(len(point)) == index, [space.low, space.high], point)
            point = next(iter(trials[surface.value(trials) < ends.value[top] + 0.01]), point)
        # The profiles take in the whole cloud, which may reach where no walk from the top would.
        known = Minima(best, surface.value(best), np.zeros((len(best), 0, 0)), np.zeros(len(best), bool))
        self.found = Found(point, float(ends.value[top]), ends.curvature[top], True, known)
        self.tops.append(self.found.point)

    def _profile(self, cutoff: float) -> Floats:
        """Gives the points at the ends."""
        found = self.found
        if self.held.any():
            return found.point[None]
        profiler = Profiler(self.surface, found, Derived(self.problem, found.point), cutoff)
        self.profiles = profiler.profiles(restart=False)
        spread = self.surface.uncertainty(np.concatenate([found.point[None], profiler.edges]))
        errors = np.sqrt(np.abs(spread.diagonal()[1:] - 2 * spread[0, 1:] + spread[0, 0])).reshape(-1, 2)
        self.errors = dict(zip(profiler.names, errors.max(axis=1).tolist(), strict=True))
        down, up = np.arange(1, len(spread)).reshape(-1, 2).T
        self._tilt = float(np.median(np.abs(spread[down, down] + spread[up, up] - 2 * spread[down, up])))
        return profiler.edges

    def _next(self, edges: Floats) -> Floats:
        """Points near the ends of the intervals, near the top, and all about where the surface is high."""
        surface, rng, space, count = self.surface, self.rng, self.problem.space, self.count
        scales, top = surface.scales, surface.scales(self.found.point[None])
        width = top.shape[1]

        def about(z: Floats, radius: float, wanted: int, depth: float) -> Floats:
            trials = rng.choice(z, 12 * wanted)
            points = scales.points(trials + radius * rng.standard_normal(trials.shape))
            points = space.clip(points[np.isfinite(points).all(axis=1)])
            rises = surface.value(points) - self.found.value
            return points[np.argsort(np.maximum(rises, 2 * depth), kind="stable")[:wanted]]

        ends = scales(edges)
        beyond = top + (ends - top) * rng.uniform(0.85, 1.3, (4, 1, 1))
        near = 0.5 / math.sqrt(width)
        chosen = [edges[rng.permutation(len(edges))[: count // 6]], about(top, 1.5 * near, count // 8, 2.0)]
        chosen.append(about(beyond.reshape(-1, width), near, count // 3, surface.reach + 1))
        # A value that may as well be 0, or endless, is found out by trying it much further on.
        offsets = (edges - self.found.point)[: 2 * len(self.held)]
        own = offsets * np.eye(len(self.held)).repeat(2, axis=0)[: len(offsets)]
        wide = np.abs(own).max(axis=1) > 0.3
        chosen.append(space.clip(edges[: len(own)] + own * rng.uniform(0.5, 3, (len(own), 1)))[wide])
        rest = count - sum(map(len, chosen))
        return np.concatenate([*chosen, about(scales(surface.cloud), 0.7, rest, surface.reach)])

    def _still(self, earlier: Surface, edges: Floats) -> bool:
        """Whether the surface before the latest estimates had the same top and the same ends."""
        points = np.concatenate([self.tops[-1][None], self.tops[-2][None], edges])
        changes = self.surface.deviance(points) - earlier.deviance(points)
        return bool((np.abs(changes - changes[0]) < _STILL).all())

    def _enlarge(self, most: int) -> bool:
        """Take more particles if the filter is much noisier near the ends of the intervals than at the top."""
        rises = (self.surface.value(self.points) - self.found.value) / self.cutoff
        variances = np.where(np.isfinite(self.scores[0]), self.factor * self.scores[1], 3 * _AT_ENDS)[
            (rises > 0.5) & (rises < 1.5)
        ]
        excess = np.quantile(variances, 0.75) / _AT_ENDS if len(variances) >= 8 else 0.0
        size = rounded(min(self.size * min(1.6 * excess, 5), most)) if excess > 1 else 0
        if size < 1.5 * self.size:
            return False
        self.size, self.variance = size, self.variance * self.size / size
        self.points, self.scores = self.points[:0], self.scores[:, :0]
        return True

    def grow(self, seconds: float, starts: Floats, most: int) -> None:
        """Until the ends stand still and are sure, or the work has taken so long, with ``most`` particles at most."""
        began = self.passes.spent
        for round_ in range(_MOST_ROUNDS):
            with part(_TASK, min(round_ / ROUNDS, 0.95), 1 / ROUNDS * (round_ < ROUNDS - 1)):
                earlier = self.surface if round_ else None
                self._fit(starts)
                edges = self._profile(self.cutoff)
                self.settled = earlier is not None and self._still(earlier, edges)
                sure = max(self.errors.values(), default=0) < _SURE or round_ >= ROUNDS + 2
                if 1 < round_ < ROUNDS + 2 and self._enlarge(most):
                    self._estimate(np.concatenate([self._next(edges), self._next(edges)]))
                    continue
                spent = self.passes.spent - began > seconds or round_ == _MOST_ROUNDS - 1
                if round_ >= _LEAST_ROUNDS - 1 and ((self.settled and sure) or spent):
                    break
                self._estimate(self._next(edges))
        if (
            self.profiles and self._tilt > 0.1
        ):  # the top is that much out of place, against its standard error
            self.cutoff *= 1 + min(self._tilt / 4 / special.chdtri(1, 0.05), 1)
            self._profile(self.cutoff)
