"""Reading rows one at a time from runs that are under way, and that are copied as they go.

Only what later rows need is kept, so the memory does not grow with the rows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.engines.observing.readings import Reading, RowValues, places_in
from kermack.engines.running import Trace
from kermack.model.equations import START, System

_MOST_KINDS = 64  # of rows, whose weights are kept


class Schedule:
    """When each row of a reading can be read, as a place among some ``times``. With a delay, that is at a cell's end."""

    def __init__(self, reading: Reading, times: Floats) -> None:
        self.reading, places = reading, np.arange(len(times))
        self.at = places[places_in(times, reading.rows.end)]
        self.since = places[places_in(times, reading.rows.begin)] if reading.counting else self.at
        self.pasts = {node: Schedule(past, times) for node, (_, past) in reading.delays.items()}
        self.ready = self.at
        for node, (delay, _) in reading.delays.items():
            self.ready = np.maximum(self.ready, self.pasts[node].ready[delay.last * delay.each - 1])
        self.rows: dict[int, list[int]] = defaultdict(list)
        for row, place in enumerate(self.ready.tolist()):
            self.rows[place].append(row)

    def hold(self, needed: Indices) -> None:
        """Raise each time's entry to the last place at which its record is read."""
        np.maximum.at(needed, self.at, self.ready)
        np.maximum.at(needed, self.since, self.ready)
        for past in self.pasts.values():
            past.hold(needed)


class Recent(Trace):
    """Some records by their places. Each keeps the order that the runs had then, with the ancestors of the present ones."""

    def __init__(self, system: System, count: int) -> None:
        self.system, self.count = system, count
        self.records: dict[int, Floats] = {}
        self.ancestors: dict[int, Indices] = {}

    @property
    def runs(self) -> int:
        return self.count

    def recorded(self, columns: slice, at: Any) -> Floats:
        values = self.records[at][:, None, columns]
        return values[self.ancestors[at]] if at in self.ancestors else values

    def counted(self, columns: slice, at: Any, since: Any) -> Floats:
        return self.recorded(columns, at) - self.recorded(columns, since)

    def forget(self, place: int) -> None:
        del self.records[place]
        self.ancestors.pop(place, None)

    def choose(self, ancestors: Indices) -> None:
        known = self.ancestors
        self.ancestors = {at: known[at].take(ancestors) if at in known else ancestors for at in self.records}


class _Past:
    """The latest values beneath a delay, in a ring by run. The runs of a group share the delay's mean and deviation."""

    def __init__(self, stream: Stream, node: int, leaders: Mapping[str, Any], groups: int) -> None:
        reading, recent = stream.reading, stream.recent
        self.delay, self.groups = reading.delays[node][0], groups
        self.stream = Stream(stream.schedule.pasts[node], recent, leaders, groups)
        self.axes = reading.graph[node].axes
        self.mean, self.sd = (
            each.T.ravel() for each in reading.waits(node, Recent(recent.system, groups), leaders)
        )
        lags = self.delay.lags(self.mean, self.sd)
        self.mean = np.where(np.isnan(lags), np.nan, self.mean)
        self.width = self.delay.width(float(np.nan_to_num(lags).max()))
        self.ring = np.zeros((recent.runs, len(lags) // groups, (self.width + 1) * self.delay.each))
        self._weights: dict[int, Floats] = {}

    def note(self, place: int, inputs: Mapping[str, Any]) -> None:
        for row, values, (found,) in self.stream.evaluated(place, inputs):
            runs = len(self.ring)
            found = values.flat(found, self.axes, runs).T if values.flattened else found
            if values.system.begins is not None and not self.delay.counting:
                found = found * (values.ends >= np.reshape(inputs[START], (-1, 1)))
            self.ring[:, :, row % self.ring.shape[2]] = found

    def spread(self, row: int) -> Floats:
        """By element, run and the one row."""
        delay, kind, (runs, elements, size) = self.delay, int(self.delay.kind[row]), self.ring.shape
        if kind not in self._weights:
            if len(self._weights) >= _MOST_KINDS:
                self._weights.clear()
            self._weights[kind] = delay.of_kind(kind).weights(self.mean, self.sd, self.width)[:, 0]
        weights = np.zeros((len(self.mean), size))
        weights[:, : self.width * delay.each] = self._weights[kind]
        weights = np.roll(weights, (int(delay.last[row]) - self.width) * delay.each, axis=1)
        found = np.vecdot(
            self.ring.reshape(self.groups, -1, elements, size),
            weights.reshape(self.groups, 1, elements, size),
        )
        return np.asarray(found.reshape(runs, elements).T[:, :, None])


class Stream:
    """A reading of the ``recent`` records. ``leaders`` has the inputs of each group's first run."""

    def __init__(self, schedule: Schedule, recent: Recent, leaders: Mapping[str, Any], groups: int) -> None:
        self.schedule, self.reading, self.recent = schedule, schedule.reading, recent
        self.pasts = {node: _Past(self, node, leaders, groups) for node in schedule.pasts}

    @property
    def size(self) -> int:
        """How many numbers it keeps for each run."""
        return sum(past.ring[0].size + past.stream.size for past in self.pasts.values())

    @property
    def inputs(self) -> list[str]:
        """The names of those that it reads."""
        begins = [START] * (bool(self.pasts) and self.recent.system.begins is not None)
        return [
            *self.reading.inputs,
            *begins,
            *(name for past in self.pasts.values() for name in past.stream.inputs),
        ]

    def evaluated(self, place: int, inputs: Mapping[str, Any]) -> Iterator[tuple[int, RowValues, list[Any]]]:
        """Each row that can now be read, with its evaluator and its nodes' values. Every place must be asked in turn."""
        schedule, reading, graph = self.schedule, self.reading, self.reading.graph
        for past in self.pasts.values():
            past.note(place, inputs)
        for row in schedule.rows.get(place, ()):
            values = RowValues(
                reading, self.recent, inputs, schedule.at[row], schedule.since[row], slice(row, row + 1)
            )
            known = {n: values.by_element(past.spread(row), past.axes) for n, past in self.pasts.items()}
            found = graph.evaluate(reading.order, values.rule, known)
            yield row, values, [found[node] for node in reading.nodes]

    def choose(self, ancestors: Indices) -> None:
        for past in self.pasts.values():
            past.ring = past.ring.take(ancestors, axis=0)
            past.stream.choose(ancestors)
