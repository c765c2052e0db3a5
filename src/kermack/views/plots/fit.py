"""A fit's plots: the data against the curve, and the table of fits."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.inference.fitting import Fit, Ranking
from kermack.inference.forecasts import Curve
from kermack.views.canvas import style
from kermack.views.plots import diagnostics as fit_checks

_CHECKS = {"residuals": fit_checks.residuals, "profiles": fit_checks.profiles, "pairs": fit_checks.pairs}


def draw_fit(fit: Fit, ax: Any = None, *, kind: str = "fit", log: bool = False) -> Any:
    """``kind`` is "fit", "residuals", "profiles" or "pairs". ``log`` puts the fit on a logarithmic scale."""
    if not isinstance(kind, str) or kind not in ("fit", *_CHECKS):
        raise InputError(f'a fit has no plot "{kind}"', suggest(str(kind), ["fit", *_CHECKS], "plots"))
    if kind != "fit":
        return _CHECKS[kind](fit, ax)
    count = len(fit.observed)
    across = 1 if count <= 3 else 2
    down = -(-count // across)
    size = (4.8 * across + 3, min(1.4 + 2.6 * down, 30))
    axes = style.figure(ax, down, across, size, sharex=True)
    panels = np.ravel(axes)
    for index, column in enumerate(fit.observed):
        _panel(fit, panels[index], index, column, log)
    for spare in panels[count:]:
        spare.set_visible(False)
    for panel in panels[max(count - across, 0) : count]:
        fit_checks.label_time(fit, panel)
    panels[0].set_title(_title(fit))
    style.legend(panels[across - 1], panels[0].get_legend_handles_labels()[0])
    return axes


def _title(fit: Fit) -> str:
    name, threshold = style.text(fit._problem.model.name), fit.derived.get("R0")
    if threshold is None:
        return name
    ends = (
        f" (95% interval {threshold.low:.3g} to {threshold.high:.3g})" if np.isfinite(threshold.high) else ""
    )
    return f"{name}: $R_0$ = {threshold.value:.3g}{ends}"


def _panel(fit: Fit, ax: Any, index: int, column: str, log: bool) -> None:
    observed, curve, seen = fit.observed[column], fit.curves[column], fit._problem.seen
    per, lengths = "", fit._rows[index].lengths(seen)
    if (
        lengths.max() > 1.2 * lengths.min()
    ):  # counts over uneven intervals are drawn as daily rates, or the like
        lengths = lengths * seen.clock.spacing(seen.unit)
        observed = observed._replace(value=observed.value / lengths[: len(observed.value)])
        curve = Curve(curve.time, *(values / lengths for values in curve[1:]))
        per = f" per {seen.unit}"
    elif seen.series[index].incidence:
        per = f" per {_interval(fit)}"
    shade, held = fit_checks.shade(fit, index), observed.held_out
    dots = {
        "linestyle": "",
        "marker": "o",
        "color": style.INK,
        "markersize": 4.5 if len(held) < 80 else 2.5,
        "zorder": 3,
    }
    ax.plot(observed.time[~held], observed.value[~held], label="Data", **dots)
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
    ax.set_ylabel((" " if len("".join(words)) < 28 else "\n").join(words))
    top = max(observed.value.max(), np.nanmax(curve.fitted))
    if log and top > 0:
        ax.set_yscale("log")
        ax.set_ylim(observed.value[observed.value > 0].min(initial=top) / 3, top * 3)
    elif top > 0:
        ax.set_ylim(-0.02 * top if observed.value.min() >= 0 else None, min(ax.get_ylim()[1], 2.5 * top))
    style.thousands(ax.yaxis)
    style.mark_interventions(ax, fit_checks.firings(fit, ax), named=index == 0)


def _interval(fit: Fit) -> str:
    clock, unit = fit._problem.seen.clock, fit._problem.seen.unit
    words = clock.describe() if clock.dated else f"{clock.describe()} {unit}{'s' * (clock.spacing() != 1)}"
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
