"""Scenarios overlaid, with the cases that each leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.policy import Comparison
from kermack.base.options import switch
from kermack.base.summary import number
from kermack.engines.results import Ensemble, Firing, finer, finer_ensemble
from kermack.model.default_series import per_interval
from kermack.views.canvas import axes as shared, style
from kermack.views.plots.time_series import bands, run_trace, usual_firings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
_SHADES = tuple(shade for shade in style.PALETTE if shade != "#444444")  # too near the baseline's


def draw_comparison(
    comparison: Comparison, ax: Any = None, *, of: Any = None, log: bool = False, outcomes: bool | None = None
) -> Any:
    """A panel for each series ``of``, with a line for each scenario; for ensembles, the median and middle 50%.

    Below come the ``outcomes``: a bar for each scenario's cases. They are left out on a given ``ax``.
    """
    log, names = switch(log, "log"), list(comparison)
    base, many = comparison[names[0]], comparison.runs > 1
    series = shared.chosen(comparison.model, of, [comparison.of])
    for name in names[1:]:
        comparison[name].model._system.observe([each.text for each in series], f'--of, in "{name}",')
    bars = ax is None if outcomes is None else switch(outcomes, "outcomes")
    bars = bars and not np.isnan(list(comparison.total_infected.values())).all()
    axes, below = shared.panels_above(ax, len(series), int(bars), 0.6 + 0.26 * len(names))
    shades = [style.INK, *(_SHADES[i % len(_SHADES)] for i in range(len(names) - 1))]
    firings = []
    for index, (name, shade) in enumerate(zip(names, shades, strict=True)):
        result, dashes = comparison[name], _DASHES[max(index - 1, 0) // len(_SHADES) % len(_DASHES)]
        # The baseline is thin and on top, so that it shows where a scenario has yet to depart from it.
        own: dict[str, Any] = {"linestyle": dashes} if index else {"linewidth": 1.1}
        if isinstance(result, Ensemble):
            dense = finer_ensemble(result)
            for panel, each in zip(axes, series, strict=True):
                bands(
                    panel,
                    result if per_interval(result.model, each.text) else dense,
                    each._replace(label=style.text(name), colour=shade),
                    faint=True,
                    outer=False,
                    **own,
                )
            firings.append(usual_firings(result))
            continue
        fine = finer(result)
        for panel, each in zip(axes, series, strict=True):
            times, values, manner = run_trace(result, fine, each.text)
            panel.plot(
                times, values, color=shade, label=style.text(name), zorder=2 + (not index), **manner | own
            )
        firings.append(result.interventions)
    common = set(firings[0]).intersection(*firings[1:])
    for panel, each in zip(axes, series, strict=True):
        shared.finish(panel, base, shared.axis_label(base, each), log, panel is axes[-1])
        style.mark_interventions(panel, sorted(common, key=lambda each: each.time), named=panel is axes[0])
    _timelines(axes[0], [[each for each in fired if each not in common] for fired in firings], shades)
    if not below or len(names) <= len(_SHADES) + 1:  # otherwise the bars are the key
        style.legend(axes[0], shared.sample(axes[0].get_legend_handles_labels()[0], 18))
    shared.entitle(axes[0], shared.heading(base, f"median and middle 50% of {comparison.runs:,} runs" * many))
    for panel in below:
        _totals(panel, comparison, shades)
    return shared.returned([*axes, *below])


def _timelines(ax: Axes, firings: list[list[Firing]], shades: list[str]) -> None:
    """Above the curves, a row for each scenario's own interventions: a mark where one fires, a bar while it lasts."""
    rows = [(fired, shade) for fired, shade in zip(firings, shades, strict=True) if fired]
    if not rows:
        return
    gap, axis = min(0.035, 0.3 / len(rows)), ax.yaxis.get_transform()
    low, high = axis.transform(np.array(ax.get_ylim()))
    ax.set_ylim(top=axis.inverted().transform(np.array([low + (high - low) / (1 - gap * len(rows))]))[0])
    for row, (fired, shade) in enumerate(rows):
        height = 1 - gap * (row + 0.6)
        look: dict[str, Any] = {"color": shade, "transform": ax.get_xaxis_transform()}
        spans = np.array([(each.time, each.until) for each in fired if each.until is not None]).reshape(-1, 2)
        ax.hlines(np.full(len(spans), height), *spans.T, linewidth=3.5, alpha=0.45, **look)
        ax.plot(
            [each.time for each in fired], [height] * len(fired), "v", markersize=5.5, clip_on=False, **look
        )
    ax.plot([], [], "v", color=style.MUTED, markersize=5.5, label="intervention")


def _totals(ax: Axes, comparison: Comparison, shades: list[str]) -> None:
    rows = comparison._rows
    totals = [row["total_infected"] for row in rows]
    bars = ax.barh(range(len(rows)), np.nan_to_num(totals), height=0.68, color=shades)
    notes = [number(total, 3) for total in totals]
    for index, row in enumerate(rows):
        if index and abs(share := row["averted_share"]) >= 0.0005:
            notes[index] += (
                f"  ({abs(share):.{int(abs(share) < 0.1 or 0.99 < share < 1)}%} {'fewer' if share > 0 else 'more'})"
            )
    ax.bar_label(bars, notes, padding=4, fontsize=9)
    ax.set_yticks(range(len(rows)), [style.text(row["name"]) for row in rows])
    ax.set_ylim(len(rows) - 0.45, -0.55)
    ax.set_xlim(right=1.36 * max(np.nanmax(totals), 0) or 1)
    ax.set_xlabel(
        style.text(f"Mean {comparison._counted}" if comparison.runs > 1 else "T" + comparison._counted[1:])
    )
    ax.tick_params(axis="y", length=0)
    ax.grid(False)
    style.thousands(ax.xaxis)
