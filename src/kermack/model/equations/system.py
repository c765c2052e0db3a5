"""A model expanded into the form that every engine and analysis works from.

The state is a flat vector of blocks, each with one value per stratum. A compartment is one block, or one
for each of its stages. The flows' counts form a second such vector, and the controls a third.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.memo import kept
from kermack.model.equations.graph import Graph
from kermack.model.equations.scope import Scope
from kermack.model.language import Axes, Declarations, Formula, Observation, Selection, parse
from kermack.model.origin import Place
from kermack.tables.time import Calendar


class Term(NamedTuple):
    """Each unit of a channel's element i adds ``change`` to state ``index[i]``."""

    index: Indices  # type: ignore[assignment]
    change: float


class Channel(NamedTuple):
    """One rate per element of ``axes``. A flow has one channel, or one for each stage that it drains.

    ``counter`` holds each element's place among the counts; it is None for progress between stages.
    """

    flow: str
    rate: int
    axes: Axes
    terms: tuple[Term, ...]
    counter: Indices | None = None
    signed: bool = False
    noise: int | None = None


class Control(NamedTuple):
    """Interventions act on a parameter as ``scale * its own value + shift``.

    The scales start at ``offset`` in the controls vector, and the shifts follow them.
    """

    parameter: str
    axes: Axes
    offset: int
    size: int


class Setting(NamedTuple):
    """What an intervention does to a control: the value becomes ``scale * value + shift``."""

    control: Control
    scale: int
    shift: int


class Trigger(NamedTuple):
    """An intervention as nodes. It ends when ``until`` is true, at time ``end``, or after ``duration``."""

    name: str
    at: int | None
    every: int | None
    when: int | None
    until: int | None
    end: int | None
    duration: int | None
    repeat: bool
    settings: tuple[Setting, ...]
    assignments: tuple[tuple[int, int], ...]  # a block, and its new value
    moves: tuple[tuple[Channel, ...], ...]  # each move's channels, whose rates are numbers of people
    later: tuple[int, ...] = ()  # all the times, where several are listed; ``at`` is then the earliest
    last: int | None = None  # no round of ``every`` is after this

    @property
    def endless(self) -> bool:
        """Whether it repeats on a schedule for ever."""
        return self.every is not None and self.last is None

    @property
    def temporary(self) -> bool:
        return (self.until, self.end, self.duration) != (None, None, None)


START = "(start)"  # the input that holds a run's own first moment


class Handles(NamedTuple):
    """What a search may move in each run, beyond the model's numbers.

    With ``start``, a run begins at the input START; if that is "clock", the model's own time counts from there.
    A ``drifting`` parameter is multiplied by a + b t, and a ``scheduled`` one by a with b added. A run's own
    table gives a and b from each knot on. Each of the ``integrals`` is an expression, counted as a flow would be.
    """

    start: Literal["run", "clock"] | None = None
    drifting: tuple[str, ...] = ()
    scheduled: tuple[str, ...] = ()
    integrals: tuple[str, ...] = ()


class Measure(NamedTuple):
    """An observation as nodes: one for each argument that is written, and the ``columns`` of the data they read."""

    observation: Observation
    nodes: tuple[int, ...]
    columns: tuple[str, ...]


