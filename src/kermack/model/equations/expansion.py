"""The third pass: expand declarations into a system."""

from __future__ import annotations

import functools
from collections import ChainMap
from typing import Any

import numpy as np

from kermack.model.equations.channels import block_node, flow_channels, move_channels, transfer_channels
from kermack.model.equations.graph import CHANGING, LOGICAL, STATEFUL, Graph
from kermack.model.equations.scope import Scope, check_size
from kermack.model.equations.system import (
    START,
    Channel,
    Control,
    Handles,
    Setting,
    System,
    Trigger,
    own_measures,
)
from kermack.model.language import Axes, Declarations, Formula, Intervention, Quantity, TimeTable, parse
from kermack.model.origin import Place

MAX_STATES = 200_000
MAX_RATES = 2_000_000


def expand(declared: Declarations, handles: Handles = Handles()) -> tuple[System, dict[str, Any]]:
    """The system, and the values of its inputs."""
    expander = _Expander(declared, handles)
    return expander.system, expander.inputs


def _blocks(declared: Declarations) -> dict[str, range]:
    stages: dict[str, int] = {}
    for flow in declared.flows.values():
        if flow.stages > 1:
            source = flow.sources[0]
            if stages.setdefault(source.name, flow.stages) != flow.stages:
                problem = f"gives {source.name} {flow.stages} stages, and another flow gives it {stages[source.name]}"
                raise flow.error(problem, "Give both the same number, or split the compartment.", source)
    blocks, first = {}, 0
    for name in declared.compartments:
        blocks[name] = range(first, first + stages.get(name, 1))
        first = blocks[name].stop
    if first * declared.strata.size > MAX_STATES:
        raise declared.root.error(
            f"has more than the limit of {MAX_STATES:,} states", "Use fewer strata or stages."
        )
    return blocks


