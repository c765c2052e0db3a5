"""Past forecasts over the truth, and their scores."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.inference.evaluation import Scores
from kermack.views.canvas import style
from kermack.views.fits.places import MOST_PANELS, grid_of

_MOST_FANS = 36


def draw_scores(
    scores: Scores, ax: Any = None, *, kind: str = "forecasts", log: bool = False, model: str | None = None
) -> Any:
    """The "forecasts" of one ``model`` in each of the first places, or all models' "scores" by horizon."""
    if kind not in ("forecasts", "scores"):
        raise InputError(f'scores have no plot "{kind}"', 'Give "forecasts" or "scores".')
    names = sorted(scores.scores, key=lambda name: name == scores.baseline)
    if model is not None and model not in names:
        raise InputError(f'there is no model "{model}"', suggest(str(model), names, "models"))
    return _by_horizon(scores, ax, names) if kind == "scores" else _fans(scores, ax, model or names[0], log)


def _apart(rows: Any) -> list[Any]:
    """The forecasts to draw. Of more than a few, those that do not overlap, since they would hide each other."""
    fans, kept = [fan for _, fan in rows.groupby("reference_date")], list[Any]()
    for fan in fans:
        if len(fans) < 4 or not kept or fan["target_end_date"].min() > kept[-1]["target_end_date"].max():
            kept.append(fan)
    return kept[:: -(-len(kept) // _MOST_FANS)]


def _fans(scores: Scores, ax: Any, model: str, log: bool) -> Any:
    own = scores._forecasts[scores._forecasts["model"] == model]
    places = list(own.groupby(["target", "location"], sort=False))[:MOST_PANELS]
    (panels, across), shade = grid_of(ax, len(places), sharex=True), style.nth(0)
    for panel, ((target, place), rows) in zip(panels, places, strict=True):
        for index, fan in enumerate(_apart(rows)):
            table = fan.pivot(index="target_end_date", columns="output_type_id", values="value")
            dates, levels = np.array(table.index, "datetime64[D]"), table.columns.to_numpy()
            low, inner, middle, upper, high = (
                table.iloc[:, np.abs(levels - q).argmin()] for q in (0.025, 0.25, 0.5, 0.75, 0.975)
            )
            for ends, alpha, label in (
                ((low, high), 0.18, "95% interval"),
                ((inner, upper), 0.35, "50% interval"),
            ):
                panel.fill_between(
                    dates, *ends, color=shade, alpha=alpha, linewidth=0, label=None if index else label
                )
            panel.plot(
                dates,
                middle,
                color=shade,
                linewidth=1.2,
                marker="o" * (len(dates) == 1),
                label=None if index else "Median",
            )
        time, values = scores._truths[target, place]
        first, last = (
            np.datetime64(each) for each in (rows["target_end_date"].min(), rows["target_end_date"].max())
        )
        shown = (first - (last - first) // 8 - np.timedelta64(14, "D") <= time) & (time <= last)
        panel.plot(
            time[shown],
            values[shown],
            ".-",
            color=style.INK,
            linewidth=0.7,
            markersize=2.5,
            label="Reported later",
        )
        top = np.nanmax(values[shown], initial=1)
        panel.set(yscale="log") if log else panel.set_ylim(0, min(panel.get_ylim()[1], 2 * top))
        parts = [place] * (place != "all") + [target] * (own["target"].nunique() > 1)
        panel.set_title(style.text(": ".join(parts)))
        style.thousands(panel.yaxis)
    style.legend(panels[across - 1], panels[0].get_legend_handles_labels()[0])
    panels[0].figure.suptitle(f"Past forecasts of {style.text(model)}")
    return panels[0] if len(panels) == 1 else panels


def _by_horizon(scores: Scores, ax: Any, names: list[str]) -> Any:
    left, right = axes = style.figure(ax, 1, 2, (9.5, 3.6))
    key, horizons = (
        "relative_wis_log" if scores.baseline else "wis_log",
        [float(each) for each in scores.by_horizon],
    )
    for index, name in enumerate(names[:12]):
        shade = style.MUTED if name == scores.baseline else style.nth(index)
        for panel, figure, dashes in (
            (left, key, "-"),
            (right, "coverage_95", "-"),
            (right, "coverage_50", "--"),
        ):
            values = [each.get(name, {}).get(figure, np.nan) for each in scores.by_horizon.values()]
            panel.plot(horizons, values, dashes, marker="o", color=shade, label=style.text(name))
    for level in (0.5, 0.95):
        right.axhline(level, color=style.INK, linewidth=0.7, linestyle=":")
    left.set(
        xlabel="Horizon", ylabel=f"{'Relative ' * bool(scores.baseline)}WIS on the log scale", ylim=(0, None)
    )
    right.set(xlabel="Horizon", ylabel="Coverage: 50% (dashed) and 95%", ylim=(0, 1.03))
    for panel in axes:
        panel.locator_params("x", integer=True)
    style.legend(right, left.get_legend_handles_labels()[0])
    return axes
