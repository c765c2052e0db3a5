"""The one way to run a model: fix what varies and what is wanted, then run batches of values."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.base import options
from kermack.base.arrays import Floats, Indices
from kermack.base.errors import InputError
from kermack.base.methods import STEPPING, STOCHASTIC, method_named
from kermack.base.summary import number
from kermack.engines.kernels import kernel_of
from kermack.engines.protocol import Layout, Status, Variant
from kermack.engines.running.batch import Batch
from kermack.engines.running.failures import Failure
from kermack.engines.running.inputs import Refusals, Rows
from kermack.engines.running.launch import STIFF_FLOOR, Job, Settings, Steer
from kermack.model.model import Model

RTOL = 1e-8
MAX_VALUES = 250_000_000  # in one batch: 2 GB
MAX_OPERATIONS = 2e11  # in one run: a minute or so
_STIFF_OPERATIONS = 3e9  # about what SciPy takes to load and to solve a small model
_STIFF_VALUES = 1500  # the stiff solver factors a dense Jacobian
_IMPLICIT_OPERATIONS = 1e8  # about what the implicit method takes to compile
_IMPLICIT_VALUES = 120
_EVALUATIONS = 400_000
_ROUGH = {"rtol": 1e-5, "floor": 1e-2}


class Runner:
    """Runs ``model`` from ``start`` to ``until`` (by default the last of ``times``), recording at ``times``.

    ``vary`` names the parameters and initial values that each run is given. ``counts`` keeps the flows' totals,
    and ``history`` also records them and what interventions did, so that any expression can be observed.
    ``peaks`` is 1 for each compartment's peak, or 2 for each stratum's too. ``wide`` chooses between the kernel
    for one run and that for batches. ``effort`` scales the limits of work, and ``log`` is how many firings to keep.
    A stiff run goes to the implicit method, and failing that to a slow solver; without ``stiff``, it fails. With
    ``implicit``, every run starts there. Runs that are ``cycling`` through many periods go a hundred times later,
    since those too must follow each period.
    With ``fractions``, a method with chance need not start from whole people. ``resumed`` runs are a swarm's.
    """

    def __init__(
        self,
        model: Model,
        times: ArrayLike = (),
        *,
        vary: Sequence[str] = (),
        start: float = 0.0,
        until: float | None = None,
        method: str = "ode",
        dt: float | None = None,
        rtol: float | None = None,
        counts: bool = False,
        history: bool = False,
        peaks: int = 0,
        wide: bool = True,
        effort: float = 1.0,
        log: int = 0,
        stiff: bool = True,
        cycling: bool = False,
        fractions: bool = False,
        resumed: bool = False,
        implicit: bool = False,
    ) -> None:
        self.method = method_named(method)
        self.vary = [model._input(name) for name in vary]
        self.model = model = model._with_inputs(self.vary)
        self.system = system = model._system
        system.declared.require_calendar()
        self.times = np.array(times, float)
        end = float(self.times[-1] if until is None else until)
        if len(self.times) and not (
            start <= self.times[0] and self.times[-1] <= end and (self.times[1:] >= self.times[:-1]).all()
        ):
            raise InputError(
                f"the output times do not ascend from {start:g} to {end:g}", "Start earlier, or sort them."
            )
        if rtol is not None and not 1e-14 <= options.positive(rtol, "--rtol") <= 0.1:
            raise InputError(f"--rtol is {rtol:g}", "Give a tolerance from 1e-14 to 0.1.")
        stepping = method in STEPPING
        self.dt = 1.0 if dt is None else options.positive(dt, "--dt")
        step = self._step(start, end) if stepping else (1.0, 1.0)
        self.kernel = kernel = kernel_of(
            system,
            Variant(
                method, counts, history, min(peaks, 1 + bool(system.strata.rank)), wide, resumed, implicit
            ),
        )
        work = kernel.cost + 100
        most = 2e8 * effort if method == "exact" else max(MAX_OPERATIONS * effort / work, 2e4)
        if stepping and (end - start) / self.dt > most:
            raise InputError(
                f"--dt {self.dt:g} makes {(end - start) / self.dt:,.0f} steps, over this model's limit of {most:,.0f}",
                "Use a larger --dt" + ("." if resumed else " or a shorter --until."),
            )
        self._stiff = stiff and kernel.layout.n_values <= _STIFF_VALUES
        self.compiled = method == "ode" and kernel.layout.n_values <= _IMPLICIT_VALUES
        operations = _IMPLICIT_OPERATIONS if self.compiled else _STIFF_OPERATIONS
        stiff_steps = operations / work * (100 if cycling else 1) if self._stiff else np.inf
        padded = np.concatenate([self.times, [np.inf]])
        self._each = len(padded) * kernel.layout.columns + kernel.layout.size  # numbers that a run gives
        self.settings = Settings(
            padded, float(start), end, rtol or RTOL, STIFF_FLOOR * implicit, *step, most, stiff_steps
        )
        self.effort, self.log = effort, log if system.triggers else 0
        self._rows = Rows(kernel.program, self.vary, float(start), fractions)

    def given(self, model: Model) -> Runner:
        """This runner for a model of the same system, with other numbers."""
        twin = object.__new__(Runner)
        vars(twin).update(vars(self), model=model, _rows=Rows(self.kernel.program, (), self.settings.start))
        return twin

    def _step(self, start: float, end: float) -> tuple[float, float]:
        steps = (self.times[self.times < end] - start) / self.dt
        for time in self.times[: len(steps)][np.abs(steps - steps.round()) > 1e-9 * (1 + steps)][:1]:
            raise InputError(
                f"time {number(time, 6)} is not a whole number of steps of {self.dt:g} after the start",
                "Choose a --dt that divides the spacing of the times.",
            )
        ratio = Fraction(self.dt).limit_denominator(1_000_000)
        return (
            (float(ratio.numerator), float(ratio.denominator)) if float(ratio) == self.dt else (self.dt, 1.0)
        )

    def inputs(self, values: ArrayLike | None) -> dict[str, Any]:
        """The model's inputs, with a value per run for those that vary. ``values`` has a row per run."""
        if not self.vary:
            return self.model._inputs
        inputs, rows = dict(self.model._inputs), np.asarray(values, float).reshape(-1, len(self.vary))
        for column, name in enumerate(self.vary):
            inputs[name] = rows[:, column]
        return inputs

    def run(
        self,
        values: ArrayLike | None = None,
        *,
        runs: int = 1,
        initial: Floats | None = None,
        seed: int = 0,
        first_run: int = 0,
        threads: int | None = None,
        halt: bool = False,
        means: bool = False,
        steer: Steer | None = None,
    ) -> Batch:
        """Run each row of ``values``, or each row of ``initial`` states, or else the model ``runs`` times.

        A run that fails is marked, and its values are NaN; with ``halt``, its error is raised. With ``means``, the
        chain binomial takes the mean of each draw. A model with handles may be given a table to ``steer`` it by.
        """
        inputs = self.inputs(values)
        distinct = len(inputs[self.vary[0]]) if self.vary else 1 if initial is None else len(initial)
        runs = distinct if distinct != 1 else max(runs, len(steer.table)) if steer else runs
        check_size(runs * self._each)
        rows, refusals = self._rows(inputs, distinct, initial)
        job = Job(self.kernel, rows, runs, self.settings, self.log, steer)
        job.action = means
        faultless = not runs or job.run(first_run, seed, threads, halt and self.method in STOCHASTIC)
        batch = Batch(job, self.times, inputs, self.vary)
        if refusals or not faultless:
            self._mend(batch, job, refusals, halt, threads)
        return batch

    def _mend(self, batch: Batch, job: Job, refusals: Refusals, halt: bool, threads: int | None) -> None:
        """Give each failed run to another solver if one may succeed, and otherwise mark it."""
        status = job.summary[:, Layout.STATUS]
        for wrong, error in reversed(refusals):
            for run in np.flatnonzero(np.broadcast_to(wrong, len(status))).tolist():
                status[run] = Status.REFUSED
                batch.explanations[run] = functools.partial(error, run)
        if self._stiff and self.compiled and len(stiff := np.flatnonzero(status == Status.STIFF)):
            self._implicitly(batch, job, stiff, threads)
        for run in np.flatnonzero(status > Status.DONE).tolist():
            if status[run] != Status.REFUSED:
                self._retry(batch, job, run)
            if run in batch.explanations:
                if halt:
                    raise batch.error(run)
                job.series[run] = job.summary[run, Layout.LOGGED + 1 :] = np.nan

    def _implicitly(self, batch: Batch, job: Job, runs: Indices, threads: int | None) -> None:
        kernel = kernel_of(self.system, self.kernel.variant._replace(implicit=True))
        most = max(self.settings.max_steps * self.kernel.cost / kernel.cost / 20, 2e4)
        settings = self.settings._replace(floor=STIFF_FLOOR, max_steps=most)
        again = Job(
            kernel,
            job.rows[np.minimum(runs, len(job.rows) - 1)],
            len(runs),
            settings,
            self.log,
            job.steer.of(runs.tolist()),
        )
        again.run(0, 0, threads, False)
        done = again.summary[:, Layout.STATUS] == Status.DONE
        job.adopt(runs[done], again, done)
        batch.notes.update({"implicit": None} if done.any() else {})

    def _retry(self, batch: Batch, job: Job, run: int) -> None:
        inputs = {
            **batch.inputs,
            **{name: batch.inputs[name][min(run, len(job.rows) - 1)] for name in self.vary},
        }
        row = job.rows[min(run, len(job.rows) - 1)][None].copy()
        population = float(np.abs(row[0, self.kernel.program.n_constants :]).sum()) or 1.0
        first = job.summary[run].copy()

        def explain(summary: Floats = first) -> Exception:
            failure = Failure(self.kernel, inputs, summary, population)
            return failure.fault() or failure.defeat()

        batch.explanations[run] = explain
        mendable = self.method == "ode" and first[Layout.STATUS] in (
            Status.STUCK,
            Status.STIFF,
            Status.TOO_LONG,
        )
        if not mendable or Failure(self.kernel, inputs, first, population).fault():
            return
        for again, note in self._attempts(row, Status(int(first[Layout.STATUS])), job.steer.of([run])):
            if again.summary[0, Layout.STATUS] == Status.DONE:
                job.adopt(run, again, 0)
                del batch.explanations[run]
                batch.notes[note] = None
                return
            batch.explanations[run] = functools.partial(explain, again.summary[0])

    def _attempts(self, row: Floats, status: Status, steer: Steer) -> Iterator[tuple[Job, str]]:
        if self.kernel.program.jumpy:
            rough = self.settings._replace(
                rtol=max(self.settings.rtol, _ROUGH["rtol"]), floor=_ROUGH["floor"], stiff_steps=np.inf
            )
            job = Job(self.kernel, row, 1, rough._replace(max_steps=rough.max_steps / 20), self.log, steer)
            job.run(0, 0, 1, False)
            yield job, "rough"
        if self._stiff:
            from kermack.engines.running.stiff import solve_stiff

            # A run that is slow but not stiff is helped only if rounding noise was what held it back.
            effort = self.effort / 10 if status == Status.TOO_LONG else self.effort
            evaluations = max(int(_EVALUATIONS * effort), 6000)
            yield solve_stiff(Job(self.kernel, row, 1, self.settings, self.log, steer), evaluations), "stiff"


def check_size(numbers: int) -> None:
    if numbers > MAX_VALUES:
        raise InputError(
            f"the result would hold more than the limit of {MAX_VALUES:,} numbers",
            "Use a larger --every, a shorter --until, or fewer runs.",
        )
