"""``spectrum``: the cycles in a model's run or in a data series."""

from __future__ import annotations

import datetime
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack, cast

import numpy as np

from kermack.analysis.dynamics.fourier import Fourier, Wave
from kermack.analysis.equilibria import natural_wave, season
from kermack.base import options as checked
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.methods import STEPPING
from kermack.base.options import not_negative, spelled_out
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.running import OneRun, Running, RunOptions, apart, make_plan
from kermack.formats.changes import Changes, changed, prepared
from kermack.formats.loading import built_in_names
from kermack.model.default_series import needs_history, subject
from kermack.model.model import Model
from kermack.model.moments import time_given
from kermack.tables.cells import DataOptions

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 2_000_000
_FEWEST_POINTS = 8
_USUAL_POINTS = 4096
_POINTS_A_CYCLE = 64
_RTOL = 1e-11  # damped waves fade to a small share of the level that they ride on
_MODEL_SUFFIXES = (".toml", ".xml", ".sbml")


class SourceOptions(OneRun, Changes, DataOptions, total=False):
    """The options of a model, or those of a table."""


class _Series(NamedTuple):
    name: str
    of: str
    unit: str | None
    time: Floats
    values: Floats
    noise: float  # as a share of the largest value
    warnings: list[str]
    model: Model | None = None
    natural: float | None = None
    forcing: float | None = None
    seed: int | None = None


class Spectrum(Result):
    """The ``amplitude`` at each ``frequency`` in ``series``, which is ``of`` at ``time``, and the ``peaks``.

    A peak has a ``frequency``, a ``period`` and an ``amplitude``; the strongest comes first. ``model`` is None
    for data. ``natural_period`` and ``forcing_period`` are None where there is none.
    """

    _view = "plots.spectrum:draw_spectrum"

    def __init__(self, source: _Series) -> None:
        self.model, self.of, self.time_unit, self.seed = source.model, source.of, source.unit, source.seed
        self.time, self.series = source.time, source.values
        self.natural_period, self.forcing_period = source.natural, source.forcing
        self._name = source.name
        fourier = Fourier(self.series, float(self.time[-1] - self.time[0]) / (len(self.time) - 1))
        floor = source.noise * float(np.nanmax(np.abs(self.series)))
        self.mean = fourier.mean
        self.frequency, self.amplitude = fourier.curve()
        self.peaks: list[Wave] = fourier.peaks(floor)
        self.warnings = [*source.warnings, *self._doubts(fourier.trend(), floor)]

    def _doubts(self, trend: float, floor: float) -> list[str]:
        if not self.peaks and trend <= floor:
            advice = " If it has waves that die out, use a smaller --skip." if self.model else ""
            return [f"{self.of} is constant over this span, so it has no cycles.{advice}"]
        if not self.peaks:
            return [f"{self.of} rises or falls over this span without repeating, so it has no cycles."]
        if trend > self.peaks[0].amplitude:
            return [
                f"A trend or a single wave in {self.of} is larger than any cycle, so the peaks may mislead. "
                "Leave it out with --skip, or use a longer series."
            ]
        if (cycles := (self.time[-1] - self.time[0]) / self.peaks[0].period) < 3:
            return [f"The series spans only {cycles:.1f} of its strongest cycle, so that period is rough."]
        return []

    def to_pandas(self) -> pd.DataFrame:
        """``frequency``, ``period`` and ``amplitude``, along the whole curve."""
        import pandas as pd

        return pd.DataFrame(
            {"frequency": self.frequency, "period": 1 / self.frequency, "amplitude": self.amplitude}
        )

    def _fields(self) -> dict[str, Any]:
        return {
            "of": self.of,
            "time_unit": self.time_unit,
            "skip": self.time[0],
            "until": self.time[-1],
            "mean": self.mean,
            "peaks": [peak._asdict() for peak in self.peaks],
            "natural_period": self.natural_period,
            "forcing_period": self.forcing_period,
            **({} if self.seed is None else {"seed": self.seed}),
        }

    def _origin(self, peak: Wave) -> str:
        """Which known period a peak is, or is a multiple or a fraction of."""
        reach = 0.25 / (self.time[-1] - self.time[0])
        if self.forcing_period:
            for parts in range(1, 5):
                count = round(peak.frequency * self.forcing_period * parts)
                if count and abs(peak.frequency - count / parts / self.forcing_period) < reach:
                    return "forcing" + f" × {parts}" * (parts > 1) + f" / {count}" * (count > 1)
        if self.natural_period and abs(peak.period / self.natural_period - 1) < 0.05:
            return "natural"
        return ""

    def _lasting(self, period: float) -> str:
        figure = number(period)
        return f"{figure} {self.time_unit}{'s' * (figure != '1')}" if self.time_unit else figure

    def _fading(self) -> bool:
        first, *_, last = (np.ptp(part) for part in np.array_split(self.series, 3))
        return bool(self.model and self.peaks and last < 0.5 * first)

    def _sections(self) -> list[Section]:
        unit = self.time_unit
        facts: list[Sequence[Cell]] = [
            ("series", f"{self.of}, {len(self.time):,} values"),
            (f"{unit}s" if unit else "time", f"{number(self.time[0], 6)} to {number(self.time[-1], 6)}"),
            ("mean", self.mean),
        ]
        known = {"natural period": self.natural_period, "forcing period": self.forcing_period}
        facts += [(label, self._lasting(period)) for label, period in known.items() if period]
        facts += [] if self.seed is None else [("seed", str(self.seed))]
        header = [f"period ({unit}s)" if unit else "period", "frequency", "amplitude", ""]
        rows = [(peak.period, peak.frequency, peak.amplitude, self._origin(peak)) for peak in self.peaks]
        notes = ["The waves fade, so their amplitude is an average over the span."] * self._fading()
        return [Section(self._name, rows=facts)] + [Section("Peaks", header, rows, notes)] * bool(rows)


