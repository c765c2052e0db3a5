"""When not to trust a fit. Each function yields warnings that say what was seen and what to do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np
from scipy import special

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.summary import number
from kermack.engines.observing import LAW_NAMED, LEAST_MEAN
from kermack.engines.running import Batch
from kermack.inference.observing import Group, Series
from kermack.inference.search import ITERATIONS, SPREAD_KINDS, Found, Objective, Problem, Profile, Solution
from kermack.model.equations import Arrays
from kermack.model.language import LAWS
from kermack.tables.time import label

_FLAT = 1e-8  # an eigenvalue of the curvature, scaled to a unit diagonal
_RARE = 0.005  # the chance of a false alarm, for each test of the residuals


def about_fit(solution: Solution, means: Floats, residuals: Floats) -> Iterator[str]:
    """All of them. ``residuals`` are in standard deviations of the noise."""
    problem, posterior, batch = solution.problem, solution.posterior, solution.engine_runs()
    if batch:
        yield from batch.warnings().values()
        yield from _idle(problem, batch)
    yield from about_reach(problem, solution.point, means)
    if posterior:
        yield from about_chains(problem, posterior.points, posterior.mixing, posterior.wanted)
    else:
        yield from about_search(problem, solution.found, solution.cutoff)
        yield from about_profiles(problem, solution.found, solution.profiles)
    yield from about_residuals(problem, means, residuals)


def _idle(problem: Problem, batch: Batch) -> Iterator[str]:
    """Interventions that play no part. Those that another format keeps for its own books are not the user's."""
    system, told = batch.system, batch.warnings()
    for each, fired in zip(system.declared.interventions, batch.summary[0, batch.layout.fired], strict=True):
        if not fired and each.name not in told and not each.name.startswith(("stop if ", "events ")):
            hint = (
                "Check its condition."
                if each.when
                else f"Times count from the start, {label(problem.line.start)}; a date is written 2020-03-16."
            )
            hint = hint if each.when or problem.line.dated else "Check its time."
            yield f'Intervention "{each.name}" never fires up to the last row, so it has no part in the estimates. {hint}'


def impossible_rows(series: Series, means: Floats) -> Flags:
    return (
        (means <= LEAST_MEAN)
        & (np.fmin(series.values, series.low) > 0)
        & (series.law.counts and series.law is not LAW_NAMED["rounded"])
    )


def about_reach(problem: Problem, point: Floats, means: Floats) -> Iterator[str]:
    """Data that the model cannot produce. Where no values could mend that, it is an error."""
    seen, line = problem.seen, problem.line
    for series, part in zip(seen.series, seen.parts, strict=True):
        most, fitted = series.values.max(), means[part]
        if most > 2 and fitted.max() < most / 2 and series.law.located == 1:
            numbers = problem.numbers(problem.space.values(point[None]))
            inputs = problem.model._inputs | dict(zip(problem.vary, numbers.T, strict=True))
            people = float(Arrays(problem.model._system, inputs, line.origin).initial_state().sum())
            if people < most:
                found = f'"{series.column}" reaches {number(most)}, but the model has a population of {number(people)}'
                remedy = "Give its size and the first cases, as in --set N=1000 --set I=1, or add N and I to --free."
                if abs(people - 1) < 1e-6:
                    raise InputError(found, remedy)
                yield f"{found}. {remedy}"
        if (impossible := impossible_rows(series, fitted)).any():
            found = f'"{series.expression}" is 0 where "{series.column}" is '
            found += f"{series.listed(impossible)}, which {series.law.name} noise rules out"
            if impossible[0] and line.model_time(series.time[0]) == line.origin:
                raise InputError(
                    found, "Give an earlier --start, or add the first cases to the expression or the model."
                )
            yield f"{found}. Add a small background to the expression, or cut those rows with --from and --to."


