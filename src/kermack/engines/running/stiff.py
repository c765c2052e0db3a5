"""Stiff runs that are too large or too hard for the compiled method, handed over to SciPy's LSODA.

Rates, conditions and interventions are still compiled.
"""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from enum import IntEnum
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.memo import kept
from kermack.base.progress import tell
from kermack.compiler import jit
from kermack.compiler.builder import Builder
from kermack.compiler.memory import Memory
from kermack.engines.kernels import Chassis, Kernel, Ode, program_of
from kermack.engines.protocol import Layout, Shared, Status, Variant
from kermack.engines.running.launch import STIFF_FLOOR, Job, address
from kermack.model.equations import System

_MOST_CRAWLS = 2000  # steps so short that the clock hardly moves
_LOCK = threading.Lock()  # older SciPy keeps LSODA's state in globals


class _Action(IntEnum):
    LOAD, RESTART, SLOPE, WATCH, RECORD, FINISH = range(6)


class _Parts(Ode):
    """The ODE kernel's parts, called one at a time. ``io`` passes the time in, and an answer out."""

    def emit(self) -> None:
        b = self.b
        self.io = b.memory(5)
        for action in b.cases(self.argument("action"), len(_Action)):
            if action == _Action.LOAD:
                self.storage.row.copy(self.buffer("rows").part(0, self.storage.row.size))
                self.load()
                self.io[0] = self.t
                continue
            self.t.set(self.io[0])
            if action == _Action.RESTART:
                self.restart()
            elif action == _Action.SLOPE:
                self.slope_now(self.k[0])
            elif action == _Action.WATCH:
                self.io[1] = self.watch.changed(self.frame()).number()
            elif action == _Action.RECORD:
                self.record()
            else:
                self.finish()
            self.io[2], self.io[3], self.io[4] = self.stop, self.due, self.longest


@kept
def _parts(system: System, variant: Variant, target: jit.Target) -> tuple[Kernel, _Parts]:
    parts = _Parts(Builder(1, target.native, persistent=True), program_of(system, "ode"), variant)
    return Kernel(parts, target), parts


