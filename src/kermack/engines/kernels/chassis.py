"""What every engine's kernel has: it takes runs into free lanes, records them, and reports when they end."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable

from kermack.compiler.builder import Builder
from kermack.compiler.lowering import Program
from kermack.compiler.memory import Array, Index, Reduction, shifted
from kermack.compiler.values import Value, larger, select, smaller
from kermack.engines.kernels.peaks import Peaks
from kermack.engines.kernels.run_state import RunState, Steering
from kermack.engines.kernels.triggers import Triggers
from kermack.engines.protocol import Layout, Shared, Status, Variant

_WORK_PER_POLL = 200_000  # operations: about a millisecond
_UNROLLED = 64  # numbers, in the copies that a resumed run makes at each of its many ends


class Chassis(RunState):
    """An engine adds ``restart``, for the start of a run and each of its stops, and ``step``.

    A step that leaves a lane at a stop, or that ends its run, sets ``paused`` there.
    """

    abreast = False
    """Whether resumed runs all take as long, so that it is quicker to fill the lanes together."""

    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        super().__init__(b, program, variant)
        layout = self.layout
        self.peaks = Peaks(
            b, self.system, variant.peaks, self.field(layout.peak), self.field(layout.peak_time)
        )
        self.triggers = Triggers(self)
        self.steering = Steering(self) if self.system.steered else None
        self.cursor, self._spot = b.var("int"), b.var("int")
        self._staged = b.memory(layout.columns)
        self.cost = (program.size + 4 * len(program.channels)) * self.system.strata.size + 4 * self.flows.size

    # The parts that an engine supplies

    def begin(self) -> None:
        """Prepare the engine's own variables for a new run."""

    def first_moment(self, wanted: Value) -> Value:
        """When a run that has its own start begins. Outputs before that show its initial state."""
        return smaller(wanted, self.argument("end"))

    def restart(self) -> None:
        raise NotImplementedError

    def step(self) -> None:
        raise NotImplementedError

    def note_stop(self, time: Value) -> None:
        """Is shown each time at which a switch may flip, past or to come."""

    def poll(self) -> None:
        """Rare checks, made between steps."""

    # The kernel

    def emit(self) -> None:
        b, shared = self.b, self.buffer("shared")
        self.period = max(1, _WORK_PER_POLL // (self.cost + 40))
        self.polls, countdown = b.local(0, 1), b.local(self.period, 1)
        more = b.local(True, 1)
        self._park()
        with b.loop() as finished:
            with b.where(more & ~self.running.any() if self.abreast and self.variant.resumed else more):
                more.set(self._refill())
            b.leave(finished, ~self.running.any())
            with b.where(self.paused & self.status.equals(0.0)):
                self.paused.set(False)
                self.restart()
            ended = self.running & (self.status > 0.0)
            with b.where(ended):
                self.finish()
            with b.where(~ended.any()), b.loop() as interrupted:
                self.step()
                countdown.set(countdown - 1)
                with b.where(countdown.equals(0), rare=True):
                    countdown.set(self.period)
                    self.polls.set(self.polls + 1)
                    cancelled = b.fetch_and_add(shared.cell(Shared.CANCEL), 0) > 0
                    b.leave(finished, cancelled | (self.polls > self.argument("polls")))
                    start, end = self.argument("start"), self.argument("end")
                    shared[Shared.PROGRESS] = (1e6 * (self.t.lane(0) - start) / (end - start)).integer()
                    self.poll()
                b.leave(interrupted, self.paused, rare=True)

    def _refill(self) -> Value:
        """Give each idle lane the next run. True if there may be more."""
        b, total = self.b, self.argument("runs")
        with b.where(~self.running):
            with b.each_lane() as lane:
                run = b.fetch_and_add(self.buffer("shared").cell(Shared.NEXT), 1)
                self.runs.in_lane(lane)[0] = run
                with b.where(run < total):
                    self._fetch(run, lane)
            with b.where(self.runs[0] < total):
                self.load()
        return ~(self.runs[0] >= total).any()

    def _fetch(self, run: Value, lane: int | Value) -> None:
        """Copy a run's row into its lane, and any summary that it goes on from."""
        row, size, own = self.storage.row, self.storage.row.size, run
        if self.variant.resumed:
            sources, width = self.buffer("sources"), self.layout.size
            own, size = sources[run], self.program.n_constants
            earlier = self.buffer("earlier").after(sources[run + self.argument("runs")] * width)
            self._copy(earlier, self.summary.in_lane(lane), width, _UNROLLED)
        given = self.buffer("rows").after(own * self.argument("row_stride"))
        self._copy(given, row.in_lane(lane), size, _UNROLLED if self.variant.resumed else 1)

    def _copy(self, source: Array, target: Array, size: int, unroll: int = 1) -> None:
        for i in self.b.each(size) if self.b.span > 1 else self.b.range(size, unroll):
            target[i] = source[i]

    def load(self) -> None:
        """Start the run whose row has been copied in."""
        b, n = self.b, self.system.n_states
        if self.variant.resumed:
            self.x.copy(self.field(self.layout.values))
            self.status.set(0.0, where=self.status.equals(float(Status.DONE)))
        else:
            for entry in b.range(self.summary.size):
                self.summary[entry] = 0.0
            self.summary[Layout.OFF_GRID] = math.nan
            self.x.part(0, n).copy(self.storage.row.part(self.program.n_constants))
            self.x.part(n).fill(0.0)
        everyone = Reduction(b, Value.__add__, 0.0)
        for i in b.each(n):
            everyone.add(abs(self.x[i]))
        total = everyone.result()
        self.population.set(select(total > 0.0, total, 1.0))
        self.t.set(self.argument("start"))
        if self.program.begins is not None:
            wanted = larger(self.frame().value(self.program.begins), self.t)
            self.t.set(self.first_moment(wanted))
            if self.variant.resumed:
                with b.where((wanted > self.argument("end")) & self.status.equals(0.0)):
                    self.t.set(wanted)
                    self.status.set(float(Status.DONE))
        self.running.set(True)
        self.paused.set(True)
        self._seek(self.runs[0], b.lanes(0))
        self.peaks.reset()
        with (
            b.where(self.summary[Layout.TIME] > self.argument("start"))
            if self.variant.resumed
            else contextlib.nullcontext()
        ):
            self.triggers.reset()
        if self.steering:
            self.steering.reset()
        self.begin()

    def _seek(self, run: Value, cursor: Value) -> None:
        self.cursor.set(cursor)
        self._spot.set((run * (self.argument("n_times") + 1) + cursor) * self.layout.columns)
        self.due.set(self.buffer("times").gather(self.cursor.now))

    def _park(self) -> None:
        self._seek(self.b.lanes(0), self.b.lanes(self.argument("n_times")))

    def finish(self) -> None:
        b, shared = self.b, self.buffer("shared")
        self.summary[Layout.TIME] = self.t
        self.field(self.layout.values).copy(self.x)
        with b.where(self.status > float(Status.DONE)):
            b.fetch_and_add(shared.cell(Shared.FAILED), 1)
            with b.where(self.argument("halt") > 0):
                b.fetch_and_add(shared.cell(Shared.CANCEL), 1)
        with b.each_lane() as lane:
            target = self.buffer("summary").after(self.runs.in_lane(lane)[0] * self.layout.size)
            self._copy(
                self.summary.in_lane(lane), target, self.layout.size, _UNROLLED if self.variant.resumed else 1
            )
            b.fetch_and_add(shared.cell(Shared.DONE), 1)
        self._seek(self.runs[0], b.lanes(self.argument("n_times")))
        self.running.set(False)
        self.paused.set(False)

    def record(self, curve: Callable[[Index], Value] | None = None, hot: bool = False) -> None:
        """Write the state, or else a ``curve``'s values, as the output that is due, and move on to the next."""
        b, layout, staged = self.b, self.layout, self._staged
        recorded = layout.n_values if self.variant.history else self.system.n_states
        if b.width == 1:
            staged = self.buffer("series").after(self._spot.now)
        with b.masked(None):
            for i in b.each(recorded):
                value = curve(i) if curve else self.x[i]
                staged[i] = value if self.system.declared.signed else larger(value, 0.0)
            for i in b.range(layout.columns - recorded):
                staged[shifted(i, recorded)] = self.storage.controls[i]
        if b.width > 1 and hot and layout.columns <= 12:
            # With no branch: a lane that is not due writes to its next place, and later writes there again.
            spot = self._spot.now
            for lane in range(b.width):
                self._copy(
                    staged.in_lane(lane), self.buffer("series").after(spot.lane(lane)), layout.columns, 12
                )
        elif b.width > 1:
            with b.each_lane() as each:
                target = self.buffer("series").after(self._spot.lane(each))
                self._copy(staged.in_lane(each), target, layout.columns)
        self._spot.set(self._spot + layout.columns)
        self.cursor.set(self.cursor + 1)
        due = self.buffer("times").gather(self.cursor.now)
        with b.masked(None):
            self.due.set(due)

    def arrive(self, held: Value) -> None:
        """At a stop: fire what is due, find the next stop, and record. Switches in t are read at ``held``."""
        b, now = self.b, self.t + self.slack()
        if self.triggers.all:
            with b.where(self.t > self.argument("start")):
                self.peaks.note(self.t.now, self.x)
        self.storage.clock["held"].set(held)
        self.triggers.settle(now)
        self.peaks.note(self.t.now, self.x)
        with b.while_(lambda: self.due <= now):
            self.record()
        following = Reduction(b, smaller, math.inf)
        if self.steering:
            with b.where(self.steering.due <= now):
                self.steering.act(now)
                if any(each.when is not None or each.until is not None for each in self.triggers.all):
                    self.triggers.settle(now)
                else:
                    self.storage.refresh()
            following.add(self.steering.due.now)
        following.add(self.triggers.next_due())
        frame = self.frame()
        for node in self.program.stops:
            for _, time in frame.each(node):
                self.note_stop(time)
                following.add(select(time > now, time, math.inf))
        self.stop.set(smaller(following.result(), self.argument("end")))

    def end_if_over(self) -> None:
        self.end(Status.DONE, self.t + self.slack() >= self.argument("end"))
