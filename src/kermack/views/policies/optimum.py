"""A plan beside doing nothing, above each schedule that it sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.analysis.policy import Optimum
from kermack.base.summary import number
from kermack.views.canvas import axes as shared, style
from kermack.views.plots import draw_comparison


def draw_optimum(optimum: Optimum, ax: Any = None, *, of: Any = None, log: bool = False) -> Any:
    """A panel for each series ``of``: by default those whose peaks matter, with their limits. Then one for each control."""
    asked, comparison = optimum._asked, optimum.comparison
    peaks = {
        name: text
        for name, (kind, text) in optimum.model._system.goals(asked.formulas)[2].items()
        if kind == "peak"
    }
    series = [
        each.text for each in shared.chosen(optimum.model, of, list(peaks.values())[:3] or [comparison.of])
    ]
    texts = [*series, *[name for name in optimum.controls if name not in series and ax is None]]
    axes = np.ravel(draw_comparison(comparison, ax, of=texts, log=log, outcomes=False))
    for constraint in asked.constraints:
        text = peaks.get(constraint.left.text[slice(*constraint.left.tree.span)])
        if text in series:
            axes[series.index(text)].axhline(
                optimum.constraints[constraint.text]["limit"], color=style.MUTED, linestyle=":", linewidth=1.2
            )
    for panel, name in zip(axes[len(series) :], texts[len(series) :], strict=True):
        low, high = asked.levers.ranges[name]
        panel.set(yscale="linear", ylim=(low - (high - low) / 50, high + (high - low) / 20))
    plan = ", ".join(f"{name} = {number(value)}" for name, value in list(optimum.values.items())[:3])
    goal = f"{'least' if asked.sign > 0 else 'greatest'} {asked.goal.text.strip()}"
    axes[0].set_title(style.text(f"The {goal}{f': {plan}' * (0 < len(optimum.values) <= 3)}"))
    return shared.returned(list(axes))
