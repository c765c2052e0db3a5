"""The plot of a fit for each place."""

from __future__ import annotations

from typing import Any

from kermack.base.errors import InputError
from kermack.inference.fitting import Fits
from kermack.views.canvas import style
from kermack.views.fits.fit import column_panel, draw_fit, key_of

MOST_PANELS = 24


def grid_of(ax: Any, count: int, **sharing: Any) -> Any:
    """Panels for so many places, in reading order."""
    across = 1 if count < 3 else 2 if count < 9 else 3 if count < 19 else 4
    down = -(-count // across)
    panels = style.figure(
        ax,
        down,
        across,
        (2.5 + 3.6 * across + 1.5 * (across == 1), 1 + 2.1 * down + (down == 1)),
        squeeze=False,
        **sharing,
    ).ravel()
    for spare in panels[count:]:
        spare.set_visible(False)
    for lowest in panels[:count][-across:]:
        lowest.tick_params(labelbottom=True)
    return panels[:count], across


def draw_fits(fits: Fits, ax: Any = None, *, kind: str = "fit", log: bool = False) -> Any:
    """A panel for each of the first places: its first column, or with ``kind`` "Rt", that."""
    if kind not in ("fit", "Rt"):
        raise InputError(
            f'fits by place have no plot "{kind}"',
            'Give "fit" or "Rt"; or in Python, plot one: fits[label].plot(kind=...)',
        )
    labels = list(fits)[:MOST_PANELS]
    panels, across = grid_of(ax, len(labels))
    for panel, label in zip(panels, labels, strict=True):
        if kind == "Rt":
            draw_fit(fits[label], panel, kind="Rt")
        else:
            column_panel(fits[label], panel, 0, next(iter(fits[label].observed)), log)
        panel.set(xlabel="", ylabel="", title=style.text(label))
    style.legend(panels[across - 1], key_of(panels))
    first = fits[labels[0]]
    what = "$R_t$" if kind == "Rt" else style.text(next(iter(first.observed)))
    panels[0].figure.suptitle(
        what + f", in the first {len(labels)} of {len(fits):,} places" * (len(fits) > len(labels))
    )
    return panels
