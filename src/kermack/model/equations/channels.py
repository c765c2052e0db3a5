"""Expanding flows over stages and strata into channels."""

from __future__ import annotations

import functools

import numpy as np

from kermack.base.arrays import Indices
from kermack.model.equations.system import Channel, System, Term
from kermack.model.language import Axes, End, Flow, Move, Selection


def block_node(system: System, block: int) -> int:
    return system.graph.leaf("state", block, system.strata.axes)


def _indices(system: System, block: int, strata: Indices | None = None) -> Indices:
    size = system.strata.size
    return block * size + (np.arange(size) if strata is None else strata)


def _merged(terms: list[Term]) -> tuple[Term, ...]:
    """Net changes: ``S + I -> 2 I`` takes one from S and gives one to I."""
    net: dict[bytes, Term] = {}
    for term in terms:
        key = term.index.tobytes()
        net[key] = Term(term.index, term.change + (net[key].change if key in net else 0.0))
    return tuple(term for term in net.values() if term.change)


class Route:
    """Which strata a flow acts in, and the stratum that each of its ends then means."""

    def __init__(self, system: System, flow: Flow) -> None:
        self.system, self.flow = system, flow
        ends = flow.sources + flow.targets
        self._chosen = {
            end: system.strata.select(end.levels, functools.partial(flow.error, end=end)) for end in ends
        }
        self.selection: Selection = self._chosen[ends[0]]

    def only_here(self, rate: int) -> int:
        graph = self.system.graph
        return graph("where", graph.mask(self.selection), rate, graph.zero)

    def term(self, end: End, stage: int, change: float) -> Term:
        strata = self.system.strata
        coordinates = strata.coordinates(strata.axes)
        for axis, levels in self._chosen[end]:
            if levels == dict(self.selection).get(axis):
                continue
            if len(levels) > 1:
                raise self.flow.error(
                    "leads to several levels at once", "Name one level, or the same as the source.", end
                )
            coordinates[axis] = np.full(strata.size, levels[0])
        where = strata.position(coordinates, strata.axes, strata.size)
        return Term(_indices(self.system, self.system.blocks[end.name][stage], where), change)

    def terms(self, drained: End | None = None, stage: int = 0) -> tuple[Term, ...]:
        """The changes when the source ``drained`` gives from ``stage``. Those who stay in it keep their stage."""
        flow = self.flow
        staying = drained.name if drained and flow.stages == 1 else None
        return _merged(
            [self.term(end, stage if end is drained else 0, -end.number) for end in flow.sources]
            + [self.term(end, stage if end.name == staying else 0, end.number) for end in flow.targets]
        )


def flow_channels(system: System, name: str, flow: Flow, rate: int) -> list[Channel]:
    """The channels of a flow whose written rate is ``rate``.

    A source with k stages gives from each at the flow's rate per person. The flow that declares the stages
    instead passes people through them at k times that rate (the linear chain trick), which keeps the mean.
    """
    graph, axes, route = system.graph, system.strata.axes, Route(system, flow)
    counter = _indices(system, system.counted.index(name))
    signed = name in system.declared.signed
    staged = [end for end in flow.sources if len(system.blocks[end.name]) > 1]
    if not staged:
        return [Channel(name, route.only_here(rate), axes, route.terms(), counter, signed)]
    source = staged[0]
    if len(staged) > 1 or source.number != 1:
        raise flow.error(
            "takes several people at once from compartments with stages", "Take one at a time.", staged[-1]
        )
    per_person = graph(
        "mul", graph.const(flow.stages), route.only_here(graph.per(rate, system.names[source.name]))
    )
    channels = []
    for stage, block in enumerate(system.blocks[source.name]):
        here = graph("mul", per_person, block_node(system, block))
        if stage + 1 < flow.stages:
            onward = (route.term(source, stage, -1), route.term(source, stage + 1, 1))
            channels.append(Channel(name, here, axes, onward, None, signed))
        else:
            channels.append(Channel(name, here, axes, route.terms(source, stage), counter, signed))
    return channels


def move_channels(system: System, name: str, move: Move, rate: int) -> list[Channel]:
    """The channels of a move between strata at ``rate`` per person. It is counted where people leave."""
    graph, strata = system.graph, system.strata
    column = move.axis + strata.rank
    extra: Axes = tuple(axis for axis in graph[rate].axes if axis >= strata.rank)
    if extra not in ((), (column,)):
        raise move.rate.error(
            "is a matrix over another dimension", f"Index it by {strata.names[move.axis]} twice."
        )
    axes, last = strata.axes + extra, strata.extent(move.axis) - 1
    size = strata.count(axes)
    coordinates = strata.coordinates(axes)
    origin = strata.position(coordinates, strata.axes, size)
    if extra:
        coordinates[move.axis] = coordinates[column]
        moving = graph("ne", graph.leaf("level", None, (move.axis,)), graph.leaf("level", None, extra))
    else:
        coordinates[move.axis] = np.minimum(coordinates[move.axis] + 1, last)
        moving = graph.mask(((move.axis, tuple(range(last))),))
    destination = strata.position(coordinates, strata.axes, size)
    rate = graph("where", moving, rate, graph.zero)
    counter = _indices(system, system.counted.index(name), origin)
    return [
        Channel(
            name,
            graph("mul", rate, block_node(system, block)),
            axes,
            (Term(_indices(system, block, origin), -1.0), Term(_indices(system, block, destination), 1.0)),
            counter,
            signed=compartment in system.declared.signed,
        )
        for compartment in dict.fromkeys(move.compartments or system.blocks)
        for block in system.blocks[compartment]
    ]


def transfer_channels(system: System, flow: Flow, amount: int) -> tuple[Channel, ...]:
    """An intervention's move of ``amount`` people, capped at what the source holds and shared among its stages."""
    graph, axes, route = system.graph, system.strata.axes, Route(system, flow)
    amount = route.only_here(amount)
    if not flow.sources:
        return (Channel("", graph("whole", amount), axes, route.terms()),)
    source = flow.sources[0]
    held, blocks = system.names[source.name], system.blocks[source.name]
    if len(blocks) == 1:
        return (Channel("", graph("min", graph("whole", amount), held), axes, route.terms()),)
    share = graph("where", graph("le", held, amount), graph.one, graph("div", amount, held))
    channels, passed, given = [], graph.zero, graph.zero
    for stage, block in enumerate(blocks):
        here = block_node(system, block)
        passed = graph("add", passed, here)
        due = graph("whole", graph("mul", share, passed))
        channels.append(
            Channel("", graph("min", graph("sub", due, given), here), axes, route.terms(source, stage))
        )
        given = due
    return tuple(channels)