@dataclass(eq=False)
class System:
    """The structure of a model. Its numbers are inputs, so models that differ only in them share one.

    ``names`` gives the node of each name during a run, and ``start`` at its start, before any intervention.
    """

    declared: Declarations
    graph: Graph
    blocks: dict[str, range]
    handles: Handles = Handles()
    names: dict[str, int] = field(default_factory=dict)
    start: dict[str, int] = field(default_factory=dict)
    channels: list[Channel] = field(default_factory=list)
    controls: dict[str, Control] = field(default_factory=dict)
    triggers: list[Trigger] = field(default_factory=list)
    tables: list[Floats] = field(default_factory=list)
    _memo: dict[Any, Any] = field(default_factory=dict)  # what other layers derive from this structure

    def __post_init__(self) -> None:
        self.strata = self.graph.strata
        self.begins = self.graph.leaf("input", START) if self.handles.start else None
        self.shift = self.begins if self.begins and self.handles.start == "clock" else self.graph.zero
        self.steered: list[Control] = []  # of the drifting parameters, then the scheduled
        self.counted = (
            *self.declared.flows,
            *self.declared.moves,
            *(f"integral({x})" for x in self.handles.integrals),
        )
        self.n_states = sum(map(len, self.blocks.values())) * self.strata.size
        self.n_counts = len(self.counted) * self.strata.size

    @property
    def n_controls(self) -> int:
        return 2 * sum(control.size for control in self.controls.values())

    @property
    def n_rates(self) -> int:
        return sum(self.strata.count(channel.axes) for channel in self.channels)

    def states(self, compartment: str) -> slice:
        """Where a compartment lies in the state, all its stages and strata."""
        blocks = self.blocks[compartment]
        return slice(blocks.start * self.strata.size, blocks.stop * self.strata.size)

    def counts(self, flow: str) -> slice:
        """Where a flow lies among the counts."""
        first = self.counted.index(flow) * self.strata.size
        return slice(first, first + self.strata.size)

    def state_labels(self) -> list[str]:
        """A name for each state: ``I``, ``I[20-39]``, or ``I (stage 2)``."""
        return [
            label + (f" (stage {stage + 1})" if len(blocks) > 1 else "")
            for name, blocks in self.blocks.items()
            for stage in range(len(blocks))
            for label in self.strata.labels(name)
        ]

    def signed_states(self) -> Flags:
        """Which states may be negative."""
        signed = np.zeros(self.n_states, bool)
        for name in self.blocks.keys() & self.declared.signed:
            signed[self.states(name)] = True
        return signed

    def stoichiometry(self) -> tuple[Indices, Indices, Floats]:
        """The entries (state, rate, change) of the matrix that turns all channels' rates into dx/dt."""
        states, rates, changes, first = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)], 0
        for channel in self.channels:
            size = self.strata.count(channel.axes)
            for term in channel.terms:
                states.append(term.index)
                rates.append(np.arange(first, first + size))
                changes.append(np.full(size, term.change))
            first += size
        return np.concatenate(states), np.concatenate(rates), np.concatenate(changes)

    def _observing(self, calendar: Calendar | None) -> Scope:
        calendar = calendar or self.declared.calendar
        return Scope(
            self.graph.copy(),
            self.declared,
            self.names,
            observation=True,
            shift=self.shift,
            calendar=calendar,
        )

    def observe(
        self, texts: Sequence[str], what: str = "the expression", calendar: Calendar | None = None
    ) -> tuple[Graph, list[int]]:
        """Nodes for expressions about the whole population, such as ``rho * new(infection)``."""
        scope = self._observing(calendar)
        return scope.graph, [scope.overall(parse(text, Place(what))) for text in texts]

    def goals(self, formulas: Sequence[Formula]) -> tuple[Graph, list[int], dict[str, tuple[str, str]]]:
        """Nodes for expressions about a whole run, and the peaks and integrals that they read as inputs."""
        summaries: dict[str, tuple[str, str]] = {}
        scope = self._observing(None)._replace(observation=False, summaries=summaries)
        return scope.graph, list(map(scope.overall, formulas)), summaries

    def measures(
        self, observed: Iterable[tuple[Observation, Selection]], calendar: Calendar | None = None
    ) -> tuple[Graph, list[Measure]]:
        """Each observation, within some strata or none."""
        scope, found = self._observing(calendar), []
        for each, within in observed:
            own = scope._replace(within=within, own=each)
            nodes = tuple(map(own.overall, each.arguments))
            read = (scope.graph[n] for n in scope.graph.beneath(nodes))
            found.append(Measure(each, nodes, tuple(node.data for node in read if node.op == "column")))
        return scope.graph, found


@kept
def own_measures(system: System) -> tuple[Graph, list[Measure]]:
    """The model's own observations, in the first stratum. Their dates may have to wait for a calendar, as its others do."""
    first = tuple((axis, (0,)) for axis in system.strata.axes)
    observed = [(each, first) for each in system.declared.observations.values()]
    return system.measures(observed, system.declared.calendar or Calendar(np.datetime64("2000-01-01"), "day"))
