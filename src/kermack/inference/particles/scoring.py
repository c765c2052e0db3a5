"""The likelihood at one point from replicates of the filter, with what each row shows."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError, KermackError
from kermack.base.summary import number
from kermack.engines.observing import LEGAL, Law, drawn_from
from kermack.inference.forecasts import Trend
from kermack.inference.observing import Series
from kermack.inference.particles.passes import Passes, Share, Sizes, rounded
from kermack.inference.search import Problem, Scored
from kermack.tables.time import label

REPLICATES = 10
_FIRST = 1000  # particles
_PRECISE, _NOISY = 0.08, 0.5  # standard errors: that which is sought, and that which is warned of
_WORK = 20.0  # seconds
_SAMPLE = 1000  # particles that are looked at, for each row's figures
_EVERY = np.arange(_SAMPLE)
_MANY = 5000  # particles, for the log-likelihood of one pass to scatter by no more than 1
_FAR, _UNLIKELY = 5.0, -14.0  # in deviations from the nearest particle; a row's log-likelihood
_TASK = "Filtering"


class _Seen(NamedTuple):
    """``scores`` and ``effective`` are by replicate and row. The rest are from the first replicate.

    ``rows`` has the mean of what the particles expected, its 95% range, the residual, and that of the nearest particle.
    """

    scores: Floats
    effective: Floats
    rows: Floats
    states: Floats
    error: KermackError | None
    warnings: list[str]


def _described(law: Law, seen: float, args: list[Any], count: int, rng: np.random.Generator) -> list[float]:
    """The residual is the normal deviate that has the row's rank among predictions of it; beyond them all, it is by moments."""
    some = _EVERY % count
    args = [each[0].take(some, mode="wrap") for each in args]
    centres, nearest = np.sort(law.centre(*args)), np.fmin.reduce(np.abs(law.residual(np.array(seen), *args)))
    drawn = drawn_from(law, rng, args)
    below, within = np.count_nonzero(drawn < seen), np.count_nonzero(drawn <= seen)
    residual = special.ndtri((below + within + 1) / (2 * _SAMPLE + 2))
    if not (within and np.count_nonzero(drawn >= seen)):
        residual = max(residual, (seen - np.nanmean(drawn)) / (np.nanstd(drawn) or 1.0), key=abs)
    centres = centres[: max(centres.searchsorted(np.nan), 1)]
    edge = len(centres) // 40
    return [centres.mean(), centres[edge], centres[-1 - edge], residual, np.fmax(nearest, 0.0)]


