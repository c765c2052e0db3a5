"""The plots that test a fit: residuals, profiles, and pairs of estimates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.inference.fitting import Fit, Likelihood
from kermack.inference.observing import Series
from kermack.inference.search import Expectation, Problem
from kermack.views.canvas import style
from kermack.views.fits import scales

_MOST_PAIRED = 8
_LOGGED = 256


class _Mark(NamedTuple):
    name: str
    time: float
    until: float | None


def shade(fit: Fit, index: int) -> str:
    """A compartment's own colour, if that is what was observed."""
    model, expression = fit._problem.model, fit._problem.seen.series[index].expression
    return style.colour(expression, model) if expression in model._system.blocks else style.nth(index)


def label_time(fit: Fit | Likelihood, ax: Any) -> None:
    ax.set_xlabel("Date" if fit._problem.line.dated else _numbered(fit._problem, ax))


def _numbered(problem: Problem, ax: Any) -> str:
    """The label of an axis of the data's own numbers, which are shown as dates if the model has a calendar."""
    unit = problem.seen.data._unit or problem.line.unit
    if unit != problem.line.unit or not problem.line.calendar:
        return f"Time ({unit}s)"
    style.time_axis(ax, problem.model)
    return "Date"


def firings(fit: Fit, ax: Any) -> list[_Mark]:
    """When the fitted model's interventions act, in the units of the axis."""
    problem, marks = fit._problem, list[_Mark]()
    if not problem.model._system.triggers:
        return marks
    for time, index, began in fit._solution.firings(Expectation(problem, fit._rows, log=_LOGGED)):
        name = problem.model._system.triggers[index].name
        place = float(ax.convert_xunits(problem.line.data_time(np.array([time])))[0])
        if began:
            marks.append(_Mark(name, place, None))
        else:
            last = max(i for i, mark in enumerate(marks) if mark.name == name)
            marks[last] = marks[last]._replace(until=place)
    return marks


def ranges(ax: Any, rows: Series, lengths: Any, size: float) -> None:
    """Censored rows: a bar between a range's ends, and for one with a single end, a triangle there that points away."""
    low, high = rows.low / lengths, rows.high / lengths
    above, below = np.isinf(high), np.isfinite(high) & (low <= 0) & (low < high)
    below |= np.isinf(low) & ~above
    between = np.isfinite(low) & ~above & ~below
    hollow = {"linestyle": "", "color": style.INK, "markerfacecolor": "white", "markersize": size + 1.5}
    for chosen, end, marker, label in (
        (above, low, "^", "At least this"),
        (below, high, "v", "At most this"),
    ):
        if chosen.any():
            ax.plot(rows.time[chosen], end[chosen], marker=marker, label=label, zorder=3.6, **hollow)
    if between.any():
        time = rows.time[between]
        ax.vlines(time, low[between], high[between], color=style.INK, linewidth=2, alpha=0.6, label="Range")
        ax.plot(np.tile(time, 2), np.append(low[between], high[between]), marker="_", zorder=3.6, **hollow)


def residuals(fit: Fit, ax: Any) -> Any:
    """Pearson residuals against time, where patterns show, and against the fitted value, where the wrong noise does.

    A censored row has no exact value, and so no residual.
    """
    seen = fit._problem.seen
    size = (9, min(1 + 2.4 * len(seen.series), 30))
    axes = style.figure(ax, len(seen.series), 2, size, sharey="row", squeeze=False, width_ratios=(3, 2))
    ends = np.sort(np.concatenate([series.time for series in seen.series]))[[0, -1]]
    for index, (series, part) in enumerate(zip(seen.series, seen.parts, strict=True)):
        exact = np.isnan(series.low)
        (left, right), values, colour = axes[index], fit._residuals[part][exact], shade(fit, index)
        dot = 4.5 if len(values) < 80 else 2.5
        left.plot(series.time[exact], values, "o", color=colour, markersize=dot)
        left.vlines(series.time[exact], 0, values, color=colour, linewidth=0.8, alpha=0.5)
        left.xaxis.update_units(ends)
        left.update_datalim(np.column_stack([left.convert_xunits(ends), [0, 0]]))
        left.autoscale_view()
        right.plot(fit._means[part][exact], values, "o", color=colour, markersize=dot)
        for panel in (left, right):
            panel.set_xlim(panel.get_xlim())  # Matplotlib 3.9 would stretch a date axis to 1970 for the band
            panel.axhspan(-1.96, 1.96, color=style.FAINT, alpha=0.5, linewidth=0, zorder=0)
            panel.axhline(0, color=style.MUTED, linewidth=0.8)
            panel.grid(False)
        left.set_ylabel(f"Residual of {style.text(series.column)}\n(standard deviations)")
        style.thousands(right.xaxis)
        label_time(fit, left)
        if index < len(seen.series) - 1:
            left.set_xlabel("")
            left.tick_params(labelbottom=False)
            left.xaxis.offsetText.set_visible(False)
        if not exact.all():
            words = f"{np.count_nonzero(~exact):,} censored, left out"
            right.set_title(words, loc="right", fontsize=9, color=style.MUTED)
    axes[-1, 1].set_xlabel("Fitted value")
    axes[0, 0].set_title("Residuals; 95% should lie in the band, in no pattern")
    return axes.squeeze()


