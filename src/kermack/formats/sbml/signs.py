"""Which imported flows and compartments need to be ``signed``.

SBML's "reversible" does not tell: Level 2 sets it by default, and laws without it may be negative too. So the
rates are tried at many states. A wrong guess changes no number: a run that meets a negative rate stops.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.model.equations import Arrays
from kermack.model.model import Model

_POINTS = 256
_ROUNDING = 1e-9


def needing_sign(model: Model, reversible: Collection[str], driven: Collection[str]) -> set[str]:
    """``driven`` compartments follow a rate rule; they are signed if that can take them below zero."""
    system = model._system
    names, flows = list(system.blocks), list(system.declared.flows)
    start = Arrays(system, model._inputs).initial_state()
    signed = {name for name, value in zip(names, start[:, 0], strict=True) if value < 0}
    rows, columns, changes = system.stoichiometry()
    can_grow = bool((np.bincount(columns, changes) != 0).any())
    while True:
        random = np.random.default_rng(0)
        states = _states(start, [name in signed for name in names], random)
        rates = _rates(model, model._inputs, states, random)
        found = {flow for flow, row in zip(flows, rates, strict=True) if _negative(row)}
        for row, column in zip(rows, columns, strict=True):
            if names[row] in driven and (rates[column, states[row] == 0] < 0).any():
                found.add(names[row])
        if found.intersection(names) <= signed:
            break
        signed |= found
    if (
        reversible
    ):  # these get the benefit of the doubt: a rate constant of 0 may be set, and numbers may grow
        inputs = {name: value or np.float64(0.5) for name, value in model._inputs.items()}
        scales = 10.0 ** random.integers(0, 7 if can_grow else 1, _POINTS)
        rates = _rates(model, inputs, states * scales, random)
        found |= {f for f, row in zip(flows, rates, strict=True) if f in reversible and _negative(row)}
    return signed | found


def _negative(rates: Floats) -> bool:
    finite = rates[np.isfinite(rates)]
    return bool(finite.size and finite.min() < -_ROUNDING * np.abs(finite).max())


def _states(start: Floats, signed: list[bool], random: np.random.Generator) -> Floats:
    """The initial state, and other ways to share out its population; in whole numbers, if it has them."""
    shape = (len(start), _POINTS)
    shares = random.exponential(size=shape) ** 3 * (random.random(shape) < 0.7)
    states: Floats = (np.abs(start).sum() or 1.0) * shares / (shares.sum(axis=0) + 1e-6)
    if (start == np.floor(start)).all() and start.sum() != 1:
        states = np.floor(states)
    states[signed] *= random.choice([-1.0, 1.0], shape)[signed]
    states[:, :1] = start
    return states


def _rates(model: Model, inputs: dict[str, Any], states: Floats, random: np.random.Generator) -> Floats:
    """The rates at these states and at assorted times, each after one of the interventions or none."""
    system = model._system
    times = np.concatenate([[0.0], 10.0 ** random.uniform(-1, 3, _POINTS - 1)])
    controls = np.zeros((system.n_controls, _POINTS))
    controls[::2] = 1.0
    before = Arrays(system, inputs, times, states)
    for i, trigger in enumerate(system.triggers):
        chosen = slice(i + 1, None, len(system.triggers) + 1)
        for control, *pair in trigger.settings:
            for row, value in enumerate(before(pair), control.offset):
                controls[row, chosen] = before.flat(value, (), _POINTS)[0, chosen]
    return Arrays(system, inputs, times, states, controls=controls).rates()
