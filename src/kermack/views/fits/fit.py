"""A fit's plots: the data against the curve, and the table of fits."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.options import parted
from kermack.inference.fitting import Fit, Ranking
from kermack.inference.forecasts import Curve, Trend
from kermack.views.canvas import style
from kermack.views.fits import diagnostics as fit_checks

_CHECKS = {
    "residuals": fit_checks.residuals,
    "profiles": fit_checks.profiles,
    "pairs": fit_checks.pairs,
    "traces": fit_checks.traces,
}


def draw_fit(fit: Fit, ax: Any = None, *, kind: str = "fit", log: bool = False, of: Any = None) -> Any:
    """``kind`` is "fit", "Rt", "residuals", "profiles", "pairs" or "traces". ``log`` puts the fit on a logarithmic scale.

    Beneath the data come the expressions ``of``, the parameters that drift, and Rt. The axes of the data and of
    ``of`` are returned; on a given ``ax``, only those are drawn.
    """
    if not isinstance(kind, str) or kind not in ("fit", "Rt", *_CHECKS):
        raise InputError(f'a fit has no plot "{kind}"', suggest(str(kind), ["fit", "Rt", *_CHECKS], "plots"))
    if kind in _CHECKS:
        return _CHECKS[kind](fit, ax)
    if kind == "Rt" and not fit.Rt:
        raise InputError("this fit has no Rt", "It needs a model that has an R0: see kermack analyze.")
    trends = {text: fit.band(text) for text in (parted(of, "--of") or fit._asked.of if kind == "fit" else ())}
    columns = list(fit.observed) if kind == "fit" else []
    own = len(columns) + len(trends) or 1
    if ax is None and kind == "fit":
        trends |= {name: fit.band(fit._whole(name)) for name in fit.drift}
    if fit._effective and (ax is None or kind == "Rt"):
        trends["Rt"] = fit._effective[0]
    count = len(columns) + len(trends)
    across = 1 if len(columns) <= 3 and count <= 6 else 2
    down = -(-count // across)
    heights = [2.6] * down if across > 1 or not columns else [2.6] * len(columns) + [1.5] * len(trends)
    panels = np.ravel(
        style.figure(
            ax,
            down,
            across,
            (4.8 * across + 3, min(1.4 + sum(heights), 30)),
            sharex=True,
            height_ratios=heights,
        )
    )
    for index, column in enumerate(columns):
        column_panel(fit, panels[index], index, column, log)
    for panel, (name, trend) in zip(panels[len(columns) :], trends.items(), strict=False):
        _trend(fit, panel, name, trend, log and name != "Rt")
    for spare in panels[count:]:
        spare.set_visible(False)
    for panel in panels[max(count - across, 0) : count]:
        fit_checks.label_time(fit, panel)
        panel.tick_params(labelbottom=True)
    panels[0].set_title(_title(fit))
    style.legend(panels[across - 1], key_of(panels[: len(columns)]))
    return (
        panels[0]
        if own == 1
        else panels[:own]
        if across == 1
        else panels.reshape(down, across)[: -(-own // across)]
    )


def key_of(panels: Any) -> list[Any]:
    """The first of each kind of mark in these panels."""
    found: dict[str, Any] = {}
    for panel in panels:
        for mark, label in zip(*panel.get_legend_handles_labels(), strict=True):
            found.setdefault(label, mark)
    return list(found.values())


def _trend(fit: Fit, ax: Any, name: str, trend: Trend, log: bool) -> None:
    model, effective = fit._problem.model, name == "Rt"
    shade = (
        style.colour(name, model) if name in model._system.blocks else style.INK if effective else style.MUTED
    )
    ax.plot(trend.time, trend.value, color=shade, linewidth=1.5)
    ax.fill_between(trend.time, trend.low, trend.high, color=shade, alpha=0.2, linewidth=0)
    ax.set_ylabel("$R_t$" if effective else style.text(name))
    if effective:
        ax.axhline(1, color=style.MUTED, linewidth=0.9, linestyle="--")
    if fit.forecast:
        ax.axvline(fit._problem.seen.last, color=style.MUTED, linewidth=0.9, linestyle=":")
    top = np.nanmax(trend.value, initial=1.0 * effective)
    if log and top > 0:
        ax.set_yscale("log")
    elif top > 0 and np.nanmin(trend.low) >= 0:
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * top))
    style.thousands(ax.yaxis)
    style.mark_interventions(ax, fit_checks.firings(fit, ax), named=False)


def _title(fit: Fit) -> str:
    name, threshold = style.text(fit._problem.model.name), fit.derived.get("R0")
    if threshold is None:
        return name
    ends = (
        f" (95% interval {threshold.low:.3g} to {threshold.high:.3g})" if np.isfinite(threshold.high) else ""
    )
    return f"{name}: $R_0$ = {threshold.value:.3g}{ends}"


def column_panel(fit: Fit, ax: Any, index: int, column: str, log: bool) -> None:
    observed, curve, seen = fit.observed[column], fit.curves[column], fit._problem.seen
    per, lengths = "", fit._rows[index].lengths(seen.line)
    uneven = lengths.max() > 1.2 * lengths.min()
    if uneven:  # counts over uneven intervals are drawn as daily rates, or the like
        lengths = lengths * seen.line.spacing
        observed = observed._replace(value=observed.value / lengths[: len(observed.value)])
        curve = Curve(curve.time, *(values / lengths for values in curve[1:]))
        per = f" per {seen.line.unit}"
    elif seen.series[index].incidence:
        per = f" per {_interval(fit)}"
    shade, held = fit_checks.shade(fit, index), observed.held_out
    dots: dict[str, Any] = {
        "linestyle": "",
        "marker": "o",
        "color": style.INK,
        "markersize": 4.5 if len(held) < 80 else 2.5,
        "zorder": 3,
    }
    rows = fit._rows[index].rows(slice(len(held)))
    ranged = ~np.isnan(rows.low)
    ax.plot(observed.time[~held & ~ranged], observed.value[~held & ~ranged], label="Data", **dots)
    fit_checks.ranges(ax, rows, lengths[: len(held)] if uneven else 1.0, dots["markersize"])
    held = held & ~ranged
    if held.any():
        ax.plot(observed.time[held], observed.value[held], label="Held out", markerfacecolor="white", **dots)
    ax.plot(
        curve.time,
        curve.fitted,
        color=shade,
        label="Posterior median" if fit.posterior else "Fit",
        zorder=3.5,
    )
    band = {"color": shade, "linewidth": 0}
    sure = "95% credible" if fit.posterior else "95% confidence"
    ax.fill_between(curve.time, curve.low, curve.high, alpha=0.32, label=sure, **band)
    ax.fill_between(
        curve.time, curve.prediction_low, curve.prediction_high, alpha=0.13, label="95% prediction", **band
    )
    if fit.forecast:
        ax.axvline(seen.last, color=style.MUTED, linewidth=0.9, linestyle=":", label="Forecast begins")
    words = f"{style.text(column)}{per}", f"({style.text(observed.expression)})"
    short = len(observed.expression) <= 32
    ax.set_ylabel((" " if len("".join(words)) < 28 else "\n").join(words[: 1 + short]))
    top = max(observed.value.max(), np.nanmax(curve.fitted))
    if log and top > 0:
        ax.set_yscale("log")
        ax.set_ylim(observed.value[observed.value > 0].min(initial=top) / 3, top * 3)
    elif top > 0:
        ax.set_ylim(-0.02 * top if observed.value.min() >= 0 else None, min(ax.get_ylim()[1], 2.5 * top))
    style.thousands(ax.yaxis)
    style.mark_interventions(ax, fit_checks.firings(fit, ax), named=index == 0)


def _interval(fit: Fit) -> str:
    clock, unit = fit._problem.line.clock, fit._problem.seen.data._unit or fit._problem.line.unit
    words = (
        clock.describe() if clock.dated else f"{clock.describe()} {unit}{'s' * (clock.spacing(unit) != 1)}"
    )
    return words.removeprefix("1 ")


def draw_ranking(ranking: Ranking, ax: Any = None) -> Any:
    ax = style.figure(ax, size=(6.8, min(1.2 + 0.4 * len(ranking.fits), 20)))
    places = range(len(ranking.fits))
    bars = ax.barh(places, [row.delta_aic for row in ranking.fits], 0.6, color=style.nth(0))
    ax.bar_label(bars, [f"weight {row.weight:.2f}" for row in ranking.fits], padding=4, fontsize=9)
    ax.set_yticks(places, [style.text(row.name) for row in ranking.fits])
    ax.invert_yaxis()
    ax.set_xlim(0, 1.25 * max(ranking.fits[-1].delta_aic, 2))
    ax.grid(False)
    ax.set_xlabel("AIC above the best")
    return ax
