"""The result of one run."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.protocol import Layout
from kermack.engines.results.drawing import needs_reading, observed, series_of
from kermack.engines.results.troughs import empty_trough
from kermack.engines.running import Batch, Plan, Runner
from kermack.model.default_series import drawn_names
from kermack.model.equations import Arrays, System
from kermack.model.model import Model
from kermack.model.moments import add_dates, time_cell, time_text, with_dates
from kermack.model.rates import Field, Generation
from kermack.tables.time import Times

if TYPE_CHECKING:
    import pandas as pd

_STRETCH = 0.025  # of the reproduction number
MOST_ROWS = 40  # of a printed table


class Peak(NamedTuple):
    """A compartment's highest value, and when it was first reached."""

    time: Any
    value: Any


class Firing(NamedTuple):
    """An intervention fired at ``time``, and was switched off at ``until`` if it was."""

    name: str
    time: float
    until: float | None = None


def by_name(system: System, states: Floats, counts: Floats | None = None) -> dict[str, Floats]:
    """Compartments, then flows, along the last axis: each summed over its strata, and then each stratum."""
    size = system.strata.size
    groups = [{name: states[..., system.states(name)] for name in system.blocks}]
    groups += [] if counts is None else [{name: counts[..., system.counts(name)] for name in system.counted}]
    named: dict[str, Floats] = {}
    for group in groups:
        named |= {name: values.sum(axis=-1) for name, values in group.items()}
        for name, values in group.items() if system.strata.rank else ():
            strata = values.reshape(*values.shape[:-1], -1, size).sum(axis=-2)
            named |= dict(zip(system.strata.labels(name), np.moveaxis(strata, -1, 0), strict=True))
    return named


def frame_of(
    model: Model, batch: Batch, drawn: Mapping[str, Floats], first_run: int | None = None
) -> pd.DataFrame:
    """``time``, the compartments, each flow's count since the row before, and the ``drawn`` observations.

    It is led by ``run`` if it is numbered. An observation takes its name from anything but a compartment.
    """
    import pandas as pd

    system, times = batch.system, batch.times
    counts = batch.series[:, :, system.n_states : batch.layout.n_values]
    named = by_name(system, batch.states, np.diff(counts, axis=1, prepend=0))
    whole = batch.method in STOCHASTIC and batch.ok.all()
    frame = pd.DataFrame(
        {name: values.ravel().astype(np.int64 if whole else float) for name, values in named.items()}
    )
    for name in system.declared.outputs:
        frame[name] = batch.series_of(name).ravel()
    for name, values in drawn.items():
        frame = frame.rename(columns={name: f"true_{name}"})
        counted = np.isfinite(values).all() and not (values % 1).any() and np.abs(values).max() < 2**53
        frame[name] = values.ravel().astype(np.int64 if counted else float)
    frame.insert(0, "time", np.tile(times, len(counts)), allow_duplicates=True)
    add_dates(model, frame)
    if first_run is not None:
        frame.insert(
            0, "run", np.repeat(np.arange(len(counts)) + first_run, len(times)), allow_duplicates=True
        )
    return frame


def clipped(
    title: str, header: Sequence[str], rows: Sequence[Sequence[Cell]], total: int | None = None
) -> Section:
    """A table of no more rows than a screen holds."""
    more = (len(rows) if total is None else total) - MOST_ROWS
    return Section(title, header, rows[:MOST_ROWS], [f"... and {more:,} more."] if more > 0 else [])


