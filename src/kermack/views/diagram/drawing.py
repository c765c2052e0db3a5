"""The flow diagram."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Circle, FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from kermack.base.errors import InputError
from kermack.model.model import Model
from kermack.views.canvas import style
from kermack.views.diagram.network import lines, network, short
from kermack.views.diagram.routing import (
    LINE,
    NAME_SIZE,
    NOTE_SIZE,
    RATE_SIZE,
    STUB,
    Part,
    Placed,
    Point,
    Routed,
    arrange,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kermack.analysis.overview import Description

MAX_BOXES = 120
MAX_ARROWS = 250
_MOST_INFLUENCES = 6
_MARGIN = 14.0
_LARGEST = 30 * 72.0
_HEAD = 7.5
_RADIUS = 10.0


def draw_diagram(result: Description, ax: Any = None) -> Axes:
    """Compartments as boxes and flows as arrows, with births above and deaths below. Infected boxes are bold."""
    model = result.model
    graph = network(model._system.declared)
    if len(graph.boxes) > MAX_BOXES or len(graph.arrows) > MAX_ARROWS:
        raise InputError(
            f"the diagram would have {len(graph.boxes):,} boxes and {len(graph.arrows):,} arrows, "
            f"over the limit of {MAX_BOXES} and {MAX_ARROWS}",
            "Use [strata] or stages for repeated structure.",
        )
    parts = arrange(graph, _measure)
    influences = _influences(parts)
    captions = graph.captions + ["Dotted lines show who infects whom."] * bool(influences)
    width = max([part.width for part in parts] + [_measure(text, NOTE_SIZE) for text in captions])
    bottom = parts[-1].bottom - (LINE * (len(captions) + 1) if captions else 0.0)
    pen = _Pen(ax, model, (-_MARGIN, width + _MARGIN), (bottom - _MARGIN, _MARGIN))
    for part in parts:
        for arrow in part.arrows:
            pen.flow(arrow)
        for box in part.boxes:
            pen.junction(box) if box.box.junction else pen.compartment(box)
    for box, arrow in influences:
        pen.influence(box, arrow)
    pen.write(captions, (0, bottom), NOTE_SIZE, style.MUTED, up=True, ha="left")
    return pen.ax


def _measure(text: str, size: float) -> float:
    font = FontProperties(
        family=rcParams["font.family"], size=size, weight="bold" if size == NAME_SIZE else "normal"
    )
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])


def _influences(parts: list[Part]) -> list[tuple[Placed, Routed]]:
    """Infected compartments that drive a flow in another part, as a mosquito's do among people."""
    found = [
        (box, arrow)
        for one, other in itertools.permutations(parts, 2)
        for box in one.boxes
        for arrow in other.arrows
        if box.box.name in arrow.arrow.drivers
    ]
    return found if len(found) <= _MOST_INFLUENCES else []


def _rounded(corners: list[Point]) -> Path:
    """The line through these points, with each corner replaced by a curve."""
    points = [np.array(corners[0])]
    for corner in map(np.array, corners[1:]):
        if math.dist(corner, points[-1]) < 0.01:
            continue
        if len(points) > 1:
            (a, b), (c, d) = points[-1] - points[-2], corner - points[-1]
            if abs(a * d - b * c) < 1e-6:
                points.pop()
        points.append(corner)
    vertices, codes = [points[0]], [Path.MOVETO]
    for before, corner, after in zip(points, points[1:], points[2:], strict=False):
        first, last = (
            corner + (end - corner) * min(_RADIUS / math.dist(end, corner), 0.5) for end in (before, after)
        )
        vertices += [first, corner, last]
        codes += [Path.LINETO, Path.CURVE3, Path.CURVE3]
    return Path([*vertices, points[-1]], [*codes, Path.LINETO])


