"""Plots of one run, and of an ensemble."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.options import switch
from kermack.base.summary import number
from kermack.engines.results import (
    LEVELS,
    Ensemble,
    Firing,
    Runs,
    Simulation,
    finer,
    finer_ensemble,
    one_run,
    series_of,
)
from kermack.model.default_series import per_interval, prevalence
from kermack.views.canvas import Series, axes as shared, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATHS = 20
_MOST_PATHS = 1000
_BINS = 40
_LONGEST_LEGEND = 36


def draw_run(
    run: Simulation,
    ax: Any = None,
    *,
    of: Any = None,
    log: bool = False,
    stack: bool = False,
    by: str | None = None,
) -> Any:
    """The compartments, or the expressions ``of``, against time: as lines or a ``stack``, and ``by`` a dimension."""
    log, stack = switch(log, "log"), switch(stack, "stack")
    if log and stack:
        raise InputError("stacked areas cannot have a log scale", "Leave out one of them.")
    groups, fine = _groups(run, of, by, ax), finer(run)
    if not stack:
        groups += _reports(run, of, by, ax)[: shared.MAX_PANELS - len(groups)]
    # Every series is found before the figure is made, so that an error leaves none behind.
    traces = {each.text: run_trace(run, fine, each.text) for _, group in groups for each in group}
    if stack and any(np.min(values) < -1e-9 * np.max(values) for _, values, _ in traces.values()):
        raise InputError("series that go below zero cannot be stacked", "Draw them as lines.")
    axes = shared.panels(ax, len(groups))
    for panel, (label, group) in zip(axes, groups, strict=True):
        if stack:
            _stack(panel, run, group, traces)
        for each in () if stack else group:
            times, values, manner = traces[each.text]
            panel.plot(times, values, color=each.colour, label=each.label, **manner)
        shared.finish(panel, run, label, log, panel is axes[-1])
        if stack:
            panel.set_ylim(0, panel.dataLim.y1 or 1)
        style.mark_interventions(
            panel, run.interventions, named=panel is axes[0], shade=style.INK if stack else style.MUTED
        )
        if label != group[0].label and (by is None or panel is axes[0]):
            _legend(panel, by, upward=stack)
        panel.get_ylim()  # settles the limits, which then widen only for what the user adds
        panel.set_autoscaley_on(True)
    shared.entitle(axes[0], shared.heading(run))
    return shared.returned(axes)


def run_trace(run: Simulation, fine: Simulation, text: str) -> tuple[Floats, Floats, dict[str, Any]]:
    """A series of a run, from its ``finer`` twin unless it counts per output interval."""
    source = run if per_interval(run.model, text) else fine
    return shared.trace(source, text, source[text])


def _groups(result: Runs, of: Any, by: Any, ax: Any, usual: Any = ()) -> list[tuple[str, list[Series]]]:
    """Each panel's label and series. On a single ``ax`` of the user's, units may mix."""
    model = result.model
    if by is not None:
        return [
            (shared.axis_label(result, each), shared.by_level(model, each.text, by))
            for each in shared.chosen(model, of, [prevalence(model)], whole=False)
        ]
    groups = shared.grouped(result, shared.chosen(model, of, usual))
    if ax is not None and np.size(ax) == 1 and len(groups) > 1:
        return [("Value", shared.distinct(model, [each for _, group in groups for each in group]))]
    return groups


def _reports(result: Runs, of: Any, by: Any, ax: Any) -> list[tuple[str, list[Series]]]:
    """A panel for each observation that was drawn, unless the user has chosen the series or the axes."""
    model = result.model
    if shared.named(of) or by is not None or ax is not None or not model._system.declared.observations:
        return []
    run = result if isinstance(result, Simulation) else one_run(result._plan.piece(0, 1))
    return shared.grouped(result, shared.chosen(model, None, list(run._observed))) if run._observed else []


def _legend(ax: Axes, by: str | None, more: Any = (), upward: bool = False) -> None:
    handles = list(
        {label: each for each, label in zip(*ax.get_legend_handles_labels(), strict=True)}.values()
    )
    handles = shared.sample(handles, _LONGEST_LEGEND)
    style.legend(ax, [*(handles[::-1] if upward else handles), *more], by and style.text(by))


def _stack(ax: Axes, run: Simulation, group: list[Series], traces: dict[str, Any]) -> None:
    """Areas, with the infected at the bottom, where their curve can be read."""
    group = sorted(group, key=lambda each: each.text not in run.model.infected)
    times, _, manner = traces[group[0].text]
    if any(len(traces[each.text][0]) != len(times) for each in group):
        raise InputError("series of different units cannot be stacked", "Draw them as lines, or apart.")
    ax.stackplot(
        times,
        [traces[each.text][1] for each in group],
        colors=[each.colour for each in group],
        labels=[each.label for each in group],
        step=manner.get("drawstyle", "").removeprefix("steps-") or None,
        edgecolor="white",
        linewidth=0.3,
        alpha=0.88,
    )
    ax.grid(False)


def draw_ensemble(
    ensemble: Ensemble,
    ax: Any = None,
    *,
    of: Any = None,
    log: bool = False,
    by: str | None = None,
    paths: int | None = None,
    outcomes: bool | None = None,
) -> Any:
    """The median and the middle 50% and 95% of runs, with the first few ``paths``.

    Below come the ``outcomes``: histograms of peak, peak time and final size. They are left out on a given ``ax``.
    """
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    model, log = ensemble.model, switch(log, "log")
    groups = _groups(ensemble, of, by, ax, model.infected)
    groups += _reports(ensemble, of, by, ax)[: shared.MAX_PANELS - len(groups)]
    lone = all(len(group) == 1 for _, group in groups)
    count = min(
        ensemble.runs, _PATHS * lone if paths is None else options.whole(paths, "paths", _MOST_PATHS, 0)
    )
    wanted = ax is None if outcomes is None else switch(outcomes, "outcomes")
    spreads = _spreads(ensemble, shared.named(of)) if wanted else []
    axes, below = shared.panels_above(ax, len(groups), len(spreads), 2.1)
    dense = finer_ensemble(ensemble)
    for panel, (label, group) in zip(axes, groups, strict=True):
        for each in group:
            source = ensemble if per_interval(model, each.text) else dense
            bands(panel, source, each, faint=not lone, outer=by is None)
            if count:
                times, values, manner = shared.trace(
                    source, each.text, series_of(source._plan.piece(0, count), each.text)
                )
                steps = manner.get("drawstyle")
                panel.plot(times, values.T, color=each.colour, linewidth=0.5, alpha=0.4, drawstyle=steps)
        shared.finish(panel, ensemble, label, log, panel is axes[-1])
        style.mark_interventions(panel, usual_firings(ensemble), named=panel is axes[0])
        shade = group[0].colour if lone else style.MUTED
        key = [Patch(facecolor=shade, alpha=0.4, label="50% of runs")]
        key += [Patch(facecolor=shade, alpha=0.15, label="95% of runs")] * (by is None)
        more = [*key, *[Line2D([], [], color=shade, linewidth=0.5, label="single runs")] * bool(count)]
        _legend(panel, by, more if panel is axes[0] else ())
    shared.entitle(axes[0], shared.heading(ensemble, f"median of {ensemble.runs:,} runs"))
    for panel, (label, values, shade) in zip(below, spreads, strict=True):
        _histogram(panel, values, shade)
        panel.set(xlabel=label, ylabel="Share of runs" if panel is below[0] else "")
    if below and (share := ensemble.extinction):
        below[-1].set_title(f"{100 * share:.3g}% died out early", fontsize=9, color=style.MUTED)
    return shared.returned([*axes, *below])


def bands(
    ax: Axes, ensemble: Ensemble, series: Series, *, faint: bool = False, outer: bool = True, **manner: Any
) -> None:
    """A series' median, within the middle 50% of runs and, if ``outer``, the middle 95%."""
    times, quantiles, step = ensemble.time, ensemble.quantiles(series.text, LEVELS), None
    if per_interval(ensemble.model, series.text):
        times, quantiles = shared.intervals(times, quantiles)
        step, manner["drawstyle"] = "pre", "steps-pre"
    for low, high, alpha in [(0, 4, 0.15)] * outer + [(1, 3, 0.28)]:
        shading: Any = {"color": series.colour, "alpha": alpha * (0.7 if faint else 1), "step": step}
        ax.fill_between(times, quantiles[low], quantiles[high], linewidth=0, **shading)
    ax.plot(times, quantiles[2], color=series.colour, label=series.label, zorder=3, **manner)