def _about_step(plan: Plan) -> Iterator[str]:
    """How far the chain binomial's step takes the runs from the model."""
    model, dt = plan.model, plan.dt or 0.0
    if plan.coarse:
        yield (
            f"The step is {dt:g}, the shortest within the limit of work, and the runs may still depend on it. "
            "Give a smaller --dt, or use --method exact."
        )
    if not (model.infected and model.infections):
        return
    system, inputs = model._system, dict(model._inputs)
    inputs |= dict(zip(plan.vary, plan.values[0], strict=True)) if plan.values is not None else {}
    state = Arrays(system, inputs).initial_state()
    generation = Generation(Field(system, inputs), state)
    own, implied = (float(generation.number(dt=step)[0]) for step in (0.0, dt))
    if implied > (1 + _STRETCH) * own:
        yield (
            f"Steps of {dt:g} lengthen every wait, so the reproduction number at the start is {number(implied, 3)} "
            f"in these runs, where the model's own (R0, if nobody is immune) is {number(own, 3)}. "
            f"{'Give a smaller --dt' if plan.chosen else 'Leave --dt out'}, or use --method exact."
        )


class Runs(Result):
    """What the results of a plan share: the ``model``, the ``method``, the output ``time``s and the ``seed``."""

    def __init__(self, plan: Plan, warnings: Iterable[str]) -> None:
        self._plan = plan
        self.model, self.method, self.time = plan.model, plan.method, plan.times
        self.seed = plan.seed if plan.random else None
        self.warnings = [
            *plan.model._warnings,
            *warnings,
            *(_about_step(plan) if plan.method == "binomial" else ()),
        ]

    def __iter__(self) -> Iterator[str]:
        return iter(self.model._system.blocks)

    def _heading(self, what: str) -> Section:
        plan = self._plan
        facts = [
            f"method {plan.method}",
            *([f"step {plan.dt:g}"] if plan.dt else []),
            *([f"seed {self.seed}"] * plan.random),
        ]
        return Section(
            self.model.name,
            notes=[f"{what} to {time_text(self.model, self.time[-1], 6)} ({', '.join(facts)})."],
        )

    def _seed_field(self) -> dict[str, Any]:
        dated = {"start": str(self.model.start)} if self.model._calendar else {}
        return dated if self.seed is None else {"seed": self.seed, **dated}

    @property
    def dates(self) -> Times | None:
        """The date of each output time, if the model has a calendar."""
        return self.model._calendar.column(self.time) if self.model._calendar else None

    def _stored(self, states: Floats | None, name: str) -> Floats | None:
        """A compartment's series, if ``name`` is one and the states are at hand."""
        if not isinstance(name, str):
            raise InputError(
                f"a result is indexed by a name, not by {name!r:.40}", 'Write, for example: result["I"]'
            )
        system = self.model._system
        if states is None or name not in system.blocks:
            return None
        own = system.states(name)
        return states[..., own.start] if own.stop - own.start == 1 else states[..., own].sum(axis=-1)