def about_search(problem: Problem, found: Found, cutoff: float) -> Iterator[str]:
    space = problem.space
    values = space.values(found.point)
    bounded = (found.point <= space.low) | (found.point >= space.high)
    idle = (found.curvature.diagonal() < 1e-10) & ~bounded
    if space.used and (found.point == space.first)[: space.used].all():
        yield (
            "The optimiser never moved: the estimates are the starting values. Unless those were already the best, "
            "start nearer with --set, or check that the observed expression depends on what is free."
        )
    elif not found.converged:
        yield f"The optimiser had not settled after {ITERATIONS} steps. Fix one of the free values, or give --bounds."
    for index, each in enumerate(space.unknowns):
        if each.kind == "size" and values[index] >= 0.999e6:
            group = next(group for group in problem.groups if group.spread == each.name)
            plain, shared = (
                "poisson" if group.law.located == 1 else "binomial",
                problem.seen.series[group.members.start].meaning.shared,
            )
            yield (
                f"{each.name} has no upper limit: the counts scatter no more than {LAW_NAMED[plain].title} counts. "
                f"Use {'--noise ' * shared}{plain}."
            )
        elif each.kind == "factor" and values[index] < 1e-6:
            continue  # nothing is reported on that day
        elif each.kind == "walk":
            continue  # it may well not drift, or not revert
        elif space.capped[index] and found.point[index] >= space.high[index]:
            yield (
                f"{each.name} has no upper limit: the data pull it ever higher, and the search stopped at "
                f"{number(values[index])}, before the model grows stiff. Fix it, or leave that step out of the model."
            )
        elif bounded[index]:
            side = "lower" if found.point[index] <= space.low[index] else "upper"
            yield (
                f"{each.name} ended on its {side} bound, {number(values[index])}: the data pull it further. Check the "
                "model and the fixed values, or widen the range with --bounds or with min and max in the model."
            )
        elif idle[index] and each.kind not in SPREAD_KINDS:
            yield f"{each.name} has no effect on the fitted values here, so its estimate is arbitrary. Fix it at a known value."
    ridges = list(_ridges(problem, found, ~bounded & ~idle))
    yield from ridges
    if len(found.ends.value) > 1 and not ridges and not idle.any():
        yield from _rivals(problem, found, cutoff)


def _ridges(problem: Problem, found: Found, inside: np.ndarray) -> Iterator[str]:
    """Directions along which a large change leaves the fitted values as they are."""
    chosen = np.flatnonzero(inside[: problem.space.used])
    curvature = found.curvature[chosen][:, chosen]
    if len(chosen) < 2:
        return
    sizes = np.sqrt(curvature.diagonal())
    bends, axes = np.linalg.eigh(curvature / sizes / sizes[:, None])
    if bends[0] >= _FLAT:
        return
    flat = axes[:, bends < _FLAT]
    tied = np.flatnonzero((flat**2).sum(axis=1) > 1e-4)
    if len(tied) < 2:
        return
    unknowns = [problem.space.unknowns[chosen[i]] for i in tied]
    names, what = [each.name for each in unknowns], "in combination"
    if len(tied) == 2 and all(each.low >= 0 and each.kind != "time" for each in unknowns):
        first, second = flat[tied, 0] / sizes[tied]
        power = Fraction(-first / second).limit_denominator(2)
        if abs(power) == 1 and abs(power + first / second) < 0.01:
            what = (
                f"as the product {names[0]} × {names[1]}"
                if power > 0
                else f"as the ratio {names[0]} / {names[1]}"
            )
    yield (
        f"{', '.join(names[:-1])} and {names[-1]} matter only {what}, so the data cannot tell them apart. "
        f"Fix {'one' if flat.shape[1] == 1 else flat.shape[1]} of them at a known value, or observe something more."
    )


