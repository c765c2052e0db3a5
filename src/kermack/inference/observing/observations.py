"""What the numbers mean: each column as values of an expression, over intervals of the model's time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, TypedDict, cast

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import listed, parted
from kermack.engines.observing import LAW_NAMED, Rows
from kermack.inference.observing.meanings import Meaning, meanings_of
from kermack.inference.observing.series import TREATMENTS, Series, check_possible, treated
from kermack.inference.observing.timeline import Timeline
from kermack.model.equations import Graph, Measure
from kermack.model.model import Model
from kermack.tables.cells import Moment, as_counts, matching
from kermack.tables.shapes import Data
from kermack.tables.time import Times, as_date, label

MAX_OBSERVATIONS = 100_000


class Observing(TypedDict, total=False):
    """The options that say how the data meet the model."""

    observe: Any
    noise: str | None
    start: Moment | None
    difference: Sequence[str] | str | None
    negative: str | None


class Holding(Observing, total=False):
    holdout: int | None


class Observations:
    """The ``series`` to fit and those ``held`` out, on a timeline; and the ``model`` with that calendar.

    If the start is ``free``, no row is left out for coming before it.
    """

    def __init__(self, model: Model, data: Data, given: Holding, free: bool = False) -> None:
        self.data, negative = data, given.get("negative")
        self.shares: dict[
            str, Floats
        ] = {}  # for some columns, how complete the newest rows are, from the last back
        if negative is not None and (not isinstance(negative, str) or negative not in TREATMENTS):
            raise InputError(f'--negative cannot be "{negative}"', "Give missing, zero or merge.")
        self.meanings, self.warnings = meanings_of(given.get("observe"), given.get("noise"), data, model)
        self._differenced = self._named(given.get("difference"), model)
        whole = [self._read(meaning, model) for meaning in self.meanings]
        self.model, start = self._started(model, whole, given.get("start"))
        self.line = Timeline(self.model, data._clock, start)
        self.resolved(self.model)
        for column in sorted(
            self._differenced - {*self._inputs, *(s for m in self.meanings for s in m.sources)}
        ):
            raise InputError(
                f'--difference names "{column}", which is not observed',
                f"Add --observe '{column}=new(FLOW)'.",
            )
        whole = [self._with_inputs(each if free else self._after_start(each)) for each in whole]
        self.last = data.time[-1]  # where a forecast begins
        self.series, self.held = whole, list[Series]()
        if holdout := given.get("holdout"):
            self._hold_out(options.whole(holdout, "--holdout", MAX_OBSERVATIONS))
            self.held = [self._treated(series, negative) for series in self.held]
        self.series = [self._treated(series, negative) for series in self.series]
        self.values = np.concatenate([series.values for series in self.series])
        self.parts = parts_of(self.series)
        self._check()

    @property
    def times(self) -> Times:
        """Those at which some series has a row to fit."""
        return np.unique(np.concatenate([series.time for series in self.series]))

    @property
    def span(self) -> float:
        """From the start to the last row, in the model's time."""
        return max(float(self.line.model_time(self.last)) - self.line.origin, self.line.spacing)

    def resolved(self, model: Model) -> tuple[Graph, list[Measure]]:
        """The nodes of each series, in a model of the same names. A second fit finds them ready."""
        observed, memo = [(each.observation, each.within) for each in self.meanings], model._system._memo
        key = (
            [(each.name, each.law, each.whole.text, each.values, within) for each, within in observed],
            self.line.calendar,
        )
        latest = memo.get("observed")
        if latest is None or latest[0] != key:
            latest = memo["observed"] = key, model._system.measures(observed, self.line.calendar)
        graph, measures = latest[1]
        self._inputs = {
            self._input(m, name): name
            for m, each in zip(self.meanings, measures, strict=True)
            for name in each.columns
        }
        self._columns = {m.column: each.columns for m, each in zip(self.meanings, measures, strict=True)}
        return graph, measures

    def rows(self, series: Series) -> Rows:
        """A series' rows in the model's time. Where the data lack an input, its last value holds."""
        columns = {}
        for name in self._columns[series.column]:
            time, values = self._known(self._input(series.meaning, name))
            columns[name] = values[np.maximum(time.searchsorted(series.time, side="right") - 1, 0)]
        return Rows(self.line.model_time(series.time), self.line.model_time(series.since), columns)

    def completeness(self, series: Series) -> Floats:
        """For each row, the share of its final value that the data hold so far. Rows to come are forecast whole."""
        shares, newest = self.shares.get(series.column, np.ones(0)), self.data.time[::-1]
        found = np.ones(len(series.time))
        for time, share in zip(newest, shares, strict=False):
            found[series.time == time] = share
        return found

    def _input(self, meaning: Meaning, name: str) -> str:
        """The data's column for a name that the model does not declare."""
        data = self.data
        if levels := data._levels(name):
            own = next(
                (
                    key
                    for family in data._families.values()
                    for key, title in family.items()
                    if title == meaning.sources[0]
                ),
                None,
            )
            if own in levels:
                return levels[own]
        if not matching(name, [*data.columns, *data._families, *data._unread]):
            whole, known = meaning.observation.whole, [*self.model._system.declared.kinds, "t", *data.columns]
            use = next(use for use in whole.tree.names() if use.words[0] == name)
            hint = suggest(name, known, "declared names and columns")
            raise whole.error(f'uses "{name}", which is not declared, nor a column of the data', hint, use)
        return data._column_name(name)

    def _known(self, column: str) -> tuple[Times, Floats]:
        known = ~np.isnan(self.data.columns[column])
        time, values = self.data.time[known], self.data.columns[column][known]
        return (time[1:], np.diff(values)) if column in self._differenced else (time, values)

    def _with_inputs(self, series: Series) -> Series:
        for name in self._columns[series.column]:
            lacking = ~np.isin(series.time, self._known(self._input(series.meaning, name))[0])
            if lacking.any():
                self.warnings.append(
                    f'Rows of "{series.column}" that have no "{name}" are left out: {series.listed(lacking)}.'
                )
                series = series.rows(~lacking)
        return series

    def _named(self, difference: Any, model: Model) -> set[str]:
        """The data's columns that --difference names: themselves, or by their observation."""
        found: set[str] = set()
        for name in listed(difference, "--difference"):
            own = [m for m in self.meanings if name in (m.column, m.observation.name)]
            several = [name] if own or name in self.data else parted(name, "--difference")
            found |= {source for meaning in own for source in meaning.sources} or {
                column
                for each in several
                for column in self.data._levels(each).values() or [self.data._column_name(each)]
            }
        return found

    def _read(self, meaning: Meaning, model: Model) -> Series:
        data, counts = self.data, LAW_NAMED[meaning.observation.law].counts
        values, low, high = _summed(data, meaning.sources, counts)
        known = ~np.isnan(values)
        time, values, low, high = data.time[known], values[known], low[known], high[known]
        since = data._clock.shifted(time, -1)
        if data._since_last and len(time):
            first = data._before if data._before is not None and time[0] == data.time[0] else since[0]
            since = np.concatenate([[first], time[:-1]])
        cumulative = self._differenced & set(meaning.sources)
        if not cumulative:
            return Series(meaning, False, time, since, values, low, high)
        column, text = meaning.column, meaning.observation.expression
        if not meaning.incidence:
            raise InputError(
                f'--difference turns "{column}" into counts for each interval, but "{text}" is not one',
                f"Observe it with new(...), such as --observe '{column}=new({next(iter(model.flows))})'.",
            )
        if len(cumulative) < len(meaning.sources):
            raise InputError(
                f'"{column}" adds a running total to a column that is not one', "Name each in --difference."
            )
        exact = np.isnan(low)  # a running total that is only a range tells no difference
        time, values, low = time[exact], values[exact], low[exact][1:]
        return Series(meaning, True, time[1:], time[:-1], np.diff(values), low, low)

    def _started(self, model: Model, whole: list[Series], start: Any) -> tuple[Model, Any]:
        """The model with the calendar that it needs, and the time of the data at which its initial state holds."""
        data, clock = self.data, self.data._clock
        if not clock.dated and as_date(start) is not None:
            model, start = model.replace(start=start), None
        if start is not None:
            start = data._moment(start)
        elif model._calendar:
            start = model.start if clock.dated else 0.0
        elif self._opens_a_run(whole):
            start = data.time[0]
        else:
            begins = [
                each.since[0] for each in whole if each.incidence and len(each.time) and data._since_last
            ]
            counting = any(each.incidence for each in whole)
            start = min([*begins, clock.shifted(data.time[0], -1)]) if counting else data.time[0]
        if clock.dated and model.start != start and (model._calendar or model._system.declared.dated):
            model = _on_calendar(model, start)
        model._system.declared.require_calendar()
        return model, start

    def _opens_a_run(self, whole: list[Series]) -> bool:
        """Whether the first row is time 0 of a run that drew these observations, and so counts nothing."""
        data = self.data
        first = data.columns.get("time", [1])[0] if data._clock.dated else data.time[0]
        counts = [each for each in whole if each.incidence]
        return bool(
            first == 0
            and not any(each.meaning.shared or each.differenced or each.values[:1].any() for each in counts)
        )

    def _after_start(self, series: Series) -> Series:
        line = self.line
        early = (
            line.model_time(series.since if series.incidence else series.time)
            < line.origin - 1e-3 * line.spacing  # times in years are written to a few decimals
        )
        opening = series.incidence and not series.meaning.shared and (series.time[early] == line.start).all()
        if early.any() and not (opening and not series.values[early].any()):
            self.warnings.append(
                f'Rows of "{series.column}" that begin before the start ({label(line.start)}) are left out: '
                f"{series.listed(early)}."
            )
        return series.rows(~early) if early.any() else series

    def _hold_out(self, count: int) -> None:
        times = self.times
        if count >= len(times):
            raise InputError(
                f"--holdout {count} leaves none of the {len(times)} rows to fit", "Hold out fewer."
            )
        self.last = times[-count - 1]
        self.held = [series.rows(series.time > self.last) for series in self.series]
        self.series = [series.rows(series.time <= self.last) for series in self.series]

    def _treated(self, series: Series, negative: str | None) -> Series:
        if negative == "merge" and self._columns[series.column] and (series.values < 0).any():
            raise InputError(
                f'--negative merge cannot pool rows of "{series.column}", whose law reads other columns',
                "Give --negative missing.",
            )
        series, warning = treated(series, negative, self.data._name)
        self.warnings += filter(None, [warning])
        return series

    def _check(self) -> None:
        for series in self.series:
            if not len(series.time):
                raise InputError(
                    f'"{series.column}" has no values left to fit',
                    "Check --start, --from, --to and --holdout; kermack data shows how the file is read.",
                )
            check_possible(series, self.data._name)
        if len(self.values) > MAX_OBSERVATIONS:
            raise InputError(
                f"there are {len(self.values):,} values to fit, over the limit of {MAX_OBSERVATIONS:,}",
                "Choose a period with --from and --to, or add the rows up by day or week.",
            )
        if not (self.values.any() or any(series.law.counts for series in self.series)):
            raise InputError(
                "every value to fit is 0, which leaves least squares no scale",
                "Check the column, --from and --to. For an upper limit from zero counts, use --noise poisson.",
            )