def solve_stiff(like: Job, evaluations: int) -> Job:
    """One run. It first keeps troughs as the explicit solver does; rates that cancel to noise get a floor."""
    for floor in (STIFF_FLOOR, 1e-7):
        run = _Run(like, evaluations // 2)
        with _LOCK, warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            run.solve(floor)
        if run.job.summary[0, Layout.STATUS] not in (Status.STUCK, Status.TOO_LONG):
            break
    return run.job


class _Run:
    def __init__(self, like: Job, evaluations: int) -> None:
        kernel, parts = _parts(
            like.kernel.program.system, like.kernel.variant._replace(implicit=False), jit.target()
        )
        self.settings, self.budget = like.settings, evaluations
        self.job = Job(
            kernel, like.rows, 1, like.settings, 0 if like.log is None else like.log.shape[1], like.steer
        )
        self._space, self._shared = np.zeros(kernel.workspace + 8), np.zeros(Shared.SIZE, np.int64)
        self._headers = [self.job.header(address(self._shared), action) for action in _Action]
        self._call, self._address = kernel.machine.call, address(self._space)
        self.x, self.slope, self.io, self.summary, self.rates = map(
            self._view, (parts.x, parts.k[0], parts.io, parts.summary, parts.rates)
        )
        self.layout, self.watching = kernel.layout, bool(kernel.program.watched)
        self.tracks, self.unsigned_rates = (
            _tracks(parts),
            np.repeat([not c.signed for c in parts.flows.channels], parts.flows.sizes),
        )
        self.people = np.flatnonzero(~parts.system.signed_states())

    def _view(self, array: Any) -> Floats:
        assert isinstance(array, Memory)
        return self._space[array.offset : array.offset + array.size]

    def act(self, action: _Action, time: float, state: Floats | None = None) -> None:
        self.io[0] = time
        if state is not None:
            self.x[:] = state
        self._call(self._headers[action], self._address)

    def derivative(self, time: float, state: Floats) -> Floats:
        self.budget -= 1
        self.act(_Action.SLOPE, time, state)
        return self.slope.copy()

    def solve(self, floor: float) -> None:
        time = self.settings.start
        self.act(_Action.LOAD, time)
        time = float(self.io[0])
        self.population = np.abs(self.x).sum() or 1.0
        self.busiest, self.crawls = 0.0, 0
        while True:
            self.act(_Action.RESTART, time)
            if not self.summary[Layout.STATUS]:
                time = self.integrate(time, floor)
            if self.summary[Layout.STATUS]:
                break
        self.act(_Action.FINISH, time)

    def integrate(self, time: float, floor: float) -> float:
        """Go on to the next stop or change, and leave the state there."""
        from scipy.integrate import LSODA

        rtol, state, (stop, _, longest) = max(self.settings.rtol / 10, 1e-13), self.x.copy(), self.io[2:]
        atol = rtol * floor * self.population
        solver = LSODA(self.derivative, time, state, stop, rtol=rtol, atol=atol, max_step=longest)
        slope, changed = self.derivative(time, state), False
        while solver.status == "running" and not changed:
            solver.step()
            if solver.nfev % 256 < 2:
                tell(
                    "Solving a stiff model",
                    (time - self.settings.start) / (self.settings.end - self.settings.start),
                )
            status = self.fault(solver, atol)
            if status:
                self.summary[[Layout.STATUS, Layout.DETAIL]] = status, max(solver.t - time, 0)
                break
            curve, before, rising = solver.dense_output(), time, self.tracks @ slope > 0
            time, state, slope = solver.t, solver.y.copy(), self.slope.copy()
            change = self.first_change(curve, before, time) if self.watching else None
            if change is not None:
                time, state, changed = change, curve(change), True
                slope = self.derivative(time, state)
            while self.io[3] < time - 1e-12 * abs(time):
                self.act(_Action.RECORD, time, curve(self.io[3]))
            self.note_peaks(curve, before, time, rising & (self.tracks @ slope <= 0))
        state[self.people] = np.maximum(state[self.people], 0)
        self.x[:] = state
        return time

    def fault(self, solver: Any, atol: float) -> Status:
        self.crawls += solver.step_size is not None and solver.step_size < 1e-12 * abs(solver.t)
        if (
            solver.status == "failed"
            or self.crawls > _MOST_CRAWLS
            or not np.isfinite(self.derivative(solver.t, solver.y)).all()
        ):
            return Status.STUCK
        self.busiest = max(self.busiest, np.abs(self.rates).sum())
        noise = 1e-12 * self.population + 100 * self.settings.rtol * self.busiest
        negative = solver.y[self.people].min(initial=0) < -1e-10 * self.population - 1e3 * atol
        if negative or self.rates[self.unsigned_rates].min(initial=0) < -noise:
            return Status.BAD_RATE
        return Status.TOO_LONG if self.budget < 0 else Status.RUNNING

    def first_change(self, curve: Callable[[float], Floats], low: float, end: float) -> float | None:
        def differs(time: float) -> bool:
            self.act(_Action.WATCH, time, curve(time))
            return bool(self.io[1])

        high = next((time for time in np.linspace(low, end, 5)[1:].tolist() if differs(time)), None)
        while high is not None and low < (middle := (low + high) / 2) < high:
            self.budget -= 1
            low, high = (low, middle) if differs(middle) else (middle, high)
        return high

    def note_peaks(self, curve: Callable[[float], Floats], before: float, after: float, turning: Any) -> None:
        from scipy.optimize import minimize_scalar

        heights, times = self.summary[self.layout.peak], self.summary[self.layout.peak_time]
        moments = [after] if len(heights) else []
        for track in np.flatnonzero(turning & (self.tracks @ curve(after) > 0.9 * heights)):
            weights, gap = self.tracks[track], after - before
            best = minimize_scalar(
                lambda s, w=weights, h=gap: -w @ curve(before + s * h), bounds=(0, 1), options={"xatol": 1e-7}
            )
            moments.insert(0, before + best.x * gap)
        for moment in moments:
            values = self.tracks @ curve(moment)
            times[values > heights] = moment
            np.maximum(heights, values, out=heights)


def _tracks(parts: Chassis) -> Floats:
    """The matrix that sums a state into its tracks."""
    system, size = parts.system, parts.system.strata.size
    matrix = np.zeros((len(parts.layout.tracks), parts.layout.n_values))
    for track, name in enumerate(system.blocks if parts.variant.peaks else ()):
        states = np.arange(system.n_states)[system.states(name)]
        matrix[track, states] = 1
        if parts.variant.peaks > 1:
            matrix[len(system.blocks) + track * size + states % size, states] = 1
    return matrix
