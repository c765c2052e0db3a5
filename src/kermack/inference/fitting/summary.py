"""A fit's summary for people."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from kermack.analysis.threshold import standing
from kermack.base.summary import Cell, Section, number
from kermack.inference.fitting.estimates import Estimate, Estimates
from kermack.inference.search import covariance
from kermack.model.hosts import census_of
from kermack.tables.time import label

_STRONG = 0.98  # a correlation
_SHOWN = 30  # rows of a forecast


def sections(fit: Estimates) -> list[Section]:
    return [_overview(fit), _estimates(fit), *_derived(fit), *_forecasts(fit), *_scores(fit)]


def _overview(fit: Estimates) -> Section:
    problem, seen = fit._problem, fit._problem.seen
    rows: list[list[Cell]] = [
        [
            "observed" if series is seen.series[0] else "",
            f"{series.column}{', differenced' * series.differenced} = {series.expression} "
            f"({len(series.time):,} rows, {label(series.time[0])} to {label(series.time[-1])})",
        ]
        for series in seen.series
    ]
    steps = f", in steps of {problem.expected.runner.dt:g}" if problem.method == "discrete" else ""
    rows += [
        ["start", f"{label(seen.start)}; time is in {seen.unit}s{steps}"],
        ["method", problem.noise.title],
        ["sum of squares", number(fit.sse, 6)],
        ["log-likelihood", number(fit.log_likelihood, 6)],
        ["AIC", number(fit.aic, 6)],
    ]
    return Section(f"{problem.model.name} fitted to {PurePath(seen.data._name).name}", rows=rows)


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
    posterior, seen = fit._posterior, fit._problem.seen
    header = ["name", "mean" if posterior else "value", "95% interval"]
    header += ["sd", "R-hat", "effective size"] if posterior else ["standard error"]
    rows, notes = [], []
    for unknown, (name, estimate) in zip(fit._problem.space.unknowns, fit.estimates.items(), strict=True):
        row: list[Cell] = [name, *_interval(estimate), number(fit.standard_errors[name], 3)]
        if posterior:
            row += [f"{posterior.mixing[name].rhat:.3f}", np.round(posterior.mixing[name].ess_bulk)]
        if unknown.kind == "time" and seen.clock.dated and abs(estimate.value) < 1e5:
            notes.append(
                f"{name} falls on {seen.data_time(np.array(estimate.value)).astype('datetime64[D]')}."
            )
        rows.append(row)
    if posterior:
        chains, draws, _ = posterior.points.shape
        notes.append(f"Posterior of {chains} chains of {draws:,} draws, seed {fit.seed}.")
        notes.append(f"Priors: {'; '.join(posterior.priors)}.")
    else:
        notes += ["Intervals are from the profile likelihood."] * bool(fit._profiles) + list(
            _correlations(fit)
        )
    return Section("Estimates", header, rows, notes)


def _correlations(fit: Estimates) -> Iterator[str]:
    spread, names = covariance(fit._found.curvature), list(fit.estimates)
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
    header = ["name", "mean" if fit._posterior else "value", "95% interval"]
    yield Section("Derived", header if rows else (), rows, notes)


def _forecasts(fit: Estimates) -> Iterator[Section]:
    for column, (time, quantiles) in fit.forecast.items():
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
