"""``course``: the effective reproduction number and the successive peaks along a run."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from kermack.analysis.equilibria import Search, equilibria_obstacle
from kermack.analysis.threshold import Baseline, baseline_of, first_wave, is_closed
from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.base.summary import Section, number
from kermack.engines.results import Peak, clipped, one_run
from kermack.engines.running import Runner, make_plan, round_step
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.default_series import per_interval, subject
from kermack.model.moments import time_cell, time_given, time_text, with_dates
from kermack.model.rates import MAX_DENSE, Field, effective_number

if TYPE_CHECKING:
    import pandas as pd

MAX_EVENTS = 5000  # peaks, or crossings
_RTOL = 1e-10
_FAINT = 1e-6  # a relative rise or fall that may be the solver's error


class Crossing(NamedTuple):
    """The effective reproduction number passes 1, in the ``direction`` "down" or "up"."""

    time: float
    direction: str


def natural_period(base: Baseline) -> float | None:
    """The period of small oscillations about the endemic equilibrium."""
    if equilibria_obstacle(base) or is_closed(base):
        return None
    spirals = [each for each in Search(base).equilibria() if each.period and each.kind != "disease-free"]
    return max(spirals, key=lambda each: each.stable).period if spirals else None


def followed(base: Baseline, of: Any) -> str:
    """The expression whose peaks are wanted, checked."""
    if not isinstance(of, str | None):
        raise InputError(f"--of is {of!r:.40}", 'Give a compartment or an expression, such as "I".')
    text = subject(base.model, of or None)
    if per_interval(base.model, text):
        raise InputError(
            "--of uses new(), which has no value at a moment", "Name the flow itself, for its rate."
        )
    return text


def _tops(values: Floats) -> list[int]:
    """The indices of the maxima that stand clear of what comes before and after them."""
    slopes = np.sign(np.diff(values))
    turns = [0, *(np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist(), len(values) - 1]
    tops, rising, extreme = [], False, 0
    for index in turns:
        gain = (values[index] - values[extreme]) * (1 if rising else -1)
        if gain > 0:
            extreme = index
        elif -gain > _FAINT * max(abs(values[index]), abs(values[extreme])) + 1e-200:
            tops += [extreme] * rising
            rising, extreme = not rising, index
    return tops


class Course(Result):
    """One run: at each ``time``, the effective reproduction number ``R_effective`` and the ``series`` of ``of``."""

    _view = "plots.course:draw_course"

    def __init__(self, base: Baseline, until: Any = None, every: Any = None, of: Any = None) -> None:
        self._base, self.model, self.of = base, base.model, followed(base, of)
        until = time_given(self.model, until, "--until")
        if until is None:
            until = max(first_wave(base), 8 * (self.natural_period or 0), 6 * (base.timing.period or 0))
            step = round_step(until, 20)
            until = step * math.ceil(until / step)
        if every is None:
            every = round_step(options.positive(until, "--until"), 1000)
        self._run = one_run(make_plan(self.model, {"until": until, "every": every, "rtol": _RTOL}))
        self.time, self.series, self.warnings = self._run.time, self._run[self.of], list(self._run.warnings)
        size = len(base.roles.carriers)
        self._obstacle = base.obstacle and f"There is no effective reproduction number. {base.obstacle}"
        if size > MAX_DENSE:
            self._obstacle = (
                f"The effective reproduction number along the run is skipped, because the model has {size:,} "
                f"infected states and the limit is {MAX_DENSE}."
            )
        self.warnings += filter(None, [self._obstacle])

    def __getitem__(self, name: str) -> Floats:
        return self._run[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._run)

    @functools.cached_property
    def R_effective(self) -> Floats:
        """How many one case would infect if the state and the rates stayed as they are at each time."""
        return np.full(len(self.time), np.nan) if self._obstacle else self._effective(self._run._batch)

    @functools.cached_property
    def natural_period(self) -> float | None:
        """The gap between peaks that the endemic equilibrium's eigenvalues predict for small waves."""
        return natural_period(self._base)

    @functools.cached_property
    def crossings(self) -> list[Crossing]:
        """Each time that ``R_effective`` passes 1, located between the output times."""
        if self._obstacle:
            return []
        times = self._scan(int(np.clip(1e5 / len(self._base.roles.carriers) ** 2, 100, 4000)))
        excess = self._at(times, self._effective) - 1
        clear = np.flatnonzero(np.abs(excess) > _FAINT)
        turns = self._limited(np.flatnonzero(np.diff(excess[clear] > 0)), "crossings")
        low, high, falling = times[clear[turns]], times[clear[turns + 1]], excess[clear[turns]] > 0
        for _ in range(9 if len(turns) else 0):
            grid, rows = np.linspace(low, high, 9, axis=1), np.arange(len(low))
            passed = (self._at(grid, self._effective) > 1) != falling[:, None]
            passed[:, 0], passed[:, -1] = False, True
            low, high = grid[rows, passed.argmax(axis=1) - 1], grid[rows, passed.argmax(axis=1)]
        return [
            Crossing(time, "down" if down else "up")
            for time, down in zip(high.tolist(), falling, strict=True)
        ]

    @functools.cached_property
    def peaks(self) -> list[Peak]:
        """Every peak of ``of`` after the start, located between the output times."""

        def observed(batch: Any) -> Any:
            return batch.series_of(self.of)[0]

        times = self._scan(int(np.clip(2e6 / self._base.system.n_states, 200, 40_000)))
        tops = self._limited(np.array(_tops(self._at(times, observed)), int), "peaks")
        if not len(tops):
            return []
        low, high, rows = times[tops - 1], times[tops + 1], np.arange(len(tops))
        for _ in range(6):
            grid = np.linspace(low, high, 17, axis=1)
            values = self._at(grid, observed)
            best = values.argmax(axis=1)
            low, high = grid[rows, np.maximum(best - 1, 0)], grid[rows, np.minimum(best + 1, 16)]
        return list(map(Peak, grid[rows, best].tolist(), values[rows, best].tolist()))

    @property
    def gaps(self) -> list[float]:
        """The times between successive peaks."""
        return [float(gap) for gap in np.diff([peak.time for peak in self.peaks])]

    def _limited(self, events: Any, what: str) -> Any:
        if len(events) > MAX_EVENTS:
            self.warnings.append(f"Only the first {MAX_EVENTS:,} of {len(events):,} {what} are given.")
        return events[:MAX_EVENTS]

    def _scan(self, count: int) -> Floats:
        """Times at which to look: evenly spaced, closer near the start, and on both sides of each intervention."""
        end = self.time[-1]
        fired = np.array([time for time, _, _ in self._run._batch.firings(0)])
        early = np.geomspace(end * 1e-7, end / 20, count // 10)
        return np.unique(np.concatenate([np.linspace(0, end, count), early, fired, fired * (1 - 1e-10)]))

    def _at(self, times: Floats, value: Callable[[Any], Floats]) -> Floats:
        ordered, places = np.unique(times, return_inverse=True)
        runner = Runner(
            self.model, ordered, until=self.time[-1], rtol=_RTOL, history=True, peaks=2, wide=False
        )
        return value(runner.run(halt=True))[places].reshape(times.shape)

    @staticmethod
    def _effective(batch: Any) -> Floats:
        return effective_number(Field.of(batch.arrays()), batch.states[0].T)

    def to_pandas(self) -> pd.DataFrame:
        """``time``, ``R_effective``, the compartments, then each flow's count since the row before."""
        frame = self._run.to_pandas()
        frame.insert(1 + bool(self.model._calendar), "R_effective", self.R_effective, allow_duplicates=True)
        return frame

    def _fields(self) -> dict[str, Any]:
        return {
            "of": self.of,
            **with_dates(self.model, {"time": self.time}),
            "R_effective": self.R_effective,
            "crossings": [with_dates(self.model, each._asdict()) for each in self.crossings],
            "peaks": [with_dates(self.model, each._asdict()) for each in self.peaks],
            "gaps": self.gaps,
            "natural_period": self.natural_period,
        }

    def _sections(self) -> list[Section]:
        return [
            Section(self.model.name, notes=[f"One run to {time_text(self.model, self.time[-1], 6)}."]),
            *self._events(),
        ]

    def _events(self) -> list[Section]:
        unit, sections = self.model.time_unit, []
        if not self._obstacle:
            rows = [("at the start", 0.0, float(self.R_effective[0]))]
            rows += [
                ("falls below 1" if c.direction == "down" else "rises above 1", c.time, 1.0)
                for c in self.crossings
            ]
            rows += [("at the end", float(self.time[-1]), float(self.R_effective[-1]))]
            sections.append(
                clipped(
                    "Effective reproduction number",
                    ("", unit, "value"),
                    [(a, time_cell(self.model, t), b) for a, t, b in rows],
                )
            )
        table = [
            (time_cell(self.model, peak.time), peak.value, gap)
            for peak, gap in zip(self.peaks, [None, *self.gaps], strict=False)
        ]
        peaks = clipped(f"Peaks of {self.of}", (unit, "value", "since the last") if table else (), table)
        notes = [*peaks.notes] if table else ["There is none after the start."]
        if self.natural_period:
            notes.append(
                f"Small waves about the endemic equilibrium come every {number(self.natural_period)} {unit}s."
            )
        return [*sections, peaks._replace(notes=notes)]


def course(
    model: ModelLike,
    *,
    until: Any = None,
    every: float | None = None,
    of: str | None = None,
    **changes: Unpack[Changes],
) -> Course:
    """Follow a run of the ODE: the effective reproduction number, when it crosses 1, and each peak of ``of``.

    ``of`` is a compartment or an expression: by default ``I``, or else all the infected. ``until`` defaults to the
    length of the outbreak, or of several waves. Crossings and peaks are located, whatever ``every`` is.
    """
    return Course(baseline_of(prepared(model, **changes)), until, every, of)._announced()
