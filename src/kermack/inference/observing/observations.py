"""What the numbers mean: each column as values of an expression, over intervals of the model's time."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import listed, split_outside_brackets
from kermack.base.summary import number
from kermack.inference.observing.laws import Noise
from kermack.model.equations import Graph
from kermack.model.model import Model
from kermack.tables.shapes import Data
from kermack.tables.time import Times, label

MAX_OBSERVATIONS = 100_000
TREATMENTS = ("missing", "zero", "merge")


class Series(NamedTuple):
    """Rows of one column, in the data's own times. A row's interval runs from ``since`` to ``time``."""

    column: str
    expression: str
    incidence: bool  # whether the expression counts over the interval
    differenced: bool
    time: Times
    since: Times
    values: Floats

    def rows(self, chosen: Any) -> Series:
        return self._replace(time=self.time[chosen], since=self.since[chosen], values=self.values[chosen])

    def lengths(self, seen: Observations) -> Floats:
        """How many usual intervals each row counts over; 1 where it counts over none."""
        if not self.incidence:
            return np.ones(len(self.time))
        return (seen.model_time(self.time) - seen.model_time(self.since)) / seen.clock.spacing(seen.unit)


def listing(times: Times, values: Floats) -> str:
    """Some rows, for a message."""
    shown = ", ".join(f"{number(v, 6)} at {label(t)}" for t, v in zip(times[:8], values, strict=False))
    return shown + (f" and {len(times) - 8:,} more" if len(times) > 8 else "")


class Observations:
    """The ``series`` to fit and those ``held`` out. The initial state holds at ``start``, a time of the data."""

    def __init__(
        self,
        model: Model,
        data: Data,
        noise: Noise,
        *,
        observe: Any,
        start: Any,
        difference: Any,
        negative: Any,
        holdout: Any,
    ) -> None:
        self.data, self.clock, self.unit, self.noise = data, data._clock, model.time_unit, noise
        self.warnings: list[str] = []
        if negative is not None and (not isinstance(negative, str) or negative not in TREATMENTS):
            raise InputError(f'--negative cannot be "{negative}"', "Give missing, zero or merge.")
        meanings = _meanings(observe, data, model)
        differenced = {data._column_name(name) for name in listed(difference, "--difference")}
        for column in sorted(differenced - meanings.keys()):
            raise InputError(
                f'--difference names "{column}", which is not observed',
                f"Add --observe '{column}=new(FLOW)'.",
            )
        self._meanings = meanings
        self.graph, self.nodes = self.parsed(model)
        whole = [
            self._read(model, column, self.graph.reads(node, ["new"]), column in differenced)
            for column, node in zip(meanings, self.nodes, strict=True)
        ]
        first = data.time[0]
        if start is not None:
            self.start = data._moment(start)
        else:
            self.start = self.clock.shifted(first, -1) if any(s.incidence for s in whole) else first
        self.origin = 0.0 if self.clock.dated else float(self.start)  # the model's time at the start
        whole = [self._after_start(series) for series in whole]
        self.last = data.time[-1]  # where a forecast begins
        self.series, self.held = whole, list[Series]()
        if holdout is not None:
            self._hold_out(options.whole(holdout, "--holdout", MAX_OBSERVATIONS))
            self.held = [self._treated(series, negative) for series in self.held]
        self.series = [self._treated(series, negative) for series in self.series]
        for series in self.series:
            if not len(series.time):
                raise InputError(
                    f'"{series.column}" has no values left to fit',
                    "Check --start, --from, --to and --holdout; kermack data shows how the file is read.",
                )
        self.values = np.concatenate([series.values for series in self.series])
        if len(self.values) > MAX_OBSERVATIONS:
            raise InputError(
                f"there are {len(self.values):,} values to fit, over the limit of {MAX_OBSERVATIONS:,}",
                "Choose a period with --from and --to, or add the rows up by day or week.",
            )
        if not (noise.counts or self.values.any()):
            raise InputError(
                "every value to fit is 0, which leaves least squares no scale",
                "Check the column, --from and --to. For an upper limit from zero counts, use --noise poisson.",
            )
        edges = np.cumsum([0] + [len(series.time) for series in self.series]).tolist()
        self.parts = [slice(a, b) for a, b in itertools.pairwise(edges)]

    def model_time(self, times: Times) -> Floats:
        return self.clock.elapsed(times, self.start, self.unit) if self.clock.dated else np.asarray(times)

    def data_time(self, times: Floats) -> Times:
        return self.clock.after(self.start, times, self.unit) if self.clock.dated else times

    def parsed(self, model: Model) -> tuple[Graph, list[int]]:
        """A node for each series."""
        texts, memo = list(self._meanings.values()), model._system._memo
        latest: tuple[list[str], tuple[Graph, list[int]]] | None = memo.get("observed")
        if latest is None or latest[0] != texts:
            latest = memo["observed"] = texts, model._system.observe(texts, "--observe")
        return latest[1]

    def _read(self, model: Model, column: str, incidence: bool, differenced: bool) -> Series:
        expression, values = self._meanings[column], self.data.columns[column]
        known = ~np.isnan(values)
        time, values = self.data.time[known], values[known]
        if not differenced:
            return Series(column, expression, incidence, False, time, self.clock.shifted(time, -1), values)
        if not incidence:
            raise InputError(
                f'--difference turns "{column}" into counts for each interval, but "{expression}" is not one',
                f"Observe it with new(...), such as --observe '{column}=new({next(iter(model.flows))})'.",
            )
        return Series(column, expression, True, True, time[1:], time[:-1], np.diff(values))

    def _after_start(self, series: Series) -> Series:
        begins = self.model_time(series.since if series.incidence else series.time)
        early = begins < self.origin - 1e-9 * self.clock.spacing(self.unit)
        if not early.any():
            return series
        self.warnings.append(
            f'Rows of "{series.column}" that begin before the start ({label(self.start)}) are left out: '
            f"{listing(series.time[early], series.values[early])}."
        )
        return series.rows(~early)

    def _hold_out(self, count: int) -> None:
        times = np.unique(np.concatenate([series.time for series in self.series]))
        if count >= len(times):
            raise InputError(
                f"--holdout {count} leaves none of the {len(times)} rows to fit", "Hold out fewer."
            )
        self.last = times[-count - 1]
        self.held = [series.rows(series.time > self.last) for series in self.series]
        self.series = [series.rows(series.time <= self.last) for series in self.series]

    def _treated(self, series: Series, negative: str | None) -> Series:
        below = series.values < 0
        if not below.any():
            return series
        found = f'"{series.column}" has negative {"differences" if series.differenced else "values"}: '
        found += listing(series.time[below], series.values[below])
        if negative is None:
            remedy = "Give --negative missing to leave them out, or --negative zero to count them as 0"
            remedy += (
                ", or --negative merge to pool each with the rows before it." if series.incidence else "."
            )
            if self.noise.counts:
                raise InputError(found, remedy, file=self.data._name)
            self.warnings.append(f"{found}. They are fitted as they are. {remedy}")
            return series
        if negative == "merge" and not series.incidence:
            raise InputError(
                f'--negative merge adds up intervals, but "{series.expression}" does not count over one',
                "Give --negative missing or --negative zero.",
            )
        done = {"missing": "left out", "zero": "counted as 0", "merge": "pooled with the rows before them"}
        self.warnings.append(f"{found}. They are {done[negative]}.")
        if negative == "zero":
            return series._replace(values=np.maximum(series.values, 0))
        return _merged(series) if negative == "merge" else series.rows(~below)


def _merged(series: Series) -> Series:
    """Lengthen each negative row's interval backward until its count is not negative; drop it if none does."""
    since, values, kept = series.since.copy(), series.values.copy(), list[int]()
    for row in range(len(values)):
        while values[row] < 0 and kept and _adjoin(series.time[kept[-1]], since[row]):
            before = kept.pop()
            since[row], values[row] = since[before], values[row] + values[before]
        if values[row] >= 0:
            kept.append(row)
    return series._replace(since=since, values=values).rows(kept)


