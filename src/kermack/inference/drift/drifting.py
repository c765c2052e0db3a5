"""A fit in which parameters drift. Its uncertainty is the Gaussian about the most likely paths, mixed over the tuning."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.base.progress import tell
from kermack.inference.drift.entangled import Outer, entangled
from kermack.inference.drift.laplace import Laplace, Solved
from kermack.inference.drift.shooting import Guess, Shooting
from kermack.inference.search import (
    Draws,
    Expectation,
    Found,
    Minima,
    Objective,
    Priors,
    Problem,
    Runs,
    Solution,
    normal_profiles,
    search,
    transitions,
    unscorable,
)

_TUNINGS, _DRAWS, _FEWEST = 8, 1000, 200
_PIECE = 4_000_000
_SETTLING = 8  # rows, after which the first guess's compartments are in proportion


class Drifting(Solution):
    smooth = False

    def __init__(self, problem: Problem, starts: int | None, intervals: bool, seed: int) -> None:
        if problem.priors:
            problem.penalty = Priors(problem.space, problem.priors, mode=True)
        self.shooting, space = Shooting(problem), problem.space
        outer = _best_of(problem, self.shooting, starts, seed)
        laplace, used = outer.laplace, space.used
        solved = laplace.solve(laplace.tuning)
        self.guess, spread = laplace.guess, solved.factored.covariance()
        curvature = np.diag(np.append(np.zeros(space.used), laplace.bends[laplace.walking :] / 2))
        loose = np.flatnonzero(~laplace.held | laplace.pinned)
        curvature[np.ix_(loose, loose)] = np.linalg.inv(
            (spread + outer.covariance()[:used, :used])[np.ix_(loose, loose)]
        )
        ends = Minima(
            self.guess.points, np.array([solved.value]), curvature[None], np.array([laplace.converged])
        )
        super().__init__(
            problem, Found(self.guess.points[0], solved.value, curvature, laplace.converged, ends), seed
        )
        unknowns = np.linalg.slogdet(spread)[1]
        prior = 2 * problem.penalty.log_densities(self.guess.points).sum() if problem.penalty else 0.0
        self.log_likelihood, self.count = (
            float(-(solved.value + unknowns + prior) / 2),
            self.count + laplace.walking,
        )
        knots, self.cutoff = self.shooting.knots, float(special.chdtri(1, 0.05))
        self.how = (
            f"{' and '.join(walk.name for walk in knots.walks)} drifting, with {len(knots.times):,} knots"
        )
        step = f"A step is the deviation of the logarithm's change over one {problem.line.unit}. "
        self.notes.append(step * bool(laplace.stepping) + "Intervals are from Laplace's approximation.")
        self.notes += _about_levels(problem)
        for name in (space.names[i] for i in outer.chosen if space.names[i] not in problem.priors):
            self.warnings.append(
                f"{name} trades against the drift: the data tell them apart only by how smooth the path is taken to be, so its "
                "estimate, and Rt with it, may be far off. Fix it at a known value, or give it a narrow prior."
            )
        if intervals:
            self.profiles = normal_profiles(problem, self.found, self.cutoff)
        self._draw(outer, solved, intervals)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "shooting"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        with np.errstate(all="ignore"):
            self.shooting = Shooting(self.problem)

    def _draw(self, outer: Outer, best: Solved, intervals: bool) -> None:
        """Plausible guesses, a group for each of some tunings. Those of the walks follow their own likelihoods."""
        laplace, added = outer.laplace, self.cutoff * outer.covariance().diagonal()[self.problem.space.used :]
        rng, shooting, walks = np.random.default_rng([self.seed, 2]), self.shooting, self.shooting.knots.walks
        levels = (np.arange(_TUNINGS) + 0.5) / _TUNINGS
        tunings = np.array([rng.permutation(special.ndtri(levels)) for _ in laplace.tuning])
        tunings, steps = tunings.reshape(-1, _TUNINGS).T, len(laplace.stepping)
        tunings = np.clip(
            laplace.tuning + tunings * np.minimum(np.sqrt(2 / laplace.bends), 1.0), laplace.low, laplace.high
        )
        names = [f"step[{walks[i].name}]" for i in laplace.stepping] + [
            f"memory[{walks[i].name}]" for i in laplace.estimated
        ]
        for index, name in enumerate(names):
            places, rises = _scan(laplace, index, best.value)
            ends = [
                np.interp(math.sqrt(self.cutoff), np.sqrt(np.maximum.accumulate(rises[side])), places[side])
                for side in _sides(rises)
            ]
            gaps = np.sqrt((np.array(ends) - laplace.tuning[index]) ** 2 + added[index])
            ends = list(laplace.tuning[index] + gaps * [-1, 1]) if added[index] else ends
            low = 0.0 if ends[0] <= laplace.low[index] and index < steps else math.exp(ends[0])
            high = math.inf if ends[1] >= laplace.high[index] else math.exp(ends[1])
            self.more[name] = (
                math.exp(laplace.tuning[index]),
                *((low, high) if intervals else (math.nan, math.nan)),
            )
            fine = np.linspace(places[0], places[-1], 200)
            weights = np.exp(
                -(np.interp(fine, places, np.sqrt(rises)) ** 2) / 2 + fine * (index < steps)
            )  # flat in a step
            tunings[:, index] = rng.permutation(np.interp(levels, weights.cumsum() / weights.sum(), fine))
        work = self.guess.states.size * (20 if self.problem.slow else 1)
        each = int(np.clip(600_000 // work, _FEWEST, _DRAWS)) // _TUNINGS // 2
        groups, walked = [], []
        scores = (
            np.array([rng.permutation(1.07 * special.ndtri(levels)) for _ in outer.chosen])
            .reshape(-1, _TUNINGS)
            .T
        )
        for usual, own in zip(tunings, scores, strict=True):
            tell("Finding bands")
            there = outer.drawn(own)
            tuning = np.clip(usual + there.tuning - laplace.tuning, laplace.low, laplace.high)
            changes = there.draws(there.solve(tuning) if len(tuning) or len(own) else best, each, rng)
            groups.append(shooting.moved(there.guess._replace(points=there.point(tuning)[None]), changes))
            walked += [laplace.walked(tuning)] * (2 * each)
        order = rng.permutation(len(walked))
        self.guesses = Guess(*(np.concatenate(part)[order] for part in zip(*groups, strict=True)))
        self.walked, self.own_walks = np.array(walked)[order], np.array([laplace.walked(laplace.tuning)])
        self.draws = Draws(
            self.guesses.points, self.problem.spreads(self.problem.space.values(self.guesses.points))
        )

    def _runs(self, expected: Expectation, guess: Guess, walked: Floats, random: bool) -> Iterator[Runs]:
        """Each walk goes on from its last knot: at random, or else as it is expected to."""
        shooting, expected = self.shooting, self.shooting.expectation(expected)
        knots, logs = shooting.knots.extended(float(expected.times[-1])), []
        for index, own in enumerate(np.split(guess.logs, np.cumsum(shooting.sizes)[:-1], axis=1)):
            gaps, path = np.diff(knots.own[index])[own.shape[1] - 1 :], [own]
            staying, variances = (
                transitions(gaps, *walked[:, :, [index]].swapaxes(0, 1)) if len(gaps) else (own, own)
            )
            rng = np.random.default_rng([self.seed, 5, index])
            for knot in range(1, len(gaps) + 1):
                noise = (
                    rng.standard_normal(len(self.walked))[: len(own)] * np.sqrt(variances[:, knot]) * random
                )
                path.append(path[-1][:, -1:] * staying[:, [knot]] + noise[:, None])
            logs += path
        whole = guess._replace(logs=np.concatenate(logs, axis=1))
        piece = max(_PIECE // (len(expected.times) * expected.runner.kernel.layout.columns), 8)
        for first in range(0, len(whole.points), piece):
            yield shooting.run(expected, Guess(*(each[first : first + piece] for each in whole)), knots)

    def best(self, expected: Expectation) -> Runs:
        return next(self._runs(expected, self.guess, self.own_walks, False))

    def plausible(self, expected: Expectation, most: int | None = None) -> Iterator[Runs]:
        return self._runs(expected, Guess(*(each[:most] for each in self.guesses)), self.walked[:most], True)

    def path(self, name: str) -> tuple[Floats, Floats]:
        knots = self.shooting.knots
        logs = (self.shooting.spread @ self.guess.logs[0]).reshape(len(knots.times), -1)
        logs = np.minimum(logs, self.problem.ceilings(self.problem.space.values(self.guess.points)) - 1e-9)
        return knots.times, np.exp(logs[:, self.problem.handles.drifting.index(name)])


def _sides(rises: Floats) -> list[slice]:
    lowest = int(rises.argmin())
    return [slice(lowest, None, -1), slice(lowest, None)]


def _scan(laplace: Laplace, index: int, best: float) -> tuple[Floats, Floats]:
    """One number of the tuning at ascending places, and the rise there, out to where that is large."""
    found, centre = {float(laplace.tuning[index]): 0.0}, laplace.tuning
    for sign in (-1, 1):
        trial, stride = centre.copy(), min(1.2 * math.sqrt(2 / laplace.bends[index]), 0.8)
        while laplace.low[index] < trial[index] if sign < 0 else trial[index] < laplace.high[index]:
            trial[index] = np.clip(trial[index] + sign * stride, laplace.low[index], laplace.high[index])
            rise = found[float(trial[index])] = min(max(laplace.solve(trial).value - best, 1e-9), 1e3)
            stride *= 1.0 if rise > 1 else 1.6
            if rise > 5:
                break
    places, rises = np.transpose(sorted(found.items()))
    return places, rises


def _about_levels(problem: Problem) -> Iterator[str]:
    assert problem.knots
    reverting = []
    for walk in problem.knots.walks:
        if walk.memory != math.inf:
            reverting.append(walk.name)
        elif walk.name in problem.vary:
            yield f"The estimate of {walk.name} is its value at the start."
    if reverting:
        yield f"The value of {' and of '.join(reverting)} is the level that it reverts to. Any R0 is at that level."


def _first_guess(shooting: Shooting, point: Floats) -> Guess:
    """Every span starts alike, from the state a few rows in: the model's own path may die out or burn through."""
    problem, knots = shooting.problem, shooting.knots
    batch = shooting.expected.run(point[None])
    early = min(problem.origin(point) + _SETTLING * min(problem.line.spacing, 1.0), knots.times[-1])
    state = batch.series[0, max(int(batch.times.searchsorted(early, side="right")) - 1, 1), shooting.columns]
    states = np.tile(shooting.coordinates(np.nan_to_num(state)), (1, len(knots.times) - 1, 1))
    return Guess(point[None].copy(), np.zeros((1, sum(shooting.sizes))), states)