class Simulation(Runs):
    """One run. ``result["I"]`` is a series at ``time``, and so is any expression, such as ``"new(infection)"``."""

    _view = "plots.time_series:draw_run"

    def __init__(self, plan: Plan, batch: Batch) -> None:
        Runs.__init__(self, plan, batch.warnings().values())
        if plan.method not in STOCHASTIC and (trough := empty_trough(plan.model, batch)):
            self.warnings.append(trough[1])
        self._batch = batch

    def __reduce__(self) -> tuple[Any, ...]:
        return one_run, (self._plan,)  # the batch holds machine code, and the plan gives the same run again

    def __getitem__(self, name: str) -> Floats:
        stored = self._stored(self._batch.series[0], name)
        if stored is not None:
            return stored
        if name in self._observed:
            return cast(Floats, self._observed[name][0])
        again = name in drawn_names(self.model) or needs_reading(self.model, name)
        whole = series_of(self._plan, name) if again else self._batch.series_of(name)
        return cast(Floats, whole[0])

    @functools.cached_property
    def _observed(self) -> dict[str, Floats]:
        return observed(self._plan) if self.model._system.declared.observations else {}

    @functools.cached_property
    def _ends(self) -> dict[str, float]:
        batch = self._batch
        values, n = batch.summary[0, batch.layout.values], batch.system.n_states
        return {
            name: float(value) for name, value in by_name(batch.system, batch.final[0], values[n:]).items()
        }

    @property
    def final(self) -> dict[str, float]:
        """The value at the end of each compartment, and of the model's ``outputs``."""
        outputs = {name: float(self[name][-1]) for name in self._batch.system.declared.outputs}
        return {name: self._ends[name] for name in self._batch.layout.tracks} | outputs

    @property
    def totals(self) -> dict[str, float]:
        """How many took each flow."""
        return dict(list(self._ends.items())[len(self._batch.layout.tracks) :])

    @property
    def final_size(self) -> float | None:
        """Infections of people after the start; None if the model does not say which flows those are."""
        return sum(self._ends[name] for name in self.model.cases) if self.model.cases else None

    @property
    def peaks(self) -> dict[str, Peak]:
        """Each compartment's peak, located between the output times."""
        summary, layout = self._batch.summary[0], self._batch.layout
        return dict(
            zip(
                layout.tracks,
                map(Peak, summary[layout.peak_time].tolist(), summary[layout.peak].tolist()),
                strict=True,
            )
        )

    @property
    def interventions(self) -> list[Firing]:
        """Each firing, in order of time."""
        firings: list[Firing] = []
        latest: dict[int, int] = {}
        for time, index, on in self._batch.firings(0):
            if on:
                latest[index] = len(firings)
                firings.append(Firing(self._batch.system.triggers[index].name, time))
            else:
                firings[latest[index]] = firings[latest[index]]._replace(until=time)
        return firings

    def to_pandas(self) -> pd.DataFrame:
        """``time``, the compartments, then each flow's count since the row before."""
        return frame_of(self.model, self._batch, self._observed)

    def _fields(self) -> dict[str, Any]:
        return {
            "final": self.final,
            "peaks": {name: with_dates(self.model, peak._asdict()) for name, peak in self.peaks.items()},
            "totals": self.totals,
            "interventions": [
                with_dates(self.model, {k: v for k, v in each._asdict().items() if v is not None})
                for each in self.interventions
            ],
            **self._seed_field(),
        }

    def _sections(self) -> list[Section]:
        unit, peaks, firings = self.model.time_unit, self.peaks, self.interventions
        when = functools.partial(time_cell, self.model)
        tops = {name: (peak.value, when(peak.time)) for name, peak in peaks.items()}
        rows = [(name, *tops.get(name, (None, None)), value) for name, value in self.final.items()]
        sections = [
            self._heading("One run"),
            clipped("Compartments", ("", "peak", f"on {unit}", "at the end"), rows),
            clipped("Flows", ("", "total"), list(self.totals.items())),
        ]
        if self._observed:
            drawn: list[Sequence[Cell]] = [
                (name, values.max(), when(self.time[values.argmax()]), values.sum())
                for name, values in self._observed.items()
            ]
            sections.append(clipped("Drawn observations", ("", "most", f"on {unit}", "sum"), drawn))
        fired = {each.name for each in firings}
        idle: list[Sequence[Cell]] = [
            (t.name, "never", None) for t in self._batch.system.triggers if t.name not in fired
        ]
        if firings or idle:
            sections.append(
                clipped(
                    "Interventions",
                    ("", f"fired on {unit}", "ended"),
                    [*((f.name, when(f.time), when(f.until)) for f in firings), *idle],
                )
            )
        return sections


def single_runner(plan: Plan, log: int = 256) -> Runner:
    return plan.runner(history=True, peaks=2, wide=False, log=log)


def one_run(plan: Plan, runner: Runner | None = None) -> Simulation:
    """Run a plan once; and again if more interventions fired than the log had room for."""
    runner = runner or single_runner(plan)
    batch = plan.run(runner)
    if runner.log and (logged := int(batch.summary[0, Layout.LOGGED])) > runner.log:
        batch = plan.run(single_runner(plan, logged))
    return Simulation(plan, batch)
