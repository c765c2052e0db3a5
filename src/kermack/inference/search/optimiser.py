"""Levenberg-Marquardt with a trust region (Moré 1978), for many starting points in step.

With Fisher's information as the curvature it is Gauss-Newton for least squares, and scoring for counts.
SciPy's optimisers take one point at a time, which would leave the lanes empty.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Flags, Floats
from kermack.base.progress import part
from kermack.inference.search.objective import Objective

_WIDEST = 2.0  # step of a coordinate: a factor of about 7
_NARROWEST = 1e-9
_SAFE = 1e-4  # a last step this short is taken without being tried


class Minima(NamedTuple):
    """Where each lane ended, with the objective's value and curvature there."""

    points: Floats
    value: Floats
    curvature: Floats
    converged: Flags

    def lanes(self, chosen: Any) -> Minima:
        return Minima(*(each[chosen] for each in self))


def minimise(
    objective: Objective,
    starts: Floats,
    *,
    tolerance: float,
    iterations: int,
    held: Flags | None = None,
    task: str = "Fitting",
) -> Minima:
    """Descend from each start until a step promises less than ``tolerance``. ``held`` coordinates stay put."""
    space = objective.space
    points = space.clip(starts)
    with part(task, 0.0):
        value, slope, curvature = objective.local(points, np.arange(len(points)))
    ends = Minima(points, value, curvature, np.zeros(len(points), bool))
    lanes: NDArray[np.intp] = np.arange(len(points))
    radius: Floats = np.ones(len(points))
    for left in reversed(range(iterations + 1)):
        blocked = np.where(slope > 0, points <= space.low, points >= space.high)
        step, promise = _step(slope, curvature, radius, blocked if held is None else blocked | held)
        going = (promise > tolerance) & (radius > _NARROWEST) & (value < np.inf)
        if not (left and np.count_nonzero(going) == len(going)):
            last = ~going & (np.vecdot(step, step) < np.minimum(radius / 2, _SAFE) ** 2)
            ends.points[lanes] = space.clip(points + step * last[:, None])
            ends.value[lanes], ends.curvature[lanes] = value - promise * last, curvature
            ends.converged[lanes] = ~going & (value < np.inf)
            if not (left and going.any()):
                break
            lanes, points, value, slope = lanes[going], points[going], value[going], slope[going]
            curvature, radius, step, promise = curvature[going], radius[going], step[going], promise[going]
        trial = space.clip(points + step)
        with part(task, 1 - len(lanes) / len(starts)):
            found = objective.local(trial, lanes)
        gain, length = (value - found.value) / promise, np.sqrt(np.vecdot(step, step))
        if np.count_nonzero(gain > 0.6) == len(gain):
            points, (value, slope, curvature) = trial, found
            radius = np.minimum(np.maximum(radius, 2 * length), _WIDEST)
            continue
        grown = np.minimum(np.maximum(radius, length * (1 + (gain > 0.6))), _WIDEST)
        radius, better = np.where(gain > 0.25, grown, 0.4 * np.minimum(length, radius)), gain > 0
        points[better], value[better] = trial[better], found.value[better]
        slope[better], curvature[better] = found.slope[better], found.curvature[better]
    return ends


def _step(slope: Floats, curvature: Floats, radius: Floats, fixed: Flags) -> tuple[Floats, Floats]:
    """The least damped step that stays within the radius along each principal axis, and the fall it promises."""
    loose = ~fixed
    if np.count_nonzero(fixed):
        slope, curvature = slope * loose, curvature * (loose[:, None] & loose[:, :, None])
    bends, axes = np.linalg.eigh(curvature)
    pulls = np.vecdot(axes.mT, slope[:, None])
    damping = np.maximum.reduce(np.abs(pulls) / radius[:, None] - bends, 1, keepdims=True)
    moves = -pulls / (bends + np.maximum(damping, 1e-13 * bends[:, -1:] + 1e-9))
    return np.vecdot(axes, moves[:, None]) * loose, -np.vecdot(moves, 2 * pulls + bends * moves)


def covariance(curvature: Floats) -> Floats:
    """The inverse of a curvature. Along a direction that is flat it is huge, not infinite."""
    bends, axes = np.linalg.eigh(curvature)
    return np.asarray(axes / np.maximum(bends, 1e-14 * bends[-1] + 1e-12) @ axes.T)