def parts_of(series: Sequence[Series]) -> list[slice]:
    """Where each series lies among the rows of all."""
    edges = itertools.accumulate((len(each.time) for each in series), initial=0)
    return [slice(a, b) for a, b in itertools.pairwise(edges)]


def _on_calendar(model: Model, start: Any) -> Model:
    """The latest is kept, so that a second fit does not compile it again."""
    latest = model._memo.get("calendar")
    if latest is None or latest.start != start:
        latest = model._memo["calendar"] = model.replace(start=start)
    return cast(Model, latest)


def _summed(data: Data, sources: Sequence[str], counts: bool) -> tuple[Floats, Floats, Floats]:
    """The sum of some columns, and the ends of its ranges. A range's value is its middle, or its only end."""
    values = (
        data.columns[sources[0]]
        if len(sources) == 1
        else np.sum([data.columns[name] for name in sources], axis=0)
    )
    low = high = np.full(len(values), np.nan)
    if not data._ranges.keys() & set(sources):
        return values, low, high
    ends = np.zeros((2, len(values)))
    for name in sources:
        own = data._ranges.get(name, (low, high))
        ends += np.where(np.isnan(own[0]), data.columns[name], as_counts(*own) if counts else own)
    low, high = np.where(np.isnan(values), ends, np.nan)
    floor = np.where(np.isinf(low), np.minimum(high, 0), low)
    middle = np.where(np.isinf(high), floor, (floor + high) / 2)
    return np.where(np.isnan(values), np.floor(middle) if counts else middle, values), low, high
