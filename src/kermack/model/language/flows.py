"""Flows between compartments, and moves between strata."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from kermack.base.errors import InputError
from kermack.model.language import fields
from kermack.model.language.expression import MAX_LENGTH, NAME, Formula, parse, split_levels
from kermack.model.language.strata import Strata
from kermack.model.origin import Place

MAX_STAGES = 200

_ARROW = re.compile("->|→")
_END = re.compile(
    rf"\s*+(?:([0-9]++\.?+[0-9]*+(?:[eE][-+][0-9]++)?)\s*+(?:\*\s*+)?)?({NAME}+)\s*+(\[[^\[\]]*\])?\s*"
)
_FORM = 'Write "source -> target : rate", such as "S -> I : beta * S * I / N". A birth has no source, a death no target.'


class End(NamedTuple):
    """A source or target of a flow, and how many of it each event takes or makes."""

    name: str
    levels: tuple[str, ...]
    number: float
    span: tuple[int, int]


class Flow(NamedTuple):
    sources: tuple[End, ...]
    targets: tuple[End, ...]
    rate: Formula
    stages: int = 1
    doc: str = ""
    noise: Formula | None = None  # the intensity of gamma white noise on the rate

    def error(self, problem: str, hint: str, end: End) -> InputError:
        return self.rate.place.error(problem, hint, self.rate.text, end.span)

    def net(self) -> dict[str, float]:
        """What one event adds to each compartment that it changes."""
        changes: dict[str, float] = {}
        for sign, ends in ((-1, self.sources), (1, self.targets)):
            for end in ends:
                changes[end.name] = changes.get(end.name, 0) + sign * end.number
        return {name: change for name, change in changes.items() if change}


class Move(NamedTuple):
    """People changing stratum at a rate per person: to the next level, or by a matrix [from, to]."""

    axis: int
    rate: Formula
    compartments: tuple[str, ...] | None


def read_flow(entry: Any, place: Place) -> Flow:
    if not isinstance(entry, dict):
        return parse_flow(entry, place)
    fields.table(entry, place, ("flow", "stages", "noise", "doc"))
    if "flow" not in entry:
        raise place.error("has no flow", 'Add flow = "source -> target : rate".')
    flow = parse_flow(entry["flow"], place.at("flow"))
    stages = fields.whole(entry.get("stages", 1), place.at("stages"), MAX_STAGES)
    if stages > 1 and [(end.number, end.levels) for end in flow.sources] != [(1, ())]:
        raise place.error(
            "has stages, but not one whole compartment as its source",
            "Stages divide the wait in one compartment.",
        )
    noise = fields.formula(entry["noise"], place.at("noise")) if "noise" in entry else None
    return flow._replace(stages=stages, noise=noise, doc=fields.text(entry.get("doc", ""), place.at("doc")))


def parse_flow(text: Any, place: Place) -> Flow:
    """Parse ``"2 A -> B + C : rate"``."""
    if not isinstance(text, str):
        raise place.error("is not text", _FORM)
    # Labels may hold any sign, so the signs that divide the flow are sought with the labels blanked out.
    bare = re.sub(r"\[[^\[\]]*\]", lambda match: " " * len(match[0]), text[:MAX_LENGTH])
    colon = bare.find(":")
    arrow = _ARROW.search(bare, 0, colon if colon >= 0 else len(bare))
    if arrow is None:
        raise place.error('has no "->" before its rate', _FORM, text)
    if colon < 0:
        raise place.error('has no ":" before its rate', _FORM, text)
    sources, targets = _ends(text, 0, arrow.start(), place), _ends(text, arrow.end(), colon, place)
    if sorted(end[:3] for end in sources) == sorted(end[:3] for end in targets):
        raise place.error("moves nobody: its source and target are the same", _FORM, text, arrow.span())
    return Flow(sources, targets, parse(text, place, colon + 1))


def _ends(text: str, start: int, stop: int, place: Place) -> tuple[End, ...]:
    ends: list[End] = []
    if not text[start:stop].strip():
        return ()
    while match := _END.match(text, start, stop):
        number = float(match[1] or 1)
        if not 0 < number <= 1e9:
            raise place.error(
                "takes or makes an impossible number", "Use a number above 0, up to 1e9.", text, match.span(1)
            )
        ends.append(End(match[2], split_levels(match[3]) if match[3] else (), number, match.span(2)))
        start = match.end()
        if start == stop:
            return tuple(ends)
        if text[start] != "+":
            break
        start += 1
    raise place.error("has a source or target that is not a compartment's name", _FORM, text, (start, stop))


def read_move(entry: Any, place: Place, strata: Strata) -> Move:
    fields.table(entry, place, ("along", "rate", "compartments"))
    if "along" not in entry or "rate" not in entry:
        raise place.error(
            'needs "along" and "rate"', 'Write, for example: { along = "age", rate = "1 / width" }'
        )
    along = place.at("along")
    chosen = (
        fields.texts(entry["compartments"], place.at("compartments")) if "compartments" in entry else None
    )
    return Move(
        strata.axis(fields.text(entry["along"], along), along.error),
        fields.formula(entry["rate"], place.at("rate")),
        chosen,
    )


def infecting(flows: Mapping[str, Flow], infected: Collection[str]) -> tuple[str, ...]:
    """The flows that add to the infected, or that use up a free pathogen to infect a host, as ``T + V -> I`` does."""
    nets = {name: flow.net() for name, flow in flows.items()}
    gains = {name: {end for end in net if net[end] > 0 and end in infected} for name, net in nets.items()}
    losses = {name: {end for end in net if net[end] < 0} for name, net in nets.items()}
    adding = {name for name, net in nets.items() if sum(net[end] for end in net if end in infected) > 0}
    mixed = [name for name in nets.keys() - adding if gains[name] and losses[name] - set(infected)]
    # In I + Drug -> Treated, what is used up is a host that was infected before.
    hosts = (
        {end for name in adding if losses[name] - set(infected) for end in gains[name]} if mixed else set()
    )
    while (
        more := {end for name in nets.keys() - adding if losses[name] & hosts for end in gains[name]} - hosts
    ):
        hosts |= more
    return tuple(name for name in flows if name in adding or (name in mixed and not losses[name] & hosts))