class _Expander:
    def __init__(self, declared: Declarations, handles: Handles) -> None:
        self.declared = declared
        self.graph = graph = Graph(declared.strata)
        self.system = system = System(declared, graph, _blocks(declared), handles)
        self.inputs: dict[str, Any] = {START: np.float64(0)} if handles.start else {}
        self.tables: dict[str, int] = {}
        self.live = Scope(graph, declared, system.names, shift=system.shift)
        self.start = start = self.live._replace(names=system.start, at_start=True, now=system.begins)
        for name in (*handles.drifting, *handles.scheduled):
            system.steered.append(Control(name, (), system.n_controls, 1))
            system.controls[f"({name})"] = system.steered[-1]
        self.rates = 0
        for name in declared.order():
            system.start[name] = self.value(name, start)
            system.names[name] = self.value(name, self.live)
        for name, flow in declared.flows.items():
            self.reserve(
                flow.rate, (), max((len(system.blocks[end.name]) for end in flow.sources), default=1)
            )
            noise = self.noise(flow.noise) if flow.noise else None
            channels = flow_channels(system, name, flow, system.names[name])
            system.channels += [channel._replace(noise=noise) for channel in channels]
        for name, move in declared.moves.items():
            rate = self.live.each(move.rate, matrix=True)
            self.reserve(
                move.rate,
                graph[rate].axes,
                sum(len(system.blocks[c]) for c in move.compartments or system.blocks),
            )
            system.channels += move_channels(system, name, move, rate)
        for text in handles.integrals:
            rate, name = self.live.overall(parse(text, Place("an integral"))), f"integral({text})"
            system.channels.append(
                Channel(name, rate, (), (), np.array([system.counts(name).start]), signed=True)
            )
        system.triggers += map(self.trigger, declared.interventions)
        for name in declared.outputs:
            if graph[system.names[name]].axes:
                raise declared.root.at("outputs").error(
                    f'lists "{name}" as an output, which differs by stratum', "Define its sum, and list that."
                )

        if declared.observations:
            own_measures(system)

    def noise(self, formula: Formula) -> int:
        node = self.live.each(formula)
        if self.graph.reads(node, STATEFUL):
            raise formula.error(
                "has a noise that depends on the compartments", "Give a number or a parameter."
            )
        return node

    def reserve(self, formula: Formula, axes: Axes, channels: int) -> None:
        strata = self.declared.strata
        self.rates += channels * strata.count({*strata.axes, *axes})
        if self.rates > MAX_RATES:
            raise formula.error(
                f"takes the model past its limit of {MAX_RATES:,} rates", "Use fewer strata or stages."
            )

    def value(self, name: str, scope: Scope) -> int:
        declared, graph = self.declared, self.graph
        if name in declared.compartments:
            if not scope.at_start:
                return graph.add_all([block_node(self.system, block) for block in self.system.blocks[name]])
            quantity = declared.compartments[name]
            node = self.quantity(quantity, scope)
            if any(axis >= graph.strata.rank for axis in graph[node].axes):
                raise quantity.place.error("is a matrix", "Give one initial value per stratum.")
            return node
        if name in declared.parameters:
            node = self.quantity(declared.parameters[name], scope)
            return (
                node
                if scope.at_start
                else self.controlled(declared.parameters[name], self.steered(name, node))
            )
        if name in declared.kinds:
            return scope.each(declared.formulas(name)[0], matrix=name in declared.definitions)
        return graph.add_all([scope.names[compartment] for compartment in declared.compartments])

    def quantity(self, quantity: Quantity, scope: Scope) -> int:
        graph = self.graph

        def piece(key: str, value: Any) -> int:
            if isinstance(value, TimeTable):
                return self.table(key, value, scope)
            if not isinstance(value, Formula):
                self.inputs[key] = np.float64(value) if isinstance(value, float) else value
                return graph.leaf("input", key, () if isinstance(value, float) else quantity.axes)
            node = scope.each(value, matrix=True)
            if graph.reads(node, STATEFUL):
                raise value.error(
                    "depends on the compartments",
                    "Move it to [definitions]: a parameter uses only parameters and t.",
                )
            return node

        node = piece(quantity.name, quantity.value)
        if missing := tuple(sorted(set(quantity.axes) - set(graph[node].axes))):
            everywhere = tuple((axis, tuple(range(graph.strata.extent(axis)))) for axis in missing)
            node = graph("where", graph.mask(everywhere), node, graph.zero)
        for patch in quantity.patches:
            node = graph("where", graph.mask(patch.selection), piece(patch.key, patch.value), node)
            check_size(graph, quantity.place.error)
        check_size(graph, quantity.place.error)
        return node

    def table(self, name: str, table: TimeTable, scope: Scope) -> int:
        graph = self.graph
        if name not in self.tables:
            self.tables[name] = len(self.system.tables)
            self.system.tables.append(table.on(self.declared.calendar, self.declared.time_unit).segments())
        time = scope.clock if table.origin is not None else graph("sub", scope.clock, scope.shift)
        since, value, slope = (graph("lookup", time, data=(self.tables[name], column)) for column in range(3))
        return graph("add", value, graph("mul", slope, graph("sub", time, since))) if table.linear else value

    def steered(self, name: str, own: int) -> int:
        graph, control = self.graph, self.system.controls.get(f"({name})")
        if control is None:
            return own
        a, b = (graph.leaf("control", control.offset + half) for half in (0, 1))
        if name in self.system.handles.drifting:
            return graph("mul", own, graph("add", a, graph("mul", b, graph.time)))
        return graph("add", graph("mul", a, own), b)

    def controlled(self, quantity: Quantity, own: int) -> int:
        """The parameter as interventions leave it. One aimed at some strata makes it differ by stratum."""
        graph, strata = self.graph, self.declared.strata
        aimed = [
            strata.select(target.levels, each.place.at("set").error, graph[own].axes)
            for each in self.declared.interventions
            for target, _ in each.sets
            if target.name == quantity.name
        ]
        if not aimed:
            return own
        axes = tuple(sorted({*graph[own].axes, *(axis for selection in aimed for axis, _ in selection)}))
        control = Control(quantity.name, axes, self.system.n_controls, strata.count(axes))
        self.system.controls[quantity.name] = control
        scale, shift = (graph.leaf("control", control.offset + half * control.size, axes) for half in (0, 1))
        return graph("add", graph("mul", scale, own), shift)

    def moment(self, formula: Formula) -> int:
        return self.graph("add", self.length(formula), self.system.shift)

    def length(self, formula: Formula) -> int:
        """A time or a length of time, which the parameters fix before the run."""
        if self.graph.reads(self.live.overall(formula), CHANGING - {"control"}):
            raise formula.error(
                "has a time that changes during the run",
                'Use a number or an expression of parameters. For a condition, write when = "I >= 50".',
            )
        node = self.start.overall(formula)
        if self.graph[node].op in LOGICAL:
            raise formula.error(
                "has a condition where a time belongs", "Use a number or an expression of parameters."
            )
        return node

    def trigger(self, each: Intervention) -> Trigger:
        graph, live = self.graph, self.live
        when = live.overall(each.when) if each.when else None
        if each.when and when is not None and graph[when].op not in LOGICAL:
            raise each.when.error(
                "has a number where a condition belongs", 'Write when = "I >= 50", or at = 30 for a time.'
            )
        until = live.overall(each.until) if each.until else None
        timed = until is not None and graph[until].op not in LOGICAL
        if timed and each.later:
            raise each.place.at("until").error('lists several times, but one "until"', 'Give a "duration".')
        for length in filter(None, (each.every, each.duration)):
            if length.tree.kind == "date":
                raise length.error(
                    "has a date where a length of time belongs", 'Give a number, or use "until".'
                )
        times = [self.moment(time) for time in (each.at, *each.later) if time]
        settings: dict[str, Setting] = {}
        assignments: dict[int, int] = {}
        for target, formula in each.sets:
            axes = graph[self.system.names[target.name]].axes
            mask = graph.mask(graph.strata.select(target.levels, each.place.at("set").error, axes))
            if target.name in self.system.controls:
                control = self.system.controls[target.name]
                before = settings.get(target.name, Setting(control, graph.one, graph.zero))
                scale, shift = self.setting(control, formula)
                settings[target.name] = Setting(
                    control,
                    graph("where", mask, scale, before.scale),
                    graph("where", mask, shift, before.shift),
                )
                continue
            for stage, block in enumerate(self.system.blocks[target.name]):
                value = graph.zero if stage else graph("whole", live.each(formula))
                assignments[block] = graph(
                    "where", mask, value, assignments.get(block, block_node(self.system, block))
                )
        return Trigger(
            each.name,
            at=functools.reduce(lambda a, b: graph("min", a, b), times) if times else None,
            later=tuple(times) if each.later else (),
            every=self.length(each.every) if each.every else None,
            last=self.moment(each.last) if each.last else None,
            when=when,
            until=None if timed else until,
            end=self.moment(each.until) if timed and each.until else None,
            duration=self.length(each.duration) if each.duration else None,
            repeat=each.repeat,
            settings=tuple(settings.values()),
            assignments=tuple(assignments.items()),
            moves=tuple(transfer_channels(self.system, move, live.each(move.rate)) for move in each.moves),
        )

    def setting(self, control: Control, formula: Formula) -> tuple[int, int]:
        """Scale and shift for ``parameter = formula``, so that ``beta / 2`` halves a beta that goes on varying."""
        graph = self.graph
        value = self.live.each(formula, matrix=True)
        if extra := set(graph[value].axes) - set(control.axes):
            dimension = graph.strata.names[min(extra) % graph.strata.rank]
            raise formula.error(
                f'sets "{control.parameter}" to a value that differs by {dimension}',
                f'Declare {control.parameter} with by = "{dimension}", or add the strata up with sum(...).',
            )
        itself = graph.leaf("itself", None, control.axes)
        scope = self.live._replace(names=ChainMap({control.parameter: itself}, self.system.names))
        return graph.line(scope.each(formula, matrix=True), itself) or (graph.zero, value)
