"""Elasticities above Sobol indices, with a column for each outcome."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.views.canvas import style

if TYPE_CHECKING:
    from kermack.analysis.policy import Sensitivity

_MOST_BARS = 20


def draw_sensitivity(result: Sensitivity, ax: Any = None) -> Any:
    """Bars for the parameters that matter most, the strongest at the top."""
    weight = {
        name: np.nansum([indices[name].value for indices in result.total_order.values()])
        for name in result.ranges
    }
    names = sorted(weight, key=lambda name: -weight[name])[:_MOST_BARS]
    places, columns = np.arange(len(names)), len(result.outcomes)
    size = (max(1.2 + 2.4 * columns, 4.5), 2.4 + 0.62 * len(names))
    axes = style.figure(ax, 2, columns, size, sharex="row", sharey=True, squeeze=False)
    for (above, below), outcome in zip(axes.T, result.outcomes, strict=True):
        slopes = np.array([result.elasticities[outcome][name] for name in names])
        bars = above.barh(places, np.nan_to_num(slopes), 0.6, color=style.MUTED)
        labels = [
            "" if np.isnan(slope) else f"{round(slope, 2) + 0.0:.2f}".replace("-", "−") for slope in slopes
        ]
        above.bar_label(bars, labels, padding=3, fontsize=8)
        above.axvline(0, color=style.INK, linewidth=0.8)
        above.set(
            title=style.text(result._title(outcome)).replace("R0", "$R_0$", outcome == "R0"),
            xlabel="Elasticity",
        )
        orders = (("alone", result.first_order, -0.18), ("in total", result.total_order, 0.18))
        for i, (label, indices, shift) in enumerate(orders):
            value, low, high = np.array([indices[outcome][name] for name in names]).T
            below.barh(places + shift, np.nan_to_num(value), 0.34, color=style.nth(i), label=label)
            below.hlines(places + shift, low, high, color=style.INK, linewidth=0.8)
        below.set(xlabel="Share of variance (Sobol)", xlim=(0, 1.05))
    slopes = np.array([row[name] for row in result.elasticities.values() for name in names])
    reach = 1.7 * (np.abs(slopes[np.isfinite(slopes)]).max(initial=0) or 1)
    for each in axes.ravel():
        each.grid(False, axis="y")
        each.grid(True, axis="x")
        each.set_yticks(places, map(style.text, names))
        each.set_ylim(len(names) - 0.4, -0.6)
        each.tick_params(axis="y", length=0)
    for each in axes[0]:
        each.set_xlim(-reach, reach)
    style.legend(axes[1, -1])
    return axes