@spelled_out(SourceOptions)
def spectrum(
    source: Any, *, of: str | None = None, skip: Any = None, **options: Unpack[SourceOptions]
) -> Spectrum:
    """Find the cycles in a model's run, or in an evenly spaced data series.

    ``source`` is a model (a built-in name, a .toml or SBML file, or a Model), or else anything that ``data``
    reads, with its options. ``of`` is a compartment, an expression or a column. The series runs from ``skip`` to
    ``until``; for a model, both are chosen from its natural and forcing periods when left out. Dates count from
    the first row, in ``time_unit``. ``every``, ``method``, ``dt``, ``rtol`` and ``seed`` are those of ``simulate``.
    """
    until, model = options.pop("until", None), _is_model(source)
    if model and (
        isinstance(skip, str | datetime.date | np.datetime64)
        or isinstance(until, str | datetime.date | np.datetime64)
    ):
        dated = changed(source, start=options.get("start"), time_unit=options.get("time_unit"))
        skip, until = time_given(dated, skip, "--skip"), time_given(dated, until, "--until")
    skip = None if skip is None else not_negative(skip, "--skip")
    until = None if until is None else checked.positive(until, "--until")
    if skip is not None and until is not None and skip >= until:
        raise InputError(
            f"--skip {skip:g} leaves nothing before --until {until:g}", "Skip less, or run longer."
        )
    checked.only_known(options, SourceOptions.__annotations__)
    if model:
        _refuse(options, list(DataOptions.__annotations__), "data", "a model")
        running, changes = apart(
            cast(RunOptions, {k: v for k, v in options.items() if k not in DataOptions.__annotations__})
        )
        series = _from_model(prepared(source, **changes), of, skip, until, running)
    else:
        unit = options.pop("time_unit", None)
        given = {
            key: value
            for key, value in options.items()
            if _given(value) and (key, value) != ("method", "ode")
        }
        _refuse(given, [*Changes.__annotations__, *OneRun.__annotations__], "models", "data")
        series = _from_data(source, of, skip, until, unit, cast(DataOptions, given))
    return Spectrum(series)._announced()


def _given(value: object) -> bool:
    return not (value is None or value is False or (isinstance(value, list | tuple | dict) and not value))


def _refuse(given: Mapping[str, Any], keys: Sequence[str], use: str, kind: str) -> None:
    for key in (key for key in keys if _given(given.get(key))):
        raise InputError(
            f"--{key.strip('_').replace('_', '-')} is for {use}, and this is {kind}",
            "Leave it out. A model is a built-in name, or a file that ends in .toml, .xml or .sbml.",
        )


def _is_model(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, Model)
    name = os.fsdecode(source).lower()
    if name in built_in_names() or Path(name).suffix in _MODEL_SUFFIXES:
        return True
    # A misspelt name is answered with the built-in name that it resembles.
    return not os.path.exists(source) and suggest(name, built_in_names()).startswith("Did you mean")


def _span(
    natural: complex | None, forcing: float | None, skip: float | None, until: float | None
) -> tuple[float, float]:
    """Start once large waves have given way to small or lasting ones, and go on for many cycles."""
    period = 2 * math.pi / natural.imag if natural else 0.0
    damping = -1 / natural.real if natural and natural.real < 0 else math.inf
    if forcing:
        wait = forcing * math.ceil(max(100, min(10 * damping, 100 * period) / forcing))
        length = forcing * 48 * math.ceil(max(1, period / forcing / 4))
    elif natural:
        wait = min(3 * damping, 100 * period)
        length = min(max(8 * damping, 6 * period), 50 * period)
        wait, length = float(f"{wait:.2g}"), float(f"{length:.2g}")
    else:
        wait, length = 200.0, 800.0
    if skip is None:
        skip = wait if until is None else min(wait, until / 2)
    return skip, skip + length if until is None else until