def _best_of(problem: Problem, shooting: Shooting, starts: int | None, seed: int) -> Outer:
    """From the model's own values. If that does not settle, or more ``starts`` are asked for, also from fits with no drift."""
    if not problem.expected.run(problem.space.first[None]).ok[0]:
        problem.try_harder(problem.space.first)
        shooting.expected = shooting.expectation(problem.expected)
    fits: list[tuple[bool, float, int, Outer]] = []

    def start(point: Floats) -> None:
        laplace = Laplace(problem, shooting)
        if not laplace.begin(_first_guess(shooting, point)):
            return
        if len(chosen := entangled(laplace, point)):
            laplace = Laplace(problem, shooting)
            laplace.pinned = np.isin(np.arange(problem.space.used), chosen)
            laplace.begin(_first_guess(shooting, point))
        outer = Outer(laplace, chosen)
        fits.append(
            (not outer.laplace.converged, outer.laplace.solve(outer.laplace.tuning).value, len(fits), outer)
        )

    start(problem.space.first)
    if (starts or 0) > 1 or (starts is None and (not fits or fits[0][0])):
        found = search(Objective(problem), starts or 8, seed)
        distinct = np.unique(found.ends.value.round(1), return_index=True)[1]
        for lane in distinct[: (starts or 2) - 1]:
            start(found.ends.points[lane])
    if not fits:
        raise unscorable(problem, "at the model's own values")
    return min(fits)[-1]
