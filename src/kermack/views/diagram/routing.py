"""Where each box, label and arrow of a flow diagram goes. Lengths are in points, and y points up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from kermack.views.diagram.layering import Layers, Slot, Track
from kermack.views.diagram.network import Arrow, Box, Network, lines, short

Point = tuple[float, float]
Measure = Callable[[str, float], float]  # the width of a text at a font size

NAME_SIZE, RATE_SIZE, NOTE_SIZE = 13.0, 10.0, 8.0
LINE = 12.0
STUB = 24.0
_HEIGHT = 32.0
_JUNCTION = 7.0
_LANE = 9.0
_ROW = 860.0  # the width to aim for, where a diagram is folded into rows
_MOST_UNFOLDED = 8  # boxes in a line
_MOST_FOLDED = 3  # arrows that may be carried from one row to the next
_BETWEEN_ROWS = 22.0


class Placed(NamedTuple):
    box: Box
    x: float
    y: float
    width: float
    height: float


class Routed(NamedTuple):
    """An arrow's corners from its source to its target, and the point on it where its labels go."""

    arrow: Arrow
    points: list[Point]
    label: Point


class Part(NamedTuple):
    """A connected part of the diagram. It reaches ``width`` to the right of x = 0, and down to ``bottom``."""

    boxes: list[Placed]
    arrows: list[Routed]
    width: float
    bottom: float


def arrange(network: Network, measure: Measure) -> list[Part]:
    """The connected parts, one below the other from y = 0. Boxes with no arrow between them share rows."""
    parts: list[Part] = []
    groups = list(_connected(network))
    lone = [group[0] for group in groups if len(group) == 1]
    for group in (group for group in groups if len(group) > 1):
        names = {box.name for box in group}
        layers = Layers(group, [arrow for arrow in network.arrows if arrow.source in names])
        parts.append(
            _Router(group, layers, measure).part(parts[-1].bottom - 2 * _BETWEEN_ROWS if parts else 0.0)
        )
    for first in range(0, len(lone), 6):
        parts.append(
            _row(lone[first : first + 6], measure, parts[-1].bottom - _BETWEEN_ROWS if parts else 0.0)
        )
    return parts


def _connected(network: Network) -> Iterator[list[Box]]:
    group = {name: name for name in network.boxes}
    for arrow in network.arrows:
        kept, merged = group[arrow.source], group[arrow.target]
        group = {name: kept if leader == merged else leader for name, leader in group.items()}
    for leader in dict.fromkeys(group.values()):
        yield [box for name, box in network.boxes.items() if group[name] == leader]


def _fit(box: Box, slot: Slot, measure: Measure) -> Point:
    """Make room in the slot for the box with its births and deaths, and give the box's own size."""
    width = max(44.0, measure(short(box.name), NAME_SIZE) + 20)
    height = min(max(_HEIGHT, 7.0 * max(len(slot.left), len(slot.right))), 3 * _HEIGHT)
    if box.junction:
        width = height = _JUNCTION
    reach = 10.0 if box.junction else STUB + 4
    slot.above, slot.below = (
        height / 2 + (reach + LINE * len(lines(labels)) if labels else 3)
        for labels in (box.births, box.deaths)
    )
    slot.width = max([width, *(measure(label, RATE_SIZE) for label in lines(box.births) + lines(box.deaths))])
    return width, height


def _row(boxes: list[Box], measure: Measure, top: float) -> Part:
    slots = [Slot(0) for _ in boxes]
    sizes = [_fit(box, slot, measure) for box, slot in zip(boxes, slots, strict=True)]
    y, x, placed = top - max(slot.above for slot in slots), 0.0, []
    for box, slot, size in zip(boxes, slots, sizes, strict=True):
        placed.append(Placed(box, x + slot.width / 2, y, *size))
        x += slot.width + 40
    return Part(placed, [], x - 40, y - max(slot.below for slot in slots))


