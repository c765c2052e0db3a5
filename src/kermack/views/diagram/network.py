"""A model as the boxes and arrows of its flow diagram."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kermack.model.language import Declarations, Expr, Flow
from kermack.model.notation import plain

_LONGEST_RATE = 30
_LONGEST_NAME = 24
_MOST_LINES = 3


@dataclass
class Box:
    """A compartment, or the junction of a flow with several sources or targets. Births and deaths are labels."""

    name: str
    junction: bool = False
    births: list[str] = field(default_factory=list)
    deaths: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Arrow:
    """The flows from one box to another. Their ``rates`` are written above it, and their ``names`` below."""

    source: str
    target: str
    dashed: bool = False
    rates: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    drivers: set[str] = field(default_factory=set)  # the infected compartments that its rates grow with


class Network(NamedTuple):
    boxes: dict[str, Box]
    arrows: list[Arrow]
    captions: list[str]


def short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 1] + "…"


def lines(labels: list[str]) -> list[str]:
    """No more labels than an arrow has room for."""
    more = len(labels) - _MOST_LINES + 1
    return labels if more <= 1 else [*labels[: _MOST_LINES - 1], f"and {more} more"]


def network(declared: Declarations) -> Network:
    """Each flow is drawn by its net effect, so ``S + I -> 2 I`` is an arrow from S to I."""
    boxes = {name: Box(name) for name in declared.compartments}
    arrows: dict[tuple[str, str, bool], Arrow] = {}
    within = [
        f"{short(name)} (along {declared.strata.names[move.axis]})" for name, move in declared.moves.items()
    ]
    drivers = _drivers(declared)

    def arrow(source: str, target: str, dashed: bool = False) -> Arrow:
        return arrows.setdefault((source, target, dashed), Arrow(source, target, dashed))

    for name, flow in declared.flows.items():
        losses, gains = _net(flow)
        rate = plain(flow.rate.tree, compact=True)
        label = rate if len(rate) <= _LONGEST_RATE else short(name)
        if not losses and not gains:
            within.append(f"{short(name)} (within {short(flow.sources[0].name)})")
        elif not losses or not gains:
            for each, count in (losses or gains).items():
                side = boxes[each].deaths if losses else boxes[each].births
                side.append("+ " * bool(side) + (label if count == 1 else f"{count:g} × ({label})"))
        elif [*losses.values(), *gains.values()] == [1, 1]:
            one = arrow(*losses, *gains)  # type: ignore[arg-type]
            levels = next((end.levels for end in flow.sources + flow.targets if end.levels), ())
            one.rates += ["+ " * bool(one.rates) + rate] if label == rate else []
            one.names.append(short(name) + f" [{short(', '.join(levels))}]" * bool(levels))
            one.drivers |= drivers[name]
        else:
            boxes[name] = Box(name, junction=True, births=[label], deaths=[short(name)] * (label == rate))
            for each, count in losses.items():
                arrow(each, name).rates += [f"{count:g}"] * (count != 1)
            for each, count in gains.items():
                arrow(name, each).rates += [f"{count:g}"] * (count != 1)
    for intervention in declared.interventions:
        for losses, gains in map(_net, intervention.moves):
            if losses and gains:
                arrow(next(iter(losses)), next(iter(gains)), True).names.append(short(intervention.name))
            for each in (losses or gains) if not (losses and gains) else ():
                (boxes[each].deaths if losses else boxes[each].births).append(short(intervention.name))
    split = " and ".join(
        f"{short(name)} ({len(levels):,} levels)" for name, levels in declared.strata.levels.items()
    )
    captions = [f"Each compartment is split by {split}."] * bool(split)
    captions += [f"Between strata: {', '.join(lines(within))}."] * bool(within)
    captions += ["Dashed arrows are interventions."] * any(each.dashed for each in arrows.values())
    return Network(boxes, list(arrows.values()), captions)


def _net(flow: Flow) -> tuple[dict[str, float], dict[str, float]]:
    change: dict[str, float] = Counter()  # type: ignore[assignment]
    for direction, ends in ((-1, flow.sources), (1, flow.targets)):
        for end in ends:
            change[end.name] += direction * end.number
    return {k: -v for k, v in change.items() if v < 0}, {k: v for k, v in change.items() if v > 0}


def _drivers(declared: Declarations) -> dict[str, set[str]]:
    """For each name, the infected compartments that it reads, other than to divide by them."""
    found: dict[str, set[str]] = {}
    for name in declared.order():
        if declared.kinds.get(name) in ("definition", "flow"):
            reads = _multiplied(declared.formulas(name)[0].tree)
            found[name] = set().union(*(found.get(each, ()) for each in reads))
        elif name in declared.infected:
            found[name] = {name}
    return found


def _multiplied(tree: Expr) -> Iterator[str]:
    if tree.kind == "name":
        yield tree.words[0]
    before = ("*", *tree.words) if tree.kind == "chain" else ("*",) * len(tree.args)
    for word, arg in zip(before, tree.args, strict=True):
        if word != "/":
            yield from _multiplied(arg)
