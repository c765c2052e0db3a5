"""The plot of a data file, as it was read."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.errors import InputError
from kermack.base.options import listed, switch
from kermack.tables.shapes import Data
from kermack.views.canvas import axes as shared, style

_USUAL_PANELS = 6
_DOTTED = 120  # rows; more are drawn as a line alone


def _telling(data: Data, name: str) -> bool:
    """Whether a column is neither constant nor a part of the date."""
    calendar = data.time.dtype.kind == "M" and name.lower() in ("day", "week", "month", "year")
    values = data.columns[name]
    return not calendar and (name in data._ranges or bool(np.nanmin(values) < np.nanmax(values)))


def _draw_ranges(panel: Any, data: Data, name: str, shade: Any, log: bool) -> None:
    """A bar for each range. One without a top is an arrowhead, and one without a bottom runs down to 0."""
    low, high = data._ranges[name]
    topless, bars = np.isposinf(high), np.isfinite(high)
    floor = high / 10 if log else np.where(high > 0, 0.0, high)
    bottom = np.where(low > 0 if log else np.isfinite(low), low, floor)
    panel.vlines(data.time[bars], bottom[bars], high[bars], color=shade, linewidth=3, alpha=0.45)
    panel.plot(data.time[bars], high[bars], "_", color=shade)
    panel.plot(data.time[topless], low[topless], "^", color=shade, markerfacecolor="none")


def draw_data(data: Data, ax: Any = None, *, of: Any = None, log: bool = False) -> Any:
    """A panel for each column, or for those named by ``of``; on a single ``ax``, all together. A gap stays a gap."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    log = switch(log, "log")
    asked = [part for text in listed(of, "--of") for part in ([text] if text in data else shared.named(text))]
    filled = [
        name for name, values in data.columns.items() if name in data._ranges or not np.isnan(values).all()
    ]
    telling = [name for name in filled if _telling(data, name)] or filled
    families = [data._levels(name).values() or [data._column_name(name)] for name in asked]
    names = [name for family in families for name in family] or telling[:_USUAL_PANELS]
    if not names:
        raise InputError(
            "the data have no values to draw", "Check --where, --from and --to.", file=data._name
        )
    together = ax is not None and np.size(ax) == 1 and len(names) > 1
    if ax is None and 2 < len(names) <= shared.MAX_PANELS:
        axes = list(style.figure(None, len(names), 1, (style.SIZE[0], 0.7 + 1.45 * len(names)), sharex=True))
    else:
        axes = shared.panels(ax, 1 if together else len(names))
    for index, name in enumerate(names):
        panel, values = axes[0 if together else index], data.columns[name]
        shown = values > 0 if log else ~np.isnan(values)
        beside = np.pad(shown, 1)
        dotted = shown if shown.sum() <= _DOTTED else shown & ~beside[:-2] & ~beside[2:]
        manner: dict[str, Any] = {
            "marker": "o",
            "markersize": 4 if len(values) <= 50 else 2.8,
            "markevery": dotted,
        }
        shade = style.nth(index if together else 0)
        panel.plot(data.time, values, color=shade, linewidth=1.1, label=style.text(name), **manner)
        if name in data._ranges:
            _draw_ranges(panel, data, name, shade, log)
        if (negative := values < 0).any() and not log and negative.mean() < 0.1:
            panel.plot(data.time[negative], values[negative], "x", color=style.nth(1), label="negative")
        if len(axes) > 1:
            panel.set_title(style.text(name), loc="left", fontsize=9.5, pad=3)
        else:
            panel.set_ylabel("Value" if together else style.text(name))
    for panel in axes:
        shared.scale(panel, log)
        if panel.get_yscale() == "linear" and (limits := panel.get_ylim())[0] <= 0 <= panel.dataLim.y0:
            panel.set_ylim(-0.03 * limits[1], limits[1])  # room for the dots at zero
        panel.margins(x=0.015)
        if data.time.dtype.kind == "M":
            locator = AutoDateLocator(minticks=4, maxticks=9)  # type: ignore[no-untyped-call]
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes[-1].set_xlabel(style.text(data._time_name))
    if together:
        style.legend(axes[0])
    left_out = f" ({len(names)} of {len(filled)} columns)" * (not asked and len(filled) > len(names))
    title = style.text(data._name.replace("\\", "/").rpartition("/")[2]) + left_out
    if len(axes) == 1:
        axes[0].set_title(title)
    elif ax is None:
        axes[0].figure.suptitle(title)
    return shared.returned(axes)
