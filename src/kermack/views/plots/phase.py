"""A phase portrait."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.views.canvas import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.dynamics import Phase
    from kermack.base.arrays import Floats

_OTHERS = "#7D8794"
_FIELD = "#C3C9D1"
_FILLS = {"stable": "full", "saddle": "left", "unstable": "none", "neutral": "none"}


def draw_phase(result: Phase, ax: Any = None) -> Any:
    """Runs over the direction field, with nullclines and equilibria. The first run is the boldest."""
    ax = style.figure(ax, size=(7.2, 4.6))
    model, (x, y) = result.model, result.of
    limits = np.array(result.limits)
    spans = np.diff(limits).ravel()
    if result.field is not None:
        field = result.field
        across, up = field.dx / spans[0], field.dy / spans[1]
        length = np.hypot(across, up) / 0.03
        moving = length > 0
        steps = (field.dx[moving] / length[moving], field.dy[moving] / length[moving])
        shape = {"width": 0.0025, "headwidth": 4, "headlength": 4.5, "headaxislength": 4, "pivot": "mid"}
        ax.quiver(
            field.x[moving],
            field.y[moving],
            *steps,
            angles="xy",
            scale_units="xy",
            scale=1,
            color=_FIELD,
            **shape,
        )
    for name, lines in result.nullclines.items():
        for i, line in enumerate(lines):
            label = None if i else f"d{style.text(name)}/dt = 0"
            ax.plot(
                *line,
                color=style.colour(name, model),
                linewidth=1.4,
                dashes=(4, 1.8),
                label=label,
                zorder=2.6,
            )
    for i, path in enumerate(result.trajectories):
        bold = i == 0 and result._own
        shade = style.INK if bold or not result._own else _OTHERS
        label = ("from the model's start" if bold else "from other starts") if i < 2 and result._own else None
        # Many spirals would blot each other out, so the later turns of all but the first are faint.
        turns = np.flatnonzero(np.diff(np.sign(np.diff(path.y))))
        end = turns[3] + 1 if i and len(turns) > 8 else len(path.y) - 1
        look = {"color": shade, "linewidth": 1.4 if bold else 0.9, "zorder": 2.2 + 0.2 * bold}
        ax.plot(path.x[: end + 1], path.y[: end + 1], label=label, **look)
        ax.plot(path.x[end:], path.y[end:], alpha=0.22, **look)
        ax.plot(path.x[0], path.y[0], "o", color=shade, markersize=3.5 if bold else 2.5, zorder=2.5)
        arrow(ax, np.array([path.x, path.y]), limits, shade)
    named = set()
    for point in result.equilibria:
        inside = all(
            low <= value <= high for value, (low, high) in zip((point.x, point.y), limits, strict=True)
        )
        if inside:
            label = f"{point.kind}, {point.stability}" if point.kind else point.stability
            ax.plot(
                point.x,
                point.y,
                "D" if point.stability == "neutral" else "o",
                markersize=6 if point.stability == "neutral" else 8,
                color=style.INK,
                fillstyle="full" if _FILLS[point.stability] == "none" else _FILLS[point.stability],
                markerfacecolor="white" if _FILLS[point.stability] == "none" else style.INK,
                markerfacecoloralt="white",
                label=None if label in named else label,
                zorder=5,
                clip_on=False,
            )
            named.add(label)
    unit = (
        "" if model._system.declared.signed else " (fraction)" if style.in_fractions(model) else " (people)"
    )
    margins = 0.02 * spans[:, None] * [-1, 1]
    ax.set(xlim=limits[0] + margins[0], ylim=limits[1] + margins[1], title=style.text(model.name))
    ax.set(xlabel=style.text(x) + unit, ylabel=style.text(y) + unit)
    ax.grid(False)
    style.thousands(ax.xaxis)
    style.thousands(ax.yaxis)
    style.legend(ax)
    return ax


def arrow(ax: Axes, path: Floats, limits: Floats, shade: str, size: float = 14) -> None:
    """An arrowhead a little way along the part of a path that is in view."""
    seen = np.asarray(((path >= limits[:, :1]) & (path <= limits[:, 1:])).all(axis=0))
    travelled = np.cumsum(np.hypot(*np.diff(path / np.diff(limits))) * seen[1:] * seen[:-1])
    if len(travelled) and travelled[-1] > 0.06:
        step = int(np.searchsorted(travelled, min(0.4 * travelled[-1], 0.45)))
        head = {
            "arrowstyle": "-|>",
            "color": shade,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": size,
            "linewidth": 0,
        }
        tail = path[:, step + 1] - 0.1 * (path[:, step + 1] - path[:, step])
        ax.annotate("", tuple(path[:, step + 1]), tuple(tail), arrowprops=head, zorder=2.5).set_in_layout(
            False
        )
