"""Levenberg-Marquardt with a trust region (Moré 1978), for many starting points in step.

With Fisher's information as the curvature it is Gauss-Newton for least squares, and scoring for counts.
SciPy's optimisers take one point at a time, which would leave the lanes empty.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.base.progress import tell
from kermack.engines.launch import Floats
from kermack.inference.objective import Objective

_WIDEST = 2.0  # step of a coordinate: a factor of about 7
_NARROWEST = 1e-9


class Minima(NamedTuple):
    """Where each lane ended, with the objective's value and curvature there."""

    points: Floats
    value: Floats
    curvature: Floats
    converged: NDArray[np.bool_]

    def lanes(self, chosen: Any) -> Minima:
        return Minima(*(each[chosen] for each in self))


def minimise(
    objective: Objective,
    starts: Floats,
    *,
    tolerance: float,
    iterations: int,
    held: NDArray[np.bool_] | None = None,
    task: str = "Fitting",
) -> Minima:
    """Descend from each start until a step promises less than ``tolerance``. ``held`` coordinates stay put."""
    space = objective.space
    points = space.clip(starts)
    value, slope, curvature = objective.local(points, np.arange(len(points)))
    radius, done = np.ones(len(points)), np.isinf(value)
    for _ in range(iterations):
        tell(task)
        blocked = np.where(slope > 0, points <= space.low, points >= space.high)
        step, promise = _step(slope, curvature, radius, blocked if held is None else blocked | held)
        done |= ~(promise > tolerance) | (radius < _NARROWEST)
        lanes = (~done).nonzero()[0]
        if not len(lanes):
            break
        step = step[lanes]
        trial = space.clip(points[lanes] + step)
        found = objective.local(trial, lanes)
        gain = (value[lanes] - found.value) / promise[lanes]
        length = np.sqrt(np.vecdot(step, step))
        grown = np.minimum(np.maximum(radius[lanes], length * (1 + (gain > 0.6))), _WIDEST)
        radius[lanes] = np.where(gain > 0.25, grown, np.minimum(length, radius[lanes]) * 0.4)
        better = gain > 0
        moved = lanes[better]
        points[moved], value[moved] = trial[better], found.value[better]
        slope[moved], curvature[moved] = found.slope[better], found.curvature[better]
    return Minima(points, value, curvature, done & np.isfinite(value))


def _step(
    slope: Floats, curvature: Floats, radius: Floats, fixed: NDArray[np.bool_]
) -> tuple[Floats, Floats]:
    """The least damped step that stays within the radius along each principal axis, and the fall it promises."""
    if fixed.any():
        loose = ~fixed
        slope, curvature = slope * loose, curvature * (loose[:, None] & loose[:, :, None])
    bends, axes = np.linalg.eigh(curvature)
    pulls = (slope[:, None] @ axes)[:, 0]
    damping = (np.abs(pulls) / radius[:, None] - bends).max(axis=1, keepdims=True)
    moves = -pulls / (bends + np.maximum(damping, 1e-13 * bends[:, -1:] + 1e-9))
    step = (axes @ moves[:, :, None])[:, :, 0]
    step[fixed] = 0
    return step, -np.vecdot(moves, 2 * pulls + bends * moves)


def covariance(curvature: Floats) -> Floats:
    """The inverse of a curvature. Along a direction that is flat it is huge, not infinite."""
    bends, axes = np.linalg.eigh(curvature)
    return np.asarray(axes / np.maximum(bends, 1e-14 * bends[-1] + 1e-12) @ axes.T)
