"""Warnings about a model that is legal, but probably not what its author meant."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kermack.base.memo import kept
from kermack.base.summary import number
from kermack.model.equations import STATEFUL, Arrays, Node, Scope, System
from kermack.model.hosts import census_of, groups, reach, roles_of
from kermack.model.language import NO_CALENDAR, TimeTable
from kermack.model.rates import solved, tallies

ABSURD_R0 = 50
MISCOUNTED = 0.01  # of N
FAR_FROM_RECIPROCAL = 0.2


def cautions(system: System, inputs: Mapping[str, Any]) -> list[str]:
    found = [text for flow in _mass_action(system) for text in _absurd(system, inputs, flow)]
    if _divides_by_n(system):
        found += _miscounted(system, inputs)
    found += _unaligned(system)
    if system.strata.rank:
        found += [*_unreciprocated(system, inputs), *_multiplied(system, inputs)]
    return found


def _unaligned(system: System) -> Iterator[str]:
    values = {name: each.value for name, each in system.declared.parameters.items()}
    origins = {
        table.origin: name
        for name, table in values.items()
        if isinstance(table, TimeTable) and table.origin is not None
    }
    if len(origins) > 1 and not system.declared.calendar:
        listing = ", ".join(f"{name} from {origin}" for origin, name in list(origins.items())[:4])
        yield f"The run has no calendar, so each dated table counts from its own start: {listing}. {NO_CALENDAR}"


@kept
def _divides_by_n(system: System) -> tuple[str, ...]:
    """The compartments that a declared N stands for, where flows divide by it and the model keeps them all."""
    declared, graph, census, roles = system.declared, system.graph, census_of(system), roles_of(system)
    if "N" not in declared.parameters or declared.signed:
        return ()
    divisors = [
        graph[n].args[1] for n in graph.beneath(c.rate for c in system.channels) if graph[n].op == "div"
    ]
    if system.names["N"] not in graph.beneath(divisors):
        return ()
    if not census.hosts:
        return (
            tuple(system.blocks)
            if len(groups(system.blocks, [p for each in roles.passages.values() for p in each])) == 1
            else ()
        )
    names, susceptible = (
        census.of(census.people),
        {name for host in census.people for name in host.susceptible},
    )
    # With births, the immune may be left out: they are what remains of N.
    born = any(susceptible & set(arrivals) for arrivals in roles.arrivals.values())
    whole = susceptible and (set(names) - susceptible - set(roles.infected) or not born)
    return names if whole and not any(host.implicit for host in census.people) else ()


def _miscounted(system: System, inputs: Mapping[str, Any]) -> Iterator[str]:
    values, roles, names = Arrays(system, inputs), roles_of(system), _divides_by_n(system)
    people = float(values.initial_state()[roles.states(names)].sum())
    given = values([system.start["N"]])[0]
    declared = float(values.flat(given, system.strata.axes).sum())
    if (
        abs(people - declared) <= MISCOUNTED * declared
        or abs(people - np.sum(given)) <= MISCOUNTED * people
        or not people
    ):
        return
    text = (
        f"N is {number(declared, 6)}, but the compartments hold {number(people, 6)} in all, which changes the "
        f"rate of transmission. If N is the population, add --set N={people / system.strata.size:.10g}."
    )
    if declared / 50 < people < declared:
        immune = [name for name in names if name not in (*roles.naive, *roles.infected)]
        others = " - ".join(["N", *(name for name in names if name not in immune[:1])])
        text += (
            f' If the rest are immune, add --set "{immune[0]}={others}".'
            if immune and len(names) < 12
            else " If the rest are immune, give them a compartment."
        )
    yield text


def _absurd(system: System, inputs: Mapping[str, Any], flow: str) -> Iterator[str]:
    """Warn if someone who takes ``flow`` would, over all that follows, send absurdly many others along it."""
    state, roles = Arrays(system, inputs).initial_state(), roles_of(system)
    if state.sum() < 10 or len(system.blocks) > 200 or not roles.passages[flow]:
        return
    source, target = roles.passages[flow][0]
    names = [target, *sorted(reach(roles.onward, [target], [source]) - {source, target})]
    members = np.array([roles.states([name]) for name in names], float)
    rates = Arrays(system, inputs, 0.0, state + 1e-20j * members.T / members.sum(axis=1)).rates().imag * 1e20
    ours = roles.rates([flow])
    moves = members @ tallies(system)[0](rates * ~ours[:, None])
    if not np.isfinite(moves).all():
        return
    passing = moves.diagonal() < 0
    stays = (
        solved(-moves[passing][:, passing][None], np.eye(len(names), 1)[passing][None]).ravel()
        if passing.any()
        else np.zeros(0)
    )
    if (caused := float(rates[ours][:, passing].sum(axis=0) @ stays)) > ABSURD_R0:
        yield (
            f'Flow "{flow}" multiplies two numbers of people without dividing by N, which makes R0 about '
            f"{number(caused, 3)}. With counts, transmission is usually beta * S * I / N."
        )


def _multiplied(system: System, inputs: Mapping[str, Any]) -> Iterator[str]:
    """A supply that is written as one number is given to every stratum."""
    declared, graph, strata = system.declared, system.graph, system.strata
    supplies = [move for each in declared.interventions for move in each.moves]
    supplies += [flow for flow in declared.flows.values() if flow.sources]
    scope = Scope(graph, declared, system.names)
    for flow in supplies:
        node, end, what = scope.each(flow.rate), (flow.sources or flow.targets)[0], flow.rate.place.what
        chosen = dict(strata.select(end.levels, flow.rate.place.error))
        lots = math.prod(len(chosen.get(axis, range(strata.extent(axis)))) for axis in strata.axes)
        for each in graph[node].args if graph[node].op == "min" else [node]:
            if lots > 1 and not graph[each].axes and not graph.reads(each, STATEFUL):
                amount = float(np.ravel(Arrays(system, inputs)([each])[0])[0])
                if amount > 0:
                    yield (
                        f"{what[0].upper()}{what[1:]} moves {number(amount, 6)} in each of {lots:,} strata, which is "
                        f"{number(amount * lots, 6)} in all. To share one supply out, multiply it by "
                        f'{end.name} / sum({end.name}). To keep one for each, give it as a parameter with "by".'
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
