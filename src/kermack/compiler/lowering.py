"""The last pass: a system as an engine computes it.

Nodes fall into three levels. *Constants* are worked out by NumPy before the run and reach the kernel in its
input row, so no number of the model is compiled in. *Held* nodes change only when the engine restarts.
*Live* nodes depend on the time or the state.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.base.methods import STEPPING, STOCHASTIC
from kermack.compiler.intervals import enclose
from kermack.compiler.switches import COMPARISONS, Switches
from kermack.model.equations import LOGICAL, STATEFUL, Arrays, Channel, Graph, Node, System, Trigger
from kermack.model.language import Axes, Strata

LIVE = STATEFUL | {"time"}
VARYING = LIVE | {"control", "held", "from", "to"}

_TIMING = ("at", "every", "when", "until", "end", "duration", "last")
NEARLY = "nearly"  # marks a power whose last digits no comparison or floor will notice
_COSTLY = ("exp", "log", "sin", "cos", "tanh")
_MOST_FORCING = 16  # more would not stay near the registers
_ROUNDING = LOGICAL | {"floor", "mod", "whole"}


def layout(strata: Strata, axes: Axes) -> Axes:
    """The order of axes in a kernel's arrays: a matrix's second index first, so that products run along rows."""
    return tuple(sorted(axes, key=lambda axis: (axis < strata.rank, axis)))


def laid_out(strata: Strata, axes: Axes) -> Indices:
    """For each element of a kernel's array, its place in the system's order."""
    return strata.position(strata.coordinates(layout(strata, axes)), axes, strata.count(axes))


def trigger_nodes(trigger: Trigger) -> Iterator[int]:
    yield from (node for key in _TIMING if (node := getattr(trigger, key)) is not None)
    yield from trigger.later
    yield from (node for setting in trigger.settings for node in (setting.scale, setting.shift))
    yield from (node for _, node in trigger.assignments)
    yield from (channel.rate for move in trigger.moves for channel in move)


def source_block(system: System, index: Indices) -> int | None:
    """The block that an index runs straight through, if it does."""
    size = system.strata.size
    straight = (
        len(index) == size and index[0] % size == 0 and np.array_equal(index, index[0] + np.arange(size))
    )
    return int(index[0]) // size if straight else None


class Program:
    """A system lowered for one method: ode, discrete, exact or binomial."""

    def __init__(self, system: System, method: str) -> None:
        self.system, self.strata, self.method = system, system.strata, method
        self.graph = graph = Graph(system.strata)
        self._switches = Switches(graph, bends=method not in STEPPING)
        old = system.graph
        rates = [channel.rate for channel in system.channels]
        actions = [node for trigger in system.triggers for node in trigger_nodes(trigger)]
        actions += [] if system.begins is None else [system.begins]
        noises = [c.noise for c in system.channels if c.noise is not None and method == "binomial"]
        actions += noises
        conditions = [node for t in system.triggers for node in (t.when, t.until) if node is not None]
        order = old.beneath(rates + actions)
        # Multiplying by a reciprocal can move a value by an ulp, which a comparison or a floor would notice.
        self._exact = {old[n] for n in old.beneath(n for n in order if old[n].op in _ROUNDING)}
        self._timed = {old[n] for n in old.beneath(rates + conditions)}
        declared = system.declared
        self._everyone = None if "N" in declared.kinds or declared.signed else system.names["N"]
        self._new = old.evaluate(order, self._lowered)

        self.channels = [self._channel(channel) for channel in system.channels]
        if method == "exact":
            self.channels = [self._blocked_when_empty(channel) for channel in self.channels]
        self.triggers = [self._trigger(trigger) for trigger in system.triggers]
        self.begins = None if system.begins is None else self._new[system.begins]
        self.rates = [channel.rate for channel in self.channels]
        self.stops = list(self._switches.stops)
        self.timed = any(graph.reads(rate, ["time"]) for rate in self.rates)
        self.bounds = enclose(graph, self.rates) if method == "exact" and self.timed else []

        self._watch()
        roots = [
            *self.rates,
            *self.stops,
            *(node for node, _ in self.watched),
            *self.margins.values(),
            *self.turns,
        ]
        roots += [end for bound in self.bounds for end in bound] + [self._new[node] for node in actions]
        self.reads_counts = any(graph.reads(root, ["count"]) for root in roots)
        self._classify(roots)

    def live(self, node: int) -> bool:
        return self.graph.reads(node, LIVE)

    def uses(self, ops: Iterable[str]) -> bool:
        """Whether some rate applies one of these operations to the state."""
        graph, wanted = self.graph, set(ops)
        return any(graph[n].op in wanted and graph.reads(n, STATEFUL) for n in graph.beneath(self.rates))

    def _lowered(self, node: Node, args: list[int]) -> int:
        graph, op = self.graph, node.op

        def make(op: str, *args: int) -> int:
            made = node._replace(op=op, args=args)
            return (
                self._switches.rewritten(made, list(args))
                if node in self._timed
                else graph.rebuilt(made, args)
            )

        if op == "whole":
            whole = self.method in STOCHASTIC
            return graph("floor", graph("add", args[0], graph.const(0.5))) if whole else args[0]
        if op == "mod":
            return graph("sub", args[0], graph("mul", args[1], make("floor", graph("div", *args))))
        if op == "pow" and graph[args[1]].op == "const" and graph[args[1]].data in (2, 3, 4):
            return functools.reduce(
                lambda product, _: make("mul", product, args[0]), range(int(graph[args[1]].data) - 1), args[0]
            )
        inexact = self.method != "discrete" and node not in self._exact
        if op == "pow" and inexact and graph.reads(args[0], STATEFUL):
            return graph("pow", *args, data=NEARLY)
        if op == "div" and node.args[1] == self._everyone:
            return graph(
                "div", args[0], graph("max", args[1], graph.const(1e-300))
            )  # where nobody is left, I / N is 0
        if op == "div" and inexact and self.live(args[0]) and not self.live(args[1]):
            return self._scaled(args[0], graph("div", graph.one, args[1]))
        return make(op, *args)

    def _scaled(self, node: int, factor: int) -> int:
        """A factor joins any fixed number that leads a product: beta * S * I / N takes two operations."""
        graph, first, others = self.graph, node, []
        while graph[first].op == "mul" and self.live(first):
            first, other = sorted(graph[first].args, key=lambda arg: (self.live(arg), graph[arg].op != "mul"))
            others.append(other)
        if self.live(first) or graph[first].axes or graph[factor].axes:
            return graph("mul", node, factor)
        return functools.reduce(
            lambda a, b: graph("mul", a, b), reversed(others), graph("mul", first, factor)
        )

    def _watch(self) -> None:
        """What the ODE engine must notice changing within a step, each with the trigger that it serves.

        A comparison's ``margin`` is the gap between its sides; ``turns`` are the angular speeds of waves in t.
        """
        graph, switches = self.graph, self._switches.watched
        self.watched: list[tuple[int, int | None]] = []
        if self.method == "ode":
            self.watched += [(switches[n], None) for n in graph.beneath(self.rates) if n in switches]
            for index, trigger in enumerate(self.triggers):
                beneath = graph.beneath(node for node in (trigger.when, trigger.until) if node is not None)
                self.watched += [(n, index) for n in beneath if graph[n].op in LOGICAL and self.live(n)]
        compared = [n for n, _ in self.watched if graph[n].op in ("lt", "le") and not graph[n].axes]
        self.margins = {n: graph("sub", *graph[n].args) for n in compared}
        waves = [n for n in graph.beneath(n for n, _ in self.watched) if graph[n].op in ("sin", "cos")]
        lines = [graph.line(graph[n].args[0], graph.time) for n in waves]
        self.turns = [line[0] for line in lines if line and not self.live(line[0])]

    def _channel(self, channel: Channel) -> Channel:
        order = laid_out(self.strata, channel.axes)
        return channel._replace(
            rate=self._new[channel.rate],
            noise=self._new[channel.noise]
            if channel.noise is not None and self.method == "binomial"
            else None,
            terms=tuple(term._replace(index=term.index[order]) for term in channel.terms),
            counter=None if channel.counter is None else channel.counter[order],
        )

    def _blocked_when_empty(self, channel: Channel) -> Channel:
        """A jump cannot take people who are not there, whatever its rate says."""
        graph, rate = self.graph, channel.rate
        for term in channel.terms:
            block = source_block(self.system, term.index)
            if term.change < 0 and block is not None:
                source = graph.leaf("state", block, self.strata.axes)
                if term.change != -1 or graph.cancel(rate, source) is None:
                    rate = graph("where", graph("le", graph.const(-term.change), source), rate, graph.zero)
        return channel._replace(rate=rate)

    def _trigger(self, trigger: Trigger) -> Trigger:
        new = self._new
        timing: dict[str, Any] = {key: new.get(getattr(trigger, key)) for key in _TIMING}
        return trigger._replace(
            settings=tuple(s._replace(scale=new[s.scale], shift=new[s.shift]) for s in trigger.settings),
            assignments=tuple((block, new[node]) for block, node in trigger.assignments),
            moves=tuple(tuple(map(self._channel, move)) for move in trigger.moves),
            later=tuple(new[node] for node in trigger.later),
            **timing,
        )

    def _classify(self, roots: list[int]) -> None:
        graph = self.graph
        varying = [
            n for n in graph.beneath(roots, lambda n: not graph.reads(n, VARYING)) if graph.reads(n, VARYING)
        ]
        live = [n for n in varying if self.live(n)]
        self.size = len(live)
        # The costly functions of t alone, which a solver can work out for all its stages at once.
        plain = {n for n in live if not graph.reads(n, STATEFUL) and not graph[n].axes}
        self.forcing = [
            n
            for n in graph.beneath(self.rates)
            if n in plain
            and graph[n].op in _COSTLY
            and all(m in plain or not self.live(m) for m in graph.beneath([n]))
        ][:_MOST_FORCING]
        self.jumpy = any(
            graph[n].op in (*COMPARISONS, "floor") and graph.reads(n, STATEFUL)
            for n in graph.beneath(self.rates)
        )
        self.held = sorted(
            {n for n in (*roots, *(a for n in live for a in graph[n].args)) if not self.live(n)}
            & set(varying)
        )
        constants = {
            n for n in (*roots, *(a for n in varying for a in graph[n].args)) if not graph.reads(n, VARYING)
        }
        self.constants: dict[int, int] = {}  # node: its offset in the row
        self.n_constants = 0
        for node in sorted(constants):
            self.n_constants += (
                -self.n_constants % 8 if graph[node].axes else 0
            )  # arrays start on a cache line
            self.constants[node] = self.n_constants
            self.n_constants += self.strata.count(graph[node].axes)
        self._order = graph.beneath(self.constants)

    def rows(self, inputs: dict[str, Any], start: float, state: Floats) -> Floats:
        """A kernel's input for each run: the constants, then the initial state."""
        graph, arrays = self.graph, Arrays(self.system, inputs, start, graph=self.graph)
        rows = np.zeros((state.shape[1], self.n_constants + len(state)))
        for (node, offset), value in zip(
            self.constants.items(), arrays(list(self.constants), self._order), strict=True
        ):
            if axes := graph[node].axes:
                elements = arrays.flat(value, axes)[laid_out(self.strata, axes)]
                rows[:, offset : offset + len(elements)] = elements.T
            else:
                rows[:, offset] = value.ravel() if value.ndim else value
        rows[:, self.n_constants :] = state.T
        return rows
