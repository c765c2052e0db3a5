"""The most likely paths, and the sizes of their steps by Laplace's approximation to the marginal likelihood.

The steps, the times of reversion and the laws' spreads that are not given are the ``tuning``, held as logarithms. They are
chosen with the paths and the model's unknowns integrated out, so a path cannot buy a perfect fit.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kermack.base.arrays import Floats
from kermack.base.progress import tell
from kermack.engines.observing import Pull
from kermack.inference.drift.shooting import Guess, Shooting
from kermack.inference.drift.smoother import Condensed, Factored
from kermack.inference.search import Objective, Problem, transitions

_LOOSE = 1e-3  # the least curvature of an unknown's coordinate
_HELD = 1e12
_ROUGH_SD = 0.3  # of the logarithm of a row, while the search is far away
_LEAST_STEP = 1e-4  # over the usual gap
_NUDGE = 0.1
_ITERATIONS = 80
_TOO_MANY = 8.0  # a mean count, at which a zero has a chance of 1 in 3,000
_TASK = "Fitting the drift"


class Solved(NamedTuple):
    """At one tuning: the free numbers, -2 log marginal likelihood, and the factors that gave them."""

    free: Floats
    value: float
    factored: Factored


class Laplace:
    def __init__(self, problem: Problem, shooting: Shooting) -> None:
        self.problem, self.shooting, self.space, self.knots = problem, shooting, problem.space, shooting.knots
        walks, span = self.knots.walks, problem.seen.span
        self.estimated = [index for index, walk in enumerate(walks) if walk.memory is None]
        self.stepping = [index for index, walk in enumerate(walks) if walk.step is None]
        roots = np.sqrt(self.knots.gaps)[self.stepping]
        own = slice(self.space.used, None)
        self.tuning = np.concatenate(
            [np.log(0.1 / roots), np.full(len(self.estimated), math.log(span / 8)), self.space.first[own]]
        )
        gaps = np.log(self.knots.gaps)[self.estimated]
        self.low = np.concatenate([np.log(_LEAST_STEP / roots), gaps, self.space.low[own]])
        self.high = np.concatenate([np.log(3 / roots), 0 * gaps + math.log(10 * span), self.space.high[own]])
        self.walking = len(self.stepping) + len(self.estimated)
        self.converged, self.held = False, np.zeros(self.space.used, bool)
        self.pinned = self.held  # the unknowns that a search outside this one moves

    def walked(self, tuning: Floats) -> tuple[Floats, Floats]:
        """Each walk's step over one unit of time, and its memory."""
        walks = self.knots.walks
        memories = np.array([walk.memory or math.inf for walk in walks])
        steps = np.array([walk.step or math.nan for walk in walks])
        steps[self.stepping], memories[self.estimated] = np.split(
            np.exp(tuning[: self.walking]), [len(self.stepping)]
        )
        return steps, memories

    def _prior_root(self, tuning: Floats) -> Any:
        """The sparse matrix that makes the logs into independent standard normals."""
        steps, memories = self.walked(tuning)
        staying, variances = np.concatenate(
            [transitions(self.knots.between(i), steps[i], memories[i]) for i in range(len(steps))], axis=1
        )
        roots, count = variances**-0.5, len(variances)
        return sparse.dia_array(
            (np.array([roots, np.append(-(staying * roots)[1:], 0)]), [0, -1]), (count, self.condensed.size)
        )

    def point(self, tuning: Floats) -> Floats:
        return np.append(self.guess.points[0, : self.space.used], tuning[self.walking :])

    def linearise(self, guess: Guess) -> bool:
        """Take a new guess, unless its runs fail."""
        linear = self.shooting.linear(guess)
        if not linear.rows:
            return False
        self.guess, self.linear, self.condensed = guess, linear, Condensed(self.shooting, linear)
        return True

    def _pulls(self, point: Floats, rough: bool) -> Iterator[tuple[Any, Floats, Floats, Floats]]:
        """For each way in which rows pull: its matrix, what the gaps shift it by, the scores, and the information."""
        problem, condensed, spreads = (
            self.problem,
            self.condensed,
            self.problem.spreads(self.space.values(point[None])),
        )
        for index, (group, read) in enumerate(zip(problem.groups, self.linear.read, strict=True)):
            y, args = problem.seen.values[problem.rows[index]], group.arguments(read, spreads[:, [index]])
            if rough:
                centre, weights = (
                    group.law.centre(*args),
                    {0: args[1], 1: args[0]} if group.law.located > 1 else {0: 1.0},
                )
                floor = 0.5 if group.law.counts else np.abs(y).max() / 1000 or 1.0
                near = np.where(y > floor, np.maximum(np.abs(centre), 1e-9), np.hypot(centre, floor))
                miss = np.where(
                    (y > floor) & (centre > 0),
                    np.log(np.abs(y) / near),
                    np.arcsinh(y / floor) - np.arcsinh(centre / floor),
                )
                information = 1 / (_ROUGH_SD**2 + group.law.counts / (np.abs(y) + 0.5))
                pulls = [Pull({k: w / near for k, w in weights.items()}, miss * information, information)]
            else:
                moving = [place for place, each in enumerate(self.linear.rows[index]) if each.nnz] or [0]
                pulls = problem.scorers[index].pulls(moving, y, args)
            for weights, score, information in pulls:
                own = {place: np.broadcast_to(weight, (1, len(y)))[0] for place, weight in weights.items()}
                matrix = sum(
                    condensed.scaled(weight, condensed.rows[index][place]) for place, weight in own.items()
                )
                shift = sum(weight * condensed.shifts[index][place] for place, weight in own.items())
                yield (
                    matrix,
                    np.asarray(shift),
                    *(
                        np.nan_to_num(np.broadcast_to(x, (1, len(y)))[0], posinf=0, neginf=0)
                        for x in (score, information)
                    ),
                )  # type: ignore[misc]

    def solve(self, tuning: Floats, rough: bool = False, damping: float = _LOOSE) -> Solved:
        condensed, used, point = self.condensed, self.space.used, self.point(tuning)
        prior, logs = (
            self._prior_root(tuning),
            np.append(self.guess.logs[0], np.zeros(condensed.size - condensed.logs)),
        )
        pull, roots = -(prior.T @ (prior @ logs)), [condensed.held(prior)]
        for matrix, shift, score, information in self._pulls(point, rough):
            pull += matrix.T @ (score - information * shift)
            roots.append(condensed.scaled(np.sqrt(information), matrix))
        bends = damping + _HELD * self.held
        if penalty := self.problem.penalty:
            _, slope, curvature = penalty.penalty(point[None], None)
            pull[condensed.logs : condensed.logs + used] -= slope[0, :used]
            bends = bends + curvature[0].diagonal()[:used]
        roots.append(
            condensed.held(
                sparse.diags_array(np.sqrt(bends), offsets=condensed.logs, shape=(used, condensed.size))
            )
        )
        factored = Factored(condensed, condensed.stacked(roots))
        free = factored.solve(pull[None], condensed.misses)[0]
        steps = prior @ (logs + free)
        value = (
            self._deviance(point, free)
            + steps @ steps
            - 2 * np.log(prior.diagonal()).sum()
            + factored.log_determinant
        )
        if penalty:
            point[:used] += free[condensed.logs : condensed.logs + used]
            value -= 2 * penalty.log_densities(self.space.clip(point[None])).sum()
        return Solved(free, float(np.fmin(value, np.inf)), factored)

    def _deviance(self, point: Floats, free: Floats) -> float:
        """That of the rows as the linear model moves them: by a factor, where they are positive."""
        read, condensed = [], self.condensed
        for group, args, rows, shifts in zip(
            self.problem.groups, self.linear.read, condensed.rows, condensed.shifts, strict=True
        ):
            changes = [matrix @ free + shift for matrix, shift in zip(rows, shifts, strict=True)]
            moved = [
                np.where(arg > 0, arg * np.exp(np.clip(x / arg, -5, 5)), arg + x)
                for arg, x in zip(args, changes, strict=True)
            ]
            if group.law.located > 1:
                moved[1] = np.minimum(moved[1], 1 - 1e-9)
            read.append(moved)
        return float(-2 * self.objective.log_densities(self.objective.arguments(point[None], read)).sum())

    def draws(self, solved: Solved, pairs: int, rng: np.random.Generator) -> Floats:
        """Changes of the guess, in opposite pairs.

        A long run of zeros bounds the path only from above, which a Gaussian cannot say. So a draw that a last row of
        zero rules out gives way to its opposite.
        """
        condensed, problem = self.condensed, self.problem
        scatter = solved.factored.scatter(pairs, rng)
        scatter = np.concatenate([scatter, -scatter])
        for index, group in enumerate(problem.groups):
            mean = self.linear.read[index][0][0, -1]
            if group.law.counts and 0 < mean < 1 and not problem.seen.values[problem.rows[index]][-1]:
                rises = (condensed.rows[index][0][[-1]] @ scatter.T)[0] / mean
                scatter[rises > math.log(_TOO_MANY / mean)] *= -1
        return np.asarray(condensed.changes(solved.free + scatter) + condensed.offset)

    @functools.cached_property
    def objective(self) -> Objective:
        return Objective(self.problem)

    def tune(self, rounds: int) -> float:
        """Newton's method on the tuning, each number alone but all at once. Gives how much that gained."""
        self.bends = np.full(len(self.tuning), _LOOSE)
        if not len(self.tuning):
            return 0.0
        here = start = self.solve(self.tuning).value
        for _ in range(rounds):
            nudges = _NUDGE * np.eye(len(self.tuning))
            above, under = (
                np.array([self.solve(each).value for each in self.tuning + sign * nudges]) for sign in (1, -1)
            )
            slope = np.nan_to_num((above - under) / (2 * _NUDGE), posinf=0, neginf=0)
            self.bends = np.maximum(np.nan_to_num((above + under - 2 * here) / _NUDGE**2, posinf=0), _LOOSE)
            step = -slope / np.maximum(self.bends, np.abs(slope) / 1.5)
            before = here
            for share in (1, 0.4, 0.1):
                trial = np.clip(self.tuning + share * step, self.low, self.high)
                if (value := self.solve(trial).value) < here:
                    self.tuning, here = trial, value
                    break
            if not before - here > 0.01:
                break
        return start - here

    def descend(self, rough: bool, tolerance: float, most: int = _ITERATIONS) -> bool:
        """Gauss-Newton steps, cut short where they are long or turn back (Aitken). True once they are small."""
        shooting, space, used = self.shooting, self.space, self.space.used
        share, earlier = 1.0, None
        for _ in range(most):
            tell(_TASK)
            self.held = self.pinned
            damping = 1.0 if rough else _LOOSE
            solved = self.solve(self.tuning, rough, damping)
            point, moves = self.guess.points[0, :used], solved.free[self.condensed.logs :][:used]
            if (blocked := np.where(moves < 0, point <= space.low[:used], point >= space.high[:used])).any():
                self.held = blocked | self.pinned
                solved = self.solve(self.tuning, rough, damping)
            changes = self.condensed.changes(solved.free[None])[0] + self.condensed.offset
            if not np.isfinite(changes).all():
                return False
            states, rest = np.split(changes, [self.guess.states.size])
            states = states.reshape(self.guess.states.shape[1:]) / np.where(shooting.logged, 4.0, 0.3)
            length = max(np.abs(states).max(), np.abs(rest).max() / 0.7)
            gaps = np.abs(self.linear.gaps).max(initial=0)
            pulled = solved.factored.root @ solved.free
            small = bool(pulled @ pulled < tolerance and gaps < 0.01 * math.sqrt(tolerance))
            if earlier is not None:
                turn = float(earlier @ (earlier - rest))
                share = (
                    float(np.clip(share * (earlier @ earlier) / turn, 0.15, 1))
                    if turn > 0
                    else min(2 * share, 1.0)
                )
            earlier, share = rest, min(share, 1 / max(length, 1e-9))
            while not self.linearise(shooting.moved(self.guess, share * changes[None])):
                if (share := share / 4) < 1e-4:
                    return False
            if small:
                return True
        return False

    def begin(self, guess: Guess) -> bool:
        """From a first guess, which may be far off. False if not even that can be run."""
        if not self.linearise(guess):
            return False
        self.descend(rough=True, tolerance=10.0, most=40)
        self._first_spreads()
        self.converged = self.descend(rough=False, tolerance=0.3, most=15)
        return True

    def settle(self, rounds: int = 7) -> None:
        """The tuning and the paths in turn."""
        move = np.zeros(len(self.tuning))
        for round_ in range(rounds):
            before, earlier = self.tuning, move
            gain = self.tune(4 if round_ else 2)
            move = self.tuning - before
            # The tuning that suits one path may give a path that suits the old tuning. Halving ends that cycle.
            if gain > 1 and (cycling := (move * earlier < 0) & (np.abs(move) > np.abs(earlier) / 2)).any():
                move = np.where(cycling, -earlier / 2, move)
                self.tuning = before + move
            settled = gain < 0.05
            self.converged = self.descend(
                rough=False, tolerance=1e-3 if settled else 0.3, most=_ITERATIONS if settled else 15
            )
            if settled:
                break
        self.guess = self.guess._replace(points=self.point(self.tuning)[None])

    def _first_spreads(self) -> None:
        """The spreads that suit the rough fit: where nothing else is known, a deviation may be off by any factor."""
        for index in range(self.walking, len(self.tuning)):
            trials = np.repeat(self.tuning[None], 29, axis=0)
            trials[:, index] += np.linspace(-7, 7, 29)
            trials = np.clip(
                trials,
                self.low,
                np.where(
                    self.space.unknowns[index - self.walking + self.space.used].kind == "size",
                    self.tuning + 3,
                    self.high,
                ),
            )
            points = np.array([self.point(each) for each in trials])
            read = [[arg.repeat(len(points), axis=0) for arg in args] for args in self.linear.read]
            scores = self.objective.log_densities(self.objective.arguments(points, read)).sum(axis=1)
            self.tuning = trials[np.nan_to_num(scores, nan=-np.inf).argmax()]