def _from_model(
    model: Model, of: str | None, skip: float | None, until: float | None, running: Running
) -> _Series:
    every, dt, method = running.get("every"), running.get("dt"), running.get("method", "ode")
    of = subject(model, of)
    graph, (node,) = model._system.observe([of], "--of")
    wave, forcing = natural_wave(model), season(model)
    natural = 2 * math.pi / wave.imag if wave else None
    skip, until = _span(wave, forcing, skip, until)
    if every is None:
        steps = [period / _POINTS_A_CYCLE for period in (natural, forcing) if period]
        every = max(min([(until - skip) / _USUAL_POINTS, *steps]), until / MAX_POINTS)
        if method in STEPPING:
            step = 1.0 if dt is None else checked.positive(dt, "--dt")
            every = step * max(1, math.floor(every / step))
    plan = make_plan(model, {"rtol": _RTOL, **running, "until": until, "every": every, "dt": dt})
    times = (
        plan.times if math.isclose(plan.times[-1] - plan.times[-2], every, rel_tol=1e-6) else plan.times[:-1]
    )
    counted = graph.reads(node, ["new"])  # the first interval begins an output earlier
    times = times[max(int(np.searchsorted(times, skip * (1 - 1e-12))) - counted, 0) :]
    _check_length(len(times) - counted, "Use a smaller --every or --skip, or a larger --until.")
    plan = plan._replace(times=times)
    batch = plan.run(plan.runner(history=needs_history(model, of), wide=False))
    values = batch.series_of(of)[0, counted:]
    if not np.isfinite(values).all():
        moment = number(times[counted:][np.argmin(np.isfinite(values))], 6)
        raise InputError(
            f"--of {of} has no finite value at {model.time_unit} {moment}",
            "Look for a division by zero, or the log or root of a negative number.",
        )
    noise = 1e-4 if "rough" in batch.notes else 3 * batch.settings.rtol if method == "ode" else 1e-13
    warnings = [*model._warnings, *batch.warnings().values()]
    seed = plan.seed if plan.stochastic else None
    return _Series(
        model.name,
        of,
        model.time_unit,
        times[counted:],
        values,
        noise,
        warnings,
        model,
        natural,
        forcing,
        seed,
    )


def _check_length(count: int, hint: str) -> None:
    if count < _FEWEST_POINTS:
        raise InputError(f"a spectrum needs at least {_FEWEST_POINTS} values, and there are {count}", hint)
    if count > MAX_POINTS + 1:
        raise InputError(
            f"the series has {count:,} values, over the limit of {MAX_POINTS:,}",
            "Use a shorter span, or fewer values in it.",
        )


def _from_data(
    source: Any,
    of: str | None,
    skip: float | None,
    until: float | None,
    unit: str | None,
    options: DataOptions,
) -> _Series:
    from kermack.tables.shapes import read_data
    from kermack.tables.time import label

    data = read_data(source, **options)
    if of is None and len(data.columns) != 1:
        raise InputError(
            f"has {len(data.columns)} columns of numbers",
            f"Choose one with --of. {suggest('', data.columns, 'columns')}",
            file=data._name,
        )
    of = next(iter(data.columns)) if of is None else data._column_name(of)
    dated = data._clock.dated
    unit = unit or data._unit or ("day" if dated else None)
    time = data._model_times(data.time[0] if dated else 0.0, unit or "day")
    kept = ~np.isnan(data.columns[of]) & (time >= (skip or -math.inf)) & (time <= (until or math.inf))
    time, values = time[kept], data.columns[of][kept]
    _check_length(len(time), "Use a longer series, or leave less of it out.")
    gaps = np.diff(time)
    places = np.concatenate([[0], np.cumsum(np.round(gaps / np.quantile(gaps, 0.5, method="lower")))])
    step = (time[-1] - time[0]) / places[-1]
    # Months of unequal length and rounded times stray from an even grid by a small share of a step.
    strays = (np.abs(time - time[0] - places * step) > 0.2 * step) | (np.diff(places, prepend=-1) == 0)
    if strays.any():
        row = int(np.argmax(np.abs(gaps / step - np.maximum(np.diff(places), 1))))
        first, second = map(label, data.time[kept][row : row + 2])
        raise InputError(
            f"is not evenly spaced: the step from {first} to {second} does not fit the others",
            "A spectrum needs a row at each step. Keep an even stretch with --from and --to.",
            file=data._name,
        )
    count, warnings = int(places[-1]) + 1, list(data.warnings)
    if count > 2 * len(values):
        raise InputError(
            f'has values of "{of}" for only {len(values):,} of {count:,} steps',
            "Keep a fuller stretch with --from and --to.",
            file=data._name,
        )
    if count > len(values):
        warnings.append(
            f"{count - len(values):,} of {count:,} values are missing. They are left out, and gaps that recur "
            "can add false peaks."
        )
    filled = np.full(count, np.nan)
    filled[places.astype(int)] = values
    return _Series(data._name, of, unit, time[0] + step * np.arange(count), filled, 1e-13, warnings)
