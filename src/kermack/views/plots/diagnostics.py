"""The plots that test a fit: residuals, profiles, and pairs of estimates."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kermack.base.errors import InputError
from kermack.inference.fitting import Fit
from kermack.inference.search import Expectation
from kermack.views.canvas import style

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


def label_time(fit: Fit, ax: Any) -> None:
    ax.set_xlabel("Date" if fit._problem.seen.clock.dated else style.time_label(fit._problem.model))


def firings(fit: Fit, ax: Any) -> list[_Mark]:
    """When the fitted model's interventions act, in the units of the axis."""
    problem, marks = fit._problem, list[_Mark]()
    if not problem.model._system.triggers:
        return marks
    point = problem.space.points(np.array([[each.value for each in fit.estimates.values()]]))
    for time, index, began in Expectation(problem, fit._rows, log=_LOGGED).run(point).firings(0):
        name = problem.model._system.triggers[index].name
        place = float(ax.convert_xunits(problem.seen.data_time(np.array([time])))[0])
        if began:
            marks.append(_Mark(name, place, None))
        else:
            last = max(i for i, mark in enumerate(marks) if mark.name == name)
            marks[last] = marks[last]._replace(until=place)
    return marks


def residuals(fit: Fit, ax: Any) -> Any:
    """Pearson residuals against time, where patterns show, and against the fitted value, where the wrong noise does."""
    seen = fit._problem.seen
    size = (9, min(1 + 2.4 * len(seen.series), 30))
    axes = style.figure(ax, len(seen.series), 2, size, sharey="row", squeeze=False, width_ratios=(3, 2))
    for index, (series, part) in enumerate(zip(seen.series, seen.parts, strict=True)):
        (left, right), values, colour = axes[index], fit._residuals[part], shade(fit, index)
        dot = 4.5 if len(values) < 80 else 2.5
        left.vlines(series.time, 0, values, color=colour, linewidth=0.8, alpha=0.5)
        for panel, along in ((left, series.time), (right, fit._means[part])):
            panel.plot(along, values, "o", color=colour, markersize=dot)
            panel.set_xlim(panel.get_xlim())  # Matplotlib 3.9 would stretch a date axis to 1970 for the band
            panel.axhspan(-1.96, 1.96, color=style.FAINT, alpha=0.5, linewidth=0, zorder=0)
            panel.axhline(0, color=style.MUTED, linewidth=0.8)
            panel.grid(False)
        left.set_ylabel(f"Residual of {style.text(series.column)}\n(standard deviations)")
        style.thousands(right.xaxis)
    label_time(fit, axes[-1, 0])
    axes[-1, 1].set_xlabel("Fitted value")
    axes[0, 0].set_title("Residuals; 95% should lie in the band, in no pattern")
    return axes.squeeze()


def profiles(fit: Fit, ax: Any) -> Any:
    from scipy.interpolate import PchipInterpolator

    if not fit._profiles:
        raise InputError(
            "this fit has no profiles", 'Fit with intervals and without sampling, or plot "pairs".'
        )
    names = [name for name in fit._profiles if name in fit.estimates or name == "R0"]
    across = len(names) if len(names) <= 3 else 2 if len(names) == 4 else 3
    axes = style.figure(ax, -(-len(names) // across), across, sharey=True, squeeze=False)
    for panel, name in zip(axes.flat, names, strict=False):
        profile, best = fit._profiles[name], (fit.derived | fit.estimates)[name].value
        keep = np.append(True, np.diff(profile.values) > 0)
        values, rise = profile.values[keep], profile.rise[keep]
        wide = _spans_decades(panel, values, "x")
        if len(values) > 1:
            grid = (np.geomspace if wide else np.linspace)(values[0], values[-1], 200)
            scale = np.log if wide else np.asarray
            roots = PchipInterpolator(scale(values), np.sqrt(rise) * np.sign(values - best))(scale(grid))
            panel.plot(grid, roots**2 / 2, color=style.nth(0))
        panel.plot([best], [0], "o", color=style.INK)
        panel.axhline(fit._cutoff / 2, color=style.MUTED, linewidth=0.9, linestyle="--")
        ends = [end for end, loose in zip(profile[:2], profile[2:4], strict=True) if not loose]
        panel.vlines(ends, 0, fit._cutoff / 2, color=style.MUTED, linewidth=0.8, linestyle=":")
        panel.set(xlabel=style.text(name), ylim=(-0.03 * fit._cutoff, 0.65 * fit._cutoff))
    for spare in axes.flat[len(names) :]:
        spare.set_visible(False)
    for panel in axes[:, 0]:
        panel.set_ylabel("Fall in log-likelihood")
    axes[0, 0].set_title("Profiles, with the 95% cut-off")
    return axes.squeeze() if axes.size > 1 else axes[0, 0]


def pairs(fit: Fit, ax: Any) -> Any:
    """Draws from the posterior, or else fits to simulated data, for each pair of estimates."""
    space = fit._problem.space
    count = min(len(space.names) if fit.posterior else space.used, _MOST_PAIRED)
    values, side = space.values(fit._draws.points), min(1.5 + 1.8 * count, 13)
    axes = style.figure(ax, count, count, (max(side, 4.5), side), sharex="col", squeeze=False)
    for (row, column), panel in np.ndenumerate(axes):
        along, name = values[:, column], space.names[column]
        panel.grid(False)
        if column > row:
            panel.set_visible(False)
            continue
        wide = _spans_decades(panel, along, "x")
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
            _spans_decades(panel, values[:, row], "y")
            panel.tick_params(labelleft=column == 0)
            panel.set_ylabel(style.text(space.names[row]) if column == 0 else "")
        if row == count - 1:
            panel.set_xlabel(style.text(name))
    axes[0, 0].set_title("Posterior draws" if fit.posterior else "Fits to simulated data")
    return axes if count > 1 else axes[0, 0]


def _spans_decades(ax: Any, values: Any, which: str) -> bool:
    """Give the axis a log scale if the values call for one, and otherwise few ticks."""
    from matplotlib.ticker import MaxNLocator

    wide = bool(values.min() > 0 and values.max() > 30 * values.min())
    if wide:
        ax.set(**{f"{which}scale": "log"})
    else:
        axis = getattr(ax, f"{which}axis")
        style.thousands(axis)
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return wide
