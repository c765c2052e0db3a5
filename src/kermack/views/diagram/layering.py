"""Placing a directed graph in columns, from left to right.

The method is that of Sugiyama, Tagawa and Toda (1981). As in Gansner et al. (1993), labels get columns of their
own between those of the boxes, and heights come from a linear programme that straightens the arrows.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from kermack.views.diagram.network import Arrow, Box

_CLEARANCE = 10.0
_SWEEPS = 4
_ATTEMPTS = 60
_EFFORT = 6000  # attempts times slots


@dataclass(eq=False)
class Slot:
    """Room in a column, for a box or for an arrow passing through. It reaches ``above`` and ``below`` its ``y``."""

    column: int
    width: float = 0.0
    above: float = 0.0
    below: float = 0.0
    place: float = 0.0  # the order in its column, from the top
    x: float = 0.0
    y: float = 0.0
    left: list[Slot] = field(default_factory=list)
    right: list[Slot] = field(default_factory=list)


@dataclass(eq=False)
class Track:
    """An arrow's slots from left to right, with the boxes at either end. It points left if it is ``backward``."""

    arrow: Arrow
    slots: list[Slot]
    backward: bool

    @property
    def label(self) -> Slot:
        """The slot nearest the middle, among those in a column of labels."""
        return self.slots[(len(self.slots) // 2 - 1) | 1]


class Layers:
    """A connected graph in columns. Give the slots their sizes, then call ``straighten``."""

    def __init__(self, boxes: Sequence[Box], arrows: Sequence[Arrow]) -> None:
        ranks = _ranks([box.name for box in boxes], arrows)
        self.slots = {box.name: Slot(2 * ranks[box.name], place=index) for index, box in enumerate(boxes)}
        self.columns: list[list[Slot]] = [[] for _ in range(2 * max(ranks.values()) + 1)]
        for slot in self.slots.values():
            self.columns[slot.column].append(slot)
        dying = {box.name for box in boxes if box.deaths}
        self.tracks = [self._track(arrow, bool(dying & {arrow.source, arrow.target})) for arrow in arrows]
        self._untangle()

    def _track(self, arrow: Arrow, deaths_below: bool) -> Track:
        source, target = self.slots[arrow.source], self.slots[arrow.target]
        backward = source.column > target.column
        first, last = (target, source) if backward else (source, target)
        span, outside = last.column - first.column, 1000.0
        if backward or (span > 2 and deaths_below):  # loops start over the top, the longest outermost
            place = -outside - span - backward / 2
        else:
            place = outside + span if span > 2 else (first.place + last.place) / 2
        slots = [first, *(Slot(column, place=place) for column in range(first.column + 1, last.column)), last]
        for slot in slots[1:-1]:
            self.columns[slot.column].append(slot)
        for before, after in itertools.pairwise(slots):
            before.right.append(after)
            after.left.append(before)
        return Track(arrow, slots, backward)

    def _untangle(self) -> None:
        """Sort each column by where its neighbours are, back and forth, and keep the order that crosses least.

        While crossings remain, start again with the ties broken another way. The seed is fixed.
        """
        for column in self.columns:
            _arrange(column, [slot.place for slot in column])
        fewest, best = self._crossings(), [list(column) for column in self.columns]
        chance = np.random.default_rng(0)
        for attempt in range(min(_ATTEMPTS, 1 + _EFFORT // sum(map(len, best)))):
            for sweep in range(_SWEEPS if fewest else 0):
                for column in self.columns[:: -1 if sweep % 2 else 1]:
                    near = [(slot.right if sweep % 2 else slot.left) or [slot] for slot in column]
                    keys = np.array([sum(other.place for other in each) / len(each) for each in near])
                    jitter = (0.01, 0.6, 3.0)[attempt % 3] if attempt and sweep < 2 else 0.0
                    _arrange(column, (keys + jitter * chance.random(len(keys))).tolist())
                if (count := self._crossings()) < fewest:
                    fewest, best = count, [list(column) for column in self.columns]
        self.columns = best
        for column in best:
            _arrange(column, range(len(column)))

    def _crossings(self) -> int:
        count = 0
        for column in self.columns[:-1]:
            start, end = np.array([(slot.place, other.place) for slot in column for other in slot.right]).T
            count += int(((start[:, None] < start) & (end[:, None] > end)).sum())
        return count

    def _pulls(self) -> Iterator[tuple[Slot, Slot, float]]:
        """Pairs of slots that should be level, and how much that matters."""
        for index, track in enumerate(self.tracks):
            slots = track.slots
            direct = len(slots) == 3 and not track.backward
            weight = (
                (4.0 if direct else 0.4) / (1 + track.arrow.dashed) * (1 - 0.1 * index / len(self.tracks))
            )
            # An arrow bends at its busier end, so that branches fan out there and then run straight.
            lean = 0.01 * np.sign(len(slots[-1].left) - len(slots[0].right) - 0.5)
            yield slots[0], slots[1], weight * (1 + lean)
            yield slots[-2], slots[-1], weight * (1 - lean)
            for before, after in itertools.pairwise(slots[1:-1]):
                yield before, after, 8.0

    def straighten(self) -> None:
        """Give each slot its height: the least weighted sum of rises and falls that keeps slots apart."""
        if not self.tracks:
            return
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        index = {slot: i for i, slot in enumerate(itertools.chain(*self.columns))}
        costs = [0.0] * len(index)
        rows: list[tuple[dict[int, int], float]] = [
            ({index[lower]: 1, index[upper]: -1}, -(upper.below + lower.above + _CLEARANCE))
            for column in self.columns
            for upper, lower in itertools.pairwise(column)
        ]
        for one, other, weight in self._pulls():
            rows += [({index[one]: way, index[other]: -way, len(costs): -1}, 0.0) for way in (1, -1)]
            costs.append(weight)
        row, variable, factor = zip(
            *((i, *term) for i, (terms, _) in enumerate(rows) for term in terms.items()), strict=True
        )
        heights = linprog(costs, coo_array((factor, (row, variable))), [bound for _, bound in rows]).x
        for slot, i in index.items():
            slot.y = round(float(heights[i]), 3)


def _arrange(column: list[Slot], keys: Sequence[float]) -> None:
    column[:] = [column[i] for i in sorted(range(len(column)), key=keys.__getitem__)]
    for place, slot in enumerate(column):
        slot.place = place


def _ranks(names: list[str], arrows: Sequence[Arrow]) -> dict[str, int]:
    """Each box's column. Arrows point right, but for those that close a loop in a depth-first search."""
    after: dict[str, list[str]] = {name: [] for name in names}
    for arrow in sorted(arrows, key=lambda arrow: arrow.dashed):
        after[arrow.source].append(arrow.target)
    finished: list[str] = []
    seen = set()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for target in after[name]:
                visit(target)
            finished.append(name)

    for name in names:
        visit(name)
    order = {name: i for i, name in enumerate(reversed(finished))}
    later: dict[str, set[str]] = {name: set() for name in order}
    for arrow in arrows:
        first, second = sorted((arrow.source, arrow.target), key=order.__getitem__)
        later[first].add(second)
    ranks = dict.fromkeys(order, 0)
    for name in order:
        for target in later[name]:
            ranks[target] = max(ranks[target], ranks[name] + 1)
    for name in finished:  # a box that nothing leads to stands just before the first that it leads to
        if later[name] and not ranks[name]:
            ranks[name] = min(ranks[target] for target in later[name]) - 1
    return ranks
