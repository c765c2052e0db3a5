"""Runs as they were recorded, from which any expression can be read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.engines.running.failures import arrays_at
from kermack.model.equations import Arrays, Graph, System


class Trace:
    """``series`` is by run, time and column: the state, then with history the counts and the controls.

    The ``inputs`` named in ``vary`` have a value for each run.
    """

    def __init__(
        self, system: System, times: Floats, series: Floats, inputs: Mapping[str, Any], vary: Sequence[str]
    ) -> None:
        self.system, self.times, self.series, self.inputs, self.vary = system, times, series, inputs, vary

    source: Any = None
    """The batch that these runs came from, if they came from one."""

    @property
    def runs(self) -> int:
        return len(self.series)

    @property
    def failed(self) -> Flags | None:
        """Which runs failed, if any did."""
        return None

    def recorded(self, columns: slice, at: Any) -> Floats:
        """By run, chosen time and column."""
        return self.series[:, :, columns][:, at]

    def counted(self, columns: slice, at: Any, since: Any) -> Floats:
        """How much some counts rose between pairs of times."""
        counts = self.series[:, :, columns]
        return counts[:, at] - counts[:, since]

    @property
    def states(self) -> Floats:
        """Run, time, state."""
        return self.series[:, :, : self.system.n_states]

    def arrays(self, at: Any = slice(None), since: Any = None, graph: Graph | None = None) -> Arrays:
        """The evaluator at the output times with indices ``at``. Its points run through the times of each run in turn.

        ``new(flow)`` counts from the times with indices ``since``. Without ``history``, only the state is known.
        """
        n, values = self.system.n_states, self.system.n_states + self.system.n_counts
        chosen = self.series[:, at]
        runs, count, width = chosen.shape
        columns = chosen.reshape(-1, width).T
        new = (
            None
            if since is None
            else columns[n:values] - self.series[:, since, n:values].reshape(runs * count, -1).T
        )
        inputs = {
            **self.inputs,
            **{name: np.repeat(np.broadcast_to(self.inputs[name], runs), count) for name in self.vary},
        }
        times = np.tile(self.times[at], runs)
        return arrays_at(self.system, inputs, times, columns[:values], columns[values:], new=new, graph=graph)

    def observe(
        self, graph: Graph, nodes: Sequence[int], at: Any = slice(None), since: Any = None
    ) -> list[Floats]:
        """The nodes of ``System.observe``, each as an array of runs by times."""
        shape = len(self.series), len(self.times[at])
        values = self.arrays(at, since, graph)(nodes)
        return [np.broadcast_to(np.ravel(value), shape[0] * shape[1]).reshape(shape) for value in values]

    def series_of(self, text: str) -> Floats:
        """An expression at every output time, as runs by times. ``new`` counts since the time before."""
        graph, nodes = self.system.observe([text])
        since = np.maximum(np.arange(len(self.times)) - 1, 0) if graph.reads(nodes[0], ["new"]) else None
        return np.array(self.observe(graph, nodes, since=since)[0])