def _adjoin(end: Any, beginning: Any) -> bool:
    return bool(end == beginning if isinstance(end, np.datetime64) else np.isclose(end, beginning, 1e-12))


def _meanings(observe: Any, data: Data, model: Model) -> dict[str, str]:
    """Each observed column, as the data spell it, and its expression."""
    if isinstance(observe, Mapping):
        pairs = list(observe.items())
    else:
        pairs = [pair for text in listed(observe, "--observe") for pair in _pairs(text, data)]
    pairs = pairs or [(name, name) for name in model._system.blocks if name in data.columns]
    if not pairs:
        column, flow = next(iter(data.columns), "COLUMN"), next(iter(model.flows))
        raise InputError(
            "the fit needs to know what the data measure",
            f"Give --observe '{column}={(model.infected or list(model._system.blocks))[-1]}' for the number in a "
            f"compartment, or '{column}=new({flow})' for new cases. {suggest('', data.columns, 'columns')}",
        )
    meanings: dict[str, str] = {}
    for name, expression in pairs:
        column = data._column_name(name)
        if not isinstance(expression, str):
            raise InputError(
                f'"{name}" is observed as {expression!r:.40}', 'Give an expression, such as "I".'
            )
        if meanings.setdefault(column, expression) != expression:
            raise InputError(f'"{column}" is observed twice', "Give each column one expression.")
    return meanings


def _pairs(text: str, data: Data) -> list[tuple[str, str]]:
    """``COLUMN=EXPRESSION``, or several parted by commas. A lone column need not be named."""
    parts = split_outside_brackets(text, ",")
    if "=" not in text and len(data.columns) == 1:
        return [(next(iter(data.columns)), text)]
    if "=" not in text:
        raise InputError(
            f'--observe "{text}" is not of the form COLUMN=EXPRESSION', suggest("", data.columns, "columns")
        )
    pairs = []
    for part in parts if all("=" in part for part in parts) else [text]:
        signs = [place for place, sign in enumerate(part[:1000]) if sign == "="] or [0]
        place = next((place for place in signs if part[:place].strip() in data), signs[0])
        pairs.append((part[:place].strip(), part[place + 1 :].strip()))
    return pairs
