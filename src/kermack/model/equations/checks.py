"""Checks on a model's numbers: what is an error before any run, and what deserves a warning."""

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
from kermack.model.equations.graph import CHANGING, Node
from kermack.model.equations.system import System
from kermack.model.language import TimeTable
from kermack.model.origin import Place

ABSURD_R0 = 50
FAR_FROM_RECIPROCAL = 0.2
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
    for each, trigger in zip(declared.interventions, system.triggers, strict=True):
        timing = {
            "at": trigger.at,
            "until": trigger.end,
            "every": trigger.every,
            "duration": trigger.duration,
        }
        for key, moment in timing.items():
            if moment is not None:
                low = math.ulp(0) if key in ("every", "duration") else -_LARGEST
                place = each.place.at(key, f'"{key}" of {each.place.what}')
                bounds.append(Bound("", moment, place, low, hint="Use a length of time above 0."))
        if trigger.at is not None and trigger.end is not None:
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


def cautions(system: System, inputs: Mapping[str, Any]) -> list[str]:
    """Warnings about a model that is legal, but probably not what its author meant."""
    found = [text for flow in _mass_action(system) for text in _absurd(system, inputs, flow)]
    if _one_population(system):
        found += _miscounted(system, inputs)
    return found + list(_unreciprocated(system, inputs)) if system.strata.rank else found


@kept
def _one_population(system: System) -> bool:
    """Whether flows join all compartments, and use an N that is declared apart from their initial values."""
    declared, graph = system.declared, system.graph
    if "N" not in declared.parameters or declared.signed:
        return False
    joined = {next(iter(declared.compartments))}
    for _ in range(min(len(declared.compartments), 20)):
        ends = ({end.name for end in flow.sources + flow.targets} for flow in declared.flows.values())
        joined.update(*[names for names in ends if names & joined])
    used = system.names["N"] in graph.beneath(channel.rate for channel in system.channels)
    apart = system.start["N"] not in graph.beneath([system.start[name] for name in system.blocks][:1])
    return used and apart and len(joined) == len(declared.compartments)


def _miscounted(system: System, inputs: Mapping[str, Any]) -> Iterator[str]:
    """Counts beside an N of 1, or fractions beside an N that is a count."""
    values = Arrays(system, inputs)
    people, declared = (
        values.initial_state().sum(),
        values.flat(values([system.start["N"]])[0], system.strata.axes).sum(),
    )
    if people > 1.5 * declared or 0 < 50 * people <= 50.1 < declared:
        yield (
            f"N is {number(declared, 6)}, but the compartments hold {number(people, 6)} in all, which changes the "
            f"rate of transmission. If N is the population, add --set N={people:.10g}."
        )


@kept
def _mass_action(system: System) -> list[str]:
    """The flows whose rate is a product of two numbers of people, with no division by a third."""

    graph, starts = system.graph, [system.start[name] for name in system.blocks]
    populations = {"N"} | {graph[n].data for n in graph.beneath(starts) if graph[n].op == "input"}

    def degree(node: Node, args: list[int]) -> int:
        if node.op == "state" or (node.op == "input" and node.data in populations):
            return 1
        if node.op == "div":  # people divided by anything are taken to be a share
            return args[0] - max(args[1], args[0] > 0)
        if node.op in ("mul", "contract"):
            return sum(args)
        return max(args[-2:]) if node.op in ("add", "sub", "where", "sum", "neg") else 0

    rates = {
        name: system.names[name]
        for name, flow in system.declared.flows.items()
        if flow.sources and flow.targets
    }
    degrees = system.graph.evaluate(system.graph.beneath(rates.values()), degree)
    return [name for name, rate in rates.items() if degrees[rate] == 2]


def _absurd(system: System, inputs: Mapping[str, Any], flow: str) -> Iterator[str]:
    """Warn if one case, over its stay in a compartment, would send absurdly many people along ``flow``."""
    state = Arrays(system, inputs).initial_state()
    if state.sum() < 10 or len(system.blocks) > 200:
        return
    names = list(system.blocks)
    probe = np.repeat(state, len(names), axis=1).astype(complex)
    for column, name in enumerate(names):
        probe[system.states(name), column] += 1e-20j
    rates = Arrays(system, inputs, 0.0, probe).rates().imag * 1e20
    rows, columns, changes = system.stoichiometry()
    ours = np.concatenate([np.full(system.strata.count(c.axes), c.flow == flow) for c in system.channels])
    source = system.declared.flows[flow].sources[0].name
    for column, name in enumerate(names):
        inside = (rows >= system.states(name).start) & (rows < system.states(name).stop) & ~ours[columns]
        leaving = -(changes[inside] * rates[columns[inside], column]).sum()
        caused = rates[ours, column].sum()
        if name != source and leaving > 0 and caused > ABSURD_R0 * leaving:
            yield (
                f'Flow "{flow}" multiplies two numbers of people without dividing by N, which makes R0 about '
                f"{number(caused / leaving, 3)}. With counts, transmission is usually beta * S * I / N."
            )
            return


def _unreciprocated(system: System, inputs: Mapping[str, Any]) -> Iterator[str]:
    """Contacts that group i reports with j should, in total, equal those that j reports with i."""
    graph, strata = system.graph, system.strata
    products = [node.args[0] for node in graph.nodes if node.op == "contract"]
    applied = set(graph.beneath(products))
    values = Arrays(system, inputs)
    for name, quantity in system.declared.parameters.items():
        axes, node = quantity.axes, system.start[name]
        if (
            len(axes) == 2
            and axes[1] == axes[0] + strata.rank
            and node in applied
            and graph[node].axes == axes
        ):
            people = values.initial_state().reshape(-1, *strata.shape).sum(axis=0)
            people = np.moveaxis(people, axes[0], 0).reshape(strata.extent(axes[0]), -1).sum(axis=1)
            contacts = people[:, None] * values.flat(values([node])[0], axes).reshape(len(people), -1)
            mismatch, total = np.abs(contacts - contacts.T).sum(), 2 * contacts.sum()
            if mismatch > FAR_FROM_RECIPROCAL * total > 0:
                yield (
                    f'The contacts in "{name}" are far from reciprocal for this population: {mismatch / total:.0%} '
                    "of them are not matched by the other group. Check that a row is the person and a column is "
                    "whom they meet."
                )
