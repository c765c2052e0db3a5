"""A model's differential equations, read off the same channels that the engines run."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kermack.model.equations import System, Term
from kermack.model.language import Expr, Flow
from kermack.model.notation import typesetting as formulas
from kermack.model.notation.typesetting import PRODUCT, Maths, plain, row, sign, typeset


class Equation(NamedTuple):
    """``left = right`` as text, and typeset. The right side is in pieces, between which a line may break."""

    name: str
    left: str
    right: str
    head: Maths
    pieces: list[Maths]

    def whole(self) -> Maths:
        return row(self.head, sign("="), *self.pieces)


class _Part(NamedTuple):
    gain: bool
    amount: Expr
    where: str = ""


def _name(name: str) -> Expr:
    return Expr("name", words=(name,))


def _stage(name: str, stage: int) -> Expr:
    return Expr("stage", (_name(name),), (str(stage + 1),))


def _factors(tree: Expr) -> list[tuple[str, Expr]]:
    if tree.kind == "chain" and set(tree.words) <= {"*", "/"}:
        return list(zip(("*", *tree.words), tree.args, strict=True))
    return [("*", tree)]


def _amount(flow: Flow, change: float, source: str | None, stage: int) -> Expr:
    """A channel's rate times ``change``. Each stage of a ``source`` gives in proportion to what it holds."""
    factors = _factors(flow.rate.tree)
    if source is not None:
        whole, share = ("*", _name(source)), ("*", _stage(source, stage))
        if whole in factors:
            factors[factors.index(whole)] = share
        else:
            factors += [share, ("/", _name(source))]
    if (multiple := change * flow.stages) != 1:
        factors.insert(0, ("*", Expr("number", value=float(multiple))))
    words, args = zip(*factors, strict=True)
    return Expr("chain", args, words[1:]) if len(args) > 1 else args[0]


def _where(system: System, flow: Flow, name: str, term: Term) -> str:
    """The strata that a term applies in, if the flow names any."""
    ends = flow.sources + flow.targets
    acting = ", ".join(ends[0].levels)
    if np.array_equal(term.index % system.strata.size, np.arange(system.strata.size)):
        return f"in {acting}" if acting else ""
    side = flow.targets if term.change > 0 else flow.sources
    reached = next((end.levels for end in side if end.name == name and end.levels), ())
    if reached == ends[0].levels:
        return f"in {acting}"
    return f"in {', '.join(reached)}, from {acting or 'all'}"


def _parts(system: System, owners: list[str]) -> Iterator[tuple[int, _Part]]:
    declared = system.declared
    for name, channels in itertools.groupby(system.channels, lambda channel: channel.flow):
        if name in declared.moves:
            for compartment in dict.fromkeys(declared.moves[name].compartments or system.blocks):
                blocks = system.blocks[compartment]
                for stage, block in enumerate(blocks):
                    moved = _stage(compartment, stage) if len(blocks) > 1 else _name(compartment)
                    yield block, _Part(True, Expr("call", (moved,), (name,)))
            continue
        flow = declared.flows[name]
        source = next((end.name for end in flow.sources if len(system.blocks[end.name]) > 1), None)
        for stage, channel in enumerate(channels):
            for term in channel.terms:
                block = int(term.index[0]) // system.strata.size
                amount = _amount(flow, abs(term.change), source, stage)
                yield block, _Part(term.change > 0, amount, _where(system, flow, owners[block], term))


def differential(system: System) -> list[Equation]:
    """An equation for each compartment, or for each of its stages: first its gains, then its losses."""
    owners = [name for name, blocks in system.blocks.items() for _ in blocks]
    parts: list[list[_Part]] = [[] for _ in owners]
    for block, part in _parts(system, owners):
        parts[block].append(part)
    return [
        _equation(_stage(name, stage) if len(blocks) > 1 else _name(name), parts[block])
        for name, blocks in system.blocks.items()
        for stage, block in enumerate(blocks)
    ]


def _equation(state: Expr, parts: list[_Part]) -> Equation:
    texts, pieces = [], []
    parts = sorted(parts, key=lambda part: not part.gain) or [_Part(True, Expr("number"))]
    for index, (gain, amount, where) in enumerate(parts):
        alone = gain and len(parts) == 1 and not where
        # A sign or a remainder inside a term must not be read as belonging to the sum.
        risky = amount.kind == "neg" or "%" in amount.words
        least = 0 if alone else PRODUCT + 2 * risky
        lead = ("" if gain else "-") if index == 0 else "+ " if gain else "- "
        texts.append(lead + plain(amount, least) + (f" {{{where}}}" if where else ""))
        maths = typeset(amount, least)
        if where:
            maths = formulas.script(formulas.fenced(maths, "[", "]"), formulas.prose(where))
        pieces.append(row(*[_NOTHING] * bool(index), sign(lead.strip()), maths) if lead else maths)
    d = formulas.symbol("d")
    head = formulas.fraction(row(d, typeset(state)), row(d, formulas.symbol("t")))
    return Equation(plain(state), f"d{plain(state)}/dt", " ".join(texts), head, pieces)


_NOTHING = Maths("", "<mi></mi>")  # before a sign, so that it is spaced as one between two terms


def definition(name: str, tree: Expr) -> Equation:
    return Equation(name, name, plain(tree), formulas.symbol(name), [typeset(tree)])


def notation(system: System) -> list[str]:
    """What a reader must know to read the equations."""
    declared, notes = system.declared, []
    used = (
        use.words[0]
        for name in declared.kinds
        for each in declared.formulas(name)
        for use in each.tree.names()
    )
    if "N" not in declared.kinds and "N" in used:
        notes.append("N is the sum of the compartments.")
    for name, blocks in system.blocks.items():
        if len(blocks) > 1:
            notes.append(f"{name} is the sum of its stages, {name}(1) to {name}({len(blocks)}).")
    if system.strata.rank:
        notes.append(f"Each equation holds for each {' and '.join(system.strata.names)}.")
    if any(end.levels for flow in declared.flows.values() for end in flow.sources + flow.targets):
        notes.append(
            'A term marked "in" applies in those strata only, and takes its value "from" any others named.'
        )
    for name, move in declared.moves.items():
        along = system.strata.names[move.axis]
        notes.append(
            f"{name}(X) is what X gains, less what it loses, as people change {along} at the rate {plain(move.rate.tree)}."
        )
    return notes
