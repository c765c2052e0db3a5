"""Finding the best fit: guesses on the scale of the data, a descent from the best of them, and a last polish."""

from __future__ import annotations

import math
from typing import NamedTuple, cast

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError, KermackError
from kermack.base.progress import part
from kermack.base.summary import number
from kermack.engines.observing import LEGAL
from kermack.engines.running import Batch
from kermack.inference.search.local import Priors
from kermack.inference.search.objective import Objective, stepwise
from kermack.inference.search.optimiser import Minima, covariance, minimise
from kermack.inference.search.priors import Prior
from kermack.inference.search.problem import Problem
from kermack.inference.search.unknowns import SPREAD_KINDS, Space, Unknown
from kermack.model.language import LAWS

MAX_STARTS = 1000
ITERATIONS = 300
_GUESSES = 48  # for each start
_RIVAL = 10.0  # in -2 log-likelihood
_LOOSE = 0.25  # the variance of a coordinate
_MARGIN = 0.05  # of a coordinate
_DOUBLINGS = 14
_LONG = 2000  # rows
_TOLERANCE = 1e-7  # in -2 log-likelihood


class Found(NamedTuple):
    """The best point, and where every start ended."""

    point: Floats
    value: float
    curvature: Floats
    converged: bool
    ends: Minima


def search(objective: Objective, starts: int | None, seed: int) -> Found:
    """The best fit, well within the limit of work: at that limit slopes are lost, and with them the intervals."""
    problem, space = objective.problem, objective.space
    while True:
        found = _descend(objective, starts, seed)
        if problem.method != "ode" or problem.stiff or problem.implicit:
            return found
        loose = np.flatnonzero(covariance(found.curvature).diagonal()[: space.used] > _LOOSE)
        for index in loose:
            _cap(objective, found, int(index))
        if (found.point > space.high).any():
            continue
        found.ends.points[:] = space.clip(found.ends.points)
        if starts == 1 and not len(loose):
            return found
        nudges = _MARGIN * np.eye(space.used, len(space.names))
        around = space.clip(found.point + np.concatenate([nudges, -nudges]))
        if not (problem.overworked(around).any() and problem.raise_limit()):
            return found


def _cap(objective: Objective, found: Found, index: int) -> None:
    """Keep a rate that the data hardly hold at half or less of that which makes the model too stiff to run."""
    space = objective.space
    if space.unknowns[index].kind != "positive" or space.capped[index]:
        return
    ladder = np.repeat(found.point[None], _DOUBLINGS, axis=0)
    ladder[:, index] += math.log(2) * np.arange(-1, _DOUBLINGS - 1)
    ladder = space.clip(ladder)
    for rung in np.flatnonzero(objective.problem.overworked(ladder[2:]))[:1]:
        if objective.value(ladder[[rung]])[0] < found.value + 1:
            space.cap(index, ladder[rung, index])


