"""Noticing that a condition changes within a step of the ODE, and locating the moment."""

from __future__ import annotations

import math
from collections.abc import Callable

from kermack.compiler.frames import Frame
from kermack.compiler.memory import Reduction
from kermack.compiler.values import Value, larger, select, smaller
from kermack.engines.kernels.chassis import Chassis

_BISECTIONS = 52


class Watch:
    """Each comparison is watched by itself, so that ``a < x and x < b`` is seen however briefly it holds."""

    def __init__(self, run: Chassis) -> None:
        self.run, self.b, self.program = run, run.b, run.program
        self.seen = [run.storage.new_array(node) for node, _ in self.program.watched]

    def remember(self, frame: Frame) -> None:
        frame.write([node for node, _ in self.program.watched], self.seen)

    def changed(self, frame: Frame) -> Value:
        changed = self.b.lanes(False)
        for (node, trigger), seen in zip(self.program.watched, self.seen, strict=True):
            differs = Reduction(self.b, larger, 0.0)
            for position, value in frame.each(node):
                differs.add((abs(value - seen[position]) > 0.0).number())
            changed |= (differs.result() > 0.0) & (
                True if trigger is None else self.run.triggers.awake(trigger)
            )
        return changed

    def longest_step(self) -> Value:
        """A step short enough to follow the waves in t that are watched, and not to skip the run's middle."""
        run, longest = self.run, Reduction(self.b, smaller, math.inf)
        if self.program.timed or self.program.watched:
            longest.add(self.b.lanes((run.argument("end") - run.argument("start")) / 50))
        for node in self.program.turns:
            for _, speed in run.frame().each(node):
                longest.add(0.25 / abs(speed))
        return longest.result()

    def first_change(self, start: Frame, end: Frame, within: Callable[[Value], Frame]) -> Value:
        """The share of a step at which something first differs, or infinity.

        Besides the middle and the end, it looks where a parabola through a margin turns: a peak that just
        reaches a threshold crosses it and comes back within one step.
        """
        b, middle = self.b, within(self.b.lanes(0.5))
        high = b.local(select(self.changed(middle), 0.5, select(self.changed(end), 1.0, math.inf)))
        turn = b.local(math.inf)
        for node in self.program.margins.values():
            first, half, last = (frame.value(node) for frame in (start, middle, end))
            vertex = (3.0 * first - 4.0 * half + last) / (4.0 * (first - 2.0 * half + last))
            near = abs(half) < 2.0 * (abs(first - half) + abs(last - half))
            turn.set(smaller(vertex, turn), where=near & (vertex > 0.0) & (vertex < 1.0))
        with b.where((turn < high) | (high <= 1.0), rare=True):
            low = b.local(0.0)
            with b.count(0, _BISECTIONS), b.where((turn < high) | (high <= 1.0)):
                probing = turn < high
                share = select(probing, turn, 0.5 * (low + high))
                differs = self.changed(within(share))
                high.set(share, where=differs)
                low.set(share, where=~differs & ~probing)
                turn.set(math.inf)
        return high.now
