"""The search for a best plan: many tries in lanes, SciPy's SLSQP from the best of them, and a last search without slopes.

A peak has a corner wherever two waves are equally high, which is just where a best plan lies. So the search is given a
ceiling for each peak that it wants low, and must keep each stretch of time under it.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.analysis.policy.goals import Constraint, Goals
from kermack.analysis.policy.levers import Levers
from kermack.base.arrays import Flags, Floats
from kermack.base.progress import part, tell

_TRIES = 2048  # runs
_WORK, _CALL = 30_000, 30  # in runs: of one descent, and of the Python in one call
_NEAR = 0.01  # to meeting the constraints
_STRETCHES = 60
_NUDGE = 1e-5
MET = 1e-6  # of a constraint's scale
_TASK = "Optimising"


class _Spent(Exception):
    """SLSQP has no limit on its calls, and at a corner makes very many."""


class End(NamedTuple):
    """``cost`` is the objective, signed so that less is better. ``excess`` is how far the worst constraint is broken."""

    point: Floats
    cost: float
    excess: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.excess if self.excess > MET else 0.0, self.cost


class Planner:
    """Over several draws, the objective is their mean. A constraint holds with a ``chance``, or else at the estimate."""

    def __init__(
        self, goals: Goals, levers: Levers, sign: int, constraints: Sequence[Constraint], chance: float | None
    ) -> None:
        self.goals, self.levers, self.sign, self.chance = goals, levers, sign, chance
        self.signs = np.array([each.sign for each in constraints], int)
        self.scales = np.ones(1 + len(constraints))

    def reduced(self, results: Floats) -> Floats:
        """By plan, the cost and then the excess of each constraint, on their scales."""
        gaps = (results[:, :, 1::2] - results[:, :, 2::2]) * np.where(self.signs, self.signs, 1)
        excess = gaps[:, 0]
        if self.chance is not None:
            excess = np.where(
                self.signs, np.quantile(gaps[:, 1:], self.chance, axis=1, method="higher"), excess
            )
        return np.asarray(np.column_stack([self.sign * results[:, :, 0].mean(axis=1), excess]) / self.scales)

    def ends(self, points: Floats) -> list[End]:
        tell(_TASK)
        return self._ends(points, self.reduced(self.goals(*self.levers.settings(points))[0]))

    def _ends(self, points: Floats, figures: Floats) -> list[End]:
        excess = np.where(self.signs, figures[:, 1:], np.abs(figures[:, 1:])).max(axis=1, initial=0)
        excess = np.where(np.isfinite(figures).all(axis=1), excess, np.inf)
        return [
            End(*each)
            for each in zip(points, np.fmin(figures[:, 0], np.inf).tolist(), excess.tolist(), strict=True)
        ]

    def starts(self, count: int, rng: np.random.Generator) -> list[End]:
        """Good plans that lie apart. A schedule is tried as one level, held between two times. This sets the scales."""
        levers, free = self.levers, len(self.levers.names)
        tries = max(_TRIES // len(self.goals.unsure.values) // (1 + 3 * bool(levers.times)), 4 * count, 64)
        points = (rng.permuted(np.tile(np.arange(tries), (len(levers.first), 1)), axis=1).T + 0.5) / tries
        for name, steps in levers.schedules(points).items():
            place, (begin, length, level) = levers.times[name] / levers.until, rng.random((3, tries, 1))
            steps[:] = np.where(
                (place >= 1.3 * begin - 0.3) & (place < 1.3 * begin - 0.3 + 1.3 * length),
                level**0.5,
                levers.first[levers.owners.index(name)],
            )
        points[:3] = levers.first, np.zeros(len(levers.first)), np.ones(len(levers.first))
        points[1:3, :free] = points[3:5, :free] if levers.times else points[1:3, :free]
        results = self.goals(*levers.settings(points))[0]
        figures, limits = self.reduced(results), np.abs(results[:, 0, 2::2])
        sound = np.isfinite(figures).all(axis=1)
        if not sound.any():
            return []
        spreads, limits = (
            np.ptp(np.quantile(figures[sound], (0.05, 0.95), axis=0), axis=0),
            np.median(limits[sound], axis=0),
        )
        sizes = np.append(
            np.abs(figures[sound, 0]).min() + spreads[0] / 10, np.where(limits > 0, limits, spreads[1:])
        )
        self.scales = np.where(sizes > 0, sizes, 1.0)
        found = self._ends(points[sound], figures[sound] / self.scales)
        # No try meets an equality, so there the nearest are not always the best to start from.
        found.sort(key=lambda each: each.rank if self.signs.all() else (0.0, each.cost + 3 * each.excess))
        chosen = list[End]()
        for each in found:
            if len(chosen) < count and all(
                np.abs(each.point - other.point).mean() > 0.08 / (1 + bool(levers.times)) for other in chosen
            ):
                chosen.append(each)
        return chosen

    def _ceilings(self, point: Floats) -> Floats:
        """The size of each peak that nothing wants higher, and NaN for the others."""
        goals, width = self.goals, len(self.goals.peaks)
        if not width or len(goals.unsure.values) > 1:
            return np.full(width, np.nan)
        tops = goals(*self.levers.settings(point[None]))[1][0, 0].max(axis=1)
        sizes = np.abs(tops) + 1e-300
        nudged = tops + 1e-3 * sizes * np.eye(width + 1, width, -1)
        figures = self.reduced(goals(*self.levers.settings(np.tile(point, (width + 1, 1))), nudged)[0])
        rises = figures[1:] - figures[0]
        return np.where(
            (rises >= 0).all(axis=1) & ~rises[:, 1:][:, self.signs == 0].any(axis=1), tops, np.nan
        )

    def descend(self, start: End, mending: bool = False) -> End:
        """To the least cost; or in ``mending``, to the least sum of squares by which the constraints are broken."""
        from scipy import optimize

        tops, width = self._ceilings(start.point), len(start.point)
        capped = np.flatnonzero(np.isfinite(tops) & (tops != 0))
        sizes, memo = np.abs(tops[capped]), dict[bytes, Any]()
        left, visited = _WORK, [start.point]

        def figures(points: Floats) -> Floats:
            """The cost, each excess, and how far each stretch is above its ceiling."""
            nonlocal left
            tell(_TASK)
            if (left := left - len(points) * len(self.goals.unsure.values) - _CALL) < 0:
                raise _Spent
            ceilings = np.full((len(points), len(tops)), np.nan)
            ceilings[:, capped] = points[:, width:] * sizes
            results, series = self.goals(*self.levers.settings(points[:, :width]), ceilings)
            count = min(max(_STRETCHES, len(self.levers.knots)), series.shape[-1])
            stretches = np.maximum.reduceat(
                series[:, 0, capped], np.arange(count) * series.shape[-1] // count, axis=2
            )
            above = (stretches / sizes[:, None] - points[:, width:, None]).reshape(len(points), -1)
            own = self.reduced(results)
            if mending:
                own[:, 0] = (np.where(self.signs, np.maximum(own[:, 1:], 0), own[:, 1:]) ** 2).sum(
                    axis=1
                ) / start.excess
            return np.asarray(np.nan_to_num(np.hstack([own, above]), nan=1e6, posinf=1e6, neginf=1e6))

        def value(point: Floats) -> Floats:
            if (key := point.tobytes()) not in memo:
                memo[key] = figures(point[None])[0]
            return np.asarray(memo[key])

        def slopes(point: Floats) -> Floats:
            """Central differences where they are cheap."""
            visited.append(point[:width].copy())
            if (key := point.tobytes() + b"'") not in memo:
                central, ceiling = len(point) <= 20, np.arange(len(point)) >= width
                nudge = _NUDGE if central else _NUDGE / 10
                ahead = np.where((point + nudge <= 1) | ceiling, nudge, 0)
                behind = np.where((central & ((point >= nudge) | ceiling)) | (ahead == 0), nudge, 0)
                moves = np.vstack([np.diag(ahead)[ahead > 0], -np.diag(behind)[behind > 0]])
                changes = figures(point + moves) - value(point)
                memo[key] = (np.sign(moves).T @ changes / (ahead + behind)[:, None]).T
            return np.asarray(memo[key])

        def limit(kind: str, own: Flags) -> Any:
            gap = MET / 20 * (kind == "ineq")
            return {"type": kind, "fun": lambda x: -value(x)[own] - gap, "jac": lambda x: -slopes(x)[own]}

        first = np.append(start.point, tops[capped] / sizes)
        equal = np.zeros(len(value(first)), bool)
        equal[1 : 1 + len(self.signs)] = self.signs == 0
        kinds = {"eq": equal, "ineq": ~equal & (np.arange(len(equal)) > 0)}
        for own in kinds.values() if mending else ():
            own[: 1 + len(self.signs)] = False
        rough = self.levers.times or len(self.goals.unsure.values) > 1
        with contextlib.suppress(_Spent):
            found = optimize.minimize(
                lambda x: value(x)[0],
                first,
                jac=lambda x: slopes(x)[0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * width + [(None, None)] * len(capped),
                constraints=[limit(kind, own) for kind, own in kinds.items() if own.any()],
                options={"ftol": 1e-7 if rough else 1e-12, "maxiter": 150},
            )
            visited.append(found.x[:width])
        points = np.clip(np.nan_to_num(visited[::-1][:10]), 0, 1)
        points = np.where(np.abs(points - 0.5) > 0.5 - 1e-9, points.round(), points)
        ends = self.ends(points)
        # An earlier step may be cheaper only for breaking a constraint by a hair.
        return min(
            start,
            ends[0],
            *(each._replace(cost=each.cost + 1e-5) for each in ends[1:]),
            key=lambda each: each.rank,
        )

    def polish(self, end: End) -> End:
        """Try each free number up and down, by steps of all sizes. That crosses flats and jumps, which have no slope."""
        steps = np.outer([1, -1], 0.25 * 0.3 ** np.arange(9)).ravel()
        moves = np.vstack(
            [np.outer(steps, each) for each in np.eye(len(end.point))[: len(self.levers.names)]]
            or [0 * end.point]
        )
        for _ in range(20):
            best = min(
                self.ends(np.clip(end.point + moves, 0, 1)),
                key=lambda each: (max(each.excess, MET / 10), each.cost),
            )
            if not (
                best.rank[0] < end.rank[0] * (1 - 1e-4)
                or (best.rank[0] <= end.rank[0] and best.cost < end.cost - 1e-6)
            ):
                break
            end = best
        return end

    def _settled(self, start: End) -> End:
        nearest = self.descend(start, mending=True) if start.rank[0] else start
        return self.descend(nearest) if nearest.excess < _NEAR else nearest

    def search(self, starts: Sequence[End]) -> list[End]:
        """Where each start ends, the best first."""
        ends = []
        for index, start in enumerate(starts):
            with part(_TASK, index / len(starts), 1 / len(starts)):
                end = self._settled(start)
                if (better := self.polish(end)) is not end:
                    end = self._settled(better)
            ends.append(end)
        return sorted(ends, key=lambda each: each.rank)
