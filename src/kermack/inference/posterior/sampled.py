"""A fit whose uncertainty is a posterior's draws."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from kermack.analysis.threshold import herd_immunity
from kermack.base.arrays import Floats
from kermack.base.summary import number
from kermack.inference.observing import pooled_deviation
from kermack.inference.posterior.sampling import sample
from kermack.inference.search import (
    Derived,
    Draws,
    Expectation,
    Found,
    Minima,
    Mixing,
    Objective,
    Posterior,
    Priors,
    Problem,
    Solution,
    Space,
    draw_count,
    minimise,
    search,
)


def posterior_of(
    problem: Problem, point: Floats, points: Floats, known: Sequence[tuple[float, float, float]], wanted: int
) -> Posterior:
    """From draws by chain, step and coordinate, with what is ``known`` of their mixing."""
    space, flat, derived = problem.space, points.reshape(-1, points.shape[2]), Derived(problem, point)
    columns = np.column_stack([space.values(flat), derived(flat)]).T.reshape(-1, *points.shape[:2])
    values = dict(zip(space.names + derived.names, columns, strict=True))
    mixing = {name: Mixing(*row) for name, row in zip(space.names, known, strict=True)}
    if "R0" in values:
        values.setdefault("herd_immunity", herd_immunity(values["R0"]))
    return Posterior(points, values, mixing, Priors(space, problem.priors).texts(), wanted)


def _described(space: Space, modes: list[tuple[float, Floats]], points: Floats) -> str:
    """Each mode's share, and the values in which they differ most."""
    middle = np.median(points, axis=(0, 1))
    differing = sorted(np.argsort(-np.ptp([middle, *(median for _, median in modes)], axis=0))[:4])
    return "; ".join(
        f"{share:.0%} near "
        + ", ".join(f"{space.names[i]} = {number(space.values(median)[i], 3)}" for i in differing)
        for share, median in modes
    )


def _modes(problem: Problem, best: Found, priors: Priors, starts: int | None, seed: int) -> Minima:
    """The posterior's own, which priors may put far from any good fit."""
    problem.penalty, points = priors, [best.point[None], problem.space.first[None], best.ends.points]
    try:
        if problem.priors:
            points.append(search(Objective(problem), starts, seed).ends.points)
        return minimise(
            Objective(problem), np.concatenate(points), tolerance=1e-3, iterations=100, task="Sampling"
        )
    finally:
        problem.penalty = None


class Sampled(Solution):
    """Its point and its likelihood are still those of the best fit."""

    posterior: Posterior

    def __init__(self, problem: Problem, starts: int | None, wanted: int, seed: int) -> None:
        objective, priors = Objective(problem), Priors(problem.space, problem.priors)
        super().__init__(problem, search(objective, starts, seed), seed)
        points, known, modes, aside = sample(
            objective,
            _modes(problem, self.found, priors, starts, seed),
            priors,
            wanted,
            np.random.default_rng([seed, 1]),
        )
        self.posterior = posterior_of(problem, self.point, points, known, wanted)
        if modes:
            self.warnings.append(
                f"The posterior has {len(modes)} separate modes, so its means may lie between them: "
                f"{_described(problem.space, modes, points)}. Rule out any that you know to be wrong, with --bounds."
            )
        if aside:
            self.warnings.append(
                "These figures leave out a separate mode that lies in the far tail of a prior, though it would hold "
                f"{_described(problem.space, aside, points)}. If you can believe those values, choose it with --bounds."
            )

    def central(self, expected: Expectation) -> None:
        return None

    @functools.cached_property
    def draws(self) -> Draws:
        rng = np.random.default_rng([self.seed, 2])
        points = rng.choice(self.posterior.points.reshape(-1, len(self.point)), 4 * draw_count(self.problem))
        return Draws(points, self.spreads_at(points, rng))

    def row_scores(self) -> Floats:
        problem, points = self.problem, self.posterior.points.reshape(-1, len(self.point))
        spreads = self.spreads_at(points, np.random.default_rng([self.seed, 4]))
        read = zip(problem.groups, problem.expected(points), spreads.T, strict=True)
        return Objective(problem).log_densities(
            [group.arguments(args, spread[:, None]) for group, args, spread in read]
        )

    def spreads_at(self, points: Floats, rng: np.random.Generator) -> Floats:
        """By draw and group. That of least squares was integrated out, and is drawn here."""
        problem = self.problem
        spreads = problem.spreads(problem.space.values(points))
        for index, (group, rows) in enumerate(zip(problem.groups, problem.rows, strict=True)):
            if group.pooled:
                observed = problem.seen.values[rows]
                best = pooled_deviation(observed, problem.expected(points)[index][0])[:, 0]
                spreads[:, index] = best * np.sqrt(len(observed) / rng.chisquare(len(observed), len(best)))
        return spreads
