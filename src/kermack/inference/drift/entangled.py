"""Unknowns that change what a step of the drift does, such as the infectious period when beta drifts.

Left among the paths, such a one runs to wherever the steps are cheapest. So it is searched for outside them, by the
marginal likelihood, which charges for that.
"""

from __future__ import annotations

import copy
import itertools

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.inference.drift.laplace import Laplace

_MOST = 4
_MATTERS = 0.75  # standard errors, by which the charge would move an estimate
_NUDGE, _STRIDE, _REACH = 0.03, 0.25, 0.8
_LEAST_BEND = 0.02
_RUNAWAY = 3.0


def entangled(laplace: Laplace, first: Floats) -> Indices:
    """Those on which Laplace's determinant depends enough to matter, and rates that have run away from the ``first`` point."""
    problem, condensed, shifts = laplace.problem, laplace.condensed, {}
    here = laplace.solve(laplace.tuning).factored
    for index, each in enumerate(problem.space.unknowns[: problem.space.used]):
        if (
            each.kind not in ("positive", "signed")
            or each.name in problem.handles.drifting
            or (laplace.held | problem.initial[: problem.space.used])[index]
        ):
            continue
        if not laplace.converged and laplace.guess.points[0, index] > first[index] + _RUNAWAY:
            shifts[index] = np.inf
            continue
        along = here.solve(np.eye(1, condensed.size, condensed.logs + index))
        variance, twin = along[0, condensed.logs + index], copy.copy(laplace)
        nudge = min(_NUDGE, variance**0.5)
        if variance < 4 and twin.linearise(
            laplace.shooting.moved(laplace.guess, condensed.changes(along * nudge / variance))
        ):
            tilt = (twin.solve(twin.tuning).factored.log_determinant - here.log_determinant) / nudge
            shifts[index] = abs(tilt) * variance**0.5 / 2
    return np.array([i for i in sorted(shifts, key=shifts.__getitem__)[-_MOST:] if shifts[i] > _MATTERS], int)


class Outer:
    """The best ``laplace`` over the ``chosen`` unknowns, their covariance, and the ``slopes`` of all else with them."""

    def __init__(self, laplace: Laplace, chosen: Indices) -> None:
        self.chosen, self.laplace, width = chosen, laplace, len(chosen)
        self.spread, self.slopes = np.zeros((width, width)), np.zeros((width, len(self._state(laplace))))
        laplace.settle()
        for _ in range(8 * bool(width)):
            if not self._step():
                break

    @staticmethod
    def _state(laplace: Laplace) -> Floats:
        return np.append(laplace.guess.points[0, : laplace.space.used], laplace.tuning)

    def at(self, offsets: Floats) -> Laplace:
        """The fit with the chosen unknowns moved by these."""
        found, used = self.laplace, self.laplace.space.used
        parts = int(np.abs(offsets).max(initial=0) / _REACH + 0.999)
        for _ in range(parts):
            twin, points = copy.copy(found), found.guess.points.copy()
            points[0, self.chosen] += offsets / parts
            twin.tuning = np.clip(twin.tuning + offsets / parts @ self.slopes[:, used:], twin.low, twin.high)
            if twin.linearise(twin.guess._replace(points=twin.space.clip(points))):
                twin.descend(rough=False, tolerance=0.1, most=20)
                twin.settle(3)
                found = twin
        return found

    def _step(self) -> bool:
        """One of Newton's. False if it gained next to nothing."""

        def value(laplace: Laplace) -> float:
            return laplace.solve(laplace.tuning).value

        here, nudges = value(self.laplace), _STRIDE * np.eye(len(self.chosen))
        ahead, behind = ([self.at(each) for each in sign * nudges] for sign in (1, -1))
        above, under = (np.array([value(each) for each in side]) for side in (ahead, behind))
        self.slopes = np.array(
            [self._state(a) - self._state(b) for a, b in zip(ahead, behind, strict=True)]
        ) / (2 * _STRIDE)
        bends = np.diag(above + under - 2 * here)
        for i, j in itertools.combinations(range(len(nudges)), 2):
            bends[i, j] = bends[j, i] = value(self.at(nudges[i] + nudges[j])) - above[i] - above[j] + here
        sizes, axes = np.linalg.eigh(np.nan_to_num(bends, posinf=1e6, neginf=0) / _STRIDE**2)
        self.spread = axes * (2 / np.maximum(sizes, _LEAST_BEND)) @ axes.T
        step = -self.spread @ np.nan_to_num(above - under, posinf=1e3, neginf=-1e3) / (4 * _STRIDE)
        step /= max(np.abs(step).max() / _REACH, 1)
        self.laplace = min([self.laplace, *ahead, *behind, self.at(step)], key=value)
        return value(self.laplace) < here - 0.1

    def covariance(self) -> Floats:
        """What they add to that of the model's unknowns and the tuning."""
        return np.asarray(self.slopes.T @ self.spread @ self.slopes)

    def drawn(self, scores: Floats) -> Laplace:
        """The fit so many standard errors away."""
        return self.at(np.clip(np.linalg.cholesky(self.spread) @ scores, -2 * _REACH, 2 * _REACH))
