"""Which events can be due at one moment, and what they can then do to each other.

Every answer errs toward a clash, and holds whatever values the parameters are given later.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from kermack.formats.sbml.events.reading import Event, Formula, Reads
from kermack.formats.sbml.formulas import COMPARISON

_THRESHOLD = re.compile(r"([^<>=]+) ([<>])=? (-?[0-9.]+(?:e[-+][0-9]+)?)")


def _union(formulas: Iterable[Formula | None]) -> Reads:
    return frozenset().union(*(formula.reads for formula in formulas if formula))


def _all_reads(event: Event) -> Reads:
    parts = (part for assignment in event.assignments.values() for part in assignment)
    return _union([event.trigger, event.delay, event.priority, *parts])


def _late_reads(event: Event, commuting: set[str]) -> set[str]:
    """What an event reads as it acts, but for a ``commuting`` target in its own formula."""
    return {
        name
        for target, each in event.assignments.items()
        for name in _union(each[event.early :])
        if name != target or name not in commuting
    }


def _times(event: Event) -> tuple[float, float] | None:
    """When an event is triggered and when it acts, if those are plain numbers."""
    time = event.moment.time.value if event.moment else None
    delay = event.delay.text.value if event.delay else 0.0
    return None if time is None or delay is None else (max(time, 0), max(time, 0) + delay)


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9)


class Clashes:
    def __init__(self, events: list[Event]) -> None:
        self.events = events
        self.written = {name for event in events for name in event.assignments}
        self.computed = any(event.rank.value is None for event in events)  # whether some priority is
        self._company = {a.name: [b for b in events if b is not a and self._meet(a, b)] for a in events}
        self._woken = {a.name: [b for b in events if self._wakes(a, b)] for a in events}
        self._cascades = {event.name: self._cascade(event) for event in events}

    def _meet(self, a: Event, b: Event) -> bool:
        if (ours := _times(a)) and (theirs := _times(b)):
            return any(_same(x, y) for x in ours for y in theirs)
        bounds = sorted(filter(None, map(self._threshold, (a, b))))
        if len(bounds) < 2:
            return True
        (watched, below, low), (other, above, high) = bounds
        return not (watched == other and (below, above) == ("<", ">") and low < high)

    def _threshold(self, event: Event) -> tuple[str, str, float] | None:
        """The parts of a trigger such as ``I > 100``, if it is true whenever its event acts."""
        text, reads = event.trigger
        found = _THRESHOLD.fullmatch(text.text) if text.binding == COMPARISON else None
        if not found or event.delay or reads & self.written:
            return None
        return found[1], found[2], float(found[3])

    def _wakes(self, a: Event, b: Event) -> bool:
        """Whether ``a``, by acting, can trigger or cancel ``b``, or change its turn."""
        if b.priority and not b.priority.reads.isdisjoint(a.assignments):
            return True
        if b.trigger.reads.isdisjoint(a.assignments):
            return False
        only_falls = (
            a.trigger == b.trigger
            and not a.delay
            and all(each is a or b.trigger.reads.isdisjoint(each.assignments) for each in self.events)
        )
        return not (only_falls and (b.persistent or b is a))

    def _cascade(self, event: Event) -> tuple[set[str], set[str]]:
        """What is read, and what is set, by all the events that one can set off."""
        found, waiting = {}, list(self._woken[event.name])
        while waiting:
            if (each := waiting.pop()).name not in found:
                found[each.name] = each
                waiting += self._woken[each.name]
        return (
            {name for each in found.values() for name in _all_reads(each)},
            {name for each in found.values() for name in each.assignments},
        )

    def set_ahead(self, event: Event, order: list[Event]) -> set[str]:
        """What other events can set between this one's trigger and its turn, at one moment."""
        turns = {each.name: turn for turn, each in enumerate(order)}
        return {
            name
            for each in self._company[event.name]
            if self.computed or turns[each.name] < turns[event.name]
            for name in each.assignments
        }

    def aloof(self, event: Event) -> bool:
        """Whether it is all one if this event acts an instant early, as long as it goes last."""
        return all(
            _all_reads(other).isdisjoint(event.assignments)
            and _all_reads(event).isdisjoint(other.assignments)
            and (not event.priority or other.assignments.keys().isdisjoint(event.assignments))
            for other in self._company[event.name]
        )

    def rivals(self, event: Event) -> list[Event]:
        """The events that can tie with this one in priority, where the order can change the outcome."""
        return [
            other
            for other in self._company[event.name]
            if event.priority
            and other.priority
            and (event.rank.value == other.rank.value or None in (event.rank.value, other.rank.value))
            and (self._disturbs(event, other) or self._disturbs(other, event))
        ]

    def _disturbs(self, a: Event, b: Event) -> bool:
        (_, also_set), (also_read, theirs) = self._cascades[a.name], self._cascades[b.name]
        together = a.early and b.early and (a.trigger, a.delay) == (b.trigger, b.delay)
        commuting = {name for name, step in a.steps.items() if b.steps.get(name) == step}
        disputed = {
            name
            for name, each in a.assignments.items()
            if name in b.assignments and (each != b.assignments[name] or (each.value.reads and not together))
        }
        sets = also_set.union(a.assignments)
        used = also_read | theirs | _late_reads(b, commuting)
        return bool(disputed - commuting or sets & used or also_set & set(b.assignments))


def bound_to_tie(a: Event, b: Event) -> bool:
    """Whether two events are due together, with one priority, whenever either is."""
    if a.rank != b.rank:
        return False
    if a.moment and b.moment and (ours := _times(a)) and (theirs := _times(b)):
        return ours[1] == theirs[1] and a.moment.strict == b.moment.strict
    return (a.trigger, a.delay) == (b.trigger, b.delay)
