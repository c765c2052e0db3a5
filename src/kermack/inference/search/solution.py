"""What any method of fitting gives, from which the rest of a fit's result is worked out; and the plainest method.

Its plausible runs come from fitting again to simulated data (the parametric bootstrap; Efron and Tibshirani 1993),
which follows a curved ridge where a normal approximation would leave it.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import interpolate, special

from kermack.base.arrays import Floats
from kermack.engines.observing import drawn_from
from kermack.engines.running import Batch
from kermack.inference.observing import plausible_spreads
from kermack.inference.search.derived import Derived
from kermack.inference.search.local import Local, Priors
from kermack.inference.search.multistart import Found, search, settle
from kermack.inference.search.objective import Objective, Penalty
from kermack.inference.search.optimiser import minimise
from kermack.inference.search.problem import Expectation, Problem, Runs
from kermack.inference.search.profiles import Profile, Profiler

_DRAWS, _FEWEST = 400, 50
_RESTARTS = 3


class Mixing(NamedTuple):
    rhat: float
    ess_bulk: float
    ess_tail: float


class Posterior(NamedTuple):
    """``points`` is by chain, draw and coordinate; ``values`` has each quantity by chain and draw."""

    points: Floats
    values: dict[str, Floats]
    mixing: dict[str, Mixing]
    priors: list[str]
    wanted: int


class Draws(NamedTuple):
    """Plausible points, each with a spread for each group."""

    points: Floats
    spreads: Floats


class Solution:
    """The best ``point``, and how sure it is. ``found`` has the curvature there, and where each start ended."""

    smooth = True
    """Whether its runs can be read between the rows at little cost."""
    how = ""
    """The method in words, where it is more than the laws."""
    standard_error: float | None = None
    """Of the log-likelihood, where that is found by simulation."""

    def __init__(self, problem: Problem, found: Found, seed: int) -> None:
        self.problem, self.found, self.point, self.seed = problem, found, found.point, seed
        self.profiles: dict[str, Profile] = {}
        self.posterior: Posterior | None = None
        self.more: dict[
            str, tuple[float, float, float]
        ] = {}  # the method's own estimates, with their intervals
        self.traces: dict[str, Floats] = {}  # of a search by simulation, by start and iteration
        self.facts: Mapping[str, Any] = {}  # the sizes that such a search picked
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.count = problem.space.used + problem.estimated
        self.cutoff = cutoff_of(problem)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "fitted"}  # it holds machine code

    @functools.cached_property
    def log_likelihood(self) -> float:
        plain = (
            self.found.value
            if self.problem.penalty is None
            else Objective(self.problem).deviance(self.point[None])[0]
        )
        return -float(plain) / 2

    @functools.cached_property
    def fitted(self) -> tuple[Runs, list[list[Any]]]:
        """The best run at the rows that were fitted, and the arguments of each group's law there."""
        expected = self.problem.expected
        runs = self.best(expected)
        return runs, Objective(self.problem).arguments(
            self.point[None], expected.read(runs.trace, runs.inputs)
        )

    def engine_runs(self) -> Batch | None:
        """The best run as the engine left it, if there is one such."""
        return cast(Batch | None, self.fitted[0].trace.source)

    def checked(self) -> tuple[Floats, Floats]:
        """For each row, what was expected, and how many standard deviations the row lies from that."""
        problem, arguments = self.problem, self.fitted[1]
        residuals = [
            group.law.residual(problem.seen.values[rows], *args)[0]
            for group, rows, args in zip(problem.groups, problem.rows, arguments, strict=True)
        ]
        return problem.expected.centres(arguments)[0], np.concatenate(residuals)

    def best(self, expected: Expectation) -> Runs:
        """One run, recorded at the expectation's times or more."""
        return next(expected.runs(self.point[None]))

    def central(self, expected: Expectation) -> Runs | None:
        """The run to draw. Without one, the median of the plausible runs is drawn."""
        return self.best(expected)

    def plausible(self, expected: Expectation, most: int | None = None) -> Iterator[Runs]:
        """Runs that stand for the uncertainty, in pieces."""
        return expected.runs(self.draws.points[:most], self.draws.spreads[:most])

    def firings(self, expected: Expectation) -> list[tuple[float, int, bool]]:
        """When the interventions of the best run begin and end. The expectation must keep a log."""
        batch = self.best(expected).trace.source
        return batch.firings(0) if batch else []

    def path(self, name: str) -> tuple[Floats, Floats]:
        """The knots of a parameter that drifts, and the factor on it at each."""
        raise NotImplementedError

    def row_scores(self) -> Floats | None:
        """Each row's log-likelihood at each draw of the posterior, if the method has them."""
        return None

    @functools.cached_property
    def draws(self) -> Draws:
        problem, space, rng = self.problem, self.problem.space, np.random.default_rng([self.seed, 2])
        count, values, arguments = draw_count(problem), problem.seen.values, self.fitted[1]
        spreads, observed = np.empty((count, len(problem.groups))), np.empty((count, len(values)))
        starts = np.repeat(space.values(self.point[None]), count, axis=0)
        for index, (group, rows, args) in enumerate(
            zip(problem.groups, problem.rows, arguments, strict=True)
        ):
            used = space.used * len(values[rows]) / len(values)
            spread = plausible_spreads(group, problem.scorers[index], values[rows], args, used, count, rng)
            if group.spread:
                own = space.names.index(group.spread)
                starts[:, own] = spread = np.clip(spread, space.least[own], space.most[own])
            spreads[:, index] = spread
            read = args[: group.law.located] if group.spread or group.pooled else args
            read = [np.repeat(np.broadcast_to(arg, (1, len(values[rows]))), count, axis=0) for arg in read]
            observed[:, rows] = drawn_from(group.law, rng, group.arguments(read, spread[:, None]))
        again = Objective(problem, observed=observed, penalty=self._shaken(count, rng))
        held = np.arange(len(self.point)) >= space.used
        fits = minimise(
            again, space.points(starts), tolerance=0.01, iterations=50, held=held, task="Finding bands"
        )
        return Draws(fits.points, spreads)

    def _shaken(self, count: int, rng: np.random.Generator) -> Penalty | None:
        """Priors are data too, so each new fit draws its own: about the estimate, as the rows are drawn."""
        if self.problem.penalty is None:
            return None
        _, slope, curvature = self.problem.penalty.penalty(self.point[None], None)
        tilts = rng.standard_normal((count, len(self.point))) * np.sqrt(curvature[0].diagonal()) - slope

        def penalty(points: Floats, lanes: Any) -> Local:
            offsets = np.clip(points - self.point, -3, 3)
            slopes = tilts[lanes] * (np.abs(offsets) < 3)
            return Local(
                2 * np.vecdot(tilts[lanes], offsets), slopes, np.zeros((*points.shape, points.shape[1]))
            )

        return penalty


