"""The fitted curve with its uncertainty, at any times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import part, tell
from kermack.engines.observing import drawn_from
from kermack.inference.observing import Series, parts_of
from kermack.inference.search import Expectation, Problem, Read, Solution, stacked
from kermack.model.equations import LOGICAL, Measure
from kermack.tables.time import Times

LEVELS = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
_PREDICTIONS = 8000
_GRID = 240
_TASK = "Finding bands"


class Curve(NamedTuple):
    """The fitted values at ``time``, with 95% bands for the curve itself and for a new observation."""

    time: Times
    fitted: Floats
    low: Floats
    high: Floats
    prediction_low: Floats
    prediction_high: Floats


class Band(NamedTuple):
    """A curve, and a row of the prediction's quantiles for each level."""

    curve: Curve
    quantiles: Floats


def plausible_reads(solution: Solution, expected: Expectation) -> tuple[Read, Floats]:
    """What the plausible runs give, and their spreads. Those that fail are left out, unless most do."""
    reads, spreads, error = [], [], None
    with part(_TASK, 0.0):
        for trace, inputs, own in solution.plausible(expected):
            reads.append(expected.read(trace, inputs))
            spreads.append(own)
            if (batch := trace.source) and batch.explanations:
                error = error or batch.error(min(batch.explanations))
    read = stacked(reads)
    ran = np.asarray(np.isfinite(expected.centres(read)).all(axis=1))
    if ran.mean() < 0.5:
        if error:
            raise error
        ran = np.ones(len(ran), bool)
    return [[arg[ran] for arg in args] for args in read], np.concatenate(spreads)[ran]


def bands_at(solution: Solution, rows: Sequence[Series], levels: Sequence[float] = LEVELS) -> list[Band]:
    """For the rows of each series."""
    problem, parts = solution.problem, parts_of(rows)
    expected = Expectation(problem, rows, effort=30 * problem.effort)
    read, spreads = plausible_reads(solution, expected)
    means = expected.centres(read)
    low, median, high = np.quantile(means, (0.025, 0.5, 0.975), axis=0)
    central = solution.central(expected)
    fitted = median if central is None else expected.centres(expected.read(central.trace, central.inputs))[0]
    copies = max(min(-(-_PREDICTIONS // len(means)), 20_000_000 // means.size), 1)
    shares = np.array([*levels, 0.025, 0.975])
    quantiles = np.full((len(shares), len(fitted)), np.nan)
    for index, (group, args) in enumerate(zip(problem.groups, read, strict=True)):
        own, spread = group.rows(parts), np.tile(spreads[:, index], copies)
        for row in np.flatnonzero(np.isfinite(median[own])):
            tell(_TASK, (own.start + row) / len(fitted))
            rng = np.random.default_rng(solution.seed)  # the same numbers at each time keep the band smooth
            given = group.arguments([np.tile(arg[:, row], copies) for arg in args], spread)
            predictions = np.sort(drawn_from(group.law, rng, given), axis=None)
            quantiles[:, own.start + row] = predictions[(shares * len(predictions)).astype(int)]
    found = []
    for series, own, seen in zip(rows, parts, problem.seen.series, strict=True):
        if seen.values.min() >= 0 and not (low[own] < 0).any():
            np.maximum(quantiles[:, own], 0, out=quantiles[:, own])
        curve = Curve(series.time, fitted[own], low[own], high[own], *quantiles[-2:, own])
        found.append(Band(curve, quantiles[:-2, own]))
    return found


def smooth(solution: Solution, series: Series, measure: Measure) -> Series:
    """Rows close enough to draw as a curve, the series' own among them. Some have no values between their own:
    counts over uneven intervals or in steps, and those that switch with the day or read a column.
    """
    problem, line = solution.problem, solution.problem.line
    ends, spacing, stepping = line.model_time(series.time), line.spacing, problem.method == "discrete"
    uneven = series.incidence and (stepping or not np.allclose(series.lengths(line), 1))
    if uneven or not solution.smooth or _jumps(problem, measure):
        return series
    first = (
        min(problem.origin(solution.point), ends[0] - spacing * series.incidence) + spacing * series.incidence
    )
    if stepping:
        dt = problem.expected.runner.dt
        if line.dated and (dt * 86400) % 1:
            return series
        steps = np.arange(round((ends[-1] - first) / dt) + 1)
        times = first + dt * steps[:: len(steps) // 2000 + 1]
    else:  # in parts of the usual step, which a delay can read as it reads the rows
        count = max(_GRID, min(2 * len(ends), 2000)) * spacing / max(ends[-1] - first, spacing)
        step = (
            spacing
            / next((parts for parts in (1, 2, 4, 6, 12, 24, 60) if parts >= count), 240)
            * max(round(1 / count), 1)
        )
        times = ends[-1] - step * np.arange(math.floor((ends[-1] - first) / step + 1e-9) + 1)
        nearest = ends[np.clip(ends.searchsorted(times)[:, None] - [0, 1], 0, len(ends) - 1)]
        times = np.union1d(times[np.abs(times[:, None] - nearest).min(axis=1) > 1e-4 * spacing], ends)
    return series.at(line.data_time(times), line.data_time(times - spacing))


def _jumps(problem: Problem, measure: Measure) -> bool:
    graph, model = problem.graph, set(problem.running._system.names.values())
    return any(
        graph[n].op in ("column", "day")
        or (graph[n].op in (*LOGICAL, "mod", "floor") and graph.reads(n, ["time"]))
        for n in graph.beneath(measure.nodes, model.__contains__)
        if n not in model
    )
