"""``bifurcation``: where a model settles, against one parameter."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.analysis.dynamics.attractors import LONGEST_CYCLE, Attractor, Strobe, chaotic, repels
from kermack.analysis.dynamics.continuation import Branch, Change, Continuation
from kermack.analysis.dynamics.initial_states import conserved
from kermack.analysis.equilibria import season, steady
from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, KermackError
from kermack.base.options import not_negative
from kermack.base.progress import part
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import clipped, varied
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.default_series import subject
from kermack.model.model import Model
from kermack.model.moments import time_given
from kermack.model.rates import clock_of, timing_of

if TYPE_CHECKING:
    import pandas as pd

MAX_VALUES = 10_000
MAX_STARTS = 100
MAX_LOOKS = 5_000  # periods recorded in a run
MAX_PERIODS = 50_000_000  # in all runs together
_SKIPPED, _KEPT = 136, 64  # periods
_RANGE_VALUES = 61  # where a range is given without a count


class Bifurcation(Result):
    """``of`` against the ``values`` of ``parameter``.

    Without seasons, ``branches`` holds stretches of equilibria and ``points`` the bifurcations between them. If
    the model is ``seasonal``, ``attractors`` holds what the runs settle on at each value.
    """

    _view = "plots.bifurcation:draw_bifurcation"

    def __init__(self, model: Model, parameter: str, values: Floats, of: str) -> None:
        self.model, self.parameter, self.values, self.of = model, parameter, values, of
        self.seasonal = False
        self.branches: list[Branch] = []
        self.points: list[Change] = []
        self.attractors: list[Attractor] = []
        self.warnings = list(model._warnings)
        self._periods: dict[float, float] = {}
        self._notes: list[str] = []

    def to_pandas(self) -> pd.DataFrame:
        """A row for each point of the diagram: the parameter, the level of ``of``, and what it belongs to."""
        import pandas as pd

        rows: list[tuple[Any, ...]]
        if self.seasonal:
            more = ["attractor", "cycle", "lyapunov"]
            rows = [
                (each.value, level, i, each.cycle, each.lyapunov)
                for i, each in enumerate(self.attractors)
                for level in each.levels
            ]
        else:
            more = ["branch", "kind", "stable"]
            rows = [
                (*point, i, each.kind, each.stable)
                for i, each in enumerate(self.branches)
                for point in zip(each.values, each.levels, strict=True)
            ]
        frame = pd.DataFrame(rows, columns=range(5))
        frame = frame.astype({3: "Int64"}) if self.seasonal else frame
        return frame.set_axis([self.parameter, self.of, *more], axis=1)

    def _fields(self) -> dict[str, Any]:
        return {
            "parameter": self.parameter,
            "values": self.values,
            "of": self.of,
            "seasonal": self.seasonal,
            "branches": [each._asdict() for each in self.branches],
            "points": [each._asdict() for each in self.points],
            "attractors": [each._asdict() for each in self.attractors],
        }

    def _behaviour(self, attractor: Attractor) -> str:
        if attractor.cycle:
            return str(attractor.cycle)
        return "chaos" if chaotic(attractor, self._periods[attractor.value]) else "none"

    def _overview(self) -> Section:
        """A row for each length of cycle."""
        kinds: dict[str, list[Attractor]] = {}
        for each in sorted(self.attractors, key=lambda each: each.cycle or math.inf):
            kinds.setdefault(self._behaviour(each), []).append(each)
        rows: list[Sequence[Cell]] = []
        for words, members in kinds.items():
            values = {each.value for each in members}
            exponent = np.fmax.reduce([each.lyapunov for each in members])
            trough = np.fmin.reduce([each.trough for each in members])
            rows.append((words, min(values), max(values), len(values), exponent, trough))
        header = (
            "cycle (periods)",
            f"{self.parameter} from",
            "to",
            "values",
            "largest exponent",
            f"lowest {self.of}",
        )
        return clipped("Attractors", header, rows)

    def _sections(self) -> list[Section]:
        name, values = self.parameter, self.values
        span = f"{len(values):,} values of {name} from {number(values[0])} to {number(values[-1])}"
        what = f"{self.of} {'once a period' if self.seasonal else 'at equilibrium'}, for {span}."
        heading = Section(self.model.name, notes=[what, *self._notes])
        if self.seasonal:
            return [heading, self._overview()]
        words = {True: "stable", False: "unstable", None: "neutral"}
        branches = [
            (each.kind, words[each.stable], *each.values[[0, -1]], *each.levels[[0, -1]])
            for each in self.branches
        ]
        header = ("", "", f"{name} from", "to", f"{self.of} from", "to")
        points = [(each.kind, number(each.value, 6), each.level) for each in self.points]
        sections = [heading, clipped("Branches", header, branches)]
        return sections + [clipped("Bifurcations", ("", name, self.of), points)] * bool(points)

    def _lost(self, failures: Sequence[tuple[float, KermackError]]) -> None:
        """Say which values gave nothing. If all did, that is the error."""
        if len(failures) >= len(self.values):
            raise failures[0][1]
        for value, error in sorted(failures, key=lambda failure: failure[0])[:1]:
            self.warnings.append(
                f"{len(failures):,} of {len(self.values):,} values are left out. The first, "
                f"{self.parameter} = {value:g}: {error.message}."
            )

    def _follow(self) -> None:
        continuation = Continuation(self.model, self.parameter, self.of)
        self.branches, self.points = continuation(self.values)
        self._notes += continuation.notes
        self._lost(continuation.failures)
        if not self.branches and continuation.notes:
            raise InputError(
                self._notes[0].replace("are skipped", "cannot be followed").rstrip("."), "Use sweep."
            )
        if not self.branches:
            self.warnings.append("No equilibrium was found at any of these values.")

    def _strobe(
        self, periods: Floats, skip: float | None, until: float | None, starts: int, threads: int | None
    ) -> None:
        self.seasonal, self._periods = True, dict(zip(self.values.tolist(), periods.tolist(), strict=True))
        # What is conserved at one special value, such as a death rate of 0, may not be at the others.
        usual = _legal(self.model, self.parameter, self.values[len(self.values) // 2 :][:3]).values()
        laws, failures, notes = conserved(next(iter(usual), self.model)), [], dict[str, str]()
        model, lengths = self.model._with_inputs([self.parameter]), np.unique(periods).tolist()
        looks = [_looks(period, skip, until, starts * len(periods)) for period in lengths]
        for done, (period, kept) in enumerate(zip(lengths, looks, strict=True)):
            patient = skip is None and until is None
            strobe = Strobe(
                model,
                self.parameter,
                self.of,
                period,
                kept,
                laws,
                starts=starts,
                patient=patient,
                threads=threads,
            )
            with part("Following the seasons", done / len(lengths), 1 / len(lengths)):
                self.attractors += strobe(self.values[periods == period])
            failures += strobe.failures
            notes |= strobe.notes
        self.attractors.sort(key=lambda each: each.value)
        self._lost(failures)
        unit = self.model.time_unit
        length = f" of {number(lengths[0], 6)} {unit}{'s' * (lengths[0] != 1)}" if len(lengths) == 1 else ""
        self._notes.append(
            f"{starts} start{'s' * (starts != 1)} each, seen for {len(looks[0]) - 1:,} periods{length} "
            f"after the first {looks[0].start:,}. Exponents are per {unit}."
        )
        self.warnings += [*notes.values(), *self._doubts(min(LONGEST_CYCLE, len(looks[0]) // 2))]

    def _doubts(self, longest: int) -> list[str]:
        def where(found: list[Attractor]) -> str:
            count = len({each.value for each in found})
            first = f"{self.parameter} = {found[0].value:.4g}"
            return f"At {first}" if count == 1 else f"At {count:,} values, the first {first}"

        doubts = []
        if found := [each for each in self.attractors if self._behaviour(each) == "none"]:
            doubts.append(
                f"{where(found)}, a run neither repeats within {longest} periods nor is clearly chaotic. It may be "
                "quasi-periodic, or still settling: try a larger --skip."
            )
        if found := [each for each in self.attractors if repels(each, self._periods[each.value])]:
            doubts.append(
                f"{where(found)}, the only cycle found is unstable. Does the model start with no infection?"
            )
        if found := [each for each in self.attractors if math.isnan(each.lyapunov)]:
            doubts.append(
                f"{where(found)}, there is no exponent: the state alone does not settle the next period, "
                "as when an intervention remembers that it has fired."
            )
        return doubts


def _looks(period: float, skip: float | None, until: float | None, runs: int) -> range:
    """After how many periods the runs are looked at."""
    last = None if until is None else math.floor(until / period * (1 + 1e-9))
    if skip is not None:
        first = math.ceil(skip / period * (1 - 1e-9))
    else:
        first = _SKIPPED if last is None else max(last - _KEPT, last // 2)
    last = first + _KEPT if last is None else last
    if not 4 <= last - first <= MAX_LOOKS:
        raise InputError(
            f"between --skip and --until there are {max(last - first, 0):,} periods of {period:g}",
            f"Leave from 4 to {MAX_LOOKS:,}. Both are times in the model's unit, not numbers of periods.",
        )
    if runs * last > MAX_PERIODS:
        raise InputError(
            f"{runs:,} runs of {last:,} periods are over the limit of {MAX_PERIODS:,} periods in all",
            "Use fewer values or --starts, or a smaller --skip or --until.",
        )
    return range(first, last + 1)


def _one_parameter(model: Model, vary: Any) -> tuple[str, Floats]:
    texts = [vary] if isinstance(vary, str) else vary
    if isinstance(texts, list | tuple):
        vary = [f"{t}:{_RANGE_VALUES}" if isinstance(t, str) and t.count(":") == 1 else t for t in texts]
    levels = varied(vary)
    if len(levels) != 1:
        raise InputError(
            "a bifurcation diagram varies one parameter", "Give the others one value each, with --set."
        )
    ((name, values),) = levels.items()
    if len(values) > MAX_VALUES:
        raise InputError(f"there are {len(values):,} values, over the limit of {MAX_VALUES:,}", "Use fewer.")
    return str(model._find(name)[1]), np.unique(values)


def _legal(model: Model, name: str, values: Floats) -> dict[float, Model]:
    """The model at each of the values that it allows. The runs report the others."""
    found = {}
    for value in values.tolist():
        with contextlib.suppress(InputError):
            found[value] = model.set({name: value})
    return found


def _periods(model: Model, name: str, values: Floats, period: float | None) -> Floats | None:
    """The forcing period at each value, or None if nothing is seasonal at any."""
    if not clock_of(model._system).signals and not model._system.triggers:
        if period is not None:
            raise InputError(
                "--period is given, but nothing in this model changes with time", "Leave it out."
            )
        return None
    model = model._with_inputs([name])
    few = _legal(model, name, values[np.unique(np.linspace(0, len(values) - 1, 7).astype(int))]) or {
        math.nan: model
    }
    if period is not None:
        for each in few.values():
            timing_of(each._system, each._inputs, period)
        return np.full(len(values), float(period))
    lengths = {season(each) for each in few.values()} - {None}
    if not lengths and all(map(steady, few.values())):
        return None
    periods = dict.fromkeys(values.tolist(), next(iter(lengths), None))
    if len(lengths) > 1:
        periods |= {value: season(each) for value, each in _legal(model, name, values).items()}
    if None in periods.values():
        raise InputError(
            "the rates change with time, with no period that can be told from the model, so it never settles",
            "If they do repeat, give --period. Otherwise make them constant with --set, or use sweep.",
        )
    return np.array(list(periods.values()))


def bifurcation(
    model: ModelLike,
    vary: Mapping[str, Any] | Sequence[str] | str,
    *,
    of: str | None = None,
    skip: Any = None,
    until: Any = None,
    starts: int = 5,
    period: float | None = None,
    threads: int | None = None,
    **changes: Unpack[Changes],
) -> Bifurcation:
    """Where a model settles, for each value of one parameter: ``vary="beta=0.1:2:200"``.

    Without seasons, this gives the level of ``of`` along each branch of equilibria, and the bifurcations. With
    seasons or a repeating intervention, each value is run from several ``starts`` and looked at once a ``period``,
    from time ``skip`` to ``until``. By default that is 64 periods after 136, or later for runs that settle slowly.
    """
    ready = prepared(model, **changes)
    name, values = _one_parameter(ready, vary)
    skip = None if skip is None else not_negative(time_given(ready, skip, "--skip"), "--skip")
    until = None if until is None else options.positive(time_given(ready, until, "--until"), "--until")
    starts, threads = options.whole(starts, "--starts", MAX_STARTS), options.thread_count(threads)
    result = Bifurcation(ready, name, values, subject(ready, of))
    periods = _periods(ready, name, values, period)
    if periods is None:
        result._follow()
        if skip is not None or until is not None:
            result.warnings.append("Nothing here is seasonal, so --skip and --until have no effect.")
    else:
        result._strobe(periods, skip, until, starts, threads)
    return result._announced()
