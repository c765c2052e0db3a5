"""What a batch of runs gave."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import KermackError
from kermack.base.methods import STEPPING
from kermack.base.summary import number
from kermack.engines.protocol import Layout, Status
from kermack.engines.running.launch import Job
from kermack.engines.running.trace import Trace
from kermack.model.equations import STATEFUL

LONG_STEP = 0.5  # of the shortest mean wait: the chain binomial then stretches that wait by a quarter


class Batch(Trace):
    """Every array leads with the run. Those of a failed run are NaN."""

    def __init__(self, job: Job, times: Floats, inputs: dict[str, Any], vary: Sequence[str]) -> None:
        kernel, self.settings = job.kernel, job.settings
        Trace.__init__(self, kernel.program.system, times, job.series[:, :-1], inputs, vary)
        self.layout, self.method = kernel.layout, kernel.variant.method
        self.summary, self.log = job.summary, job.log
        self.explanations: dict[int, Callable[[], Any]] = {}
        self.notes: dict[str, None] = {}  # the other solvers that were used: "implicit", "stiff", "rough"

    @property
    def dt(self) -> float:
        return self.settings.ticks / self.settings.per

    @property
    def source(self) -> Batch:
        return self

    @property
    def ok(self) -> Flags:
        return np.equal(self.summary[:, Layout.STATUS], Status.DONE)

    @property
    def failed(self) -> Flags | None:
        return ~self.ok if self.explanations else None

    def error(self, run: int) -> KermackError:
        """Why a run failed."""
        error: KermackError = self.explanations[run]()
        return error

    @property
    def final(self) -> Floats:
        """Run, state."""
        final = self.summary[:, self.layout.values][:, : self.system.n_states]
        return final if self.system.declared.signed else np.maximum(final, 0)

    def total(self, flow: str) -> Floats:
        """How many took a flow, in all strata. Needs ``counts``."""
        totals: Floats = self.summary[:, self.layout.values][:, self.system.n_states :][
            :, self.system.counts(flow)
        ].sum(axis=1)
        return totals

    def peak(self, track: str) -> tuple[Floats, Floats]:
        """The time and the height of a compartment's peak. Needs ``peaks``."""
        index = self.layout.tracks.index(track)
        return self.summary[:, self.layout.peak_time.start + index], self.summary[
            :, self.layout.peak.start + index
        ]

    def firings(self, run: int) -> list[tuple[float, int, bool]]:
        """The time, the intervention's index, and whether it began or ended. Needs ``log``."""
        entries = [] if self.log is None else self.log[run, : int(self.summary[run, Layout.LOGGED])].tolist()
        return [(time, int(index), bool(on)) for time, index, on in entries]

    def firing_times(self) -> Floats:
        """Those times by run, and NaN after a run's last."""
        counts = np.nan_to_num(self.summary[:, [Layout.LOGGED]])
        times = np.zeros((self.runs, 0)) if self.log is None else self.log[:, : int(counts.max()), 0]
        return np.where(np.arange(times.shape[1]) < counts, times, np.nan)

    def outcome(self, kind: str, name: str) -> Floats:
        """A compartment's "final", "peak" or "peak_time", a flow's "total", or when an intervention first "fired"."""
        if kind == "final":
            return np.asarray(self.final[:, self.system.states(name)].sum(axis=1))
        if kind == "fired":
            return self.summary[
                :, self.layout.first.start + [each.name for each in self.system.triggers].index(name)
            ]
        return self.total(name) if kind == "total" else self.peak(name)[kind == "peak"]

    def warnings(self) -> dict[str, str]:
        """What the engine noticed about these runs, by topic."""
        found = {}
        if "rough" in self.notes:
            found["rough"] = (
                "A rate that switches with the state flips back and forth at its threshold, so the run is accurate "
                "to about three digits only. Smooth the switch, or make it an intervention with when and until."
            )
        graph = self.system.graph
        for index, each in enumerate(self.system.triggers if self.method in ("ode", "exact") else ()):
            continuous = ["time", *STATEFUL] if self.method == "ode" else ["time"]
            tested = graph.beneath([] if each.when is None else [each.when])
            idle = not (self.summary[:, self.layout.fired.start + index] > 0).any()
            if idle and any(graph[n].op == "eq" and graph.reads(n, continuous) for n in tested):
                found[each.name] = (
                    f'Intervention "{each.name}" never fired: it tests with ==, and a value that changes '
                    "continuously passes without being met. Use >= or <=, or at for a time."
                )
        flows = self.system.declared.flows
        if self.method == "exact" and (noisy := [name for name, flow in flows.items() if flow.noise]):
            found["noise"] = (
                f'The exact method leaves out the noise on flow "{noisy[0]}". For that, use --method binomial.'
            )
        if self.method not in STEPPING:
            return found
        summary = self.summary[self.ok]
        strain, missed = summary[:, Layout.DETAIL].max(initial=0), summary[:, Layout.OFF_GRID]
        if self.method == "discrete" and strain > 0:
            found["capped"] = (
                f"The step (dt = {self.dt:g}) is too long for these rates: more people would leave a compartment than "
                "it holds, so its outflows were scaled down to that. Use a smaller --dt, or --method ode."
            )
        if self.method == "binomial" and strain > LONG_STEP:
            found["long"] = (
                f"The step (dt = {self.dt:g}) is long against the fastest rate, at which people wait only "
                f"{number(self.dt / strain, 2)} {self.system.declared.time_unit}s. Use a smaller --dt, or --method exact."
            )
        if not np.isnan(missed).all():
            found["off grid"] = (
                f"Something changes at time {number(np.nanmin(missed), 6)}, which falls inside a step (dt = {self.dt:g}) "
                "and so takes effect only at the next. Choose a --dt that divides that time."
            )
        return found