def profiles(fit: Fit, ax: Any) -> Any:
    from scipy.interpolate import PchipInterpolator

    if not fit._solution.profiles:
        raise InputError(
            "this fit has no profiles", 'Fit with intervals and without sampling, or plot "pairs".'
        )
    names = [name for name in fit._solution.profiles if name in fit.estimates or name == "R0"]
    across = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
    axes = style.figure(ax, -(-len(names) // across), across, sharey=True, squeeze=False)
    for panel, name in zip(axes.flat, names, strict=False):
        profile, best = fit._solution.profiles[name], (fit.derived | fit.estimates)[name].value
        keep = np.append(True, np.diff(profile.values) > 0)
        values, rise = profile.values[keep], profile.rise[keep]
        wide = scales.scaled(fit, name, panel.xaxis, values)
        if len(values) > 1:
            grid = (np.geomspace if wide else np.linspace)(values[0], values[-1], 200)
            scale = np.log if wide else np.asarray
            roots = PchipInterpolator(scale(values), np.sqrt(rise) * np.sign(values - best))(scale(grid))
            panel.plot(grid, roots**2 / 2, color=style.nth(0))
        panel.plot([best], [0], "o", color=style.INK)
        panel.axhline(fit._solution.cutoff / 2, color=style.MUTED, linewidth=0.9, linestyle="--")
        ends = [end for end, loose in zip(profile[:2], profile[2:4], strict=True) if not loose]
        panel.vlines(ends, 0, fit._solution.cutoff / 2, color=style.MUTED, linewidth=0.8, linestyle=":")
        panel.set(
            xlabel=scales.label(fit, name, values),
            ylim=(-0.03 * fit._solution.cutoff, 0.65 * fit._solution.cutoff),
        )
    for spare in axes.flat[len(names) :]:
        spare.set_visible(False)
    for panel in axes[:, 0]:
        panel.set_ylabel("Fall in log-likelihood")
    axes[0, 0].set_title("Profiles, with the 95% cut-off")
    return axes.squeeze() if axes.size > 1 else axes[0, 0]


def pairs(fit: Fit, ax: Any) -> Any:
    """The draws behind the bands, for each pair of estimates."""
    space = fit._problem.space
    count = min(len(space.names) if fit.posterior else space.used, _MOST_PAIRED)
    values, side = space.values(fit._solution.draws.points), min(1.5 + 1.8 * count, 13)
    axes = style.figure(ax, count, count, (max(side, 4.5), side), sharex="col", squeeze=False)
    for (row, column), panel in np.ndenumerate(axes):
        along, name = values[:, column], space.names[column]
        panel.grid(False)
        if column > row:
            panel.set_visible(False)
            continue
        wide = scales.scaled(fit, name, panel.xaxis, along)
        if column == row:
            low, high = along.min(), along.max()
            bins = (
                (np.geomspace if wide else np.linspace)(low, high, 25) if high - low > 1e-9 * abs(high) else 1
            )
            panel.hist(along, bins, color=style.nth(0), alpha=0.6)
            panel.axvline(fit.estimates[name].value, color=style.INK, linewidth=1)
            panel.set_yticks([])
            panel.spines["left"].set_visible(False)
        else:
            panel.plot(
                along, values[:, row], ".", color=style.nth(0), markersize=3, alpha=0.35, markeredgewidth=0
            )
            panel.plot(
                fit.estimates[name].value, fit.estimates[space.names[row]].value, "+", color=style.INK, ms=8
            )
            scales.scaled(fit, space.names[row], panel.yaxis, values[:, row])
            panel.tick_params(labelleft=column == 0)
            panel.set_ylabel(scales.label(fit, space.names[row], values[:, row]) if column == 0 else "")
        if row == count - 1:
            panel.set_xlabel(scales.label(fit, name, along))
    axes[0, 0].set_title(_drawn_from(fit))
    return axes if count > 1 else axes[0, 0]


def _drawn_from(fit: Fit) -> str:
    if fit.posterior:
        return "Posterior draws"
    if fit._problem.method in STOCHASTIC:
        return "Draws from the\nsmoothed likelihood"
    return (
        "Draws from Laplace's\napproximation" if fit._problem.handles.drifting else "Fits to simulated data"
    )


def traces(fit: Fit, ax: Any) -> Any:
    """How each chain of a sampler, or each start of iterated filtering, moved."""
    paths = fit._solution.traces or (fit.posterior and {name: fit.posterior[name][:8] for name in fit.mixing})
    if not paths:
        raise InputError(
            "this fit has no traces", "They come with --sample, and with --method binomial or exact."
        )
    across = 1 if len(paths) <= 3 else 2 if len(paths) <= 8 else 3
    axes = style.figure(
        ax,
        -(-len(paths) // across),
        across,
        (3.6 * across + 3, min(0.9 + 1.5 * -(-len(paths) // across), 20)),
        sharex=True,
        squeeze=False,
    )
    for panel, (name, values) in zip(axes.flat, paths.items(), strict=False):
        for index, row in enumerate(values):
            panel.plot(np.arange(len(row)), row, color=style.nth(index), linewidth=0.9, alpha=0.75)
        if name in fit.estimates:
            panel.axhline(fit.estimates[name].value, color=style.INK, linewidth=0.9, linestyle="--")
            scales.scaled(fit, name, panel.yaxis, values[np.isfinite(values)])
        elif np.isfinite(values).any():  # the first scores may be far below
            best = np.nanmax(np.where(np.isfinite(values), values, np.nan))
            panel.set_ylim(max(np.nanmin(values[np.isfinite(values)]), best - 60) - 1, best + 2)
        panel.set_ylabel(scales.label(fit, name, values))
        panel.locator_params("x", integer=True, steps=[1, 2, 5, 10])
    for spare in axes.flat[len(paths) :]:
        spare.set_visible(False)
    for panel in axes.flat[len(paths) - across : len(paths)]:
        panel.set_xlabel("Iteration" if fit._solution.traces else "Step")
        panel.tick_params(labelbottom=True)
    axes[0, 0].set_title(
        "The starts should meet, and level off"
        if fit._solution.traces
        else "The chains should overlap, with no trend"
    )
    return axes.squeeze() if axes.size > 1 else axes[0, 0]
