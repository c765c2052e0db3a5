"""Reading expressions from recorded runs, at rows that each have an end and perhaps a beginning.

A fit does so for a few lanes at a time, so overhead counts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.summary import number
from kermack.engines.observing.delays import MAX_LAG, Delay, Grid
from kermack.engines.running import Trace
from kermack.model.equations import START, Arrays, Graph, Measure, Node, System
from kermack.model.language import Axes
from kermack.tables.time import Calendar, days_in

_MONDAY = np.datetime64("1970-01-05")


class Rows(NamedTuple):
    """In the run's time. ``columns`` has a value for each row of what is read from the data."""

    end: Floats
    begin: Floats
    columns: Mapping[str, Floats] = {}


class Observer(NamedTuple):
    """What all readings of some runs share. Nothing after ``until`` can be recorded."""

    system: System
    graph: Graph
    grid: Grid
    calendar: Calendar | None
    until: float = math.inf


def weekday_shares(rows: Rows, counting: bool, calendar: Calendar | None, unit: str) -> Floats:
    """By day of the week and row, the share of the row that it has. With no calendar, time 0 is a Monday.

    A count that is dated D is that of the day D, though it ends at D's time.
    """
    end, begin = (
        (calendar.dates(times) - _MONDAY) / np.timedelta64(86400, "s") if calendar else times * days_in(unit)
        for times in (rows.end, rows.begin)
    )
    days = np.arange(7)[:, None]
    if not counting:
        return np.asarray(np.floor(end + 1e-6) % 7 == days, float)
    passed = [(each + 1) // 7 + np.clip((each + 1) % 7 - days, 0, 1) for each in (end, begin)]
    return np.asarray((passed[0] - passed[1]) / np.maximum(end - begin, 1e-9))


class RowValues(Arrays):
    """The evaluator at the rows of each run. Without strata, a value is simply by run and row."""

    def __init__(
        self,
        reading: Reading,
        trace: Trace,
        inputs: Mapping[str, Any],
        at: Any,
        since: Any,
        rows: slice = slice(None),
    ) -> None:
        self.system, self.strata, self.graph = trace.system, trace.system.strata, reading.graph
        self.vectors = {}
        self.reading, self.trace, self.at, self.since = reading, trace, at, since
        self.rows, self.ends = rows, reading.rows.end[rows]
        self.shape, self.flattened = (trace.runs, len(self.ends)), bool(self.strata.rank)
        self.inputs = {
            name: self.spread(inputs[name][:, None]) if np.ndim(inputs[name]) == 1 else inputs[name]
            for name in reading.inputs
        }

    def spread(self, values: Floats) -> Floats:
        return np.broadcast_to(values, self.shape).ravel() if self.flattened else values

    def by_element(self, values: Floats, axes: Axes) -> Floats:
        """From an array by element, run and row."""
        return values.reshape(*self.strata.padded(axes), -1) if self.flattened else values[0]

    def rule(self, node: Node, args: list[Any]) -> Any:
        op, system = node.op, self.system
        if op in ("state", "count", "new", "control"):
            size = self.strata.count(node.axes)
            first = node.data * size + system.n_states * (op != "state")
            first = system.n_states + system.n_counts + node.data if op == "control" else first
            columns = slice(first, first + size)
            read = (
                self.trace.counted(columns, self.at, self.since)
                if op == "new"
                else self.trace.recorded(columns, self.at)
            )
            return self.by_element(read.transpose(2, 0, 1), node.axes)
        if op == "time":
            return self.spread(self.ends)
        if op in ("column", "day"):
            return self.spread(
                (self.reading.rows.columns if op == "column" else self.reading.days)[node.data][self.rows]
            )
        return super().rule(node, args)


class Reading:
    """The values of some ``nodes`` at ``rows``, from runs that were recorded at ``times`` or more."""

    def __init__(self, observer: Observer, nodes: Sequence[int], rows: Rows) -> None:
        self.observer, self.nodes, self.rows = observer, nodes, rows
        self.graph = graph = observer.graph
        self.order = graph.beneath(nodes, lambda node: graph[node].op == "delay")
        ops = {graph[n].op for n in self.order}
        self.inputs = [graph[n].data for n in self.order if graph[n].op == "input"]
        self.counting, self.days = "new" in ops, np.zeros(0)
        if "day" in ops:
            counting = any(graph.reads(node, ["new"]) for node in nodes)
            self.days = weekday_shares(rows, counting, observer.calendar, observer.system.declared.time_unit)
        self.delays = {n: self._delayed(n) for n in self.order if graph[n].op == "delay"}
        own = [rows.end, *[rows.begin] * self.counting, *(past.times for _, past in self.delays.values())]
        self.times: Floats = np.concatenate(own)
        self._placed: tuple[Floats, Any, Any] | None = None

    def _delayed(self, node: int) -> tuple[Delay, Reading]:
        grid, past = self.observer.grid, self.graph[node].args[0]
        points = np.minimum(grid.points(float(self.rows.end.max())), self.observer.until)
        if self.graph.reads(past, ["new"]):
            return Delay(grid, self.rows.end, self.rows.begin), Reading(
                self.observer, [past], Rows(points[1:], points[:-1])
            )
        ends = sliding_window_view(points, grid.degree + 1)[:: grid.degree].ravel()
        return Delay(grid, self.rows.end, None), Reading(self.observer, [past], Rows(ends, ends))

    def _places(self, times: Floats) -> tuple[Any, Any]:
        placed = self._placed
        if placed is None or placed[0] is not times:
            placed = self._placed = (
                times,
                places_in(times, self.rows.end),
                places_in(times, self.rows.begin) if self.counting else None,
            )
        return placed[1:]

    def _evaluated(self, trace: Trace, inputs: Mapping[str, Any]) -> tuple[RowValues, list[Any]]:
        values = RowValues(self, trace, inputs, *self._places(trace.times))
        known = {
            n: values.by_element(self._spread(n, trace, inputs), self.graph[n].axes) for n in self.delays
        }
        found = self.graph.evaluate(self.order, values.rule, known)
        return values, [found[node] for node in self.nodes]

    def __call__(self, trace: Trace, inputs: Mapping[str, Any] | None = None) -> list[Floats]:
        """Each node by run and row. ``inputs`` are the trace's, with any that only observations read."""
        values, found = self._evaluated(trace, trace.inputs if inputs is None else inputs)
        if values.flattened:
            return [
                np.broadcast_to(np.ravel(each), math.prod(values.shape)).reshape(values.shape)
                for each in found
            ]
        return [
            each if getattr(each, "shape", ()) == values.shape else np.broadcast_to(each, values.shape)
            for each in found
        ]

    def waits(self, node: int, trace: Trace, inputs: Mapping[str, Any]) -> list[Floats]:
        """A delay's mean and deviation, by element and run."""
        arrays = Arrays(trace.system, inputs, graph=self.graph)
        return [
            arrays.flat(each, self.graph[node].axes, trace.runs)
            for each in arrays(self.graph[node].args[1:3])
        ]

    def _spread(self, node: int, trace: Trace, inputs: Mapping[str, Any]) -> Floats:
        """A delay's value by element, run and row."""
        (delay, past), axes = self.delays[node], self.graph[node].axes
        values, (found,) = past._evaluated(trace, inputs)
        found = (
            values.flat(found, axes, math.prod(values.shape))
            if values.flattened
            else np.broadcast_to(found, values.shape)
        )
        found = found.reshape(-1, *values.shape)
        if trace.system.begins is not None and not delay.counting:
            found = found * (past.rows.end >= np.reshape(inputs[START], (-1, 1)))
        mean, sd = self.waits(node, trace, inputs)
        spread = delay(found.reshape(-1, values.shape[1]), mean.ravel(), sd.ravel())
        # The polynomials may overshoot a little where the past leaps from nothing.
        return np.asarray(np.maximum(spread, 0) if found.min() >= 0 else spread).reshape(
            len(found), trace.runs, -1
        )

    def reach(self, trace: Trace, inputs: Mapping[str, Any]) -> float:
        """How long before its end a row may look. An error if a delay is impossible, or too long."""
        longest = 0.0
        for node, (delay, past) in self.delays.items():
            mean, sd = (each.ravel() for each in self.waits(node, trace, inputs))
            lags, step = delay.lags(mean, sd), delay.grid.step
            for wrong in np.flatnonzero(np.isnan(lags))[:1]:
                found = f"a delay has a mean of {number(mean[wrong])} and a deviation of {number(sd[wrong])}"
                if mean[wrong] > 0 and sd[wrong] >= 0:
                    raise InputError(
                        f"{found}, and reaches back past the limit of {number(MAX_LAG * step)}",
                        "Shorten it, or make it a compartment.",
                    )
                raise InputError(found, "Give a mean above 0, and a deviation of 0 or more.")
            longest = max(longest, (lags.max() + 2) * step + past.reach(trace, inputs))
        return longest + float((self.rows.end - self.rows.begin).max())


def merged_times(parts: Iterable[Floats]) -> Floats:
    """Times in order, where those that differ only by rounding are one."""
    times = np.concatenate([[-np.inf], *parts])
    times.sort()
    return np.asarray(times[1:][times[1:] - times[:-1] > _rounding(times[1:])])


def _rounding(times: Floats) -> Floats:
    return np.asarray(1e-12 * np.abs(times) + 1e-13)


def places_in(times: Floats, wanted: Floats) -> Any:
    """The indices of ``wanted`` among merged times: a slice where that will do, since it copies nothing."""
    places = np.maximum(times.searchsorted(wanted + _rounding(wanted), side="right") - 1, 0)
    stride = int(places[1] - places[0]) if len(places) > 1 else 1
    even = len(places) and stride > 0 and not np.count_nonzero(places[1:] - places[:-1] - stride)
    return slice(int(places[0]), int(places[-1]) + 1, stride) if even else places


def known_values(measures: Iterable[Measure]) -> dict[str, Any]:
    """The factors of the weekdays that are left out: as the model gives them, or else 1."""
    observations = [each.observation for each in measures]
    return {name: np.float64(each.values.get(name, 1.0)) for each in observations for name in each.weekdays}
