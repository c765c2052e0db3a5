"""The fitted curve with its uncertainty, at any times.

Without a posterior, the plausible parameter sets come from fitting again to simulated data (the parametric bootstrap;
Efron and Tibshirani 1993), which follows a curved ridge where a normal approximation would leave it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import part, tell
from kermack.inference.observing import Observations, Series
from kermack.inference.search import Expectation, Objective, Problem, minimise
from kermack.model.equations import LOGICAL
from kermack.tables.time import Times

LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
_DRAWS, _FEWEST = 400, 50
_PREDICTIONS = 8000
_GRID = 240
_TASK = "Finding bands"


class Draws(NamedTuple):
    """Plausible points, each with a spread for the noise."""

    points: Floats
    spreads: Floats


class Curve(NamedTuple):
    """The fitted values at ``time``, with 95% bands for the curve itself and for a new observation."""

    time: Times
    fitted: Floats
    low: Floats
    high: Floats
    prediction_low: Floats
    prediction_high: Floats


class Band(NamedTuple):
    """A curve, and a row of the prediction's quantiles for each of ``LEVELS``."""

    curve: Curve
    quantiles: Floats


def draw_count(problem: Problem) -> int:
    """Fewer where the data are long or the runs slow."""
    work = len(problem.seen.values) + problem.model._system.n_states * problem.space.used
    return _FEWEST if problem.slow else int(np.clip(1_000_000 // work, _FEWEST, _DRAWS))


def bootstrap(problem: Problem, point: Floats, rng: np.random.Generator) -> Draws:
    space, noise, count = problem.space, problem.noise, draw_count(problem)
    means = np.repeat(problem.expected(point[None]), count, axis=0)
    spreads = noise.plausible(rng, problem.seen.values, means, space.used)
    values = np.repeat(space.values(point[None]), count, axis=0)
    if noise.sized:
        values[:, -1:] = spreads = np.clip(spreads, space.least[-1], space.most[-1])
    again = Objective(problem, observed=noise.draw(rng, means, spreads))
    held = np.arange(len(point)) >= space.used
    fits = minimise(again, space.points(values), tolerance=0.01, iterations=50, held=held, task=_TASK)
    return Draws(fits.points, spreads)


def bands(
    problem: Problem, point: Floats | None, draws: Draws, rows: Sequence[Series], seed: int
) -> list[Band]:
    """For the rows of each series. The curve is that of ``point``, or without one the draws' median."""
    expected = Expectation(problem, rows, effort=30 * problem.effort)
    with part(_TASK, 0.0):
        means = expected(draws.points)
    ran = np.isfinite(means).all(axis=1)
    if ran.mean() < 0.5:
        batch = expected.run(draws.points[~ran][:1])
        if not batch.ok[0]:
            raise batch.error(0)
        ran = np.ones(len(means), bool)
    means, copies = means[ran], -(-_PREDICTIONS // int(ran.sum()))
    low, median, high = np.quantile(means, (0.025, 0.5, 0.975), axis=0)
    fitted = median if point is None else expected(point[None])[0]
    copies = max(min(copies, 20_000_000 // means.size), 1)
    spreads, quantiles = np.tile(draws.spreads[ran, 0], copies), np.full((len(LEVELS), len(fitted)), np.nan)
    for row in np.flatnonzero(np.isfinite(median)):
        tell(_TASK, row / len(fitted))
        rng = np.random.default_rng(seed)  # the same numbers at each time keep the band smooth
        predictions = np.sort(problem.noise.draw(rng, np.tile(means[:, row], copies), spreads))
        quantiles[:, row] = predictions[(np.array(LEVELS) * len(predictions)).astype(int)]
    found, first = [], 0
    for series, seen in zip(rows, problem.seen.series, strict=True):
        own = slice(first, first := first + len(series.time))
        if seen.values.min() >= 0 and not (low[own] < 0).any():
            np.maximum(quantiles[:, own], 0, out=quantiles[:, own])
        curve = Curve(series.time, fitted[own], low[own], high[own], quantiles[0, own], quantiles[-1, own])
        found.append(Band(curve, quantiles[:, own]))
    return found


def at_times(series: Series, times: Times, seen: Observations) -> Series:
    """Rows at other times, each over the usual interval."""
    return series._replace(
        time=times, since=seen.clock.shifted(times, -1), values=np.full(len(times), np.nan)
    )


def joined(*parts: Series) -> Series:
    time, since, values = (
        np.concatenate([getattr(p, key) for p in parts]) for key in ("time", "since", "values")
    )
    return parts[0]._replace(time=time, since=since, values=values)


def smooth(problem: Problem, series: Series) -> Series:
    """Rows close enough to draw as a curve. Counts over uneven intervals, or in steps, stay at their own rows."""
    seen = problem.seen
    ends, spacing = seen.model_time(series.time), seen.clock.spacing(seen.unit)
    if series.incidence and (problem.method == "discrete" or not np.allclose(series.lengths(seen), 1)):
        return series
    if _jumps(problem, problem.nodes[[each.column for each in seen.series].index(series.column)]):
        return series
    first = seen.origin + spacing * series.incidence
    if problem.method == "discrete":
        dt = problem.expected.runner.dt
        steps = np.arange(round((ends[-1] - first) / dt) + 1)
        times = first + dt * steps[:: len(steps) // 2000 + 1]
    else:
        times = np.linspace(first, ends[-1], max(_GRID, min(2 * len(ends), 2000)))
    if problem.method == "discrete" and seen.clock.dated and (dt * 86400) % 1:
        return series
    if problem.method != "discrete":  # the curve passes through the rows' own values
        nearest = np.abs(
            times[:, None] - ends[np.clip(ends.searchsorted(times)[:, None] - [0, 1], 0, len(ends) - 1)]
        )
        times = np.union1d(times[nearest.min(axis=1) > 1e-4 * spacing], ends)
    return series._replace(
        time=seen.data_time(times), since=seen.data_time(times - spacing), values=np.full(len(times), np.nan)
    )


def _jumps(problem: Problem, node: int) -> bool:
    """Whether an observation itself switches with time, as for a day of the week, and so has no values between rows."""
    graph, model = problem.graph, set(problem.model._system.names.values())
    steps = (*LOGICAL, "mod", "floor")
    return any(
        graph[n].op in steps and graph.reads(n, ["time"]) and n not in model for n in graph.beneath([node])
    )
