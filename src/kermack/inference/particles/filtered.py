"""A fit by the particle filter. It picks its own particles, starts and passes, and says which."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import ComputationError, InputError
from kermack.engines.observing import places_in
from kermack.engines.running import connected
from kermack.inference.particles import iterated
from kermack.inference.particles.doubts import MOST_STARTS, RIVAL, about_survey
from kermack.inference.particles.marginal import sampled
from kermack.inference.particles.passes import Passes, Sizes, rounded, settle_step
from kermack.inference.particles.scoring import scored
from kermack.inference.particles.smoothing import smoothed, some_of
from kermack.inference.particles.starts import heights_of, pilots, starts_from
from kermack.inference.particles.survey import ROUNDS, Survey, each_round, enough_particles
from kermack.inference.search import Draws, Expectation, Priors, Problem, Runs, Scored, Solution, minimise

MAX_UNKNOWNS = 24
_STARTS, _CLIMBERS = 4, 600
_WORK = 100.0  # seconds, for the survey
_PATHS, _FEWEST_PATHS = 200, 40
_COARSE = "No step within the limit of work makes the chain binomial agree with the exact method. Give the --dt that you mean."


class Filtered(Solution):
    smooth = False

    def __init__(
        self,
        problem: Problem,
        sizes: Sizes,
        starts: int | None,
        intervals: bool,
        wanted: int,
        seed: int,
        scheduler: Any,
    ) -> None:
        space = problem.space
        if len(space.names) > MAX_UNKNOWNS or (starts or 0) > MOST_STARTS:
            raise InputError(
                f"the {problem.method} method can fit {MAX_UNKNOWNS} unknowns from {MOST_STARTS} starts, "
                f"but this has {len(space.names)} from {starts or _STARTS}",
                "Fix some values, or use fewer --starts.",
            )
        problem.penalty = Priors(space, problem.priors, mode=True) if problem.priors else None
        guesses, chosen, rng = pilots(problem, seed), problem.dt is None, np.random.default_rng([seed, 7])
        enough = settle_step(problem, guesses[0])
        with connected(scheduler) as client:
            self.passes = passes = Passes(problem, guesses[0], seed, client)
            most = passes.affordable(_WORK, ROUNDS * each_round(len(space.names)))
            climbers = passes.check(sizes.particles or min(_CLIMBERS + 100 * len(space.names), 2 * most))
            climb = iterated.climbed(
                passes, starts_from(passes, guesses, starts or _STARTS, climbers, rng), climbers
            )
            ends = climb.points[:, -1]
            heights = heights_of(passes, ends, 2 * climbers)
            near = np.flatnonzero(heights > heights.max() - RIVAL - len(space.names) / 2)
            survey = _surveyed(
                passes,
                ends[near[np.argsort(-heights[near])]],
                climb.spreads[near].mean(axis=0),
                sizes,
                most,
                np.zeros(len(space.names), bool),
                rng,
            )
            found = survey.found._replace(point=_whole(survey))
            super().__init__(problem, found._replace(ends=found.ends.lanes([0])), seed)
            self.size, self.cutoff, self.profiles = (
                survey.size,
                survey.cutoff,
                survey.profiles if intervals and not wanted else {},
            )
            self._scored, failure = scored(
                passes, self.point, Sizes(sizes.particles, sizes.replicates), survey.size
            )
            if wanted:
                size = sizes.particles or max(rounded(survey.size * min(survey.variance / 0.7, 1)), 100)
                self.posterior = sampled(passes, survey.surface, self.point, size, wanted, rng)
                self.notes.append(
                    f"The chains are of particle marginal Metropolis-Hastings, with {size:,} particles."
                )
        passes.client = None
        count = int(np.clip(_WORK / 5 / passes.cost / self.size, _FEWEST_PATHS, _PATHS))
        points = (
            rng.choice(self.posterior.points.reshape(-1, len(self.point)), count)
            if self.posterior
            else survey.surface.draws(_PATHS, rng)[:count]
        )
        self.draws = Draws(points, problem.spreads(space.values(points)))
        self.log_likelihood, self.standard_error = self._scored.log_likelihood, self._scored.standard_error
        self.traces = {"log-likelihood": climb.scores} | dict(
            zip(space.names, np.moveaxis(space.values(climb.points), 2, 0), strict=True)
        )
        self.facts = dict(self._scored.facts) | {
            "particles": survey.size,
            "starts": len(ends),
            "iterations": climb.scores.shape[1] - 1,
            "passes": len(survey.points),
        }
        self.how, self._runs = f"a particle filter, by the {problem.method} method", list[Runs]()
        self.notes[:0] = [
            f"Iterated filtering took {len(ends)} start{'s' * (len(ends) > 1)} through up to "
            f"{climb.scores.shape[1] - 1} passes of {climbers:,} particles, "
            f"with perturbations that fell from {iterated.WIDEST:.0%} to {iterated.NARROWEST:.0%} a pass.",
            f"The top{' and the profiles are' if self.profiles else ' is'} smoothed from "
            f"{len(survey.points):,} passes of {survey.size:,} particles; "
            f"the log-likelihood is from {self._scored.facts['replicates']} of "
            f"{self._scored.facts['particles']:,}. The seed is {seed}.",
            *[f"No --dt was given, so the step is {problem.dt or 0:g}, which agrees with the exact method."]
            * (chosen and enough and problem.dt is not None),
            "The sum of squares and the residuals are those of predicting each row from the rows before it.",
        ]
        self.warnings += [
            *self._scored.warnings,
            *[_COARSE] * (not enough),
            *about_survey(survey, ends, heights, intervals and not wanted),
        ]
        if failure:
            self.warnings.append(
                f"Some particles fail at the estimate, and count as explaining nothing: {failure.message}. {failure.hint}"
            )

    def checked(self) -> tuple[Floats, Floats]:
        return self._scored.rows["expected"], self._scored.rows["residual"]

    def engine_runs(self) -> None:
        return None

    def _paths(self, times: Floats) -> Runs:
        """They are kept, and made again only for a time that they lack."""
        known = self._runs[0].trace.times if self._runs else np.zeros(0)
        if not len(known) or not np.allclose(known[places_in(known, times)], times, rtol=1e-11, atol=1e-11):
            self._runs = [smoothed(self.passes, self.draws.points, self.size, np.append(known, times))]
        return self._runs[0]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_runs": []}

    def best(self, expected: Expectation) -> Runs:
        return some_of(self._paths(expected.times), slice(1))

    def central(self, expected: Expectation) -> None:
        return None

    def plausible(self, expected: Expectation, most: int | None = None) -> Iterator[Runs]:
        runs = self._paths(expected.times)
        count, piece = min(most or math.inf, runs.trace.runs), max(2_000_000 // runs.trace.series[0].size, 1)
        return (
            some_of(runs, slice(first, int(min(first + piece, count))))
            for first in range(0, int(count), piece)
        )

    def firings(self, expected: Expectation) -> list[tuple[float, int, bool]]:
        """Those of the ODE at the estimate, for the interventions that go by the clock."""
        ode = Expectation(self.problem.without_chance(), expected.series, log=expected.running["log"])
        values = dict(zip(self.problem.space.names, self.problem.space.values(self.point), strict=True))
        point = ode.problem.space.points(np.array([values[name] for name in ode.problem.space.names]))
        triggers = self.problem.model._system.triggers
        return [
            each
            for each in ode.run(point[None]).firings(0)
            if triggers[each[1]].when is None and triggers[each[1]].until is None
        ]

    def path(self, name: str) -> tuple[Floats, Floats]:
        assert self.problem.knots
        times, system = self.problem.knots.times, self.problem.running._system
        trace = self._paths(times).trace
        first = (
            system.n_states
            + system.n_counts
            + system.steered[self.problem.handles.drifting.index(name)].offset
        )
        line = trace.recorded(slice(first, first + 2), places_in(trace.times, times))
        return times, np.median(line[:, :, 0] + line[:, :, 1] * times, axis=0)


def _surveyed(
    passes: Passes,
    centres: Floats,
    spread: Floats,
    sizes: Sizes,
    most: int,
    held: Flags,
    rng: np.random.Generator,
) -> Survey:
    size, variance, factor = enough_particles(passes, centres[0], sizes.particles, most)
    survey = Survey(passes, size, variance, factor, held, rng)
    spread = 4 * spread + np.diag(np.where(spread.diagonal() < 1e-10, 0.2, 0.01) ** 2)
    if not survey.begin(centres, spread):
        scored(passes, centres[0], Sizes(size, 1))  # which says what row is at fault
        raise ComputationError(
            "the filter hardly ever gets through the rows", "Use more --particles, or a law with more spread."
        )
    survey.grow(math.inf if sizes.particles else 1.5 * _WORK, centres, sizes.particles or most)
    return survey


def _whole(survey: Survey) -> Floats:
    """The top, where each free compartment holds whole people."""
    problem, point = survey.problem, survey.found.point
    space, held = problem.space, survey.held.copy()
    for index, name in enumerate(space.names):
        if name.partition("[")[0] in problem.model._system.blocks:
            values, held[index] = space.values(point[None]).repeat(2, axis=0), True
            values[:, index] = np.floor(values[0, index] + [0, 1 - 1e-9])
            ends = minimise(survey.surface, space.points(values), tolerance=1e-4, iterations=40, held=held)
            point = ends.points[ends.value.argmin()]
    return point


def filtered_likelihood(
    problem: Problem, held: Flags, sizes: Sizes, seed: int, scheduler: Any
) -> tuple[Floats, Scored]:
    """At the model's values. Any spread or factor that it leaves out is first estimated."""
    point = problem.space.first
    enough = settle_step(problem, point)
    with connected(scheduler) as client:
        passes = Passes(problem, point, seed, client)
        if not held.all():
            spread, most = (
                np.diag(np.full(len(point), 0.1)),
                passes.affordable(_WORK / 4, ROUNDS * each_round(len(point))),
            )
            point = _surveyed(
                passes, point[None], spread, sizes, most, held, np.random.default_rng([seed, 7])
            ).found.point
        found, failure = scored(passes, point, sizes)
    if failure:
        raise failure
    return point, found._replace(warnings=[*found.warnings, *[_COARSE] * (not enough)])
