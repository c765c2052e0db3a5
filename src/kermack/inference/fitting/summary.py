"""A fit's summary for people."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np

from kermack.analysis.threshold import standing
from kermack.base.methods import STEPPING
from kermack.base.summary import Cell, Section, number
from kermack.inference.fitting.estimates import Estimate, Estimates
from kermack.inference.search import Problem, covariance
from kermack.model.hosts import census_of
from kermack.tables.time import label

_STRONG = 0.98  # a correlation
_PRINTED = (0.025, 0.25, 0.5, 0.75, 0.975)
_SHOWN = 30  # rows of a forecast


def sections(fit: Estimates) -> list[Section]:
    return [_overview(fit), _estimates(fit), *_derived(fit), *_trends(fit), *_forecasts(fit), *_scores(fit)]


def setting_rows(problem: Problem, start: Any = None) -> list[list[Cell]]:
    """What was observed, and from when."""
    seen, line = problem.seen, problem.line
    rows: list[list[Cell]] = []
    for series in seen.series:
        meaning = (
            f"= {series.expression}"
            if series.meaning.shared
            else f"~ {series.meaning.observation.whole.text.strip()}"
        )
        ranges = np.count_nonzero(~np.isnan(series.low))
        counted = (
            f"{len(series.time):,} row{'s' * (len(series.time) > 1)}"
            + f", {ranges:,} of them ranges" * bool(ranges)
        )
        span = f"{counted}, {label(series.time[0])} to {label(series.time[-1])}"
        rows.append(
            [
                "" if rows else "observed",
                f"{series.column}{', differenced' * series.differenced} {meaning} ({span})",
            ]
        )
    steps = f", in steps of {problem.dt or 1:g}" if problem.method in STEPPING else ""
    start = line.start if start is None else start
    shown = (
        line.calendar.label(float(line.model_time(start))) if line.dated and line.calendar else label(start)
    )
    dated = (
        f" ({line.calendar.label(float(line.model_time(start)))})" if line.calendar and not line.dated else ""
    )
    return [*rows, ["start", f"{shown}{dated}; time is in {line.unit}s{steps}"]]


def _overview(fit: Estimates) -> Section:
    problem, solution = fit._problem, fit._solution
    laws = ["least squares" if g.pooled else f"{g.law.title} likelihood" for g in problem.groups]
    method = "; ".join(filter(None, [" and ".join(dict.fromkeys(laws)), solution.how]))
    error = "" if fit.standard_error is None else f" ± {number(fit.standard_error, 2)}"
    rows: list[list[Cell]] = [
        *setting_rows(problem, fit.start),
        ["method", method + "; the posterior's mode" * bool(problem.penalty)],
        ["sum of squares", number(fit.sse, 6)],
        ["log-likelihood", number(fit.log_likelihood, 6) + error],
        ["AIC", number(fit.aic, 6)],
    ]
    return Section(f"{problem.model.name} fitted to {PurePath(problem.seen.data._name).name}", rows=rows)


def dates_of(fit: Estimates) -> dict[str, list[str | None]]:
    """The date of each estimate that is a moment, and of its interval's ends."""
    calendar, names = (
        fit._problem.line.calendar,
        [u.name for u in fit._problem.space.unknowns if u.kind == "time"],
    )
    dated = {name: [*map(calendar.label, fit.estimates[name])] for name in names if calendar}
    return {name: dates for name, dates in dated.items() if dates[0]}


def _interval(estimate: Estimate, percent: bool = False) -> list[Cell]:
    """With as many digits as it takes to tell the ends from the value."""
    for more in range(5):
        texts = [
            f"{100 * v:.{1 + more}f}%" if percent else "open" if math.isinf(v) else number(v, 4 + more)
            for v in estimate
        ]
        if math.isnan(estimate.low) or len(set(texts)) == len(set(estimate)):
            break
    return [texts[0], "-" if math.isnan(estimate.low) else f"{texts[1]} to {texts[2]}"]


def _estimates(fit: Estimates) -> Section:
    problem, solution = fit._problem, fit._solution
    posterior, rows = solution.posterior, list[list[Cell]]()
    header = ["name", "mean" if posterior else "value", "95% interval"]
    header += ["sd", "R-hat", "effective size"] if posterior else ["standard error"]
    for name, estimate in fit.estimates.items():
        rows.append([name, *_interval(estimate), number(fit.standard_errors[name], 3)])
        if posterior:
            mixing = posterior.mixing.get(name)
            rows[-1] += [f"{mixing.rhat:.3f}", np.round(mixing.ess_bulk)] if mixing else [None, None]
    notes = [
        f"{name} falls on {date}" + (f" ({low or 'open'} to {high or 'open'})." if low or high else ".")
        for name, (date, low, high) in dates_of(fit).items()
    ]
    if notes and problem.handles.start == "clock":
        notes.append(
            f"The start is counted from {label(problem.line.start)}. Other times count from the start, unless they were dates."
        )
    if any(each.free for each in problem.weekdays) and not problem.line.calendar:
        notes.append("With no calendar, time 0 is taken to be a Monday.")
    if posterior:
        chains, draws, _ = posterior.points.shape
        notes.append(f"Posterior of {chains} chains of {draws:,} draws, seed {fit.seed}.")
        notes.append(f"Priors: {'; '.join(posterior.priors)}.")
    elif problem.penalty:
        notes.append(f"These are the posterior's mode, with the priors {'; '.join(problem.penalty.texts())}.")
        notes += ["Intervals are from the profile of its density; --sample gives its quantiles."] * bool(
            solution.profiles and solution.smooth
        )
    else:
        notes += ["Intervals are from the profile likelihood."] * bool(solution.profiles and solution.smooth)
    return Section(
        "Estimates", header, rows, [*notes, *solution.notes, *(() if posterior else _correlations(fit))]
    )


