"""The plot of a likelihood: the rows against what was expected, and what each adds."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.options import parted
from kermack.inference.fitting import Likelihood
from kermack.views.canvas import style
from kermack.views.fits.diagnostics import label_time, ranges

_MOST_COLUMNS = 6


def draw_likelihood(result: Likelihood, ax: Any = None, *, log: bool = False, of: Any = None) -> Any:
    """A panel for each column, then each row's log-likelihood.

    A particle filter adds its effective sample size, and the filtered states: the compartments ``of``, or the infected.
    """
    seen, scored = result._problem.seen, result._scored
    rows, shown = scored.rows, list(zip(seen.series, seen.parts, strict=True))
    states = result.states
    names = parted(of, "--of") or [name for name in states if name in (result.model.infected or states)][:3]
    for name in names:
        if name not in states:
            raise InputError(f'there is no filtered state "{name}"', suggest(name, states, "filtered states"))
    count = len(shown[:_MOST_COLUMNS]) + 1 + ("effective_size" in rows) + len(names)
    axes = np.ravel(style.figure(ax, count, 1, (7.4, 0.9 + 1.7 * count), sharex=True))
    panels = iter(axes)
    for index, (panel, (series, part)) in enumerate(
        zip([next(panels) for _ in shown[:_MOST_COLUMNS]], shown, strict=False)
    ):
        exact = np.isnan(series.low)
        ranges(panel, series, 1.0, 3)
        panel.plot(
            series.time[exact],
            series.values[exact],
            "o",
            color=style.INK,
            markersize=3 if len(series.time) < 200 else 1.2,
            label="Data",
        )
        panel.plot(
            series.time, rows["expected"][part], color=style.nth(index), linewidth=1.3, label="Expected"
        )
        if "low" in rows:
            panel.fill_between(
                series.time,
                rows["low"][part],
                rows["high"][part],
                color=style.nth(index),
                alpha=0.2,
                linewidth=0,
                label="95% of particles",
            )
        panel.set(ylabel=style.text(series.column), yscale="log" if log else "linear")
    for key, label in (
        ("log_likelihood", "Log-likelihood\nof each row"),
        ("effective_size", "Effective\nsample size"),
    ):
        if key in rows:
            panel = next(panels)
            for index, (series, part) in enumerate(shown):
                panel.plot(
                    series.time, rows[key][part], ".-", color=style.nth(index), linewidth=0.7, markersize=3
                )
            panel.set(ylabel=label, yscale="log" if key == "effective_size" else "linear")
    for panel, name in zip(panels, names, strict=False):
        trend, shade = states[name], style.colour(name, result.model)
        panel.plot(trend.time, trend.value, color=shade, linewidth=1.3)
        panel.fill_between(trend.time, trend.low, trend.high, color=shade, alpha=0.2, linewidth=0)
        panel.set(ylabel=f"{style.text(name)}, filtered", yscale="log" if log else "linear")
    for panel in axes:
        style.thousands(panel.yaxis)
    label_time(result, axes[-1])
    error = f" ± {result.standard_error:.2g}" * bool(result.standard_error)
    axes[0].set_title(f"{style.text(result.model.name)}: log-likelihood {result.log_likelihood:,.2f}{error}")
    style.legend(axes[0])
    return axes
