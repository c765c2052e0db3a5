"""A run's own table of what some controls are from each knot on, and perhaps of states to take on there.

One kernel thus runs a different path of a parameter in each lane. With states, the spans between knots are independent,
so one run gives the derivative of every span in one direction.
"""

from __future__ import annotations

from kermack.compiler.values import Value, select
from kermack.engines.kernels.run_state import RunState


class Steering:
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
