"""The part that each compartment plays in an infection, read from the flows alone."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable

import numpy as np

from kermack.base.arrays import Flags
from kermack.base.memo import kept
from kermack.model.equations import Node, System
from kermack.model.hosts.links import groups, linked, reach


def vanishing(system: System, empty: Collection[str], rates: Iterable[int] = ()) -> dict[int, bool]:
    """For each node of the rates, whether its form makes it zero when these compartments are empty."""
    blocks = {block for name in empty for block in system.blocks[name]}

    def rule(node: Node, args: list[bool]) -> bool:
        if node.op in ("state", "const"):
            return bool(node.data in blocks if node.op == "state" else node.data == 0)
        if node.op in ("mul", "contract", "min"):
            return any(args)
        if node.op in ("div", "pow", "sqrt", "tanh", "abs"):
            return args[0]
        return node.op in ("add", "sub", "neg", "sum", "where", "max") and all(args[-2:])

    return system.graph.evaluate(
        system.graph.beneath(rates or [channel.rate for channel in system.channels]), rule
    )


class Roles:
    """Who is susceptible, who is where they are only through infection, and which ``groups`` flows join.

    ``passages`` holds, for each flow, the pairs of compartments between which it moves a person, and ``arrivals``
    the compartments that it adds to from nowhere. ``catching`` has the susceptibles that each infection takes.
    ``naive`` are the susceptible compartments whose people need never have been infected, the plainest first.
    ``implicit`` infections take people who have no compartment, and are written as what is left: ``N - I - R``.
    """

    def __init__(self, system: System) -> None:
        self.system, declared = system, system.declared
        self.infected = declared.infected
        self.passages: dict[str, list[tuple[str, str]]] = {}
        self.arrivals: dict[str, list[str]] = {}
        self.catching: dict[str, list[str]] = {}
        for name, flow in declared.flows.items():
            net = flow.net()
            if name in declared.infecting and not flow.sources:
                net |= self._written_apart(name)
            self.passages[name], self.arrivals[name] = self._ends(net, name in declared.infecting)
            lost = [end for end in net if net[end] < 0 and end not in self.infected]
            if lost and (name in declared.infecting or name in declared.infections):
                self.catching[name] = lost
        pairs = [pair for each in self.passages.values() for pair in each]
        self.onward, self.back = linked(pairs), linked((b, a) for a, b in pairs)
        self.groups = groups(system.blocks, pairs)
        self.naive = self._naive()
        self.implicit = [name for name in declared.infecting if self._takes_the_rest(name)]
        self.carriers = np.flatnonzero(self.states(self.infected))

    def _takes_the_rest(self, infection: str) -> bool:
        system, graph = self.system, self.system.graph
        group = next((own for own in self.groups if set(own) & set(self.arrivals[infection])), [])
        if infection in self.catching or any(name in self.naive and name[0] in "Ss" for name in group):
            return False
        members = {system.names[name] for name in group}

        def taken(node: int) -> bool:
            return node in members or (graph[node].op == "add" and any(map(taken, graph[node].args)))

        return any(
            graph[n].op == "sub" and taken(graph[n].args[1]) for n in graph.beneath([system.names[infection]])
        )

    def _written_apart(self, infection: str) -> dict[str, float]:
        """The loss that goes with ``-> I``, where ``S ->`` is a flow of its own at the same rate."""
        names, flows = self.system.names, self.system.declared.flows
        twins = (flow for name, flow in flows.items() if names[name] == names[infection] and not flow.targets)
        return next((flow.net() for flow in twins if flow.sources[0].name not in self.infected), {})

    def _ends(self, net: dict[str, float], infects: bool) -> tuple[list[tuple[str, str]], list[str]]:
        """In ``S + I -> 2 I + C`` a person passes from S to I, and C gains one from nowhere."""
        gaining = sorted((name for name in net if net[name] > 0), key=lambda name: name not in self.infected)
        pairs = []
        for source in sorted(
            (name for name in net if net[name] < 0), key=lambda name: (name in self.infected) == infects
        ):
            if target := next((name for name in gaining if net[name] == -net[source]), None):
                gaining.remove(target)
                pairs.append((source, target))
        return pairs, gaining

    def _naive(self) -> list[str]:
        graph = self.system.graph
        factors: dict[str, list[set[int]]] = {}
        for flow, sources in self.catching.items():
            leaves = {
                n for n in graph.beneath([self.system.names[flow]]) if graph[n].op in ("input", "const")
            }
            for source in sources:
                factors.setdefault(source, []).append(leaves)
        # A class whose risk is another's times some factor, as with a leaky vaccine, ranks after that other.
        risks = [risk for own in factors.values() for risk in own]
        self._modified = {
            name for name, own in factors.items() if all(any(other < risk for other in risks) for risk in own)
        }
        healthy = {a: ends for a, ends in self.onward.items() if a not in self.infected}
        wanes = {name: reach(healthy, [name], self.infected) for name in factors}
        born = {name for names in self.arrivals.values() for name in names}
        rank = {
            name: (
                name in self._modified,
                name[0] not in "Ss",
                name not in born,
                any(name not in wanes[other] for other in wanes[name] & factors.keys()),
            )
            for name in self.system.blocks
            if name in factors
        }
        # Where a bout of infection takes the people of each class.
        bouts = {
            name: reach(self.onward, set(self.onward.get(name, ())) & set(self.infected), factors)
            & factors.keys()
            for name in factors
        }
        after = {name: reach(bouts, [name]) for name in factors}
        naive: list[str] = []
        for name in sorted(rank, key=rank.__getitem__):
            if not any(
                name in after[other] and (other not in after[name] or rank[other] < rank[name])
                for other in naive
            ):
                naive.append(name)
        return naive

    def states(self, names: Iterable[str]) -> Flags:
        """Which states belong to these compartments."""
        chosen = np.zeros(self.system.n_states, bool)
        for name in names:
            chosen[self.system.states(name)] = True
        return chosen

    def rates(self, flows: Collection[str]) -> Flags:
        """Which rates count towards these flows."""
        channels, count = self.system.channels, self.system.strata.count
        chosen = [channel.flow in flows and channel.counter is not None for channel in channels]
        return np.repeat(chosen, [count(channel.axes) for channel in channels])

    @functools.cached_property
    def origins(self) -> dict[str, list[str]]:
        """For each compartment that infection fills, where its people would be without it.

        The list is empty for what is not people, such as a count of cases or the bacteria in a well.
        """
        touched = {*self.infected, *reach(self.onward, self.infected, self.naive)} - set(self.naive)
        origins = {}
        rest = reach(
            self.onward, [name for flow in self.implicit for name in self.arrivals[flow]], self.naive
        )
        rest |= {name for flow in self.implicit for name in self.arrivals[flow]}
        for name in self.system.blocks:
            if name in touched:
                upstream = reach(self.back, [name], self.naive)
                homes = [home for home in self.naive if home in upstream]
                homes = [home for home in homes if home not in self._modified] or homes
                homes *= name not in rest
                if homes or name in self.infected or not upstream.isdisjoint(self.infected):
                    origins[name] = homes[:1] if name in self.infected else homes
        silent, fed = vanishing(self.system, self.infected), self._feeds
        for name, rates in fed.items():
            if name not in self.back and name not in self.naive and all(silent[rate] for rate in rates):
                origins.setdefault(name, [])
        return origins

    @functools.cached_property
    def _feeds(self) -> dict[str, list[int]]:
        """The rates of the flows into each compartment."""
        feeds: dict[str, list[int]] = {}
        for channel in self.system.channels:
            if channel.flow in self.passages:
                for name in [*self.arrivals[channel.flow], *(b for _, b in self.passages[channel.flow])]:
                    feeds.setdefault(name, []).append(channel.rate)
        return feeds

    @property
    def mobile(self) -> bool:
        """Whether anyone can change stratum."""
        declared = self.system.declared
        flows = [*declared.flows.values(), *(move for each in declared.interventions for move in each.moves)]
        return bool(declared.moves) or any(
            target.levels and target.levels != source.levels
            for flow in flows
            for source in flow.sources
            for target in flow.targets
        )

    @functools.cached_property
    def read(self) -> Flags:
        """The states that some rate depends on. The others only collect people, or count them."""
        graph = self.system.graph
        nodes = [graph[index] for index in graph.beneath(channel.rate for channel in self.system.channels)]
        blocks = {node.data for node in nodes if node.op == "state"}
        return self.states(name for name, own in self.system.blocks.items() if not blocks.isdisjoint(own))

    @functools.cached_property
    def peopled(self) -> Flags:
        """The states that can hold anyone when there has been no infection."""
        empty = set(self.origins)
        while True:
            silent = vanishing(self.system, empty)
            fed = {name for name, rates in self._feeds.items() if not all(silent[rate] for rate in rates)}
            if not (filled := (fed & empty) - set(self.infected)):
                return ~self.states(empty)
            empty -= filled

    @functools.cached_property
    def multipliers(self) -> list[int]:
        """The nodes that scale a number of infected and that themselves depend on the state, such as S / N."""
        graph, silent = self.system.graph, vanishing(self.system, self.infected)
        products = [
            graph[n] for n, zero in silent.items() if zero and graph[n].op in ("mul", "div", "contract")
        ]
        factors = {arg for node in products for arg in node.args if not silent[arg]}
        # A rate per person in a staged compartment divides by that compartment, guarded against zero.
        guards = {
            node for node in factors if graph[node].op == "where" and graph[graph[node].args[0]].op == "eq"
        }
        return sorted(node for node in factors - guards if graph.reads(node, ["state"]))


@kept
def roles_of(system: System) -> Roles:
    return Roles(system)
