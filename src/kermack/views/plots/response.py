"""An outcome of a sweep against the values that were varied: lines, points, or a heat map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.threshold import basic_reproduction
from kermack.base.arrays import Floats, Indices
from kermack.base.errors import InputError, KermackError, suggest
from kermack.base.summary import number
from kermack.engines.results import Sweep, outline
from kermack.model.default_series import prevalence
from kermack.model.hosts import census_of
from kermack.model.moments import time_text
from kermack.views.canvas import axes as shared, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTCOMES = ("final_size", "peak", "peak_time", "final", "R0")
_MOST_LINES = 12
_CONTOUR_SIDE = 60  # values of each name at which R0 is found, for the line where it is 1
_CONTOUR_STATES = 100
_FAILED = "#BDBDBD"


class Cells:
    """The distinct sets of values in a sweep, in ascending order. With repeats, each has several runs.

    ``table`` gives the cell of each pair of ``levels``, if two ``names`` vary and are crossed. If ``pooled``, runs that
    differ only in their initial values share a cell.
    """

    def __init__(self, sweep: Sweep, pooled: bool = False) -> None:
        self.sweep, self.pooled = sweep, pooled
        self.names = [name for name, values in sweep.values.items() if np.ptp(values)] or [*sweep.values][:1]
        if pooled:
            self.names = [name for name in self.names if sweep.model._find(name)[0] != "compartments"]
        self.first = np.zeros(1, np.intp)
        coded = [np.unique(sweep.values[name], return_inverse=True) for name in self.names]
        self.levels = [levels for levels, _ in coded]
        self.of_run = np.zeros(sweep.runs, np.int64)
        for levels, codes in coded:
            _, self.first, self.of_run = np.unique(
                self.of_run * len(levels) + codes, return_index=True, return_inverse=True
            )
        self.values = [sweep.values[name][self.first] for name in self.names]
        self.counts = np.bincount(self.of_run)
        self.failed = np.bincount(self.of_run, sweep.failed).astype(int)
        shape = tuple(map(len, self.levels))
        crossed = len(shape) == 2 and shape[0] * shape[1] == len(self)
        self.table = np.arange(len(self)).reshape(shape) if crossed else None

    def __len__(self) -> int:
        return len(self.first)

    def varies(self, name: str) -> bool:
        return any(each.partition("[")[0] == name for each in self.names)

    def members(self, most: int) -> list[NDArray[np.intp]]:
        """The first runs of each cell."""
        return [np.flatnonzero(self.of_run == cell)[:most] for cell in range(len(self))]

    def label(self, cell: int) -> str:
        pairs = zip(self.names, self.values, strict=True)
        return ", ".join(f"{style.text(name)} = {number(values[cell])}" for name, values in pairs)

    def mean(self, values: Floats) -> Floats:
        """Over each cell's runs; NaN if one failed, since the others would give a biased answer."""
        return np.bincount(self.of_run, values) / self.counts

    def reproduction(self, cells: Any = slice(None), *, needed: bool = False) -> Floats:
        """R0 in these cells. It is NaN where the model has none, or an error if it is ``needed``."""
        plan = self.sweep._plan
        assert plan.values is not None
        rows = plan.values[self.first[cells]]
        try:
            return np.asarray(basic_reproduction(plan.model, plan.vary, rows), float)
        except KermackError:
            if needed:
                raise
            return np.full(len(rows), np.nan)


def _measured(cells: Cells, of: Any, outcome: Any) -> tuple[str, Floats]:
    """An outcome's label, and its value in each run."""
    sweep, model = cells.sweep, cells.sweep.model
    unit, asked = style.people_label(model).lower(), shared.named(of)
    if outcome is None:
        outcome = "peak" if asked or not model.cases else "final_size"
    known = [*OUTCOMES, *model._system.counted]
    outcome = outcome.replace("-", "_") if isinstance(outcome, str) else repr(outcome)
    if outcome not in known:
        raise InputError(f'there is no outcome "{outcome}"', suggest(outcome, known, "outcomes"))
    if outcome == "R0":
        return "$R_0$", cells.reproduction(needed=True)[cells.of_run]
    if outcome == "final_size":
        if doubt := census_of(model._system).doubt:
            raise InputError("there is no one final size", doubt)
        if sweep.final_size is None:
            raise InputError(
                "the model does not say which flows are infections",
                "Add --infected I, or name a flow as the outcome.",
            )
        return f"Infections by {time_text(model, sweep.time[-1], 6)} ({unit})", sweep.final_size
    if outcome not in OUTCOMES:
        return f"Total {style.text(outcome)} ({unit})", sweep.totals[outcome]
    if len(asked) > 1:
        raise InputError("an outcome is of one series", "Name one in --of.")
    text = asked[0] if asked else prevalence(model)
    time, peak, final = outline(sweep, text)
    unit = f" ({found.lower()})" if (found := shared.unit_of(sweep, text)) else ""
    name = style.text(text)
    return {
        "peak": (f"Peak of {name}{unit}", peak),
        "peak_time": (f"Time of the peak of {name} ({model.time_unit}s)", time),
        "final": (f"{name} at the end{unit}", final),
    }[outcome]


