"""What was not observed, with its uncertainty: any expression, and the effective reproduction number."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import part
from kermack.engines.observing import Grid, Observer, Reading, Rows, places_in
from kermack.inference.search import Expectation, Runs, Solution
from kermack.model.hosts import roles_of
from kermack.model.rates import MAX_DENSE, Field, effective_number
from kermack.tables.time import Times

_MOST_WORK = 2e6  # states and runs and times, for the effective number
_FEWEST = 50


class Trend(NamedTuple):
    """A ``value`` at each ``time``, within a 95% band."""

    time: Times
    value: Floats
    low: Floats
    high: Floats


Measured = Callable[[Runs], Floats]
"""Gives values by run and time."""


def _trend(
    solution: Solution, expected: Expectation, time: Times, measure: Measured, most: int | None = None
) -> tuple[Trend, Floats]:
    """With the plausible values themselves."""
    with part("Finding bands", 0.0):
        values = np.concatenate([measure(runs) for runs in solution.plausible(expected, most)])
    ran = np.isfinite(values).all(axis=1)
    values = values[ran] if ran.mean() >= 0.5 else values
    low, median, high = np.quantile(values, (0.025, 0.5, 0.975), axis=0)
    central = solution.central(expected)
    value = median if central is None else measure(central)[0]
    return Trend(time, value, np.minimum(low, value), np.maximum(high, value)), values


def trend_of(solution: Solution, text: str, time: Times) -> Trend:
    """An expression at these times of the data. ``new`` counts over the usual step."""
    problem, line = solution.problem, solution.problem.line
    system, ends = problem.running._system, line.model_time(time)
    graph, nodes = system.observe([text], "--of", line.calendar)
    grid = Grid.suiting(problem.earliest, line.spacing, line.unit, problem.method, problem.dt or 1.0)
    rows = Rows(ends, np.maximum(line.model_time(line.before(time)), problem.earliest))
    reading = Reading(Observer(system, graph, grid, line.calendar), nodes, rows)
    expected = Expectation(problem, (), also=reading.times, effort=30 * problem.effort)

    def measure(runs: Runs) -> Floats:
        reading.reach(runs.trace, runs.inputs)
        return reading(runs.trace, runs.inputs)[0]

    return _trend(solution, expected, time, measure)[0]


def effective_trend(solution: Solution, time: Times) -> tuple[Trend, Floats] | None:
    """The effective reproduction number, and the chance that it is above 1 at each time. None if the model is too large."""
    problem = solution.problem
    size, ends = len(roles_of(problem.model._system).carriers), problem.line.model_time(time)
    if size > MAX_DENSE:
        return None
    work = size * problem.model._system.n_states / 3
    # Past the limit of work, it is found at some of the times and joined by lines.
    some = ends[
        np.unique(
            np.linspace(0, len(ends) - 1, max(int(_MOST_WORK / work / _FEWEST), 20)).round().astype(int)
        )
    ]
    expected = Expectation(problem, (), also=some, effort=30 * problem.effort)

    def measure(runs: Runs) -> Floats:
        arrays = runs.trace.arrays(places_in(runs.trace.times, some))
        found = effective_number(Field.of(arrays), cast(Floats, arrays.vectors["state"])).reshape(
            -1, len(some)
        )
        return found if len(some) == len(ends) else np.array([np.interp(ends, some, row) for row in found])

    trend, values = _trend(
        solution, expected, time, measure, max(int(_MOST_WORK / work / len(some)), _FEWEST)
    )
    return trend, np.asarray((values > 1).mean(axis=0))