def _watched(share: Share) -> _Seen:
    problem, groups, size = share.filter.problem, len(share.points), share.size
    particles, values, system = share.particles(), problem.seen.values, problem.running._system
    scores, effective = np.zeros((2, groups, len(values)))
    rows, waiting, faults = np.full((len(values), 5), np.nan), list[int](), list[KermackError]()
    states = np.empty((share.filter.last + 1, 3, len(system.blocks)))
    firsts, rng = [system.states(name).start for name in system.blocks], np.random.default_rng(0)
    some = np.arange(0, size, -(-size // _SAMPLE))
    ranks = np.array([len(some) // 2, len(some) // 40, len(some) - 1 - len(some) // 40])

    def witness(row: int, law: Law, args: list[Any]) -> None:
        if not (faults or particles.error) and any(np.isnan(each).any() for each in args):
            series, own = _row(problem, row)
            faults.append(
                ComputationError(
                    f'the law of "{series.column}" has an argument that it cannot take at {label(series.time[own])}',
                    LEGAL,
                )
            )
        if not any(np.isnan(each[0, :_SAMPLE]).all() for each in args):
            rows[row] = _described(law, values[row], args, min(size, _SAMPLE), rng)
        waiting.append(row)
        if len(share.filter.schedules) > 1 or problem.delayed:  # several rows may be weighed together
            logs = np.fmax(particles.weights.logs, -np.inf).reshape(groups, size)
            scores[:, row] = special.logsumexp(logs, axis=1) - math.log(size)

    total = np.zeros(groups)
    for place in particles.sweep(witness):
        if waiting:
            scores[:, waiting[-1]] = particles.log_likelihood - total
            if len(waiting) > 1:
                scores[:, waiting] = np.diff(scores[:, waiting], axis=1, prepend=0)
            effective[:, waiting], total = particles.effective[:, None], particles.log_likelihood.copy()
            waiting.clear()
        chosen = particles.record[some if particles.ancestors is None else particles.ancestors[some]]
        people = chosen[:, : system.n_states].T
        people = np.add.reduceat(people, firsts) if len(firsts) < len(people) else people.copy()
        people.sort()
        states[place] = people[:, ranks].T
    noticed = list(particles.swarm.batch().warnings().values())
    return _Seen(
        np.nan_to_num(scores, nan=-np.inf, neginf=-np.inf),
        effective,
        rows,
        states,
        particles.error or next(iter(faults), None),
        noticed,
    )


def _row(problem: Problem, row: int) -> tuple[Series, int]:
    seen = problem.seen
    return next(
        (each, row - part.start)
        for each, part in zip(seen.series, seen.parts, strict=True)
        if row < part.stop
    )


def pooled(estimates: Floats) -> tuple[float, float]:
    """The log of the mean likelihood, and its standard error by the jackknife."""
    count = len(estimates)
    whole = float(special.logsumexp(estimates)) - math.log(count)
    if count == 1 or not math.isfinite(whole):
        return whole, math.nan
    shares = np.exp(estimates - estimates.max())
    order = np.argsort(shares)
    others = np.log(shares.sum() - shares)
    others[order[-1]] = special.logsumexp(estimates[order[:-1]]) - estimates.max()
    return whole, float(np.nan_to_num(math.sqrt(count - 1) * others.std(), nan=math.inf))


def scored(
    passes: Passes, point: Floats, sizes: Sizes, least: int = _FIRST
) -> tuple[Scored, KermackError | None]:
    """Unless their number is given, the particles grow until the error is small or the work is long.

    With it comes the reason why some particle failed, if one did. It then counts as explaining nothing.
    """
    problem, count = passes.problem, sizes.replicates or REPLICATES
    most = max(passes.affordable(_WORK, count), min(least, passes.most))
    size = passes.check(sizes.particles or min(max(least, _FIRST), most))
    while True:
        parts = passes.shared(_watched, np.repeat(point[None], count, axis=0), size, _TASK)
        scores, effective = (np.concatenate([each[field] for each in parts]) for field in (0, 1))
        value, error = pooled(scores.sum(axis=1))
        failure = next(filter(None, (each.error for each in parts)), None)
        wanted = (
            size * 10
            if not math.isfinite(value) or error == math.inf
            else size * 1.5 * (error / _PRECISE) ** 2
        )
        if (
            sizes.particles
            or failure
            or not wanted > 1.5 * size
            or size >= most / 1.5
            or (size > 50 * _FIRST and value == -math.inf)
        ):
            break
        size = rounded(min(max(wanted, 2 * size), 30 * size, most))
    best = parts[int(np.argmax([each.scores[0].sum() for each in parts]))]
    ready = np.concatenate([each.ready for each in passes.filter.schedules])
    order = np.argsort(ready, kind="stable")
    # A row's part is how much it changes the mean likelihood so far, so that the parts add up to the whole.
    parts_of_rows = np.empty(len(order))
    parts_of_rows[order] = np.diff(
        special.logsumexp(scores[:, order].cumsum(axis=1), axis=0), prepend=math.log(count)
    )
    if value == -math.inf:
        row = int(order[np.argmin(np.isfinite(parts_of_rows[order]))])
        rows = next(each.rows for each in parts if not np.isnan(each.rows[row, 0]) or each is parts[-1])
        raise failure or ComputationError(*_unexplained(problem, row, rows[row], size))
    columns = {
        "expected": best.rows[:, 0], "low": best.rows[:, 1], "high": best.rows[:, 2], "residual": best.rows[:, 3],
        "log_likelihood": parts_of_rows, "effective_size": np.median(effective, axis=0),
    }  # fmt: skip
    time = problem.line.data_time(passes.filter.times[: len(best.states)])
    states = {
        name: Trend(time, *best.states[:, :, i].T) for i, name in enumerate(problem.running._system.blocks)
    }
    scatter = float(np.nan_to_num(scores.sum(axis=1).std(ddof=count > 1), nan=np.inf))
    warnings = [*best.warnings, *_cautions(problem, columns, best.rows, order, error, size, scatter)]
    facts = {"particles": size, "replicates": count} | ({"dt": problem.dt} if problem.dt else {})
    return Scored(value, error, columns, warnings, facts, seed=passes.seed, states=states), failure


def _unexplained(problem: Problem, row: int, figures: Floats, size: int) -> tuple[str, str]:
    (series, own), (mean, low, high) = _row(problem, row), figures[:3]
    expected = number(mean, 3) + f" (95% of them {number(low, 3)} to {number(high, 3)})" * bool(high > low)
    found = (
        f'none of {size:,} particles can explain "{series.column}" = {series.values[own]:g} at '
        f"{label(series.time[own])}, where they expected {expected}"
    )
    if high < 1e-3 < series.values[own]:
        return found, (
            "No case has reached it yet. Give an earlier --start, or add a small background to the observation."
            if not series.values[:own].any() and own < 2
            else "The outbreak has died out in nearly all, or run out of people. Start it with more cases or a larger "
            "population, add imported cases, or add a small background to the observation."
        )
    wider = {"poisson": "negbin", "binomial": "negbin(n * p)", "betabinomial": "negbin(n * p)"}.get(
        series.law.name
    )
    law = f"observe it with {wider}" if wider else "give its law more spread"
    return (
        found,
        f"Check that row, and the model's values and population. Otherwise {law}, put noise on a flow, or use more --particles.",
    )


def _cautions(
    problem: Problem,
    columns: dict[str, Floats],
    rows: Floats,
    order: Any,
    error: float,
    size: int,
    scatter: float,
) -> Iterator[str]:
    exact = np.concatenate([np.isnan(each.low) for each in problem.seen.series])
    far = order[
        (
            (rows[:, 4] > _FAR)
            & exact
            & (columns["log_likelihood"] < _UNLIKELY)
            & (columns["effective_size"] < size / 2 + size * (rows[:, 2] == rows[:, 1]))
        )[order]
    ]
    for row in far[:1].tolist():
        found, remedy = _unexplained(problem, row, rows[row], size)
        others = f", nor {len(far) - 1:,} later rows" * (len(far) > 1)
        yield f"{found[0].upper()}{found[1:]}{others}. So the log-likelihood may be far too low. {remedy}"
    row = int(columns["effective_size"].argmin())
    scarce, (series, own) = columns["effective_size"][row], _row(problem, row)
    left = f"about {number(max(scarce, 1), 2)} of {size:,} particles that count"
    where = f'At {label(series.time[own])}, "{series.column}" leaves {left}'
    if not error <= _NOISY and not math.isnan(error):
        yield (
            f"The filter is noisy: its standard error is {number(error, 2)}, and the log-likelihood is probably too low. "
            f"{where}. Try --particles {rounded(10 * size)}, or allow the model more noise."
        )
    elif (scatter > 1 or size * scatter**2 > _MANY or scarce < size / 1000) and not len(far):
        passing = (
            f"one pass scatters by {number(scatter, 2)}" if scatter < 1e300 else "some passes lose them all"
        )
        yield (
            f"The filter is noisy here: with {size:,} particles, {passing}. {where}. "
            "A fit will be slow, unless a law with more spread, or noise on a flow, suits the data better."
        )
