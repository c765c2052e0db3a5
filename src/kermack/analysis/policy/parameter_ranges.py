"""The parameters that a sensitivity analysis varies, and their ranges."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.options import listed, split_outside_brackets
from kermack.engines.results import varied
from kermack.model.equations import CHANGING
from kermack.model.language import Formula, assignment
from kermack.model.model import Model

MAX_FACTORS = 200


def _asked(vary: Any) -> dict[str, Any]:
    """Each name, with its range as it was given or else None."""
    if isinstance(vary, Mapping):
        return dict(vary)
    asked: dict[str, Any] = {}
    for text in listed(vary, "--vary"):
        asked.update([assignment(text)] if "=" in text else dict.fromkeys(split_outside_brackets(text, ",")))
    return {name.strip(): given for name, given in asked.items()}


def _range(name: str, given: Any) -> tuple[float, float]:
    hint = f"Give the two ends of its range, such as {name}=0.5:2."
    try:
        ends = varied({name: given.split(":") if isinstance(given, str) and given.count(":") == 1 else given})
    except InputError as error:
        raise InputError(error.message, hint) from None
    low, high = float(ends[name].min()), float(ends[name].max())
    if low == high or (isinstance(given, str) and given.endswith("log")):
        raise InputError(f'"{name}" has no even range to vary over', hint)
    return low, high


def _scaled(model: Model, name: str) -> tuple[Model, str]:
    """The model with a new parameter that multiplies ``name``, in every stratum and at every time."""
    section, _ = model._find(name)
    document, taken = model.to_dict(), model._system.declared.kinds
    own, factor = f"{name}_own", f"{name}_multiple"
    while own in taken or factor in taken:
        own, factor = own + "_", factor + "_"
    entries, parameters = document[section], document.setdefault("parameters", {})
    for key in [key for key in entries if key.partition("[")[0].strip() == name]:
        parameters[key.replace(name, own, 1)] = entries[key] if key == name else entries.pop(key)
    entries[name], parameters[factor] = f"{factor} * {own}", 1.0
    return model.replace(**document), factor


class Factors:
    """``names`` as the user knows them, and the ``inputs`` of ``model`` that stand for them.

    ``base`` holds their values; ``ranges`` and ``limits`` have a row of low ends and a row of high ends. A value
    that differs by stratum or changes with time is ``scaled``: its input is a multiplier.
    """

    def __init__(self, model: Model, vary: Any, spread: float) -> None:
        asked = _asked(vary) or dict.fromkeys(_free_parameters(model))
        if not 0 < len(asked) <= MAX_FACTORS:
            raise InputError(
                f"there are {len(asked):,} parameters to vary",
                f"Name from 1 to {MAX_FACTORS} parameters or initial values with --vary.",
            )
        self.model = model
        self.names = [str(model._find(name)[1]) for name in asked]
        self.inputs: list[str] = []
        self.scaled: list[str] = []
        self.warnings: list[str] = []
        columns = [
            self._add(name, given, spread) for name, given in zip(self.names, asked.values(), strict=True)
        ]
        table = np.array(columns).T
        self.base, self.ranges, self.limits = table[0], table[1:3], table[3:]
        self.model = self.model._with_inputs(self.inputs)

    def _add(self, name: str, given: Any, spread: float) -> tuple[float, ...]:
        system, (section, target) = self.model._system, self.model._find(name)
        quantity, node = getattr(system.declared, section)[target.name], system.start[target.name]
        least, most = quantity.low, quantity.high
        timed = section == "parameters" and system.graph.reads(node, CHANGING)
        if not target.levels and (system.graph[node].axes or timed):
            self.model, multiple = _scaled(self.model, name)
            self.scaled.append(name)
            self.inputs.append(multiple)
            largest = float(np.max(getattr(self.model, section)[name]))
            value, least, most = 1.0, 0.0, most / largest if largest > 0 else math.inf
        else:
            self.inputs.append(name)
            value = self.model._number(name)
        if given is None:
            low, high = max(value - spread * abs(value), least), min(value + spread * abs(value), most)
            if low >= high:
                raise InputError(
                    f'"{name}" is {value:g}, and cannot vary by a share of that',
                    f"Give a range: {name}=0:0.1.",
                )
            return value, low, high, least, most
        low, high = _range(name, given)
        if low < least or high > most:
            raise InputError(
                f'"{name}" is to vary from {low:g} to {high:g}, beyond its limits of {least:g} and {most:g}',
                "Narrow the range.",
            )
        if name in self.scaled:
            self.warnings.append(
                f"{name} is not one number, so its range is read as multiples of its own values."
            )
        return value, low, high, least, most

    def describe(self, row: Floats) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, row, strict=True))


def _free_parameters(model: Model) -> list[str]:
    """The parameters that are not N, zero, fixed by their limits, or worked out from others."""
    values = model.parameters
    return [
        name
        for name, quantity in model._system.declared.parameters.items()
        if name != "N"
        and np.any(values[name])
        and quantity.low < quantity.high
        and not (
            isinstance(quantity.value, Formula)
            and any(use.words[0] in values for use in quantity.value.tree.names())
        )
    ]