class _Pen:
    """Draws in points, scaled down together with the text where the axes are too small."""

    def __init__(self, ax: Any, model: Model, across: Point, upward: Point) -> None:
        size = np.array([across[1] - across[0], upward[1] - upward[0]])
        if ax is None:
            self.scale = float(min(1.25, _LARGEST / size.max()))
            figure = style.canvas(tuple(size * self.scale / 72))
            figure.set_layout_engine("none")
            ax = figure.add_axes((0, 0, 1, 1))
        else:
            ax = style.figure(ax)
            self.scale = float(min(1.5, *(ax.bbox.size * 72 / ax.figure.dpi / size)))
        self.ax: Axes = ax
        self.model = model
        ax.set(xlim=across, ylim=upward, aspect="equal")
        ax.set_axis_off()

    def write(
        self, texts: list[str], at: Point, size: float, colour: str, *, up: bool, **options: Any
    ) -> None:
        """Lines of text that stand on a point, or hang from it."""
        for row, text in enumerate(texts):
            y = at[1] + (LINE * (len(texts) - 1 - row) + 2 if up else -LINE * row - 0.8 * size)
            settings = {"ha": "center", "va": "baseline", "zorder": 4, **options}
            self.ax.text(at[0], y, text, size=size * self.scale, color=colour, parse_math=False, **settings)

    def arrow(
        self, points: list[Point], colour: str = style.INK, dashes: Any = "-", head: bool = True
    ) -> None:
        tip = np.array(points[-1])
        before = next(point for point in reversed(points) if math.dist(point, tip) > 0.01)
        along = (tip - before) / math.dist(tip, before)
        if head:
            base, across = tip - _HEAD * along, 0.4 * _HEAD * np.array([-along[1], along[0]])
            self.ax.add_patch(Polygon([tip, base + across, base - across], fc=colour, lw=0, zorder=3))
            points = [point for point in points if math.dist(point, tip) > _HEAD] + [tuple(base + along)]
        self.ax.add_patch(PathPatch(_rounded(points), fill=False, ec=colour, lw=1.2 * self.scale, ls=dashes))

    def flow(self, routed: Routed) -> None:
        arrow, (x, y) = routed.arrow, routed.label
        head = arrow.target in self.model._system.blocks
        self.arrow(routed.points, dashes=(0, (4, 2.5)) if arrow.dashed else "-", head=head)
        self.write(lines(arrow.rates), (x, y + 3), RATE_SIZE, style.INK, up=True)
        self.write(lines(arrow.names), (x, y - 4), NOTE_SIZE, style.MUTED, up=False)

    def junction(self, placed: Placed) -> None:
        box, x, y, width, _ = placed
        self.ax.add_patch(Circle((x, y), width / 2 + 0.5, fc=style.INK, lw=0, zorder=3))
        self.write(box.births, (x, y + 8), RATE_SIZE, style.INK, up=True)
        self.write(box.deaths, (x, y - 9), NOTE_SIZE, style.MUTED, up=False)

    def compartment(self, placed: Placed) -> None:
        box, x, y, width, height = placed
        colour, system = style.colour(box.name, self.model), self.model._system
        infected, stages = box.name in self.model.infected, len(system.blocks[box.name])
        tint = 1 - (0.3 if infected else 0.14) * (1 - np.array(to_rgb(colour)))
        for shift in (5.0, 2.5, 0.0) if system.strata.rank else (0.0,):  # strata are a stack of cards
            corner = (x - width / 2 + shift, y - height / 2 + shift)
            thickness = (0.7 if shift else 2.2 if infected else 1.2) * self.scale
            card = FancyBboxPatch(
                corner, width, height, "round,pad=0,rounding_size=5", lw=thickness, zorder=2
            )
            card.set(facecolor=tint, edgecolor=colour)
            self.ax.add_patch(card)
        self.write(
            [short(box.name)],
            (x, y - (2 if stages > 1 else 6.7)),
            NAME_SIZE,
            style.INK,
            up=True,
            weight="bold",
        )
        self.write([f"{stages} stages"] * (stages > 1), (x, y - 5), 7, style.INK, up=False)
        for labels, way in ((box.births, 1), (box.deaths, -1)):
            if labels:
                near, far = y + way * height / 2, y + way * (height / 2 + STUB)
                self.arrow([(x, far), (x, near)][::way], style.MUTED)
                self.write(lines(labels), (x, far + 3 * way), RATE_SIZE, style.INK, up=way > 0)

    def influence(self, placed: Placed, routed: Routed) -> None:
        (x, y), arrow = routed.label, routed.arrow
        way = 1 if y > placed.y else -1
        start = (
            placed.x + math.copysign(placed.width / 2 - 6, x - placed.x),
            placed.y + way * placed.height / 2,
        )
        end = (x, y - way * (LINE * len(lines(arrow.names if way > 0 else arrow.rates)) + 6))
        self.arrow([start, end], style.colour(placed.box.name, self.model), (0, (1, 2)))
