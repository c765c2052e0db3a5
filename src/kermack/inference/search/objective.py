"""What a fit minimises: -2 log-likelihood, with any penalty, at many points at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.inference.observing import Noise
from kermack.inference.search.problem import Problem

_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-5  # of a coordinate
_SIZE_STEP = 0.01
_PIECE = 4_000_000


class Local(NamedTuple):
    """Near each point, a step d gives about ``value + 2 slope · d + d · curvature · d``."""

    value: Floats
    slope: Floats
    curvature: Floats


Penalty = Callable[[Floats, Any], Local]
"""Takes points, and which lanes of the search they belong to."""


def _widened(array: Floats, shape: tuple[int, ...]) -> Floats:
    wider = np.zeros(shape)
    wider[tuple(map(slice, array.shape))] = array
    return wider


class Objective:
    """``observed`` is one row of values, or a row for each lane. A ``lens`` transforms them and the means alike.

    ``central`` differences take twice the runs, and can follow a much narrower valley.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        observed: Floats | None = None,
        noise: Noise | None = None,
        lens: Callable[[Floats], Floats] | None = None,
        penalty: Penalty | None = None,
        central: bool = False,
    ) -> None:
        self.problem, self.space, self.noise = problem, problem.space, noise or problem.noise
        self.lens, self.penalty, self.central = lens, penalty, central
        observed = problem.seen.values if observed is None else observed
        self.observed = lens(observed) if lens else observed
        self.steps = np.full(self.space.used, _CENTRAL_STEP if central else _FORWARD_STEP)
        for index, each in enumerate(self.space.unknowns):
            if each.kind == "time" and problem.method == "discrete":  # less than a step changes nothing
                self.steps[index] = problem.expected.runner.dt / each.scale
        self._nudges = np.eye(self.space.used, len(self.space.names))

    def means(self, points: Floats) -> Floats:
        means = self.problem.expected(points)
        return self.lens(means) if self.lens else means

    def spread(self, points: Floats, means: Floats, observed: Floats | None = None) -> Floats:
        sizes = self.space.values(points)[:, -1:] if self.noise.sized else points[:, -1:]
        return self.noise.spread(self.observed if observed is None else observed, means, sizes)

    def _score(self, observed: Floats, means: Floats, spread: Floats) -> Floats:
        return np.asarray(np.fmin(-2 * self.noise.log_density(observed, means, spread).sum(axis=1), np.inf))

    def value(self, points: Floats) -> Floats:
        """Without the penalty. It is infinite where the model cannot be run."""
        size, values = max(_PIECE // self.observed.shape[-1], 1), []
        for first in range(0, len(points), size):
            piece = points[first : first + size]
            means = self.means(piece)
            values.append(self._score(self.observed, means, self.spread(piece, means)))
        return np.concatenate(values)

    def local(self, points: Floats, lanes: Any = slice(None)) -> Local:
        """The value, with its slope and Fisher's information from differences, in one batch of runs."""
        observed = self.observed[lanes] if self.observed.ndim > 1 else self.observed
        size = max(_PIECE // (observed.shape[-1] * (2 * self.space.used + 1)), 1)
        if len(points) <= size:
            found = self._local(points, observed)
        else:
            cuts = [slice(first, first + size) for first in range(0, len(points), size)]
            pieces = [self._local(points[c], observed[c] if observed.ndim > 1 else observed) for c in cuts]
            found = Local(*map(np.concatenate, zip(*pieces, strict=True)))
        if self.penalty is None:
            return found
        return Local(*map(np.add, found, self.penalty(points, lanes)))

    def _differences(self, points: Floats) -> tuple[Floats, Floats]:
        """The means by point and row, and their derivatives by point, coordinate and row."""
        (count, width), used = points.shape, self.space.used
        room = self.space.high[:used] - points[:, :used]
        nudged = points[:, None].repeat(1 + used * (1 + self.central), axis=1)
        if self.central:
            ahead = np.minimum(self.steps, room)[:, :, None]
            behind = np.minimum(self.steps, points[:, :used] - self.space.low[:used])[:, :, None]
            nudged[:, used + 1 :] -= self._nudges * behind
        else:
            ahead = np.where(room < self.steps, -self.steps, self.steps)[:, :, None]
        nudged[:, 1 : used + 1] += self._nudges * ahead
        runs = self.means(nudged.reshape(-1, width)).reshape(count, nudged.shape[1], -1)
        if self.central:
            return runs[:, 0], (runs[:, 1 : used + 1] - runs[:, used + 1 :]) / (ahead + behind)
        return runs[:, 0], (runs[:, 1:] - runs[:, :1]) / ahead

    def _local(self, points: Floats, observed: Floats) -> Local:
        count, width = points.shape
        used = self.space.used
        means, jacobian = self._differences(points)
        spread = self.spread(points, means, observed)
        weights = self.noise.variance(means, spread) ** -0.5
        jacobian *= weights[:, None]
        errors = (means - observed) * weights
        value = self._score(observed, means, spread)
        if not np.vdot(jacobian, jacobian) < 1e200:  # a run failed, or a value is out of all proportion
            jacobian, errors = (np.where(np.abs(each) < 1e100, each, 0.0) for each in (jacobian, errors))
        slope, curvature = np.vecdot(jacobian, errors[:, None]), jacobian @ jacobian.mT
        if width > used:
            slope, curvature = _widened(slope, (count, width)), _widened(curvature, (count, width, width))
        if self.noise.sized:  # the size is orthogonal to the means, and changing it takes no run
            above, below = (
                self._score(observed, means, spread * np.exp(s)) for s in (_SIZE_STEP, -_SIZE_STEP)
            )
            slope[:, -1] = np.nan_to_num((above - below) / (4 * _SIZE_STEP), posinf=0, neginf=0)
            bend = np.nan_to_num((above + below - 2 * value) / (2 * _SIZE_STEP**2), posinf=0, neginf=0)
            curvature[:, -1, -1] = np.maximum(bend, np.abs(slope[:, -1]) / 2)
        return Local(value, slope, curvature)
