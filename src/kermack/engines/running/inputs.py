"""A kernel's input: for each run, a row of its constants and its initial state."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.summary import number
from kermack.compiler.lowering import Program
from kermack.model.equations import Arrays, checks

MAX_PEOPLE = {"exact": 1e10, "binomial": 1e15}  # in a compartment

Refusals = list[tuple[Flags, Callable[[int], InputError]]]  # which runs are illegal, and why


class _Changing:
    """Those of some nodes that depend on the inputs in ``vary``. What does not is evaluated once."""

    def __init__(self, arrays: Arrays, vary: Sequence[str], nodes: Sequence[int]) -> None:
        self.arrays, self.order, graph = arrays, list[int](), arrays.graph
        changing: set[int] = set()
        for index in graph.beneath(nodes):
            node = graph[index]
            if not changing.isdisjoint(node.args) or (node.op == "input" and node.data in vary):
                changing.add(index)
                self.order.append(index)
        self.chosen = [(place, node) for place, node in enumerate(nodes) if node in changing]
        self.arrays([arg for index in self.order for arg in graph[index].args if arg not in changing])
        bare = all(graph[index].op == "input" and not graph[index].axes for index in self.order)
        self._names = [(place, graph[node].data) for place, node in self.chosen] if bare else None

    def __call__(self, inputs: Mapping[str, Any]) -> list[tuple[int, Any]]:
        """Each one's place among the nodes, and its value."""
        if self._names is not None:
            return [(place, inputs[name]) for place, name in self._names]
        self.arrays.inputs = inputs
        with np.errstate(all="ignore"):
            values = self.arrays.graph.evaluate(self.order, self.arrays.rule, self.arrays.known)
        return [(place, values[node]) for place, node in self.chosen]


class Rows:
    """Makes the rows of one model's runs. A fit asks thousands of times, so what does not vary is kept.

    A method with chance needs whole people, unless the caller takes ``fractions``.
    """

    def __init__(self, program: Program, vary: Sequence[str], start: float, fractions: bool = False) -> None:
        self.program, self.system, self.method = program, program.system, program.method
        self.whole = self.method in STOCHASTIC and not fractions
        self.vary, self.start = vary, start
        self._kept: Floats | None = None
        self._changing: tuple[_Changing, _Changing] | None = None

    def __call__(self, inputs: dict[str, Any], count: int, initial: Floats | None) -> tuple[Floats, Refusals]:
        if self._kept is not None and initial is None and count:
            rows = self._refilled(self._kept, inputs, count) if self.vary else self._kept
            if rows is not None:
                return rows, []
        system, arrays = self.system, Arrays(self.system, inputs, self.start)
        refusals = list(checks.faults(arrays)) if count and (self.vary or self.start) else []
        shape = (count, system.n_states)
        state = (
            arrays.initial_state(count) if initial is None else np.array(np.broadcast_to(initial, shape).T)
        )
        least = np.where(system.signed_states(), -np.inf, 0)[:, None] if system.declared.signed else 0
        np.maximum(state, least, out=state)
        for wrong, _ in refusals:
            state[:, np.broadcast_to(wrong, count)] = 0
        if self.whole:
            state = self.whole_people(state)
        rows = self.program.rows(inputs, self.start, state)
        refillable = not self.vary or not (system.strata.rank or self.whole)
        if initial is None and count and not refusals and refillable:
            self._kept = rows[:1].copy()
        return rows, refusals

    def _refilled(self, kept: Floats, inputs: dict[str, Any], count: int) -> Floats | None:
        """The kept row with what varies worked out anew; None if some run breaks a bound."""
        system, program, (bounds, _) = self.system, self.program, checks.bounds_of(self.system)
        if self._changing is None:
            self._changing = (
                _Changing(
                    Arrays(system, inputs, self.start, graph=program.graph),
                    self.vary,
                    list(program.constants),
                ),
                _Changing(Arrays(system, inputs, self.start), self.vary, [bound.node for bound in bounds]),
            )
        rows = kept.repeat(count, axis=0)
        constants, bounded = self._changing[0](inputs), self._changing[1](inputs)
        for column, value in constants:  # without strata, each constant is one number
            rows[:, column] = value
        for place, value in bounded:
            bound, value = bounds[place], value.ravel()
            if not (bound.low <= value[value.argmin()] and value[value.argmax()] <= bound.high):
                return None
            if bound.name in system.blocks:
                rows[:, program.n_constants + system.blocks[bound.name].start] = value
        return rows

    def whole_people(self, state: Floats) -> Floats:
        rounded, most = state.round(), MAX_PEOPLE[self.method]
        for row, run in np.argwhere(
            (np.abs(state - rounded) > 1e-9 + 1e-13 * np.abs(state)) | (state > most)
        )[:1]:
            name = self.system.state_labels()[row]
            if state[row, run] > most:
                raise InputError(
                    f"{name} starts above the {self.method} method's limit of {most:g} people",
                    "Use --method binomial up to 1e15, or --method ode.",
                )
            raise InputError(
                f"the {self.method} method counts whole people, but {name} starts at {number(state[row, run], 8)}",
                "Set N to the size of the population and the initial values to whole numbers, such as --set N=1000 --set I=10.",
            )
        return rounded
