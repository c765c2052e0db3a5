"""The exact engine: Gillespie's (1977) direct method, with thinning (Lewis and Shedler 1979) for rates in t.

For thinning, interval arithmetic bounds every rate over a window of time. Candidate events arrive at the
bounds' sum, and each is kept with the chance that the true rate, at its own time, gives it.
"""

from __future__ import annotations

import math
from itertools import accumulate

from kermack.compiler.builder import Builder
from kermack.compiler.lowering import Program
from kermack.compiler.memory import Array, Reduction
from kermack.compiler.random import Stream
from kermack.compiler.values import Value, larger, select, smaller
from kermack.engines.kernels.chassis import Chassis
from kermack.engines.protocol import Status, Variant


class Exact(Chassis):
    """Chooses each event by a pass over all rates, which in lanes is the fastest way while they are few."""

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        self.stream = Stream(b)
        self.log, self.pick = b.var(), b.var()
        self.rates = b.array(self.flows.size)
        self.horizon = b.var()  # the next output or stop
        self.window, self.wasted, self.began = b.var(), b.var(), b.memory(1).cell(0)
        self.ceilings = [high for _, high in program.bounds] or program.rates
        self.conditional = any(each.when is not None or each.until is not None for each in program.triggers)

    def begin(self) -> None:
        self.stream.start(self.argument("seed"), self.runs[0] + self.argument("first_run"))
        self.window.set(self.argument("end") - self.t)
        self.began.set(self.polls.number())
        self._draw_ahead()

    def _draw_ahead(self) -> None:
        """Prepare the next event's random numbers. This work fills the waits of the present event."""
        log, pick = self.stream.event()
        self.log.set(log)
        self.pick.set(pick)

    def restart(self) -> None:
        self.arrive(held=self.t + self.slack())
        self.end_if_over()
        self.flows.evaluate(self.frame(), self.rates)
        lowest, total = self.rate_range(self.rates)
        self.end(Status.BAD_RATE, ~((lowest >= 0.0) & (total < math.inf)))
        if self.program.bounds:
            self._open_window()
        self.horizon.set(smaller(self.due, self.stop))

    def _open_window(self) -> None:
        """Halve the window until its bounds are finite, and would waste few candidates."""
        b, clock = self.b, self.storage.clock
        floors = b.array(self.flows.size)
        self.window.set(smaller(4.0 * self.window, 2.0 * (self.argument("end") - self.t)))
        loose = b.local(self.status.equals(0.0))
        with b.while_(lambda: loose):
            self.window.set(0.5 * self.window)
            clock["from"].set(self.t)
            clock["to"].set(smaller(self.t + self.window, self.stop))
            self.storage.refresh()
            self.flows.evaluate(self.frame(), floors, [low for low, _ in self.program.bounds])
            self.flows.evaluate(self.frame(), self.rates, self.ceilings)
            gap = Reduction(b, Value.__add__, 0.0)
            for i in b.each(floors.size):
                gap.add(self.rates[i] - floors[i])
            loose.set(~(gap.result() * (clock["to"] - self.t) <= self._patience / 4))
            hopeless = loose & (self.window < self.slack())
            self.end(Status.STUCK, hopeless, self.window.now)
            loose.set(False, where=hopeless)
        self.stop.set(clock["to"])
        self.wasted.set(0.0)

    @property
    def _patience(self) -> float:
        """How many candidates may be rejected before new bounds are worth their cost."""
        return 32.0 + self.flows.size

    def intensity(self) -> tuple[Value, Value]:
        """The rate of candidate events, and whether its parts are legal."""
        self.flows.evaluate(self.frame(), self.rates, self.ceilings)
        return self._sum()

    def _sum(self) -> tuple[Value, Value]:
        rates = [self.rates[i] for i in range(self.rates.size)]
        self.partial = list(accumulate(rates))
        lowest = rates[0]
        for rate in rates[1:]:
            lowest = smaller(rate, lowest)
        return self.partial[-1], lowest >= 0.0

    def step(self) -> None:
        b = self.b
        total, legal = self.intensity()
        pick, time = b.local(self.pick * total), b.local(self.t - self.log / total)
        with b.where(self.running & ~(legal & (time < self.horizon)), rare=True):
            legal &= total >= 0.0  # and not NaN
            if self.program.bounds:  # new bounds will show whether the rates themselves are at fault
                self.paused.set(~legal)
            else:
                self.end(Status.BAD_RATE, ~legal)
            stopping = legal & ~((time < self.stop) & (total > 0.0))
            time.set(select(legal, select(stopping, self.stop, time), self.t))
            before = time - stopping.keep(self.slack())
            with b.while_(lambda: self.due < before):
                self.record(hot=True)
            self.horizon.set(smaller(self.due, self.stop))
            self.paused.set(True, where=stopping)
            pick.set(math.inf, where=self.paused.now)
        self.t.set(time)
        happened = self.jump(pick.now)
        self._draw_ahead()
        if self.program.bounds:
            self.wasted.set(self.wasted + (~happened).number())
            self.paused.set(True, where=self.running & (self.wasted > self._patience))
        if self.conditional:
            self.paused.set(True, where=self.running & self.triggers.pending(self.frame()))

    def jump(self, pick: Value) -> Value:
        """Take the event that ``pick``, a point on the line of candidate rates, falls on. True if there is one."""
        if self.program.bounds:
            self.flows.evaluate(self.frame(), self.rates)
            self.end(Status.BAD_RATE, ~self._sum()[1] & (pick < math.inf))
            pick = select(self.paused, math.inf, pick)
        below = [pick < edge for edge in self.partial]
        events: Array = self.b.array(self.rates.size)
        for i, mask in enumerate(below):
            events[i] = (mask ^ below[i - 1] if i else mask).number()
        self.flows.apply(events, self.x, add=True)
        self.peaks.note(self.t.now, self.x, self._rising())
        return below[-1]

    def _rising(self) -> set[int] | None:
        """The compartments that some flow adds to."""
        gains = {
            int(i)
            for channel in self.flows.channels
            for term in channel.terms
            if term.change > 0
            for i in term.index
        }
        blocks = self.system.blocks.values()
        return (
            None
            if self.system.strata.rank
            else {track for track, each in enumerate(blocks) if gains & set(each)}
        )

    def poll(self) -> None:
        # An infinite rate stops the clock, and a restart then finds it.
        self.paused.set(True, where=self.running & ~(self.intensity()[0] < math.inf))
        events = (self.polls.number() - self.began) * float(self.period)
        self.end(Status.TOO_LONG, events > larger(self.argument("max_steps"), 1000.0 * self.population))
