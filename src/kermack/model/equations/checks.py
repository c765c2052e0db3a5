"""Checks on a model's numbers, which are errors before any run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Flags
from kermack.base.errors import InputError
from kermack.base.memo import kept
from kermack.base.summary import number
from kermack.model.equations.arrays import Arrays
from kermack.model.equations.graph import CHANGING
from kermack.model.equations.system import System
from kermack.model.language import TimeTable
from kermack.model.origin import Place

_LARGEST = 1e300


class Bound(NamedTuple):
    """A node whose value must be finite and lie between ``low`` and ``high``."""

    name: str
    node: int
    place: Place
    low: float = -_LARGEST
    high: float = _LARGEST
    hint: str = "Choose a value within its range."


@kept
def bounds_of(system: System) -> tuple[list[Bound], list[int]]:
    """Every bound, causes before their effects, and the order in which to evaluate them."""
    declared, bounds = system.declared, []
    for name, node in system.start.items():
        quantity = declared.compartments.get(name) or declared.parameters.get(name)
        if name in declared.compartments and quantity:
            low = max(quantity.low, -_LARGEST if name in declared.signed else 0)
            bounds.append(Bound(name, node, quantity.place, low, min(quantity.high, _LARGEST)))
        elif quantity and not system.graph.reads(node, ["time"]):
            bounds.append(
                Bound(name, node, quantity.place, max(quantity.low, -_LARGEST), min(quantity.high, _LARGEST))
            )
        elif quantity and isinstance(table := quantity.value, TimeTable):
            if table.values.min() < quantity.low or table.values.max() > quantity.high:
                raise quantity.place.error(
                    "has values outside its min and max", "Mend the table, or widen the range."
                )
        elif name in declared.definitions and not system.graph.reads(system.names[name], CHANGING):
            bounds.append(Bound(name, node, declared.definitions[name].place))
    waiting = declared.first_date and not declared.calendar  # dates and numbers do not compare yet
    for flow in declared.flows.keys() if any(each.noise for each in declared.flows.values()) else ():
        noise = next(channel.noise for channel in system.channels if channel.flow == flow)
        if noise is not None and not system.graph.reads(noise, ["time"]):
            place = declared.flows[flow].rate.place.at("noise", f'the noise of flow "{flow}"')
            bounds.append(Bound("", noise, place, 0, hint="Give a number from 0 up."))
    for each, trigger in zip(declared.interventions, system.triggers, strict=True):
        timing = {
            "at": trigger.at,
            "until": trigger.end,
            "every": trigger.every,
            "duration": trigger.duration,
            "last": trigger.last,
        }
        for key, moment in timing.items():
            if moment is not None:
                low = math.ulp(0) if key in ("every", "duration") else -_LARGEST
                place = each.place.at(key, f'"{key}" of {each.place.what}')
                bounds.append(Bound("", moment, place, low, hint="Use a length of time above 0."))
        if trigger.at is not None and trigger.last is not None and not waiting:
            place = each.place.at("last", f"the time from the first round of {each.place.what} to the last")
            hint = '"last" is the time of the last round: put it after "at".'
            bounds.append(Bound("", system.graph("sub", trigger.last, trigger.at), place, 0, hint=hint))
        if trigger.at is not None and trigger.end is not None and not waiting:
            length = system.graph("sub", trigger.end, trigger.at)
            place = each.place.at("until", f"the length of {each.place.what}")
            bounds.append(
                Bound(
                    "",
                    length,
                    place,
                    0,
                    hint='"until" is the time when it ends: put it after "at", or give a "duration".',
                )
            )
    return bounds, system.graph.beneath(bound.node for bound in bounds)


def faults(values: Arrays) -> Iterator[tuple[Flags, Callable[[int], InputError]]]:
    """For each bound that some point breaks: which points do, and the error for one of them."""
    system = values.system
    bounds, order = bounds_of(system)
    for bound, value in zip(bounds, values([bound.node for bound in bounds], order), strict=True):
        least, most = (value.min(), value.max()) if value.ndim else (value, value)
        if bound.low <= least and most <= bound.high:
            continue
        rows = values.flat(value, system.graph[bound.node].axes)
        slack = 0.0
        if bound.name in system.blocks:  # S = N - I - R may round to just below zero
            starts = values([system.start[name] for name in system.blocks])
            slack = sum(
                1e-13 * np.abs(values.flat(start, system.strata.axes)).max(axis=0) for start in starts
            )
        with np.errstate(invalid="ignore"):
            wrong = ~((rows >= bound.low - np.nan_to_num(slack, posinf=0)) & (rows <= bound.high))
        if wrong.any():

            def error(point: int, bound: Bound = bound, rows: Any = rows, wrong: Any = wrong) -> InputError:
                column = min(point, rows.shape[1] - 1)
                row = int(wrong[:, column].argmax())
                return _error(values, bound, float(rows[row, column]), row, point)

            yield wrong.any(axis=0), error


def _error(values: Arrays, bound: Bound, value: float, row: int, point: int) -> InputError:
    system = values.system
    axes = system.graph[bound.node].axes
    where = f" in {system.strata.labels(bound.name, axes)[row]}" if axes else ""
    formulas = system.declared.formulas(bound.name)
    used = dict.fromkeys(use.words[0] for formula in formulas for use in formula.tree.names())
    given = {
        name: np.ravel(values([system.start[name]])[0])
        for name in used
        if name in system.start and not system.graph[system.start[name]].axes
    }
    listing = ", ".join(f"{name} = {number(row[min(point, len(row) - 1)], 6)}" for name, row in given.items())
    where += f", with {listing}" if listing else ""
    if not abs(value) <= _LARGEST:
        return bound.place.error(
            f"is not a finite number{where}",
            "Look for a division by zero, or the log or root of a negative number.",
        )
    if bound.name in system.blocks and value < 0:
        hint = "Nobody can start below zero."
        if "N" in used:
            hint += " Set N to the size of the population, together with the other initial values."
        return bound.place.error(f"has a negative initial value, {number(value, 6)}{where}", hint)
    limit = f"above its max of {bound.high:g}" if value > bound.high else f"below its min of {bound.low:g}"
    return bound.place.error(
        f"is {number(value, 6)}{where}" + (f", {limit}" if bound.name else ""), bound.hint
    )


def check(system: System, inputs: Mapping[str, Any]) -> None:
    """Raise the first error in a model's numbers."""
    for _, error in faults(Arrays(system, inputs)):
        raise error(0)