def _descend(objective: Objective, starts: int | None, seed: int) -> Found:
    """The first start is the model's own values."""
    problem, space = objective.problem, objective.space
    first = space.first[None]
    if starts == 1:  # for a quick fit, whose last digits need no polish
        ends = minimise(objective, first, tolerance=100 * _TOLERANCE, iterations=ITERATIONS)
        if np.isfinite(ends.value[0]):
            return _finished(objective, ends, ends)
    if np.isinf(objective.value(first)[0]):
        problem.try_harder(space.first)
    count = starts or _usual_starts(problem)
    if count > 1:
        with part("Choosing starts", 0.0):
            first = np.concatenate([first, _promising(objective, count - 1, np.random.default_rng(seed))])
    ends = minimise(objective, first, tolerance=1e-3, iterations=ITERATIONS // 2)
    if np.isinf(ends.value.min()):
        raise unscorable(problem)
    rises = ends.value - ends.value.min()
    if (rivals := (rises > 0.01) & (rises < _RIVAL)).any():  # a start may only have paused in a narrow valley
        further = minimise(
            Objective(problem, central=True), ends.points[rivals], tolerance=1e-6, iterations=50
        )
        for whole, some in zip(ends, further, strict=True):
            whole[rivals] = some
    _unwind(objective, ends)
    return settle(objective, ends.points[ends.value.argmin()], ends)


def _unwind(objective: Objective, ends: Minima) -> None:
    """Phases that are whole turns apart are one answer: keep that nearest the model's own value."""
    space = objective.space
    for index, each in enumerate(space.unknowns):
        if each.kind == "signed":
            values = space.values(ends.points)
            values[:, index] -= math.tau * np.round((values[:, index] - each.value) / math.tau)
            points = space.clip(space.points(values))
            same = np.abs(objective.value(points) - ends.value) < 1e-4
            ends.points[same] = points[same]


def _usual_starts(problem: Problem) -> int:
    """More for more unknowns; fewer where each run is slow."""
    count = min(16 + 8 * problem.space.used, 64)
    return (
        4
        if problem.slow
        else max(min(count, count * _LONG // max(len(problem.seen.values), len(problem.expected.times))), 8)
    )


def settle(objective: Objective, near: Floats, ends: Minima) -> Found:
    """Polish a point that is nearly the best."""
    exact = Objective(objective.problem, central=True)
    return _finished(
        exact, minimise(exact, near[None], tolerance=_TOLERANCE / 100, iterations=ITERATIONS), ends
    )


def _finished(objective: Objective, best: Minima, ends: Minima) -> Found:
    if objective.problem.method == "discrete":
        best = _on_whole_steps(objective, best)
    best = _on_bounds(objective, best)
    return Found(best.points[0], float(best.value[0]), best.curvature[0], bool(best.converged[0]), ends)


def _on_whole_steps(objective: Objective, best: Minima) -> Minima:
    """In discrete time a moment counts only by its step, so try the steps about it one by one."""
    space, problem = objective.space, objective.problem
    held = np.array([each.kind == "time" and stepwise(each.name, problem) for each in space.unknowns])
    dt, origin = problem.expected.runner.dt, problem.line.origin
    for index in np.flatnonzero(held):
        values = np.repeat(space.values(best.points), 9, axis=0)
        steps = np.ceil((values[:, index] - origin) / dt) + np.arange(-4, 5)
        values[:, index] = origin + dt * steps
        tried = minimise(
            objective, space.points(values), tolerance=_TOLERANCE, iterations=ITERATIONS, held=held
        )
        best = tried.lanes([tried.value.argmin()])
    return best


def _on_bounds(objective: Objective, best: Minima) -> Minima:
    """A log scale nears 0 without arriving. Go there if the fit is no worse, and the value matters at all."""
    space = objective.space
    for index, each in enumerate(space.unknowns):
        edge = space.high[index] if each.kind == "size" else space.low[index]
        if best.curvature[0, index, index] < 0.05 and (each.low == 0 or each.kind == "size"):
            trials = np.repeat(best.points, 2, axis=0)
            trials[:, index] = edge, 0.0 if each.kind == "size" else space.first[index] + 1
            bound, elsewhere = objective.local(space.clip(trials)).value
            if bound <= best.value[0] + 1e-6 < elsewhere - 1e-6:
                held = np.arange(len(space.names)) == index
                best = minimise(objective, trials[:1], tolerance=_TOLERANCE, iterations=ITERATIONS, held=held)
    return best


def _promising(objective: Objective, count: int, rng: np.random.Generator) -> Floats:
    """The best of many guesses: half by the objective, and half after a fit of the logarithms.

    Logarithms weigh the rise and the tail as much as the peak, so they lead toward an epidemic from afar.
    """
    problem, space, seen = objective.problem, objective.space, objective.problem.seen
    number = count * (_GUESSES // 8 if problem.slow else _GUESSES)
    guesses = space.clip(
        space.points(np.column_stack([_guess(e, problem, number, rng) for e in space.unknowns]))
    )
    floors = (
        np.concatenate([np.full(len(s.values), np.abs(s.values).max() or 1.0) for s in seen.series]) / 1000
    )
    logarithms = Objective(problem, lens=lambda values: np.arcsinh(values / floors))
    plain = guesses[_best(objective.value(guesses), count // 2, rng)] if count > 1 else guesses[:0]
    rough = guesses[_best(logarithms.value(guesses), count - count // 2, rng)]
    return np.concatenate([plain, minimise(logarithms, rough, tolerance=0.01, iterations=40).points])


def _best(values: Floats, count: int, rng: np.random.Generator) -> list[int]:
    """The best few, and others from the better third, which may lie in other valleys."""
    order = np.argsort(values)
    top = (count + 1) // 2
    rest = order[top : max(min(len(order) // 3, int(np.isfinite(values).sum())), count)]
    return [*order[:top].tolist(), *rng.choice(rest, count - top, replace=False).tolist()]


def _guess(each: Unknown, problem: Problem, count: int, rng: np.random.Generator) -> Floats:
    """Values about the model's own, mixed with values on the scale of the data."""
    seen = problem.seen
    spacing, span, origin = seen.line.spacing, seen.span, seen.line.origin

    def between(low: float, high: float) -> Floats:
        low, high = max(low, each.low), min(high, each.high)
        if not 0 < low < high:
            low, high = (
                (max(each.low, each.high / 1000), each.high) if each.high < math.inf else (low, 100 * low)
            )
        return np.exp(rng.uniform(math.log(low), math.log(high), count))

    if each.kind in (*SPREAD_KINDS, "factor"):
        return np.full(count, each.value)
    if each.name in problem.priors:
        return _from_prior(each, problem.priors[each.name], count, rng)
    if each.kind == "time":
        low, high = (
            (each.low, each.high)
            if each.name == "start"
            else (max(origin, each.low), min(origin + span, each.high))
        )
        return low + (high - low) * rng.random(count)
    if each.kind == "signed":
        if math.isfinite(each.high - each.low):
            return rng.uniform(each.low, each.high, count)
        return each.value + rng.normal(size=count) * each.usual * 10 ** rng.uniform(-2, 1.5, count)
    if each.kind == "R0":
        scaled = 1 + np.exp(rng.uniform(math.log(0.03), math.log(20), count))
    elif each.kind == "people":
        cases = (
            max(np.abs(s.values).sum() if s.incidence else np.abs(s.values).max() for s in seen.series) or 1.0
        )
        name = each.name.partition("[")[0]
        if name in problem.model.infected:
            early = min(
                np.abs(s.values[s.values != 0][:3]).mean() if s.values.any() else 1.0 for s in seen.series
            )
            scaled = between(early / 100, early * 30)
        else:
            scaled = between(cases, cases * 300) if name in ("N", "S") else between(cases / 100, cases * 30)
    else:
        scaled = between(0.3 / span, 10 / spacing)
    return np.where(rng.random(count) < 0.4, between(each.value / 10, each.value * 10), scaled)


def _from_prior(each: Unknown, prior: Prior, count: int, rng: np.random.Generator) -> Floats:
    space = Space([each])
    points, below = Priors(space, {each.name: prior}).distribution(0)
    return space.values(np.interp(rng.random(count), below, points))


def unscorable(
    problem: Problem, tried: str = "for the model's own values and all others that were tried"
) -> KermackError:
    """Why no start could be scored."""
    first, objective, seen = problem.space.first[None], Objective(problem), problem.seen
    (runs,) = problem.expected.runs(first)
    batch = cast(Batch, runs.trace)
    if not batch.ok[0]:
        return batch.error(0)
    for reading in problem.expected.readings:
        reading.reach(batch, runs.inputs)
    scores = objective.log_densities(objective.arguments(first, problem.expected(first)))[0]
    means = problem.expected.centres(problem.expected(first))[0]
    for series, rows, reading in zip(seen.series, seen.parts, problem.expected.readings, strict=True):
        law, read = series.law, [each[0] for each in reading(batch, runs.inputs)]
        plain = len(read) == 1 and series.meaning.shared
        for row in np.flatnonzero(~np.isfinite((means if plain else scores)[rows]))[:1]:
            where = f'at {series.time[row]}, where "{series.column}" is {series.values[row]:g}'
            if plain:
                return ComputationError(
                    f'"{series.expression}" is {"negative or " * law.counts}not finite {where}, {tried}',
                    "Look for a division by zero, or the log of zero, in the expression.",
                )
            given = ", ".join(
                f"{name} = {number(arg[row])}" for name, arg in zip(LAWS[law.name], read, strict=False)
            )
            short = law.located > 1 and read[0][row] < series.values[row]
            hint = (
                "There cannot be more than n. Use negbin(n * p), which allows any count." if short else LEGAL
            )
            return ComputationError(f"{law.name}({given}) gives no chance {where}, {tried}", hint)
    return ComputationError(
        "the data or the model's values are too large to score", "Divide them by a power of ten."
    )
