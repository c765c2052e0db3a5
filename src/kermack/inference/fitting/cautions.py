"""When not to trust a fit. Each function yields warnings that say what was seen and what to do."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.summary import number
from kermack.inference.observing import LEAST_MEAN, Series, listing
from kermack.inference.search import ITERATIONS, Found, Objective, Problem, Profile
from kermack.model.equations import Arrays
from kermack.model.language import Formula
from kermack.model.model import Model

_UNITS = re.compile(r"(hour|day|week|month|year)s?(?![a-z])")
_TOTALS, _CUMULATED = re.compile("cum|total|kum", re.IGNORECASE), re.compile("[ck]umul|^cum", re.IGNORECASE)
_FLAT = 1e-8  # an eigenvalue of the curvature, scaled to a unit diagonal
_RARE = 0.005  # the chance of a false alarm, for each test of the residuals


def about_data(problem: Problem, given: Model) -> Iterator[str]:
    """What may have been misunderstood before the fit began."""
    seen = problem.seen
    named = _UNITS.search(seen.data._time_name.lower())
    if named and not seen.clock.dated and named[1] != seen.unit:
        yield (
            f'The time column is called "{seen.data._time_name}", but the model counts {seen.unit}s, so its numbers '
            f"are read as {seen.unit}s. If the model's rates are per {named[1]}, give --time-unit {named[1]}."
        )
    for series, node in zip(seen.series, problem.nodes, strict=True):
        yield from _cumulative(problem, series, node)
        if problem.noise.counts and (series.values % 1).any():
            yield (
                f'"{series.column}" holds fractions, but {problem.noise.name} noise is for counts, so the intervals '
                "depend on the column's scale. Fit the counts themselves, or use --noise normal."
            )
        if series.incidence and (overlap := _overlap(problem, series)).any():
            yield (
                f'Some rows of "{series.column}" are closer than the usual spacing ({seen.clock.describe()}), which '
                f"each is taken to cover: {listing(series.time[1:][overlap], series.values[1:][overlap])}. If each "
                "counts since the row before, fit their running total with --difference."
            )
    yield from _assumed_start(problem)
    system = given._system
    for name in problem.vary if given is not problem.model else ():
        node = system.start.get(name, system.graph.zero)
        if system.graph.reads(node, ["time"]):
            yield f"{name} changed over time in the model, and is fitted as one constant. To keep its shape, free a factor in it."
        elif system.graph[node].axes:
            first = system.strata.labels(name, system.graph[node].axes)[0]
            yield f"{name} differed by stratum, and is fitted as one value for them all. To fit one stratum, free {first}."


def _assumed_start(problem: Problem) -> Iterator[str]:
    """A default such as I = 0.01 * N shapes the whole fit, and is easy to overlook."""
    model = problem.model
    for name in model.infected if model.population > 10 else ():
        written = model._system.declared.compartments[name].value
        if isinstance(written, Formula) and [use.words[0] for use in written.tree.names()] == ["N"]:
            yield (
                f"The fit takes {name} to start at {written.text}, and the estimates depend on that. If you know the "
                f"first cases, give --set {name}=...; otherwise add {name} to --free."
            )


def _overlap(problem: Problem, series: Series) -> np.ndarray:
    seen = problem.seen
    gaps = seen.model_time(series.since[1:]) - seen.model_time(series.time[:-1])
    return gaps < -0.01 * seen.clock.spacing(seen.unit)


def _cumulative(problem: Problem, series: Series, node: int) -> Iterator[str]:
    values = series.values
    rises = values[1:] - values[:-1]
    if series.differenced or len(values) < 6 or values[-1] <= values[0] or values[-1] < 0.95 * values.max():
        return
    if -rises[rises < 0].sum() > 0.15 * (values[-1] - values[0]):
        return
    remedy = f"--difference '{series.column}' and observe new(...)"
    if _accumulates(problem, node):
        yield (
            f'"{series.column}" is cumulative, and cumulative counts are not independent: each repeats the errors '
            f"before it, so the intervals are too narrow. Give {remedy} instead."
        )
        return
    if not series.incidence and problem.graph.reads(node, ["state"]) and not _CUMULATED.search(series.column):
        return  # beds fill for weeks on end, and those in them are no running total
    level = rises[-max(len(rises) // 5, 2) :].mean() < 0.3 * rises.mean() and rises.min() >= 0
    if _TOTALS.search(series.column) or level or (series.incidence and len(values) > 9 and rises.min() >= 0):
        yield (
            f'"{series.column}" looks cumulative, since it hardly ever falls, but "{series.expression}" is not. '
            f"If it is a running total, give {remedy}."
        )


def _accumulates(problem: Problem, node: int) -> bool:
    """Whether an expression is a flow's total, or is made of compartments that only fill or only empty."""
    graph, system = problem.graph, problem.model._system
    if graph.reads(node, ["new"]) or graph.reads(node, ["count"]):
        return not graph.reads(node, ["new"])
    read = {graph[n].data for n in graph.beneath([node]) if graph[n].op == "state"}
    inside = {name for name, blocks in system.blocks.items() if read & set(blocks)}
    crossings = {
        np.sign(sum(e.name in inside for e in flow.targets) - sum(e.name in inside for e in flow.sources))
        for flow in system.declared.flows.values()
    }
    return len(crossings - {0}) == 1 or inside == set(system.blocks)


