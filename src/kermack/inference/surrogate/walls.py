"""Limits that the model sets on what follows from the unknowns, such as that R = N - S - I may not be negative.

Beyond one there is no likelihood, so a smooth surface would run on through it. A steep penalty keeps a search within.
"""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Floats
from kermack.inference.search import Local, Problem
from kermack.model.equations import Arrays, checks

_WIDTH = 0.003  # of a margin's scatter in the cloud
_STEP = 1e-6


def margins(problem: Problem, points: Floats) -> Floats:
    """By point, how far each element of each bounded quantity lies within each of its limits."""
    system, numbers = problem.model._system, problem.numbers(problem.space.values(points))
    arrays = Arrays(
        system, problem.model._inputs | dict(zip(problem.vary, numbers.T, strict=True)), problem.line.origin
    )
    (bounds, order), found = checks.bounds_of(system), []
    for bound, value in zip(bounds, arrays([each.node for each in bounds], order), strict=True):
        values = arrays.flat(value, system.graph[bound.node].axes, len(points))
        found += [values - bound.low, bound.high - values]
    return np.concatenate(found).T


class Walls:
    """Those that some of the ``points`` are ``beyond``."""

    def __init__(self, problem: Problem, points: Floats) -> None:
        self.problem, own = problem, margins(problem, points)
        self.met, self.beyond = np.flatnonzero((own < -1e-9).any(axis=0)), (own < -1e-9).any(axis=1)
        self.widths = _WIDTH * np.median(np.abs(own[:, self.met]), axis=0) + 1e-300

    def _depths(self, points: Floats) -> Floats:
        return np.asarray(np.fmax(4 - margins(self.problem, points)[:, self.met] / self.widths, 0))

    def value(self, points: Floats) -> Floats:
        return (
            np.asarray((self._depths(points) ** 2).sum(axis=1))
            if len(self.met) and len(points)
            else np.zeros(len(points))
        )

    def local(self, points: Floats) -> Local:
        count, width = points.shape
        if not len(self.met):
            return Local(np.zeros(count), np.zeros((count, width)), np.zeros((count, width, width)))
        nudged = points[:, None] + _STEP * np.eye(width + 1, width, -1)
        depths = self._depths(nudged.reshape(-1, width)).reshape(count, width + 1, -1)
        slopes = (depths[:, 1:] - depths[:, :1]) / _STEP
        return Local(
            np.vecdot(depths[:, 0], depths[:, 0]), np.vecdot(slopes, depths[:, :1]), slopes @ slopes.mT
        )
