"""The variables of the run in each lane, which the parts of a kernel share."""

from __future__ import annotations

import math

from kermack.compiler.builder import Builder
from kermack.compiler.frames import Frame, Storage
from kermack.compiler.lowering import Program
from kermack.compiler.memory import Array, Memory, Reduction
from kermack.compiler.stoichiometry import Stoichiometry
from kermack.compiler.values import Value, select, smaller
from kermack.engines.protocol import FIRST_FLOAT, Header, Layout, Status, Variant


class RunState:
    def __init__(self, b: Builder, program: Program, variant: Variant) -> None:
        self.b, self.program, self.variant, self.system = b, program, variant, program.system
        self.layout = layout = Layout(self.system, variant)
        self.summary = b.memory(layout.size)
        self.storage = Storage(b, program, self.field(layout.controls), self.buffer("tables"))
        self.flows = Stoichiometry(program, program.channels)
        self.x = self.new_state()  # the compartments, then any counts
        self.t, self.due, self.stop = b.var(), b.var(), b.var()
        self.running, self.paused = b.var("mask"), b.var("mask")
        self.status = self.summary.cell(Layout.STATUS)
        self.detail = self.summary.cell(Layout.DETAIL)
        self.population = b.memory(1).cell(0)
        self.runs = b.memory(1, "int")
        self._remembered = layout.memory.start
        self.signed = self.system.signed_states()[:: self.system.strata.size]

    def new_state(self) -> Array:
        return self.b.array(self.layout.n_values)

    def field(self, where: slice) -> Memory:
        return self.summary.part(where.start, where.stop - where.start)

    def lasting(self, size: int) -> Memory:
        """An array that a run needs in order to go on."""
        if not self.variant.resumed:
            return self.b.memory(size)
        self._remembered += size
        assert self._remembered <= self.layout.memory.stop
        return self.summary.part(self._remembered - size, size)

    def argument(self, name: str) -> Value:
        position = Header._fields.index(name)
        return self.b.argument(position, "float" if position >= FIRST_FLOAT else "int")

    def buffer(self, name: str) -> Memory:
        return self.b.buffer(
            Header._fields.index(name), "int" if name in ("shared", "plan", "sources") else "float"
        )

    def frame(self) -> Frame:
        return self.storage.frame(self.t.now, self.x)

    def people(self, state: Array) -> list[Array]:
        """The parts of a state that may not be negative."""
        size = self.system.strata.size
        if not self.signed.any():
            return [state.part(0, self.system.n_states)]
        return [state.part(block * size, size) for block, signed in enumerate(self.signed) if not signed]

    def rate_range(self, rates: Array) -> tuple[Value, Value]:
        """The lowest rate that may not be negative, and the sum of all sizes, which is finite only if each is."""
        lowest, total = Reduction(self.b, smaller, math.inf), Reduction(self.b, Value.__add__, 0.0)
        with self.b.masked(None):
            for channel, part in zip(self.flows.channels, self.flows.parts(rates), strict=True):
                for i in self.b.each(part.size):
                    total.add(abs(part[i]))
                    if not channel.signed:
                        lowest.add(part[i])
        return lowest.result(), total.result()

    def end(self, status: Status, where: Value, detail: Value | float | None = None) -> None:
        """End the run in some lanes, unless it has ended."""
        with self.b.where(where & self.running, rare=True), self.b.where(self.status.equals(0.0)):
            self.status.set(float(status))
            if detail is not None:
                self.detail.set(detail)
            self.paused.set(True)

    def slack(self) -> Value:
        """Times closer than this count as the same moment."""
        span = self.argument("end") - self.argument("start")
        return (abs(self.t) + smaller(span, 1.0)) * 2.0**-38


class Steering:
    """A run's own table of what some controls are from each knot on, and perhaps of states to take on there.

    One kernel thus runs a different path of a parameter in each lane. With states, the spans between knots are independent,
    so one run gives the derivative of every span in one direction.
    """

    def __init__(self, run: RunState) -> None:
        self.run, self.b, self.controls = run, run.b, run.system.steered
        self.knot, self.place = map(run.b.memory(2, "int").cell, range(2))
        self.due = run.b.memory(1).cell(0)

    def reset(self) -> None:
        """Begin a run: its controls are those of the last knot up to its start."""
        run = self.run
        self.knot.set(0)
        self.place.set(run.runs[0] * run.argument("steering_stride"))
        self.due.set(run.buffer("knots").gather(self.knot.now))
        self.act(run.t + run.slack())

    def act(self, now: Value) -> None:
        b, run, width = self.b, self.run, self.run.argument("steering_width")
        with b.while_(lambda: self.due <= now):
            table, own = run.buffer("steering"), 2 * len(self.controls)
            for index, control in enumerate(self.controls):
                for half in (0, 1):
                    run.storage.controls[control.offset + half] = table.gather(
                        self.place + (2 * index + half)
                    )
            with b.where(width > own):
                for i in b.range(run.x.size, run.x.size if b.unrolled else 1):
                    given = table.gather(self.place + own + i)
                    run.x[i] = select(given.equals(given), given, run.x[i])
            self.knot.set(self.knot + 1)
            self.place.set(self.place + width)
            self.due.set(run.buffer("knots").gather(self.knot.now))
