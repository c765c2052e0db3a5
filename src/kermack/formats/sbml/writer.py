"""A model as SBML Level 3 Version 2, with a species for each stratum and stage of each compartment."""

from __future__ import annotations

from collections import defaultdict

from kermack.base.errors import ComputationError
from kermack.formats.sbml.draft import Draft, Reaction
from kermack.formats.sbml.markup import markup
from kermack.formats.sbml.parsing import library
from kermack.formats.sbml.switching import Switching
from kermack.model.equations import Channel
from kermack.model.model import Model


def to_sbml(model: Model) -> str:
    """The text of an SBML file that runs as ``model`` does."""
    libsbml, draft = library(), Draft(model)
    _species(draft)
    switching = Switching(draft)
    _quantities(draft, switching.assigned)
    _reactions(draft)
    switching.write()
    if outputs := [key for key, name in draft.declared.items() if name in draft.system.declared.outputs]:
        draft.remarks["outputs"] = " ".join(outputs)
    text = markup(draft)
    document = libsbml.readSBMLFromString(text)
    if document.getNumErrors():
        problem = document.getError(0).getShortMessage()
        raise ComputationError(f"libSBML rejects the export of {model.name}: {problem}", "Save it as TOML.")
    return text


def _species(draft: Draft) -> None:
    system, scalars, graph = draft.system, draft.scalars, draft.graph
    declared, strata = system.declared, system.strata
    scalars.spend(20 * system.n_states)
    for name, blocks in system.blocks.items():
        for stage in range(len(blocks)):
            for label in strata.labels(name):
                staged = f"{label} (stage {stage + 1})" if len(blocks) > 1 else label
                scalars.states.append(
                    draft.add(staged, "species", graph.zero, True, declared.compartments[name].doc)
                )
    for node in system.graph.nodes:
        if node.op == "count":
            for i, label in enumerate(strata.labels(f"total_{system.counted[node.data]}")):
                scalars.counts[node.data * strata.size + i] = draft.add(label, "species", graph.zero)
    draft.remarks["timeUnit"] = declared.time_unit
    for key, names in (
        ("infected", declared.infected),
        ("people", declared.people),
        ("signed", declared.signed),
    ):
        states = [
            state for name in names if name in system.blocks for state in scalars.states[system.states(name)]
        ]
        if states or key == "signed":
            draft.remarks[key] = " ".join(map(draft.key, states))


def _quantities(draft: Draft, assigned: dict[str, list[int]]) -> None:
    """Give the species their initial values, and declare the parameters and definitions."""
    system, scalars, graph = draft.system, draft.scalars, draft.graph
    declared, strata = system.declared, system.strata
    valued: set[int] = set()
    for name, node in system.names.items():
        if name in declared.compartments:
            states = scalars.states[system.states(name)]
            for symbol, start in zip(states, scalars.elements(system.start[name], strata.axes), strict=False):
                draft.define(symbol, start)
            if len(states) > 1 or strata.rank:
                draft.add(name, "rule", graph.add_all(states), True)
        elif name in assigned:
            starts = scalars.elements(system.start[name], system.controls[name].axes)
            for symbol, start in zip(assigned[name], starts, strict=True):
                draft.define(symbol, start)
        elif name not in declared.flows:
            axes, quantity = system.graph[node].axes, declared.parameters.get(name)
            for label, value in zip(strata.labels(name, axes), scalars.elements(node, axes), strict=True):
                plain = graph[value].op == "const" or (graph[value].op == "input" and value not in valued)
                valued.add(value)
                draft.add(
                    label, "constant" if plain else "rule", value, True, quantity.doc if quantity else ""
                )


def _reactions(draft: Draft) -> None:
    system, scalars = draft.system, draft.scalars
    by_flow: dict[str, list[Channel]] = defaultdict(list)
    for channel in system.channels:
        by_flow[channel.flow].append(channel)
    infections = []
    for flow, channels in by_flow.items():
        for part, channel in enumerate(channels, 1):
            labels = system.strata.labels(flow, channel.axes)
            for i, rate in enumerate(scalars.elements(channel.rate, channel.axes)):
                changes: dict[int, float] = defaultdict(float)
                for term in channel.terms:
                    changes[scalars.states[term.index[i]]] += term.change
                if channel.counter is not None and channel.counter[i] in scalars.counts:
                    changes[scalars.counts[channel.counter[i]]] += 1.0
                net = {draft.key(symbol): change for symbol, change in changes.items() if change}
                if net and (rate != draft.graph.zero or not channel.axes):
                    scalars.spend(20)
                    key = draft.id(labels[i] + (f" {part}" if len(channels) > 1 else ""), True)
                    draft.reactions[key] = Reaction(rate, net, channel.signed)
                    if flow in system.declared.infections and channel.counter is not None:
                        infections.append(key)
    if "infections" in draft.model._document:
        draft.remarks["infections"] = " ".join(infections)
