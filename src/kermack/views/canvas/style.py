"""The look that all plots share, and how they are made and saved. Matplotlib loads on first use."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import threading
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.errors import InputError
from kermack.base.files import PathLike, atomic
from kermack.base.summary import cell_text
from kermack.model.model import Model
from kermack.views.canvas.colours import FAINT, INK, MUTED, PALETTE, colour, nth

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["FAINT", "INK", "MUTED", "PALETTE", "colour", "nth"]

FORMATS = ("png", "svg", "pdf")
SIZE = (6.8, 4.0)  # inches
DPI = 150
_LONGEST_TEXT = 80
_NAMED_MARKS = 8
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS", "Noto Sans")

_LOOK: dict[str, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.usetex": False,
    "text.parse_math": True,
    "figure.facecolor": "white",
    "figure.titlesize": 11,
    "figure.labelsize": 10,
    "axes.facecolor": "white",
    "axes.edgecolor": MUTED,
    "axes.linewidth": 0.8,
    "axes.labelcolor": INK,
    "axes.labelsize": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "center",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-4, 7),
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.handlelength": 1.6,
    "date.converter": "concise",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "svg.hashsalt": "kermack",  # the same picture gives the same bytes
    "savefig.bbox": None,
    "agg.path.chunksize": 20_000,
}

_lock = threading.RLock()  # Matplotlib's settings, fonts and mathtext parser belong to the whole process
_headless: ContextVar[bool] = ContextVar("headless", default=False)


@functools.cache
def _settings() -> dict[str, Any]:
    from cycler import cycler
    from matplotlib.font_manager import get_font_names

    installed = set(get_font_names())
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]
    return {**_LOOK, "font.family": fonts, "axes.prop_cycle": cycler(color=PALETTE)}


@contextlib.contextmanager
def look() -> Iterator[None]:
    """What is drawn in this block has kermack's look. The user's own settings come back afterwards."""
    import matplotlib

    settings: Any = matplotlib.rcParams
    with _lock:
        # Not rc_context, which would also undo what a notebook sets when its first figure is made.
        before = {key: settings[key] for key in _settings()}
        settings.update(_settings())
        try:
            yield
        finally:
            settings.update(before)


@contextlib.contextmanager
def headless() -> Iterator[None]:
    """Figures made in this block bypass pyplot: they open no window, need no closing, and suit any thread."""
    token = _headless.set(True)
    try:
        yield
    finally:
        _headless.reset(token)


def canvas(size: tuple[float, float] = SIZE) -> Figure:
    """An empty figure, for layouts that ``figure`` cannot make. Pass the axes made on it to ``dress``."""
    with look():
        if _headless.get() or threading.current_thread() is not threading.main_thread():
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            return FigureCanvasAgg(Figure(size, layout="constrained")).figure
        import matplotlib.pyplot as plt

        return plt.figure(figsize=size, layout="constrained")


def dress(ax: Axes) -> Axes:
    """Fix the look of the ticks, which Matplotlib makes only when the figure is shown."""
    ax.tick_params(
        which="both", color=MUTED, labelcolor=INK, labelsize=9, grid_color=FAINT, grid_linewidth=0.6
    )
    return ax


def figure(
    ax: Any = None, rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **grid: Any
) -> Any:
    """Axes to draw on, shaped as ``plt.subplots`` shapes them: one, a row or column, or a table.

    ``ax`` is None for a new figure of ``size`` inches, or the user's axes: one for each panel, or a single one
    whose place the panels then share. ``grid`` may hold ``sharex``, ``sharey``, ``squeeze``, ``height_ratios``
    and ``width_ratios``.
    """
    from matplotlib.axes import Axes

    sharing = {key: grid.pop(key) for key in ("sharex", "sharey", "squeeze") if key in grid}
    given = [] if ax is None else list(np.ravel(np.array(ax, object)))
    if not all(isinstance(each, Axes) for each in given):
        raise InputError(
            f"ax is {ax!r:.40}, not Matplotlib axes", 'Name the other options, as in plot(of="I").'
        )
    if len(given) == rows * columns:
        table = np.array(given, object).reshape(rows, columns)
        return table if not sharing.get("squeeze", True) else given[0] if len(given) == 1 else table.squeeze()
    with look():
        if ax is None:
            usual = SIZE if rows * columns == 1 else (min(1 + 3.1 * columns, 13), min(0.6 + 2.4 * rows, 13))
            cells: Any = canvas(size or usual).add_gridspec(rows, columns, **grid)
        elif len(given) == 1 and (place := given[0].get_subplotspec()):
            cells = place.subgridspec(rows, columns, **grid)
            given[0].remove()
        else:
            raise InputError(
                f"this plot has {rows * columns} panels, but ax holds {len(given)}",
                "Give axes for each panel, or leave ax out.",
            )
        made = cells.subplots(**sharing)
        for each in np.ravel(made):
            dress(each)
        return made


def text(user_text: object, most: int = _LONGEST_TEXT) -> str:
    """A user's words as a label: ``$`` starts no formula, and a leading ``_`` hides no legend entry."""
    words = cell_text(str(user_text))
    words = words if len(words) <= most else words[: most - 1] + "…"
    return ("\u200b" if words.startswith("_") else "") + words.replace("$", r"\$")


def time_label(model: Model) -> str:
    return "Date" if model._calendar else f"Time ({model.time_unit}s)"


