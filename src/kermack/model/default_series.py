"""The series that a command follows: the one that is named, or else the infected."""

from __future__ import annotations

from typing import Any

from kermack.base.errors import InputError
from kermack.base.options import listed
from kermack.model.hosts import census_of, roles_of
from kermack.model.model import Model


def prevalence(model: Model) -> str:
    """What is followed when nothing is named: I, or else all the infected people, or else the second compartment."""
    names = list(model._system.blocks)
    if "I" in (model.infected or names):
        return "I"
    census = census_of(model._system)
    hosts = census.of(census.people or census.hosts[:1])
    return " + ".join([name for name in model.infected if name in hosts] or model.infected) or names[:2][-1]


def drawn_names(model: Model) -> dict[str, str]:
    """The model's observations, by their names in a run. A compartment keeps its own name."""
    declared = model._system.declared
    return {
        f"observed_{name}" if name in declared.compartments else name: name for name in declared.observations
    }


def per_interval(model: Model, text: str) -> bool:
    """Whether a series is drawn, or counts with ``new``, so that it has a value for each output interval only."""
    if text in drawn_names(model):
        return True
    graph, nodes = model._system.observe([text])
    return bool(graph.reads(nodes[0], ["new", "day"]))


def subject(model: Model, of: Any) -> str:
    """The one compartment or expression to follow, checked."""
    names = listed(of, "--of") or [prevalence(model)]
    if len(names) > 1:
        raise InputError("--of names several series", "Name one, or their sum: --of 'E + I'")
    model._system.observe(names, "--of")
    return names[0].strip()


def foremost(model: Model) -> list[str]:
    """Where a sum will not do: I, or else the last infected compartment of each host, such as people and vectors."""
    first = prevalence(model).split(" + ")
    names = first if first == ["I"] else [*first, *(name for name in model.infected if name not in first)]
    hosts = ([name for name in names if name in host] for host in roles_of(model._system).groups)
    return sorted((host[-1] for host in hosts if host), key=names.index)


def needs_history(model: Model, of: str) -> bool:
    """Whether a run must record more than its states for ``of`` to be read from it."""
    return of not in model._system.blocks or bool(model._system.controls)
