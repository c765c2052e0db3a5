"""One account of hosts and cases, which every command counts by.

A *host* is a population that infection passes into. Pathogens in water or in blood, and counters, are none.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.memo import kept
from kermack.model.equations import Arrays, Node, System
from kermack.model.hosts.links import groups, linked, reach
from kermack.model.hosts.transmission import roles_of, vanishing


class Host(NamedTuple):
    """A population, named by its plainest susceptible compartment, and the ``flows`` that are its cases.

    Its ``implicit`` flows take susceptibles that are written as what is left, as in ``N - I - R`` or ``1 - x``.
    """

    name: str
    compartments: tuple[str, ...]
    susceptible: tuple[str, ...]
    flows: tuple[str, ...]
    implicit: tuple[str, ...]


class Census:
    """The model's ``hosts``, and those of them that are ``people``: none, if the model must say and does not.

    ``unplaced`` are compartments that may hold people, where nothing tells to which host they belong.
    """

    def __init__(self, system: System) -> None:
        self.system, self.roles, declared = system, roles_of(system), system.declared
        self._owners = {block: name for name, blocks in system.blocks.items() for block in blocks}
        pairs = [pair for each in self.roles.passages.values() for pair in each]
        moves = [move for each in declared.interventions for move in each.moves]
        pairs += [(a.name, b.name) for move in moves for a in move.sources for b in move.targets]
        said = set(declared.people)
        parts = groups(system.blocks, [(a, b) for a, b in pairs if (a in said) == (b in said)])
        self.hosts, self.unplaced = self._hosts(parts), list[str]()
        for part in parts if self.hosts else ():
            if not any(part[0] in host.compartments for host in self.hosts):
                self._place(part)
        if said:
            self.people = [host for host in self.hosts if host.name in said]
        else:
            self.people = self.hosts if len(self.hosts) < 2 or self._mingle(parts) else []
        self.cases = tuple(flow for flow in declared.flows if any(flow in host.flows for host in self.people))

    @property
    def doubt(self) -> str | None:
        """Why there are no figures for people."""
        if self.people or not self.hosts:
            return None
        choices = " or ".join(",".join(host.compartments[:12]) for host in self.hosts[:4])
        return (
            f"The model has {len(self.hosts)} hosts and does not say which are people, so figures come by host. "
            f'List them in the model as "people", or with --people, such as: --people {choices}'
        )

    def counted(self) -> dict[str, tuple[str, ...]]:
        """The flows of people's cases under "", or else each host's under a suffix such as "[Sh]"."""
        return {"": self.cases} if self.cases else {f"[{host.name}]": host.flows for host in self.hosts}

    def of(self, hosts: Iterable[Host]) -> tuple[str, ...]:
        """These hosts' compartments, in the model's order."""
        names = {name for host in hosts for name in host.compartments}
        return tuple(name for name in self.system.blocks if name in names)

    def _reads(self, flow: str) -> set[str]:
        graph = self.system.graph
        nodes = (graph[n] for n in graph.beneath([self.system.names[flow]]))
        return {self._owners[node.data] for node in nodes if node.op == "state"}

    def _drivers(self, flow: str) -> set[str]:
        """The infected compartments that a flow's rate reads, other than as part of a whole population."""
        graph, sums = self.system.graph, self._sums
        whole = {n for n, (bare, _) in sums.items() if bare & set(self.roles.naive) and graph[n].args}
        nodes = (graph[n] for n in graph.beneath([self.system.names[flow]], whole.__contains__))
        read = {self._owners[node.data] for node in nodes if node.op == "state"} & set(self.roles.infected)
        rates = [channel.rate for channel in self.system.channels if channel.flow == flow]
        # In y * (1 - x), x only limits what y drives.
        alone = {name: vanishing(self.system, set(self.roles.infected) - {name}, rates) for name in read}
        return {name for name in read if not all(alone[name][rate] for rate in rates)} or read

    def _hosts(self, parts: list[list[str]]) -> list[Host]:
        declared, roles = self.system.declared, self.roles
        places = {name: index for index, part in enumerate(parts) for name in part}
        into: dict[int, list[str]] = {}
        for flow in dict.fromkeys((*declared.infections, *declared.infecting)):
            ends = [end for end, change in declared.flows[flow].net().items() if change > 0]
            ends = (
                [end for end in ends if end in roles.infected]
                or ends
                or [declared.flows[flow].sources[0].name]
            )
            into.setdefault(places[ends[0]], []).append(flow)
        explicit = any(flow in roles.catching for flows in into.values() for flow in flows)
        hosts, others = list[Host](), list[Host]()
        for index, flows in sorted(into.items()):
            part = parts[index]
            sources = [name for flow in flows for name in roles.catching.get(flow, ())]
            susceptible = tuple(dict.fromkeys([*(name for name in roles.naive if name in sources), *sources]))
            counted = [flow for flow in flows if flow in declared.infections] or flows
            implicit = tuple(flow for flow in counted if flow in roles.implicit or not susceptible)
            host = Host(
                part[0] if implicit else susceptible[0], tuple(part), susceptible, tuple(counted), implicit
            )
            # Shedding reads only another host, and a pathogen's own growth only itself.
            limited = any(
                self._reads(flow) & set(part) and (self._drivers(flow) - set(part) or not explicit)
                for flow in flows
            )
            (hosts if susceptible or limited or part[0] in declared.people else others).append(host)
        return hosts or others[:1]

    def _place(self, part: list[str]) -> None:
        """Add compartments that infection never enters, such as the fully protected, to their host."""
        declared, members = self.system.declared, set(part)
        able = [
            i
            for i, host in enumerate(self.hosts)
            if (host.name in declared.people) == (part[0] in declared.people)
        ]
        if part[0] not in declared.people:
            silent = vanishing(self.system, self.roles.infected)
            fed = [flow for flow, names in self.roles.arrivals.items() if members & set(names)]
            rates = [channel.rate for channel in self.system.channels if channel.flow in fed]
            if members & {*declared.infected, *declared.signed} or any(silent[rate] for rate in rates):
                return
            sums = [bare for bare, _ in self._sums.values() if bare & members]
            summed = [i for i in able if any(bare & set(self.hosts[i].compartments) for bare in sums)]
            foreign = [name for name, flow in declared.flows.items() if members.isdisjoint(flow.net())]
            if not summed and any(self._reads(flow) & members for flow in foreign):
                return  # a predator, a drug or an immune response
            if len(summed) != 1 and len(self.hosts) > 1:
                self.unplaced += part * (not declared.people)
                return
            able = summed or able
        for index in able[:1]:
            self.hosts[index] = self.hosts[index]._replace(
                compartments=(*self.hosts[index].compartments, *part)
            )

    def _mingle(self, parts: list[list[str]]) -> bool:
        """Whether each host infects its own kind and, in the end, all others: groups of one population do that."""
        leaders = {name: part[0] for part in parts for name in part}
        feeds = linked(
            (leaders[driver], leaders[end])
            for flow in self.system.declared.infecting
            for driver in self._drivers(flow)
            for end, change in self.system.declared.flows[flow].net().items()
            if change > 0
        )
        hosts = {leaders[host.name] for host in self.hosts}
        return all(host in reach(feeds, [host], hosts) and hosts <= reach(feeds, [host]) for host in hosts)

    @functools.cached_property
    def _sums(self) -> dict[int, tuple[frozenset[str], frozenset[str]]]:
        """For each node of the rates, the compartments that it adds up: as they are, and with or without a weight."""
        graph, none = self.system.graph, frozenset[str]()

        def rule(
            node: Node, args: list[tuple[frozenset[str], frozenset[str]]]
        ) -> tuple[frozenset[str], frozenset[str]]:
            if node.op == "state":
                return (frozenset([self._owners[node.data]]),) * 2
            if node.op in ("add", "sub", "sum"):
                return none.union(*(bare for bare, _ in args)), none.union(*(every for _, every in args))
            weighted = node.op == "mul" and not all(graph.reads(arg, ["state"]) for arg in node.args)
            return none, args[0][1] | args[1][1] if weighted else none

        return graph.evaluate(graph.beneath(channel.rate for channel in self.system.channels), rule)

    def totals(self, hosts: Sequence[Host]) -> list[int]:
        """The nodes, such as N, that count these hosts' susceptibles with their other members. Immunity leaves them be."""
        susceptible = {name for host in hosts for name in host.susceptible}
        rest = set(self.of(hosts)) - (susceptible - set(self.roles.infected))
        return [node for node, (bare, every) in self._sums.items() if bare & susceptible and every & rest]

    def size(self, host: Host, inputs: Mapping[str, Any]) -> Floats:
        """How many the host has in each stratum at the start. NaN if nothing limits one that is implicit."""
        system, strata = self.system, self.system.strata
        state = Arrays(system, inputs).initial_state()
        if not host.implicit:
            return np.asarray(
                state[self.roles.states(host.compartments)].reshape(-1, strata.size).sum(axis=0)
            )
        # Its size is the number of cases at which nobody is left to infect. A trace of every other kind of case
        # keeps the rate from being 0 for want of a source.
        own, infected = self.roles.states(host.compartments), self.roles.states(self.roles.infected)
        state = np.where(own, 1e-30 * infected, state[:, 0] + infected)[:, None]
        cases = [name for name in host.compartments if name in self.roles.infected] or host.compartments
        first = system.states(cases[0]).start
        nodes = [system.names[flow] for flow in host.implicit]
        low, high = np.full(strata.size, 1e-9), np.full(strata.size, 1e30)
        for _ in range(64):
            state[first : first + strata.size, 0] = middle = np.sqrt(low * high)
            arrays = Arrays(system, inputs, 0.0, state)
            going = np.min([arrays.flat(rate, strata.axes)[:, 0] for rate in arrays(nodes)], axis=0) >= 0
            low, high = np.where(going, middle, low), np.where(going, high, middle)
        return np.array([float(f"{x:.13g}") if 1e-8 < x < 1e29 else np.nan for x in high.tolist()])


@kept
def census_of(system: System) -> Census:
    return Census(system)