def in_fractions(model: Model) -> bool:
    """Whether the compartments are shares of the population, rather than numbers of people."""
    return abs(model.population - 1) < 0.02


def people_label(model: Model) -> str:
    if model._system.declared.signed:
        return "Amount"
    return "Fraction of the population" if in_fractions(model) else "People"


def thousands(axis: Any) -> None:
    """Write a linear axis's large numbers with commas, and its very small or large ones with a power of ten."""
    from matplotlib.ticker import AutoLocator, ScalarFormatter

    class Roomy(AutoLocator):
        """Matplotlib leaves room for labels three ems wide, which millions outgrow."""

        def tick_values(self, vmin: float, vmax: float) -> Any:
            ems = 0.62 * len(f"{min(max(abs(vmin), abs(vmax)), 1e8):,.0f}") + 1
            self.set_params(nbins="auto" if ems < 4 else max(2, min(9, int(3 * axis.get_tick_space() / ems))))
            return super().tick_values(vmin, vmax)

    class Grouped(ScalarFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            return (
                self.fix_minus(f"{x:,.10g}")
                if abs(x) >= 1000 and not self.get_offset()
                else super().__call__(x, pos)
            )

    if axis.get_scale() == "linear":
        formatter = Grouped(useOffset=False, useMathText=False)
        formatter.set_powerlimits((-5, 9))
        axis.set_major_formatter(formatter)
        if axis.axis_name == "x" and type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(Roomy())


def legend(ax: Axes, handles: Any = None, title: str | None = None) -> None:
    """A legend to the right of the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        ax.legend(
            handles=handles,
            title=title,
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
            ncols=1 + (len(handles) - 1) // 18,
        )


def mark_interventions(ax: Axes, firings: Iterable[Any], *, named: bool = True, shade: str = MUTED) -> None:
    """A line at each firing's ``time``, and a band up to its ``until``. The first of each ``name`` is labelled.

    Call it once the axes have their limits.
    """
    from matplotlib.collections import LineCollection, PolyCollection

    left, right = ax.get_xlim()
    firings = [each for each in firings if each.time <= right]
    if not firings:
        return
    place, crowded = ax.get_xaxis_transform(), len(firings) > 30
    lines = [[(each.time, 0), (each.time, 0.03 if crowded else 1)] for each in firings]
    bands = [[(f.time, 0), (f.time, 1), (f.until, 1), (f.until, 0)] for f in firings if f.until is not None]
    for marks in (
        LineCollection(lines, colors=shade, linewidths=0.8, linestyles="-" if crowded else "--", zorder=1.8),
        PolyCollection(bands, facecolors=shade, alpha=0.12, linewidths=0, zorder=1.2),
    ):
        marks.set_transform(place)
        ax.add_collection(marks, autolim=False)
    first = {each.name: each.time for each in reversed(firings) if each.time >= left}
    free = -np.inf  # where the next label may stand, as a share of the axes' width
    for name, time in sorted(first.items(), key=lambda item: item[1])[: _NAMED_MARKS * named]:
        share = max((time - left) / (right - left), free)
        free = share + 0.03
        ax.annotate(
            text(name if len(name) <= 40 else name[:39] + "…"),
            (min(share, 0.97), 0.985),
            xycoords="axes fraction",
            xytext=(3, 0),
            textcoords="offset points",
            rotation=90,
            ha="left",
            va="top",
            fontsize=8,
            color=shade,
            zorder=1.9,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8},
        ).set_in_layout(False)


def format_of(path: PathLike) -> str:
    """The format that a picture's file name asks for. Call it before long work, to refuse a wrong name early."""
    name = os.fspath(path)
    suffix = os.path.splitext(name)[1][1:].lower()
    if suffix not in FORMATS:
        raise InputError(
            f'a picture cannot be saved as ".{suffix}"' if suffix else "the picture's name has no suffix",
            "End its name with .png, .svg or .pdf.",
            file=name,
        )
    return suffix


def render(axes_or_figure: Any, format: str = "png", dpi: float = DPI) -> bytes:
    """The whole figure as PNG, SVG or PDF. It holds no date, so the same plot gives the same bytes."""
    if not isinstance(format, str) or format not in FORMATS:
        raise InputError(f"there is no picture format {format!r:.40}", 'Use "png", "svg" or "pdf".')
    whole = np.ravel(np.array(axes_or_figure, object))[0].figure.figure
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[format]
    stream = io.BytesIO()
    with look():
        whole.savefig(stream, format=format, dpi=dpi, metadata=undated)
    return stream.getvalue()


def save(axes_or_figure: Any, path: PathLike) -> None:
    """Write the figure atomically, in the format of the path's suffix."""
    content = render(axes_or_figure, format_of(path))
    with atomic(path) as stream:
        stream.write(content)


def time_axis(ax: Axes, model: Model) -> None:
    """Tick an axis of the model's time: with numbers, or with dates if it has a calendar. Its data stay numbers."""
    if model._calendar:
        from kermack.views.canvas.date_ticks import DatePlaces, DateWords

        ax.xaxis.set_major_locator(places := DatePlaces(model._calendar))
        ax.xaxis.set_major_formatter(DateWords(places))
    else:
        ax.locator_params("x", steps=[1, 2, 5, 10])
        thousands(ax.xaxis)
