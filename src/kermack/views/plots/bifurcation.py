"""Bifurcation diagrams: branches of equilibria, or a seasonal model once a period."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.options import switch
from kermack.views.canvas import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.dynamics import Bifurcation

_NAMED_CYCLES = 6
_DECADES = 12  # the most that a log axis shows


def draw_bifurcation(result: Bifurcation, ax: Any = None, *, log: bool | None = None) -> Any:
    """``log`` chooses the vertical scale. A seasonal diagram has its exponents beneath, unless given one axes."""
    log = None if log is None else switch(log, "log")
    model, seasonal = result.model, result.seasonal
    if seasonal and (ax is None or np.size(ax) == 2):
        axes = style.figure(ax, 2, 1, (7.4, 5.4), sharex=True, height_ratios=(2.6, 1))
        main, lower = axes
    else:
        axes = main = lower = style.figure(ax, size=(7.2, 4.2))
    if seasonal:
        _attractors(result, main, None if lower is main else lower, log)
    else:
        _branches(result, main, bool(log))
    values = np.sort(result.values)
    even_ratios = values[0] > 0 and values[-1] > 20 * values[0] and np.ptp(np.diff(np.log(values))) < 1e-6
    main.set_xscale("log" if even_ratios and len(values) > 2 else "linear")
    main.set(
        title=style.text(model.name),
        ylabel=style.text(result.of) + (", once a period" if seasonal else " at equilibrium"),
    )
    lower.set_xlabel(style.text(result.parameter))
    style.thousands(main.yaxis)
    style.thousands(lower.xaxis)
    return axes


def _branches(result: Bifurcation, ax: Axes, log: bool) -> None:
    from matplotlib.lines import Line2D

    shades = {"endemic": style.colour(result.of, result.model)}
    dashes: dict[bool | None, Any] = {True: "-", False: (0, (3, 1.8)), None: (0, (1, 1.5))}
    words = {True: "stable", False: "unstable", None: "neutral"}
    handles = {}
    for branch in result.branches:
        shade, label = (
            shades.get(branch.kind, style.MUTED),
            f"{branch.kind}, {words[branch.stable]}".strip(", "),
        )
        look = {"color": shade, "linestyle": dashes[branch.stable], "linewidth": 2 if branch.stable else 1.4}
        ax.plot(branch.values, branch.levels, marker="o" if len(branch.values) == 1 else "", **look)
        handles[label] = Line2D([], [], label=label, **look)
    margin = result.values[-1] - 0.3 * np.ptp(result.values)  # past this, a label goes to the left
    for point in result.points:
        ax.plot(
            point.value, point.level, "o", color=style.INK, markerfacecolor="white", markersize=5.5, zorder=4
        )
        left = point.value > margin
        ax.annotate(
            f"{point.kind}, {point.value:.4g}",
            (point.value, point.level),
            xytext=(-7 if left else 9, 6),
            textcoords="offset points",
            ha="right" if left else "left",
            fontsize=8.5,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6},
        ).set_in_layout(False)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    style.legend(ax, [handles[label] for label in sorted(handles)])


def _attractors(result: Bifurcation, ax: Axes, below: Axes | None, log: bool | None) -> None:
    from matplotlib.lines import Line2D

    found = result.attractors
    lengths, counts = np.unique([each.cycle for each in found if each.cycle], return_counts=True)
    named = sorted(lengths[np.argsort(-counts, kind="stable")[:_NAMED_CYCLES]].tolist())
    groups = [
        (str(n), style.nth(i), [each for each in found if each.cycle == n]) for i, n in enumerate(named)
    ]
    groups.append(("other", style.MUTED, [each for each in found if each.cycle and each.cycle not in named]))
    groups.append(("none", style.INK, [each for each in found if not each.cycle]))
    size, handles = float(np.clip(45 / np.sqrt(len(result.values)), 1.8, 5)), []
    for label, shade, members in filter(lambda group: group[2], groups):
        cloud = label == "none"
        x = np.concatenate([np.full(len(each.levels), each.value) for each in members])
        y = np.concatenate([each.levels for each in members])
        dots: dict[str, Any] = {"marker": "o", "linestyle": "", "color": shade, "markeredgewidth": 0}
        ax.plot(
            x,
            y,
            markersize=size / (1 + cloud),
            alpha=0.6 if cloud else 1,
            zorder=3 - cloud,
            rasterized=len(x) > 5000,
            **dots,
        )
        if below is not None:
            below.plot(
                [each.value for each in members], [each.lyapunov for each in members], markersize=size, **dots
            )
        handles.append(Line2D([], [], label=label, markersize=5, **dots))
    levels = np.concatenate([each.levels for each in found])
    levels = levels[np.isfinite(levels)]
    if log is None:
        log = bool(len(levels) and levels.min() > 0 and levels.max() > 100 * levels.min())
    if log and (levels > 0).any():
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(max(levels[levels > 0].min(), levels.max() * 10.0**-_DECADES) / 2, 2 * levels.max())
    style.legend(ax, handles, "Cycle (periods)")
    if below is not None:
        below.axhline(0, color=style.INK, linewidth=0.8)
        below.set_ylabel(f"Lyapunov exponent\n(per {result.model.time_unit})")
