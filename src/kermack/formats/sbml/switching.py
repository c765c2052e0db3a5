"""Interventions as SBML's events, which act just as ``engines.kernels.triggers`` does.

A parameter that is constant, and that nothing puts back, is simply assigned. Any other follows a rule,
``scale * its own value + shift``, and events assign the scale and the shift.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

from kermack.formats.sbml.draft import Draft, Event
from kermack.model.equations import Control, Setting, Trigger


class _Layer(NamedTuple):
    """Symbols for one scale and shift of each element. Layers act in the order of their ``rank``."""

    scales: list[int]
    shifts: list[int]
    rank: int | None = None


class Switching:
    """Making one declares the symbols that formulas need; ``write`` then adds the events."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.graph, self.scalars, self.system = draft, draft.graph, draft.scalars, draft.system
        self.assigned: dict[str, list[int]] = {}
        self.layers: dict[str, dict[str, _Layer]] = {}  # by parameter, then by intervention
        for control in self.system.controls.values():
            for i, node in enumerate(self._controls(control)):
                self.scalars.controls[control.offset + i] = node

    def _controls(self, control: Control) -> list[int]:
        """The scales, and then the shifts, in force on a parameter."""
        draft, graph, source, name = self.draft, self.graph, self.system.graph, control.parameter
        owners = [each for each in self.system.triggers if any(s.control == control for s in each.settings)]
        labels = self.system.strata.labels(name, control.axes)
        moving = [i for i in source.beneath([self.system.names[name]]) if source[i].op in ("time", "control")]
        own = all(source[i].data in (control.offset, control.offset + control.size) for i in moving)
        temporary = any(owner.temporary for owner in owners)
        if own and not temporary:
            doc = self.system.declared.parameters[name].doc
            self.assigned[name] = [draft.add(label, "switch", graph.zero, True, doc) for label in labels]
            return [graph.zero] * control.size + self.assigned[name]

        def layer(suffix: str, rank: int | None = None) -> _Layer:
            return _Layer(
                [draft.add(f"{label} scale {suffix}", "switch", graph.one) for label in labels],
                [draft.add(f"{label} shift {suffix}", "switch", graph.zero) for label in labels],
                rank and draft.add(f"{name} rank {suffix}", "switch", graph.const(rank)),
            )

        if not temporary or len(owners) == 1:
            shared = layer("")
            self.layers[name] = {owner.name: shared for owner in owners}
            return shared.scales + shared.shifts
        self.layers[name] = {owner.name: layer(str(i), i) for i, owner in enumerate(owners, 1)}
        return self._replayed(list(self.layers[name].values()), control.size)

    def _replayed(self, layers: list[_Layer], size: int) -> list[int]:
        graph = self.graph
        scales, shifts = [graph.one] * size, [graph.zero] * size
        for turn in range(1, len(layers) + 1):
            self.scalars.spend(size * len(layers))
            for i in range(size):
                scale, shift = layers[0].scales[i], layers[0].shifts[i]
                for layer in layers[1:]:
                    now = graph("eq", layer.rank or graph.zero, graph.const(turn))
                    scale, shift = (
                        graph("where", now, layer.scales[i], scale),
                        graph("where", now, layer.shifts[i], shift),
                    )
                scales[i], shifts[i] = graph("mul", scale, scales[i]), self._line(scale, shifts[i], shift)
        return scales + shifts

    def _line(self, scale: int, value: int, shift: int) -> int:
        return self.graph("add", self.graph("mul", scale, value), shift)

    def write(self) -> None:
        pairs = [self._events(trigger) for trigger in self.system.triggers]
        for event in [ending for _, ending in pairs if ending] + [start for start, _ in pairs]:
            self.draft.events[self.draft.id(event.label)] = event

    def _fixed(self, node: int | None, label: str) -> int | None:
        """A time, which keeps the value that the parameters give it at the start."""
        if node is None:
            return None
        (value,) = self.scalars.elements(node)
        return value if self.graph[value].op == "const" else self.draft.add(label, "constant", value)

    def _condition(self, node: int) -> int:
        """A condition as the engines read it, for which ``t > x`` holds from x on."""
        graph, (root,) = self.graph, self.scalars.elements(node)
        closed = {
            n: graph("le" if graph[n].op == "lt" else "lt", *graph[n].args)
            for n in graph.beneath([root], lambda n: graph[n].op not in ("and", "or", "not"))
            if graph[n].op in ("lt", "le") and graph[n].args[graph[n].op == "lt"] == graph.time
        }
        return self.scalars.substituted([root], closed)[0] if closed else root

    def _events(self, each: Trigger) -> tuple[Event, Event | None]:
        """The event that starts an intervention, and the one that ends it."""
        draft, graph, name = self.draft, self.graph, each.name
        at, every, end, duration = (
            self._fixed(getattr(each, key), f"{name} {key}") for key in ("at", "every", "end", "duration")
        )
        values, began, later = self._actions(each), graph.time, graph.zero
        if at is not None:
            if every is not None:
                elapsed = graph("div", graph("neg", at), every)  # repetitions before the start are skipped
                ceiling = graph("neg", graph("floor", graph("sub", graph.const(1e-9), elapsed)))
                skipped = graph("max", graph("floor", elapsed) if each.temporary else ceiling, graph.zero)
                cycle = draft.add(
                    f"{name} cycle", "switch", graph.zero if graph[at].op == "const" else skipped
                )
                values[cycle], later = graph("add", cycle, graph.one), graph("mul", cycle, every)
            began = graph("add", at, later)
            if each.later:  # the next is the earliest of those after the one that fired
                times = [self._fixed(time, f"{name} at") or graph.zero for time in each.later]
                began, never = draft.add(f"{name} due", "switch", at), graph.const(1e300)
                coming = (graph("where", graph("lt", began, time), time, never) for time in times)
                values[began] = functools.reduce(lambda a, b: graph("min", a, b), coming)
            trigger = graph("le", began, graph.time)
            if every is not None and (last := self._fixed(each.last, f"{name} last")) is not None:
                slack = graph("mul", graph.const(1e-9), every)
                trigger = graph("and", trigger, graph("le", began, graph("add", last, slack)))
        else:
            trigger = self._condition(each.when or graph.zero)
            if not each.repeat:
                fired = draft.add(f"{name} fired", "switch", graph.zero)
                trigger, values[fired] = graph("and", trigger, graph("eq", fired, graph.zero)), graph.one
        if not each.temporary:
            return Event(name, trigger, values), None

        active = draft.add(f"{name} active", "switch", graph.zero)
        values[active], lasting = graph.one, graph("eq", active, graph.one)
        if each.until is not None:
            over = self._condition(each.until)
        else:
            ends = draft.add(f"{name} ends", "switch", graph.zero)
            values[ends] = (
                graph("add", began, duration or graph.zero) if end is None else graph("add", end, later)
            )
            over = graph("le", ends, graph.time)
        if at is None and each.repeat:  # a condition that comes true again while it lasts does nothing
            values = {symbol: graph("where", lasting, symbol, value) for symbol, value in values.items()}
        restored = {active: graph.zero}
        for setting in each.settings:
            layer = self.layers[setting.control.parameter][name]
            restored |= dict.fromkeys(layer.scales, graph.one) | dict.fromkeys(layer.shifts, graph.zero)
        return Event(name, trigger, values), Event(f"end of {name}", graph("and", lasting, over), restored)

    def _actions(self, each: Trigger) -> dict[int, int]:
        """New values for all that an intervention changes. A move sees the people as earlier actions left them."""
        graph, scalars, strata = self.graph, self.scalars, self.system.strata
        values: dict[int, int] = {}
        for block, node in each.assignments:
            values.update(
                zip(scalars.states[block * strata.size :], scalars.elements(node, strata.axes), strict=False)
            )
        for move in each.moves:
            amounts = [scalars.substituted(scalars.elements(c.rate, c.axes), values) for c in move]
            for channel, row in zip(move, amounts, strict=True):
                for term in channel.terms:
                    for index, amount in zip(term.index, row, strict=True):
                        state = scalars.states[index]
                        values[state] = graph(
                            "add" if term.change > 0 else "sub", values.get(state, state), amount
                        )
        for setting in each.settings:
            values |= self._set(each, setting)
        return {symbol: value for symbol, value in values.items() if symbol != value}

    def _set(self, each: Trigger, setting: Setting) -> dict[int, int]:
        graph, name, values = self.graph, setting.control.parameter, {}
        scales, shifts = (self.scalars.elements(node, setting.control.axes) for node in setting[1:])
        if name in self.assigned:
            return {
                p: self._line(a, p, b) for p, a, b in zip(self.assigned[name], scales, shifts, strict=True)
            }
        layer = self.layers[name][each.name]
        for scale, shift, a, b in zip(layer.scales, layer.shifts, scales, shifts, strict=True):
            values[scale] = a if each.temporary else graph("mul", a, scale)
            values[shift] = b if each.temporary else self._line(a, shift, b)
        if layer.rank is not None:  # this layer goes last, and those that were behind it move up
            for other in self.layers[name].values():
                if other.rank is not None:
                    values[other.rank] = graph("sub", other.rank, graph("lt", layer.rank, other.rank))
            values[layer.rank] = graph.const(len(self.layers[name]))
        return values