def _trends(fit: Estimates) -> Iterator[Section]:
    """Each at the last row that was fitted, and at its highest."""
    trends = (
        ({"Rt": fit.Rt} if fit.Rt else {})
        | fit.drift
        | {text: fit._fitted_part(fit.band(text)) for text in fit._asked.of}
    )
    rows: list[list[Cell]] = []
    for name, (time, *values) in trends.items():
        top = int(np.nan_to_num(values[0], nan=-np.inf).argmax())
        rows.append(
            [name, *_interval(Estimate(*(each[-1] for each in values))), values[0][top], label(time[top])]
        )
    notes = []
    if fit.Rt and (chance := fit.chance_growing) is not None:
        sure = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
        notes.append(f"The chance that Rt is above 1 at the last row is {sure}.")
        above = fit.Rt.value > 1
        turns = [
            f"{'rises above' if above[i] else 'falls below'} 1 at {label(fit.Rt.time[i])}"
            for i in np.flatnonzero(np.diff(above)) + 1
        ]
        notes += [f"Rt {'..., ' * (len(turns) > 4)}{', '.join(turns[-4:])}."] * bool(turns)
    if rows:
        header = [
            "",
            f"at {label(fit._times[fit._times <= fit._problem.seen.last][-1])}",
            "95% interval",
            "highest",
            "at",
        ]
        yield Section("Over time", header, rows, notes)


def _correlations(fit: Estimates) -> Iterator[str]:
    spread, names = covariance(fit._solution.found.curvature), fit._problem.space.names
    sizes = np.sqrt(spread.diagonal())
    correlations = np.triu(spread / np.outer(sizes, sizes), 1)
    pairs = [
        f"{names[i]} and {names[j]} ({correlations[i, j]:+.3f})"
        for i, j in np.argwhere(abs(correlations) > _STRONG)
    ]
    if pairs:
        yield f"Strongly correlated: {', '.join(pairs[:6])}{', ...' if len(pairs) > 6 else '.'}"


def _derived(fit: Estimates) -> Iterator[Section]:
    rows: list[list[Cell]] = [
        [name.replace("herd_immunity", "vaccination threshold"), *_interval(each, True)]
        if name.startswith("herd_immunity")
        else [name, *_interval(each)]
        for name, each in fit.derived.items()
        if not math.isnan(each.value)
    ]
    obstacle, _, remarks = standing(fit.model)
    notes = [obstacle] if obstacle else [note.partition(" If they do repeat")[0] for note in remarks]
    if "herd_immunity" in fit.derived and math.isnan(fit.derived["herd_immunity"].value):
        notes.append(
            census_of(fit.model._system).doubt or "No level of immunity in people stops the infection."
        )
    header = ["name", "mean" if fit.posterior else "value", "95% interval"]
    yield Section("Derived", header if rows else (), rows, notes)


def _forecasts(fit: Estimates) -> Iterator[Section]:
    for column, (time, quantiles) in (
        fit.forecast if set(_PRINTED) <= set(fit._asked.levels) else fit._forecast(_PRINTED)
    ).items():
        held = fit.observed[column].value[fit.observed[column].held_out]
        rows: list[list[Cell]] = [
            [
                label(time[row]),
                quantiles[0.5][row],
                *(
                    f"{number(quantiles[a][row])} to {number(quantiles[b][row])}"
                    for a, b in ((0.25, 0.75), (0.025, 0.975))
                ),
                *([held[row] if row < len(held) else None] if len(held) else []),
            ]
            for row in range(min(len(time), _SHOWN))
        ]
        header = ["time", "median", "50% interval", "95% interval"] + ["observed"] * bool(len(held))
        notes = [f"--out and --json give all {len(time):,} rows."] * (len(time) > _SHOWN)
        if rows:
            yield Section(f"Forecast of {column}", header, rows, notes)


def _scores(fit: Estimates) -> Iterator[Section]:
    rows: list[list[Cell]] = [
        [
            column,
            s.rows,
            s.wis,
            s.baseline_wis,
            s.relative_wis,
            f"{s.coverage_50:.0%}",
            f"{s.coverage_95:.0%}",
        ]
        for column, s in fit.holdout.items()
    ]
    if rows:
        header = ["column", "rows", "WIS", "baseline", "ratio", "within 50%", "within 95%"]
        note = "WIS is the weighted interval score; lower is better. The baseline forecasts no change."
        yield Section("Held-out rows", header, rows, [note])
