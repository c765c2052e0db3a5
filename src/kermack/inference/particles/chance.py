"""Whether chance in transmission matters to a fit that leaves it out.

Outbreaks are drawn at the estimate, and each is fitted as the data were, with no noise of observation. The scatter of
those fits is what the intervals lack.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import KermackError
from kermack.base.summary import number
from kermack.engines.protocol import Layout
from kermack.engines.running import Swarm, Trace, steps_over, swarm_runner
from kermack.inference.search import Derived, Objective, Problem, Solution, minimise
from kermack.model.equations import START

_RUNS, _FITS, _FEWEST = 128, 40, 6
_EXPOSURE = 0.3  # in one step, at most
_MOST_TIMES, _MOST_COST, _MOST_WORK = 3000, 60_000, 4e7  # beyond these, measuring would slow the fit
_LIKE = 0.1  # an outbreak with less than this share of what was seen is unlike it
_MATTERS = 1.5  # times too narrow: a 95% interval then holds the truth four times in five
_TASK = "Measuring chance"


def _outbreaks(problem: Problem, point: Floats, rng: np.random.Generator) -> Floats | None:
    """What each would be expected to show, by run and row. None if the model is not one of countable people."""
    expected, values, system = problem.expected, problem.space.values(point[None]), problem.running._system
    times, dt = expected.times, problem.dt or problem.line.spacing
    cost = expected.runner.kernel.cost + 300 * system.n_rates
    for _ in range(3):
        steps = sum(steps_over(span, dt) for span in np.diff(times, prepend=problem.earliest))
        if len(times) > _MOST_TIMES or cost > _MOST_COST or steps * cost > _MOST_WORK:
            return None
        runner = swarm_runner(
            problem.running,
            [*problem.vary, *[START] * problem.floats],
            problem.earliest,
            times[-1],
            "binomial",
            dt,
            1.0,
        )
        swarm = Swarm(runner, problem.settings(values), np.zeros(_RUNS, int), rng)
        if not _countable(problem, swarm.initial):
            return None
        series = np.stack([swarm.advance(time) for time in times.tolist()], axis=1)
        if not (exposure := np.median(swarm.job.summary[:, Layout.DETAIL])) > 1.2 * _EXPOSURE:
            break
        dt /= math.ceil(exposure / _EXPOSURE)
    series[swarm.failed] = np.nan
    inputs = {**swarm.inputs, **problem.factors(values)}
    inputs = {name: each.repeat(_RUNS) if np.shape(each) == (1,) else each for name, each in inputs.items()}
    return expected.centres(expected.read(Trace(system, times, series, inputs, runner.vary), inputs))


def _countable(problem: Problem, initial: Floats) -> bool:
    """Whether it starts with whole people, or with enough to round, or with numbers that were estimated."""
    fractions = np.abs(initial - initial.round()) > 1e-9
    estimated = any(each.kind == "people" for each in problem.space.unknowns)
    return bool(initial.sum() >= 10 and (estimated or not (fractions & (initial < 1)).any()))


def _widths(solution: Solution) -> dict[str, tuple[float, float]]:
    """The intervals of R0 and of the rates."""
    names = [
        "R0",
        *(each.name for each in solution.problem.space.unknowns if each.kind in ("positive", "signed")),
    ]
    if posterior := solution.posterior:
        return {
            n: tuple(np.quantile(posterior.values[n], (0.025, 0.975))) for n in names if n in posterior.values
        }
    return {name: solution.profiles[name][:2] for name in names if name in solution.profiles}


def narrowness(solution: Solution) -> dict[str, float]:
    """How many times wider each of those intervals would be. Empty where that cannot be measured."""
    problem, point, widths, outbreaks = solution.problem, solution.point, _widths(solution), None
    if widths and not (problem.knots or problem.slow):
        with contextlib.suppress(KermackError):  # such as for a flow that moves fractions
            outbreaks = _outbreaks(problem, point, np.random.default_rng([solution.seed, 8]))
    if outbreaks is None:
        return {}
    sizes, space = np.abs(outbreaks).sum(axis=1), problem.space
    alike = outbreaks[sizes >= _LIKE * np.abs(problem.seen.values).sum()][:_FITS]
    if len(alike) < _FEWEST:
        return {}
    fits = minimise(
        Objective(problem, observed=alike), np.repeat(point[None], len(alike), axis=0), tolerance=0.02, iterations=15,
        held=np.arange(len(point)) >= space.used, task=_TASK,
    )  # fmt: skip
    points, derived = fits.points[np.isfinite(fits.value)], Derived(problem, point)
    if len(points) < _FEWEST:
        return {}
    values = dict(
        zip(
            space.names + derived.names,
            np.column_stack([space.values(points), derived(points)]).T,
            strict=True,
        )
    )
    return {
        name: math.hypot(1, 1.96 * np.ptp(np.quantile(values[name], (0.16, 0.84))) / (high - low))
        for name, (low, high) in widths.items()
        if high - low > 1e-9 * abs(high) and math.isfinite(high - low)
    }


def about_chance(solution: Solution) -> list[str]:
    narrow = [(name, times) for name, times in narrowness(solution).items() if times > _MATTERS]
    if not narrow:
        return []
    (first, times), others = narrow[0], [f"{name} about {number(times, 2)}" for name, times in narrow[1:4]]
    more = f" ({', '.join(others)})" * bool(others)
    return [
        f"Chance matters in an outbreak of this size, and the {solution.problem.method} "
        f"method leaves it out: the interval of {first} is about "
        f"{number(times, 2)} times too narrow{more}. Fit again with --method binomial."
    ]