def cutoff_of(problem: Problem) -> float:
    """The rise in -2 log-likelihood at the ends of a 95% interval.

    Where a spread is estimated too, this is the F cut-off (Bates and Watts 1988, section 6.1).
    """
    rows, used = len(problem.seen.values), problem.space.used
    if not problem.estimated or rows <= used:
        return float(special.chdtri(1, 0.05))
    return rows * math.log1p(special.fdtri(1, rows - used, 0.95) / (rows - used))


def draw_count(problem: Problem) -> int:
    """Fewer where the data are long or the runs slow."""
    work = len(problem.seen.values) + problem.model._system.n_states * problem.space.used
    work *= max(problem.space.used // 4, 1) if problem.delayed else 1
    return _FEWEST if problem.slow else int(np.clip(1_000_000 // work, _FEWEST, _DRAWS))


def best_fit(problem: Problem, starts: int | None, intervals: bool, seed: int) -> Solution:
    """The greatest likelihood, or with priors the posterior's mode. A profile that comes upon a better fit makes
    that the estimate.
    """
    if problem.priors:
        problem.penalty = Priors(problem.space, problem.priors, mode=True)
    objective = Objective(problem)
    found, profiles = search(objective, starts, seed), dict[str, Profile]()
    for left in reversed(range(_RESTARTS + 1) if intervals else ()):
        profiler = Profiler(objective, found, Derived(problem, found.point), cutoff_of(problem))
        profiles = profiler.profiles(restart=left > 0)
        if profiles or profiler.lowest is None:
            break
        found = settle(objective, profiler.lowest, found.ends)
    solution = Solution(problem, found, seed)
    solution.profiles = profiles | {
        name: adjusted(objective, found, name, profiles[name])
        for name in own_spreads(problem)
        if name in profiles
    }
    return solution


def own_spreads(problem: Problem) -> list[str]:
    return [
        g.spread
        for g in problem.groups
        if g.spread and not problem.seen.series[g.members.start].meaning.shared
    ]


def adjusted(objective: Objective, found: Found, name: str, plain: Profile) -> Profile:
    """A spread's profile, allowing for the rows that the other unknowns use up (Cox and Reid 1987).

    Those are nearly independent of the spread, and are left where they are.
    """
    space, used, index = objective.space, objective.space.used, objective.space.names.index(name)
    ends = space.points(np.where(np.arange(len(found.point)) == index, [[plain.low], [plain.high]], 1.0))[
        :, index
    ]
    width = min(float(np.ptp(ends)), 4.0)
    first, last = np.clip(
        np.array([ends[0] - width, min(ends[1], ends[0] + 8) + width]), space.low[index], space.high[index]
    )
    points = np.repeat(found.point[None], 41, axis=0)
    points[:, index] = places = np.linspace(first, last, len(points))
    value, _, curvature = objective.local(points)
    rises = value + np.linalg.slogdet(curvature[:, :used, :used] + 1e-2 * np.eye(used))[1]
    if plain.open_low or not np.isfinite(rises).all():
        return plain
    fine = np.linspace(first, last, 2000)
    curve = interpolate.CubicSpline(places, rises)(fine)
    inside = fine[curve < curve.min() + special.chdtri(1, 0.05)]
    low, high = space.centre[index] + space.scale[index] * np.sinh(inside[[0, -1]])
    endless = bool(inside[-1] == last and plain.open_high)
    return Profile(
        float(low),
        plain.high if endless else float(high),
        False,
        endless,
        space.values(points)[:, index],
        rises - curve.min(),
    )


class Scored(NamedTuple):
    """A likelihood at one point. ``rows`` has columns with a value for each row, and ``facts`` how it was found."""

    log_likelihood: float
    standard_error: float
    rows: dict[str, Floats]
    warnings: list[str]
    facts: Mapping[str, Any] = {}
    pooled: Mapping[str, float] = {}
    seed: int | None = None
    states: Any = None