def usual_firings(ensemble: Ensemble) -> list[Firing]:
    """Interventions by time as they act in every run, and the others at the median time of their first firing."""
    triggers = {each.name: each for each in ensemble.model._system.triggers}
    if not triggers:
        return []
    firings = [
        each._replace(until=None) if triggers[each.name].until is not None else each
        for each in one_run(ensemble._plan.piece(0, 1)).interventions
        if triggers[each.name].at is not None
    ]
    return firings + [
        Firing(f"{each['name']} (median)", each["time"])
        for each in ensemble._firings()
        if triggers[each["name"]].at is None
    ]


def _spreads(ensemble: Ensemble, of: list[str]) -> list[tuple[str, Floats, str]]:
    """Each outcome's label, its value in every run, and its colour."""
    model, peaks = ensemble.model, ensemble.peaks
    name = next(each for each in (*of, prevalence(model), *model.infected[::-1]) if each in peaks)
    shade, label = style.colour(name, model), style.text(name)
    found = [
        (f"Peak of {label}", peaks[name].value, shade),
        (f"Time of the peak ({model.time_unit}s)", peaks[name].time, shade),
    ]
    size = ensemble.final_size
    return found if size is None else [*found, ("Final size (infections)", size, style.MUTED)]


def _histogram(ax: Axes, values: Floats, shade: str) -> None:
    """Whole numbers get bins that each hold equally many of them."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    low, high = values.min(), values.max()
    whole = bool((values == values.round()).all())
    count = int(np.clip(np.sqrt(len(values)) * 1.5, 8, _BINS))
    width = np.ceil((high - low + 1) / count)
    edges = np.arange(low - 0.5, high + width, width) if whole else np.histogram_bin_edges(values, count)
    shares = np.histogram(values, edges)[0] / len(values)
    ax.bar(edges[:-1], shares, np.diff(edges), align="edge", color=shade, edgecolor="white", linewidth=0.3)
    ax.xaxis.set_major_locator(
        MaxNLocator(3 if len(number(high)) > 5 else 5, integer=whole, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1)
    )
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.thousands(ax.xaxis)
