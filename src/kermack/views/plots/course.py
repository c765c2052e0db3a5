"""The peaks of a run, above its effective reproduction number."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.summary import number
from kermack.model.moments import time_text
from kermack.views.canvas import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.overview import Analysis, Course

_MOST_GAPS = 10  # with more, labels would cross the waves


def draw_course(result: Course, ax: Any = None, *, log: bool = False) -> Any:
    """The series with its peaks, and below it the effective number with its crossings of 1."""
    if not np.isfinite(result.R_effective).any():
        axes = np.array([style.figure(ax)])
    else:
        axes = style.figure(ax, 2, 1, (6.8, 5.4), sharex=True, height_ratios=(3, 2))
        _effective(result, axes[1])
    _waves(result, axes[0], log)
    axes[-1].set_xlabel(style.time_label(result.model))
    for index, each in enumerate(axes):
        each.set_xlim(0, result.time[-1])
        if result.model._calendar:
            style.time_axis(each, result.model)
        style.mark_interventions(each, result._run.interventions, named=not index)
    return axes


def draw_analysis(result: Analysis, ax: Any = None, *, log: bool = False) -> Any:
    """The run of the analysis, under a title that gives R0."""
    axes = draw_course(result.course, ax, log=log)
    if result.R0 is not None:
        kind = " (periodic threshold)" if result.period else " at the start" if result._base.drifting else ""
        axes[0].set_title(f"{style.text(result.model.name)}: $R_0$ = {number(result.R0, 3)}{kind}")
    return axes


def _waves(result: Course, ax: Axes, log: bool) -> None:
    model, peaks = result.model, result.peaks
    shade, (times, heights) = style.colour(result.of, model), np.reshape(peaks, (-1, 2)).T
    order = np.argsort(np.concatenate([result.time, times]), kind="stable")
    curve = (np.concatenate(parts)[order] for parts in ((result.time, times), (result.series, heights)))
    ax.plot(*curve, color=shade, label=style.text(result.of))
    if peaks:
        ax.plot(times, heights, "o", color=shade, markeredgecolor="white", markersize=6, label="peak")
    if log:
        ax.set_yscale("log")
    ax.margins(y=0.14)
    if not log and result.series.min() >= 0:
        ax.set_ylim(bottom=0)
    span = result.time[-1]
    for index, gap in enumerate(result.gaps if len(result.gaps) <= _MOST_GAPS else ()):
        if gap > span / 14:
            level = min(heights[index : index + 2])
            ends = (times[index], level), (times[index + 1], level)
            ax.annotate("", *ends, arrowprops={"arrowstyle": "<->", "color": style.MUTED, "linewidth": 0.7})
            _label(ax, number(gap, 3), times[index] + gap / 2, level, (0, 3), "center")
    if len(peaks) == 1:
        _label(
            ax,
            f"{number(heights[0], 3)} on {time_text(model, times[0], 3)}",
            *peaks[0],
            (0, 6),
            "left" if times[0] < span / 6 else "right" if times[0] > 5 * span / 6 else "center",
        )
    if result.natural_period and len(peaks) > 1:
        ax.plot([], [], " ", label=f"natural period\n{number(result.natural_period, 3)} {model.time_unit}s")
    ax.set_title(style.text(model.name))
    ax.set_ylabel(style.people_label(model) if result.of in model.compartments else style.text(result.of))
    style.thousands(ax.yaxis)
    style.legend(ax)


def _effective(result: Course, ax: Axes) -> None:
    times = [crossing.time for crossing in result.crossings]
    ax.axhline(1, color=style.MUTED, linewidth=0.8, linestyle=":")
    ax.plot(result.time, result.R_effective, color=style.INK, linewidth=1.4)
    for direction, marker, label in (("down", "v", "falls below 1"), ("up", "^", "rises above 1")):
        if chosen := [crossing.time for crossing in result.crossings if crossing.direction == direction]:
            ax.plot(
                chosen,
                np.ones(len(chosen)),
                marker,
                color=style.nth(direction == "up"),
                markersize=6,
                label=label,
            )
    if len(times) == 1:
        _label(ax, time_text(result.model, times[0], 3), times[0], 1, (6, 4), "left")
    ax.set_ylabel("Effective number")
    style.legend(ax)


def _label(ax: Axes, words: str, x: float, y: float, offset: tuple[int, int], side: str) -> None:
    ax.annotate(words, (x, y), offset, textcoords="offset points", ha=side, va="bottom", fontsize=8.5)