def _rivals(problem: Problem, found: Found, cutoff: float) -> Iterator[str]:
    ends, space = found.ends, problem.space
    offsets, rises = ends.points - found.point, ends.value - found.value
    apart = np.vecdot(offsets @ found.curvature, offsets) > 1 + 4 * np.abs(rises)
    rivals = np.flatnonzero(ends.converged & apart & (rises < cutoff) & (np.abs(offsets).max(axis=1) > 0.01))
    if (
        len(rivals)
        and problem.method not in STOCHASTIC
        and any(each.kind == "time" for each in space.unknowns)
    ):
        # A moment puts a kink in the likelihood at each row. Dips with no ridge between them are one answer.
        objective, shares = Objective(problem), np.linspace(0, 1, 9)[:, None]
        ridges = np.array([objective.value(found.point + shares * offsets[i]).max() for i in rivals])
        rivals = rivals[ridges > found.value + cutoff]
    if len(rivals):
        rival = rivals[rises[rivals].argmin()]
        values = ", ".join(
            f"{n} = {number(v)}" for n, v in zip(space.names, space.values(ends.points[rival]), strict=True)
        )
        yield (
            f"The starts disagree: {values} fits nearly as well (its log-likelihood is {number(max(rises[rival], 0) / 2, 2)} "
            "lower). Rule one answer out with --bounds, or fix a value that you know."
        )
    elif len(rises) > 3 and (rises < 0.1).sum() < 2:
        yield (
            f"The starts disagree: only one of {len(rises)} reached this fit, so a better one may have been missed. "
            f"Try --starts {min(4 * len(rises), 1000)}, or narrow the search with --bounds."
        )


def about_profiles(problem: Problem, found: Found, profiles: Mapping[str, Profile]) -> Iterator[str]:
    space, open_ends = problem.space, []
    for name, profile in profiles.items():
        index = space.names.index(name) if name in space.names else None
        if index is None and name != "R0":
            continue
        if index is not None and (
            index >= space.used
            or space.unknowns[index].kind == "walk"
            or not space.low[index] < found.point[index] < space.high[index]
        ):
            continue
        sides = ["below"] * profile.open_low + ["above"] * profile.open_high
        if sides:
            open_ends.append(f"{name} ({' and '.join(sides)})")
    if open_ends:
        yield (
            f"The profile is flat, and the interval open, for {', '.join(open_ends)}: the data set no limit there. "
            "Fix a value that you know, add data, or give priors."
        )


def about_residuals(problem: Problem, means: Floats, residuals: Floats) -> Iterator[str]:
    seen = problem.seen
    exact = np.concatenate([np.isnan(each.low) for each in seen.series]) & np.isfinite(residuals)
    for group, rows in zip(problem.groups, problem.rows, strict=True):
        members = [(seen.series[i], residuals[seen.parts[i]][exact[seen.parts[i]]]) for i in group.members]
        if (
            not group.law.counts
            and np.abs(seen.values - means)[rows].max() <= 1e-4 * np.abs(seen.values[rows]).max()
        ):
            continue
        if not (group.spread or group.pooled):
            yield from _overdispersed(
                problem, members[0][0], residuals[rows][exact[rows]], means[rows][exact[rows]]
            )
        for series, own in members:
            yield from _patterns(series, own, bool(problem.knots))
        if not members[0][0].meaning.shared or not all(len(own) for _, own in members):
            continue
        scatter = [math.sqrt(own @ own / len(own)) for _, own in members]
        if not group.law.counts and max(scatter) > 3 * min(scatter):
            wide, narrow = (members[pick(scatter)][0].column for pick in (np.argmax, np.argmin))
            yield (
                f'"{wide}" scatters far more than "{narrow}", but least squares weighs their rows alike. '
                f'So "{narrow}" hardly counts, and what only it can tell gets too wide an interval. '
                f"Give each a law of its own: --observe '{narrow} ~ normal(...)'. For counts, use negbin."
            )
        if group.law.sized:
            yield from _unlike_sizes(problem, group, means, residuals)


