"""Plots of a sweep: a small plot for each set of values, or with many, an outcome against them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.options import switch
from kermack.base.summary import number
from kermack.engines.results import Sweep
from kermack.model.default_series import per_interval, prevalence
from kermack.views.canvas import Series, axes as shared, style
from kermack.views.plots.phase import arrow
from kermack.views.plots.response import Cells, draw_heat, draw_line
from kermack.views.plots.sweep_runs import curves_of, portraits_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("series", "phase", "overlay", "heat", "line")
MAX_CELLS = 64
_FEW = 12  # sets of values that are drawn one by one, unless they make a table
_SIDE = 5  # the most rows or columns of such a table


def draw_sweep(
    sweep: Sweep,
    ax: Any = None,
    *,
    kind: str | None = None,
    of: Any = None,
    outcome: str | None = None,
    log: bool = False,
    starts: Any = None,
) -> Any:
    """``kind`` is a grid of time "series" or "phase" plots, an "overlay", or a "heat" map or "line" of an ``outcome``.

    With ``starts``, each phase plot has several runs.
    """
    pooled = isinstance(starts, str | list | tuple) and starts in ("varied", ["varied"], ("varied",))
    cells, log = Cells(sweep, pooled), switch(log, "log")
    if starts is not None:
        kind = "phase" if kind is None else kind
        if kind != "phase":
            raise InputError(f'a "{kind}" plot takes no --starts', 'Use the kind "phase".')
        if pooled and all(sweep.model._find(name)[0] != "compartments" for name in sweep.values):
            raise InputError(
                "this sweep varies no initial value", "Give a number of starts, as in --starts 5."
            )
    if kind is None:
        few = len(cells) <= _FEW or (cells.table is not None and max(cells.table.shape) <= _SIDE)
        if few and outcome is None:
            kind = "overlay" if ax is not None and np.size(ax) == 1 else "series"
        else:
            kind = "heat" if len(cells.names) == 2 and min(map(len, cells.levels)) > _SIDE else "line"
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f'there is no kind of plot "{kind}"', suggest(str(kind), KINDS, "kinds"))
    if kind in ("heat", "line"):
        return (draw_heat if kind == "heat" else draw_line)(cells, ax, of, outcome, log)
    if outcome is not None:
        raise InputError(f'a "{kind}" plot shows no outcome', 'Use the kind "heat" or "line".')
    if len(cells) > MAX_CELLS:
        raise InputError(
            f'a "{kind}" plot of {len(cells):,} sets of values is over the limit of {MAX_CELLS}',
            'Use fewer values, or the kind "heat" or "line".',
        )
    if kind == "overlay":
        return _overlay(cells, ax, of, log)
    return _grid(cells, ax, of, log, kind == "phase", None if pooled else starts)


def _key(series: list[Series]) -> list[Any]:
    from matplotlib.lines import Line2D

    return [Line2D([], [], color=each.colour, label=each.label) for each in series]


def _overlay(cells: Cells, ax: Any, of: Any, log: bool) -> Any:
    from matplotlib import colormaps

    sweep = cells.sweep
    series = shared.chosen(sweep.model, of, [prevalence(sweep.model)])
    curves, axes = curves_of(cells, series), shared.panels(ax, len(series))
    ramp = colormaps["viridis"](np.linspace(0, 0.88, len(cells)))
    thresholds = _thresholds(cells)
    labels = [
        cells.label(cell) + (" (failed)" if cells.failed[cell] else f" ({r0})" if r0 else "")
        for cell, r0 in enumerate(thresholds if len(set(thresholds)) > 1 else [""] * len(cells))
    ]
    for panel, each in zip(axes, series, strict=True):
        for (traces, _), shade in zip(curves, ramp, strict=True):
            times, values, manner = traces[each.text]
            panel.plot(times, values.T, color=shade, **manner)
        shared.finish(panel, sweep, shared.axis_label(sweep, each), log, panel is axes[-1])
    style.legend(
        axes[0],
        shared.sample(
            _key([Series("", label, shade) for label, shade in zip(labels, ramp, strict=True)]), 16
        ),
    )
    shared.entitle(axes[0], shared.heading(sweep))
    return shared.returned(axes)


def _thresholds(cells: Cells) -> list[str]:
    return ["" if np.isnan(value) else f"$R_0$ = {number(value, 3)}" for value in cells.reproduction()]


def _grid(cells: Cells, ax: Any, of: Any, log: bool, phase: bool, starts: Any) -> Any:
    sweep, model = cells.sweep, cells.sweep.model
    series = shared.distinct(model, shared.chosen(model, of, _plane(sweep) if phase else ()))
    if phase and (len(series) != 2 or any(per_interval(model, each.text) for each in series)):
        raise InputError("a phase plot is of two compartments", "Name them: --of S,I")
    curves, thresholds, table = curves_of(cells, series), _thresholds(cells), cells.table
    portraits = None if starts is None else portraits_of(cells, series, starts)
    if table is None:
        columns = len(cells) if len(cells) <= 3 else math.ceil(math.sqrt(len(cells)))
        places: Any = np.arange(columns * math.ceil(len(cells) / columns)).reshape(-1, columns)
    else:
        places = table
    rows, columns = places.shape
    size = (min(1.6 + max(2.1 * columns, 4.2), 15), min(0.9 + max(1.7 * rows, 2.2), 15))
    sizes = np.array([np.nanmax(np.abs(traces[series[-1].text][1]), initial=0) for traces, _ in curves])
    populations = cells.varies("N")  # then one scale would flatten the smaller ones
    alike = not (populations and sizes.max() > 5 * sizes.min())
    axes = style.figure(ax, rows, columns, size, sharex=alike or not phase, sharey=alike, squeeze=False)
    for (row, column), cell in np.ndenumerate(places):
        panel = axes[row, column]
        if cell >= len(cells):
            panel.set_visible(False)
            axes[row - 1, column].tick_params(labelbottom=True)
            continue
        if portraits is None:
            (_orbit if phase else _lines)(panel, series, curves[cell].traces)
        else:
            _orbits(panel, series[1].colour, portraits[cell])
        if cells.failed[cell]:
            several = cells.counts[cell] > 1
            words = f"{cells.failed[cell]} of {cells.counts[cell]} failed" if several else "failed"
            panel.set_facecolor("#F3F3F3")
            panel.text(
                0.5, 0.5, words, transform=panel.transAxes, ha="center", va="center", color=style.MUTED
            )
        title = [thresholds[cell]] if table is not None else [cells.label(int(cell)), thresholds[cell]]
        wide = sum(map(len, title)) > 30
        panel.set_title(("\n" if wide else ",  ").join(filter(None, title)), fontsize=9, pad=3)
        panel.locator_params(nbins=4)
    if table is not None:
        _margins(axes, cells)
    _scales(
        [panel for panel in axes.flat if panel.get_visible()], alike, log, None if phase else sweep.time[-1]
    )
    for panel, paths in zip(axes.flat, () if log else portraits or (), strict=False):
        for path in paths:
            view = np.array([panel.get_xlim(), panel.get_ylim()])
            arrow(panel, np.array([path.x, path.y]), view, series[1].colour, 9)
    for panel, drawn in zip(axes.flat, () if phase else curves, strict=False):
        style.mark_interventions(panel, drawn.firings, named=False)
        if model._calendar:
            style.time_axis(panel, model)
    groups = shared.grouped(sweep, series)
    across = shared.axis_label(sweep, series[0]) if phase else style.time_label(model)
    up = shared.axis_label(sweep, series[1]) if phase else groups[0][0] if len(groups) == 1 else "Value"
    up = up.replace("\n", " ")
    if ax is None:
        whole = axes[0, 0].figure
        whole.get_layout_engine().set(wspace=0.06, hspace=0.05)
        whole.supxlabel(across.replace("\n", " "))
        whole.supylabel(up)
        whole.suptitle(shared.heading(sweep))
        if not phase:
            whole.legend(handles=_key(series), loc="outside right center")
    else:
        axes[-1, 0].set(xlabel=across, ylabel=up)
        style.legend(axes[0, -1], [] if phase else _key(series))
    return axes[0, 0] if axes.size == 1 else axes


def _plane(sweep: Sweep) -> list[str]:
    names, ill = list(sweep.model._system.blocks), prevalence(sweep.model)
    return ["S" if "S" in names else names[0], ill]


def _lines(ax: Axes, series: list[Series], traces: dict[str, Any]) -> None:
    for each in series:
        times, values, manner = traces[each.text]
        ax.plot(times, values.T, color=each.colour, **manner)


def _orbit(ax: Axes, series: list[Series], traces: dict[str, Any]) -> None:
    """The path from a dot at its start."""
    (_, x, _), (_, y, manner) = (traces[each.text] for each in series)
    ax.plot(x.T, y.T, color=series[1].colour, **manner | {"drawstyle": "default"})
    ax.plot(x[:, 0], y[:, 0], "o", color=style.INK, markersize=3.5, clip_on=False, zorder=3)


def _orbits(ax: Axes, colour: str, paths: list[Any]) -> None:
    """Paths from several starts, of which the first is the boldest."""
    for place, path in enumerate(paths):
        ax.plot(path.x, path.y, color=colour, linewidth=0.9 if place else 1.5, alpha=0.7 if place else 1)
        ax.plot(path.x[0], path.y[0], "o", color=style.INK, markersize=2.5, clip_on=False, zorder=3)


def _margins(axes: Any, cells: Cells) -> None:
    """Name the value of each row at its right, and of each column above it."""
    look: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "fontsize": 10}
    for panel, level in zip(axes[:, -1], cells.levels[0], strict=True):
        label = f"{style.text(cells.names[0])} = {number(level)}"
        panel.annotate(label, (1, 0.5), (8, 0), rotation=-90, ha="left", va="center", **look)
    for panel, level in zip(axes[0], cells.levels[1], strict=True):
        panel.annotate(
            f"{style.text(cells.names[1])} = {number(level)}", (0.5, 1), (0, 20), ha="center", **look
        )


def _scales(axes: list[Axes], alike: bool, log: bool, end: float | None) -> None:
    from matplotlib.transforms import Bbox

    drawn = [panel.dataLim for panel in axes if np.isfinite(panel.dataLim.get_points()).all()]
    whole = Bbox.union(drawn) if drawn else None
    for panel in axes:
        if alike and whole is not None:
            panel.update_datalim(whole.get_points())
        shared.scale(panel, log)
        if end is not None or panel.dataLim.x0 >= 0:
            panel.set_xlim(0, end)
        style.thousands(panel.xaxis)