def about_reach(problem: Problem, point: Floats, means: Floats) -> Iterator[str]:
    """Data that the model cannot produce. Where no values could mend that, it is an error."""
    seen = problem.seen
    for series, part in zip(seen.series, seen.parts, strict=True):
        most, fitted = series.values.max(), means[part]
        if most > 2 and fitted.max() < most / 2:
            inputs = problem.expected.runner.inputs(problem.settings(point[None]))
            people = float(Arrays(problem.model._system, inputs, seen.origin).initial_state().sum())
            if people < most:
                found = f'"{series.column}" reaches {number(most)}, but the model has a population of {number(people)}'
                remedy = "Give its size and the first cases, as in --set N=1000 --set I=1, or add N and I to --free."
                if abs(people - 1) < 1e-6:
                    raise InputError(found, remedy)
                yield f"{found}. {remedy}"
        impossible = (fitted <= LEAST_MEAN) & (series.values > 0)
        if problem.noise.counts and impossible.any():
            found = f'"{series.expression}" is 0 where "{series.column}" is '
            found += f"{listing(series.time[impossible], series.values[impossible])}, which {problem.noise.name} noise rules out"
            if impossible[0] and seen.model_time(series.time[0]) == seen.origin:
                raise InputError(
                    found, "Give an earlier --start, or add the first cases to the expression or the model."
                )
            yield f"{found}. Add a small background to the expression, or cut those rows with --from and --to."


def about_search(problem: Problem, found: Found, cutoff: float) -> Iterator[str]:
    space = problem.space
    values = space.values(found.point)
    bounded = (found.point <= space.low) | (found.point >= space.high)
    idle = (found.curvature.diagonal() < 1e-10) & ~bounded
    if (found.point == space.first)[: space.used].all():
        yield (
            "The optimiser never moved: the estimates are the starting values. Unless those were already the best, "
            "start nearer with --set, or check that the observed expression depends on what is free."
        )
    elif not found.converged:
        yield f"The optimiser had not settled after {ITERATIONS} steps. Fix one of the free values, or give --bounds."
    for index, each in enumerate(space.unknowns):
        if each.kind == "size" and values[index] >= 0.999e6:
            yield f"{each.name} has no upper limit: the counts scatter no more than Poisson counts. Use --noise poisson."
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
        elif idle[index] and each.kind != "size":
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
    if any(each.kind == "time" for each in space.unknowns):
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
            index >= space.used or not space.low[index] < found.point[index] < space.high[index]
        ):
            continue
        sides = ["below"] * profile.open_low + ["above"] * profile.open_high
        if sides:
            open_ends.append(f"{name} ({' and '.join(sides)})")
    if open_ends:
        yield (
            f"The profile is flat, and the interval open, for {', '.join(open_ends)}: the data set no limit there. "
            "Fix a value that you know, add data, or give priors with --sample."
        )


def about_residuals(problem: Problem, means: Floats, residuals: Floats) -> Iterator[str]:
    """``residuals`` are in standard deviations of the noise."""
    seen, noise = problem.seen, problem.noise
    freedom = len(residuals) - problem.space.used
    if not noise.counts and np.abs(seen.values - means).max() <= 1e-4 * np.abs(seen.values).max():
        return
    squares = float(residuals @ residuals)
    if noise.name == "poisson" and squares > 1.5 * freedom > 0 and special.chdtrc(freedom, squares) < _RARE:
        yield (
            f"The counts are overdispersed: they vary {number(squares / freedom, 2)} times as much as Poisson counts "
            "would, so the intervals are too narrow. Use --noise negbin."
        )
    scatter = []
    for series, part in zip(seen.series, seen.parts, strict=True):
        own = residuals[part]
        power = float(own @ own)
        scatter.append(math.sqrt(power / len(own)))
        if len(own) >= 8 and power > 0:
            correlation = float(own[1:] @ own[:-1]) / power
            if correlation > max(0.3, -special.ndtri(_RARE) / math.sqrt(len(own))):
                yield (
                    f'The residuals of "{series.column}" run in patterns (each correlates {correlation:.2f} with the next): '
                    "the model misses something in the data, and the intervals are too narrow. Look at the residual plot."
                )
    if not noise.counts and max(scatter) > 3 * min(scatter):
        wide, narrow = (seen.series[pick(scatter)].column for pick in (np.argmax, np.argmin))
        yield (
            f'"{wide}" scatters far more than "{narrow}", but least squares weighs their rows alike. '
            f'So "{narrow}" hardly counts, and what only it can tell gets too wide an interval. '
            "For counts, use --noise negbin; otherwise put the columns on like scales."
        )
    if noise.sized:
        yield from _unlike_sizes(problem, means, residuals)


def _unlike_sizes(problem: Problem, means: Floats, residuals: Floats) -> Iterator[str]:
    """An F test between columns, on the rows whose counts are large enough to be nearly normal."""
    columns = []
    for series, part in zip(problem.seen.series, problem.seen.parts, strict=True):
        own = residuals[part][means[part] > 10]
        if len(own) >= 8:
            columns.append((float(own @ own) / len(own), len(own), series.column))
    if len(columns) < 2:
        return
    (least, few, narrow), (most, many, wide) = min(columns), max(columns)
    if most > 3 * least > 0 and special.fdtrc(many, few, most / least) * len(columns) ** 2 < _RARE:
        yield (
            f'"{wide}" is far more dispersed than "{narrow}", but they share one size. So the prediction bands are '
            f'too narrow for "{wide}" and too wide for "{narrow}", and the intervals may be off. Fit each alone as a check.'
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