def _geometric(levels: Floats) -> bool:
    """Whether values rise by about even ratios over more than a power of ten."""
    if len(levels) < 3 or levels[0] <= 0 or levels[-1] < 15 * levels[0]:
        return False
    return bool(np.median(levels) < (np.sqrt(levels[0] * levels[-1]) + (levels[0] + levels[-1]) / 2) / 2.4)


def _title(cells: Cells) -> str:
    repeats = cells.counts.max()
    return shared.heading(cells.sweep, f"mean of {repeats:,} runs" if repeats > 1 else "")


def draw_line(cells: Cells, ax: Any, of: Any, outcome: Any, log: bool) -> Any:
    """A line for each value of a second name; with more names or scattered values, points against each name."""
    label, values = _measured(cells, of, outcome)
    lined = len(cells.names) == 1 or (cells.table is not None and min(cells.table.shape) <= _MOST_LINES)
    shown = [int(np.argmax([len(each) for each in cells.levels]))] if lined else range(len(cells.names))
    if len(shown) > shared.MAX_PANELS:
        raise InputError(
            f"more than the limit of {shared.MAX_PANELS} names vary", "Plot the table of to_pandas()."
        )
    columns = min(len(shown), 3 + (len(shown) in (4, 7, 8) or len(shown) > 9))
    rows = -(-len(shown) // columns)
    size = None if len(shown) == 1 else (1.2 + 2.7 * columns, 0.8 + 2.8 * rows)
    axes = list(np.ravel(style.figure(ax, rows, columns, size, sharey=True)))
    means = cells.mean(values)
    for panel, index in zip(axes, shown, strict=False):
        x = cells.values[index]
        if lined:
            _lines(panel, cells, index, values)
        else:
            faint = float(np.clip(20 / np.sqrt(len(x)), 0.05, 0.8))
            panel.plot(
                x, means, ".", color=style.nth(0), alpha=faint, markeredgewidth=0, rasterized=len(x) > 2000
            )
        if len(failed := np.unique(x[cells.failed > 0])):
            marks: dict[str, Any] = {
                "transform": panel.get_xaxis_transform(),
                "color": style.MUTED,
                "label": "failed",
            }
            panel.plot(failed, np.full(len(failed), 0.03), "x", **marks)
        if _geometric(cells.levels[index]):
            panel.set_xscale("log")
        panel.margins(x=0.02)
        panel.set_xlabel(style.text(cells.names[index]))
        style.thousands(panel.xaxis)
    for panel in axes[len(shown) :]:
        panel.set_visible(False)
    shared.scale(axes[0], log)
    axes[0].set(title=_title(cells), ylabel=label.replace(" (", "\n(") if len(label) > 38 else label)
    second = cells.names[1 - shown[0]] if lined and cells.table is not None else None
    style.legend(axes[columns - 1], title=second and style.text(second))
    return shared.returned(axes[: len(shown)])


def _lines(ax: Axes, cells: Cells, index: int, values: Floats) -> None:
    from matplotlib import colormaps

    x, means = cells.levels[index], cells.mean(values)
    dots: dict[str, Any] = {"marker": "o", "markersize": 3.5} if len(x) <= 25 else {}
    if cells.table is not None:
        levels = cells.levels[1 - index]
        ramp = colormaps["viridis"](np.linspace(0, 0.88, len(levels)))
        for row, level, shade in zip(cells.table if index else cells.table.T, levels, ramp, strict=True):
            ax.plot(x, means[row], color=shade, label=number(level), **dots)
        return
    repeated = cells.counts.max() > 1
    ax.plot(x, means, color=style.nth(0), label="mean" if repeated else None, **dots)
    if repeated:
        ordered, starts = values[np.lexsort((values, cells.of_run))], cells.counts.cumsum() - cells.counts
        low, high = (
            ordered[starts + np.ceil(share * cells.counts).astype(int) - 1] for share in (0.025, 0.975)
        )
        ax.fill_between(
            x, low + 0 * means, high, color=style.nth(0), alpha=0.15, linewidth=0, label="95% of runs"
        )
    picked = _spaced(len(x))
    if cells.sweep.model._system.n_states <= _CONTOUR_STATES:
        excess = cells.reproduction(picked) - 1
        for i in np.flatnonzero((excess[:-1] < 0) != (excess[1:] < 0))[:3]:
            (a, b), (before, after) = x[picked[i : i + 2]], excess[i : i + 2]
            if np.isfinite(before + after):
                at = a + (b - a) * before / (before - after)
                ax.axvline(at, color=style.MUTED, linewidth=0.8, linestyle="--")
                place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
                ax.annotate("$R_0$ = 1", (at, 0.98), (4, 0), va="top", fontsize=9, color=style.MUTED, **place)


def _spaced(count: int, most: int = _CONTOUR_SIDE**2) -> Indices:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def _edges(levels: Floats) -> Floats:
    if _geometric(levels):
        return np.asarray(np.exp(_edges_between(np.log(levels))))
    return _edges_between(levels)


def _edges_between(levels: Floats) -> Floats:
    padded = np.concatenate([[2 * levels[0] - levels[1]], levels, [2 * levels[-1] - levels[-2]]])
    return np.asarray((padded[1:] + padded[:-1]) / 2)


def draw_heat(cells: Cells, ax: Any, of: Any, outcome: Any, log: bool) -> Any:
    """The outcome as a colour, over the first name (across) and the second (up). Failed runs are grey."""
    from matplotlib import colormaps, patheffects
    from matplotlib.colors import LogNorm, Normalize
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if len(cells.names) != 2:
        raise InputError(
            f"a heat map is of two varied names, and this sweep has {len(cells.names)}",
            'Use the kind "line".',
        )
    label, values = _measured(cells, of, outcome)
    means, (x, y), table = cells.mean(values), cells.levels, cells.table
    positive = means[means > 0]
    norm = LogNorm(positive.min(), clip=True) if log and len(positive) else Normalize()
    shading: dict[str, Any] = {"cmap": colormaps["viridis"].with_extremes(bad=_FAILED), "norm": norm}
    if isinstance(norm, LogNorm):
        means = np.maximum(means, positive.min())
    panel, key = style.figure(ax, size=(6.4, 4.8)), list[Any]()
    if table is None:
        size = float(np.clip(30_000 / len(cells), 1, 40))
        image = panel.scatter(*cells.values, c=means, s=size, linewidths=0, plotnonfinite=True, **shading)
    else:
        image = panel.pcolormesh(_edges(x), _edges(y), means[table].T, **shading)
    image.set_rasterized(len(cells) > 400)
    if table is not None and outcome != "R0" and cells.sweep.model._system.n_states <= _CONTOUR_STATES:
        i, j = _spaced(len(x), _CONTOUR_SIDE), _spaced(len(y), _CONTOUR_SIDE)
        r0 = cells.reproduction(table[np.ix_(i, j)].ravel()).reshape(len(i), len(j))
        if (r0 < 1).any() and (r0 > 1).any():
            outline = [patheffects.withStroke(linewidth=2.6, foreground=style.INK)]
            line = panel.contour(x[i], y[j], np.ma.masked_invalid(r0.T), [1], colors="white", linewidths=1.3)
            line.set_path_effects(outline)
            key.append(Line2D([], [], color="white", linewidth=1.3, path_effects=outline, label="$R_0$ = 1"))
    if cells.failed.any():
        key.append(Patch(facecolor=_FAILED, label="failed"))
    if key:
        panel.legend(handles=key, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0.1)
    for axis, name, levels in zip("xy", cells.names, cells.levels, strict=True):
        panel.set(
            **{f"{axis}label": style.text(name), f"{axis}scale": "log" if _geometric(levels) else "linear"}
        )
        style.thousands(getattr(panel, f"{axis}axis"))
    panel.grid(False)
    panel.set_title(_title(cells), pad=20 if key and len(_title(cells)) > 6 else None)
    bar = panel.figure.colorbar(image, ax=panel, label=label, aspect=28, pad=0.03)
    bar.outline.set_visible(False)
    style.thousands(style.dress(bar.ax).yaxis)
    return panel