class _Router:
    """Sizes the slots of one connected part, folds its columns into rows, and traces its arrows."""

    def __init__(self, boxes: list[Box], layers: Layers, measure: Measure) -> None:
        self.layers, self.columns = layers, layers.columns
        self.boxes = {layers.slots[box.name]: box for box in boxes}
        self.sizes = {slot: _fit(box, slot, measure) for slot, box in self.boxes.items()}
        for track in layers.tracks:
            rates, names = lines(track.arrow.rates), lines(track.arrow.names)
            widths = [measure(text, RATE_SIZE) for text in rates] + [
                measure(text, NOTE_SIZE) for text in names
            ]
            track.label.width = max(widths, default=0.0) + 8
            track.label.above, track.label.below = LINE * len(rates) + 3, LINE * len(names) + 2
            if track.backward and len(track.slots) == 3:
                track.label.below += 6
        layers.straighten()
        self.measure = measure
        self.tracks = {slot: track for track in layers.tracks for slot in track.slots[1:-1]}
        self.widths = [max(slot.width for slot in column) for column in self.columns]
        self.drops = [0.0] * len(self.columns)  # how far each column's row lies below the first
        self.folds: dict[
            Slot, list[Point]
        ] = {}  # the way from a slot that ends a row to the start of the next

    def part(self, top: float) -> Part:
        width, bottom = self._fold(top)
        boxes = [Placed(box, slot.x, self._y(slot), *self.sizes[slot]) for slot, box in self.boxes.items()]
        return Part(boxes, list(map(self._route, self.layers.tracks)), width, bottom)

    def _y(self, slot: Slot) -> float:
        return slot.y - self.drops[slot.column]

    def _gap(self, column: int) -> float:
        """The room after a column, which grows with the steepest arrow there."""
        pairs = [(slot, other) for slot in self.columns[column] for other in slot.right]
        rises = [abs(a.y - b.y) for a, b in pairs if not (self._over(a, b) or self._over(b, a))]
        return 12.0 + min(0.45 * max(rises, default=0.0), 90.0)

    def _rows(self, gaps: list[float]) -> list[range]:
        """Runs of columns, each ending with labels. A long, thin diagram gets several."""
        ends = list(itertools.accumulate(width + gap for width, gap in zip(self.widths, gaps, strict=True)))
        height = max(c[0].y + c[0].above for c in self.columns) - min(
            c[-1].y - c[-1].below for c in self.columns
        )
        count = min(math.ceil(ends[-1] / _ROW), int(math.sqrt(ends[-1] / (height + 2 * _BETWEEN_ROWS))))
        if len(ends) < 2 * _MOST_UNFOLDED:
            count = 1
        starts = [c for c in range(2, len(ends) - 2, 2) if len(self.columns[c - 1]) <= _MOST_FOLDED]
        cuts = {
            min(starts, key=lambda c: abs(ends[c - 1] - ends[-1] * k / count))
            for k in range(1, count)
            if starts
        }
        return [range(*pair) for pair in itertools.pairwise([0, *sorted(cuts), len(ends)])]

    def _fold(self, top: float) -> Point:
        """Give every slot its x and every column its drop. Returns the part's width and its lowest y."""
        gaps = [self._gap(column) for column in range(len(self.columns))]
        rows = self._rows(gaps)
        margin = max((_LANE * len(self.columns[row[-1]]) + 6 for row in rows[:-1]), default=0.0)
        width, bottom, right = 0.0, top, 0.0
        for row in rows:
            carried = self.columns[row[0] - 1] if row[0] else []
            slots = [slot for column in row for slot in self.columns[column]]
            ceiling = bottom - (_BETWEEN_ROWS + _LANE * len(carried) if carried else 0.0)
            drop = max([slot.y + slot.above for slot in slots] + [slot.y for slot in carried]) - ceiling
            for depth, slot in enumerate(reversed(carried), 1):  # the lowest lane turns first, so none cross
                out, back = right + _LANE * depth, margin - _LANE * (len(carried) - depth + 1)
                level, y = bottom - _BETWEEN_ROWS / 2 - _LANE * (depth - 0.5), slot.y - drop
                self.folds[slot] = [(out, self._y(slot)), (out, level), (back, level), (back, y), (margin, y)]
            x = margin + (gaps[row[0] - 1] if carried else 0.0)
            for column in row:
                self.drops[column] = drop
                for slot in self.columns[column]:
                    slot.x = x + self.widths[column] / 2
                right = x + self.widths[column]
                x = right + gaps[column]
            right += 4
            width = max(width, right + margin)
            bottom = min([slot.y - slot.below for slot in slots] + [slot.y for slot in carried]) - drop
        return width, bottom

    def _taken(self, end: Slot, top: bool) -> float:
        """How far to each side the births above a box reach, or the deaths below it."""
        labels = lines(self.boxes[end].births if top else self.boxes[end].deaths)
        return max((self.measure(label, RATE_SIZE) / 2 + 5 for label in labels), default=0.0)

    def _over(self, end: Slot, lane: Slot) -> bool:
        """Whether a loop can meet a box at its top or bottom: nothing in the box's column stands in the way."""
        box = self.boxes.get(end)
        if box is None or box.junction or abs(lane.y - end.y) < self.sizes[end][1] / 2 + 14:
            return False
        up = lane.y > end.y
        track = self.tracks[lane]
        far = track.slots[0] if track.slots[-1] is end else track.slots[-1]
        if self._taken(end, up) > self.sizes[end][0] / 2 - 6 or (lane.y - far.y) * (1 if up else -1) < 1:
            return False
        low, high = (end.y, lane.y + 6) if up else (lane.y - 6, end.y)
        others = (other for other in self.columns[end.column] if other is not end)
        return not any(other.y + other.above >= low and other.y - other.below <= high for other in others)

    def _departure(self, end: Slot, lane: Slot) -> list[Point]:
        """The corners from a box to the edge of its column, on the way to ``lane``."""
        side = 1 if lane.column > end.column else -1
        (width, height), y = self.sizes[end], self._y(end)
        edge, rise = end.x + side * self.widths[end.column] / 2, lane.y - end.y
        lanes = end.right if side > 0 else end.left
        if self._over(end, lane):
            loops = [
                each.y - end.y for each in lanes if self._over(end, each) and (each.y - end.y) * rise > 0
            ]
            nearer = sum(abs(each) < abs(rise) for each in loops)
            free = width / 2 - self._taken(end, rise > 0)
            x = end.x + side * (width / 2 - free * (nearer + 1.3) / (len(loops) + 0.8))
            return [(x, y + math.copysign(height / 2, rise)), (x, y + rise), (edge, y + rise)]
        rises = sorted(each.y - end.y for each in lanes if not self._over(end, each))
        middle = rises.index(0) if 0 in rises else (len(rises) - 1) / 2
        step = min(9.0, (height / 2 - 3.5) / max(middle, len(rises) - 1 - middle, 1))
        y += (rises.index(rise) - middle) * step
        return [(end.x + side * width / 2, y), (edge + side * (10 if rise else 0), y)]

    def _route(self, track: Track) -> Routed:
        slots = track.slots
        points = self._departure(slots[0], slots[1])
        for slot in slots[1:-1]:
            half = self.widths[slot.column] / 2
            points += [
                (slot.x - half, self._y(slot)),
                (slot.x + half, self._y(slot)),
                *self.folds.get(slot, ()),
            ]
        points += self._departure(slots[-1], slots[-2])[::-1]
        return Routed(
            track.arrow, points[:: -1 if track.backward else 1], (track.label.x, self._y(track.label))
        )