def _overdispersed(problem: Problem, series: Series, residuals: Floats, means: Floats) -> Iterator[str]:
    """Rows that scatter more than a law with no estimated spread allows."""
    law, shared = series.law, series.meaning.shared
    if law.counts and not shared:  # one count where next to none is expected would swamp the sum
        residuals = residuals[means > 0.5]
    squares, freedom = (
        float(residuals @ residuals),
        len(residuals) * (1 - problem.space.used / len(problem.seen.values)),
    )
    if not (squares > 1.5 * freedom > 0 and special.chdtrc(freedom, squares) < _RARE):
        return
    times = f"{number(squares / freedom, 2)} times as much as"
    if wider := {"poisson": "negbin", "binomial": "betabinomial"}.get(law.name):
        whose = "" if shared else f' of "{series.column}"'
        yield (
            f"The counts{whose} are overdispersed: they vary {times} {law.title} counts "
            f"would, so the intervals are too narrow. Use {'--noise ' * shared}{wider}."
        )
    else:
        yield (
            f'"{series.column}" varies {times} its law allows, so the intervals are too narrow. '
            f"Give the law more spread; or leave its {LAWS[law.name][law.located]} out, and it is estimated."
        )


def _patterns(series: Series, own: Floats, drifting: bool) -> Iterator[str]:
    power = float(own @ own)
    if len(own) < 8 or not power > 0:
        return
    least = max(0.3, -special.ndtri(_RARE) / math.sqrt(len(own)))
    if (correlation := float(own[1:] @ own[:-1]) / power) > least:
        yield (
            f'The residuals of "{series.column}" run in patterns (each correlates {correlation:.2f} with the next): '
            "the model misses something in the data, and the intervals are too narrow. Look at the residual plot."
            + " If transmission changed, try --drift."
            * (not drifting)
        )
    daily = (
        series.time.dtype.kind == "M"
        and len(own) == len(series.time) >= 21
        and not series.meaning.observation.weekdays
    )
    if daily and (np.diff(series.time) == np.timedelta64(1, "D")).mean() > 0.9:
        days = series.time.astype("datetime64[D]").astype(int) % 7
        counts, centred = np.bincount(days, minlength=7), own - own.mean()
        between = float((np.bincount(days, centred, 7) ** 2 / np.maximum(counts, 1)).sum())
        if (
            special.fdtrc(6, len(own) - 7, between / 6 / (centred @ centred - between) * (len(own) - 7))
            < _RARE / 5
        ):
            yield f'"{series.column}" rises and falls with the day of the week. Observe it as weekday({series.expression}).'


def _unlike_sizes(problem: Problem, group: Group, means: Floats, residuals: Floats) -> Iterator[str]:
    """An F test between columns, on the rows whose counts are large enough to be nearly normal."""
    columns = []
    for series, part in ((problem.seen.series[i], problem.seen.parts[i]) for i in group.members):
        own = residuals[part][means[part] > 10]
        if len(own) >= 8:
            columns.append((float(own @ own) / len(own), len(own), series.column))
    if len(columns) < 2:
        return
    (least, few, narrow), (most, many, wide) = min(columns), max(columns)
    if most > 3 * least > 0 and special.fdtrc(many, few, most / least) * len(columns) ** 2 < _RARE:
        yield (
            f'"{wide}" is far more dispersed than "{narrow}", but they share one size. So the prediction bands are '
            f'too narrow for "{wide}" and too wide for "{narrow}", and the intervals may be off. '
            f"Give each a law of its own: --observe '{narrow} ~ negbin(...)'."
        )


def about_chains(
    problem: Problem, points: Floats, mixing: Mapping[str, tuple[float, float, float]], wanted: int
) -> Iterator[str]:
    space = problem.space
    reach = np.where(space.capped, space.values(space.high) / 2, space.most / 10)
    for each, farthest, far in zip(space.unknowns, space.values(points.max(axis=(0, 1))), reach, strict=True):
        if each.high == math.inf and farthest > far:
            yield f"{each.name} drifts without limit, because neither the data nor a prior holds it. Give it a --prior."
    poor = [
        f"{name} (R-hat {rhat:.3f}, effective size {number(round(bulk))})"
        for name, (rhat, bulk, _) in mixing.items()
        if rhat > 1.015 or bulk < min(400, wanted / 2)
    ]
    if poor:
        yield (
            f"The chains have not mixed for {', '.join(poor)}, so these figures are not the posterior's. "
            "Give priors to the values that the data leave open, or fix them."
        )
