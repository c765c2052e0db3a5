"""Triggers that tell an instant from the time just after it.

The engines read a comparison with time just after each stop, where ``t > 1`` is as true as ``t >= 1`` and
``t == 1`` is false. So here an instant is given a length, above the engines' rounding and below their error.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

from kermack.formats.sbml.formulas import (
    PRODUCT,
    TIME,
    Text,
    compared,
    every,
    minus,
    negated,
    number,
    over,
    plus,
    some,
)
from kermack.formats.sbml.symbols import Symbols
from kermack.model.equations import LOGICAL, Graph, Node

INSTANT = 1e-10  # of 1 + t

CLOCK = Text("t")
FLIPPED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_T = re.compile(r"(?<![\w.])t(?!\w)")
_NOT_STRAIGHT = re.compile(r"\w\(|[%^<>=]|\b(?:if|and|or|not)\b")
_MAY_JUMP = re.compile(r"%|\b(?:floor|abs|min|max|if)\b")
_CYCLES = (  # the remainder of time, by "rem" and written out
    re.compile(r"t % (abs\(.+\)) if t >= 0 else -\(-t % \1\)"),
    re.compile(r"t - ([0-9.]+) \* floor\(t / \1\)"),
)
_EARLIER = f"(t - {INSTANT} * (1 + t))"
_DEEPEST, _LONGEST = 8, 2_000  # of rules that are written out in a trigger


def timed(text: Text) -> bool:
    return bool(_T.search(text.text))


def just_after(moment: Text) -> Text:
    if moment.value is not None:
        return number(float(f"{moment.value + INSTANT * (1 + abs(moment.value)):.15g}"))
    return plus(moment, Text(f"{INSTANT} * (1 + abs({moment.text}))", PRODUCT))


def false_at_times(trigger: Text) -> Text:
    """The opposite of a trigger. Where that may hold at time 0 alone, it is tested there too."""
    if not (timed(trigger) and _MAY_JUMP.search(trigger.text.replace("(1 + abs(", ""))):
        return negated(trigger)
    at_zero = trigger._replace(text=_T.sub("0", trigger.text))
    return some(negated(trigger), every(compared(CLOCK, "<", number(INSTANT)), negated(at_zero)))


def _pair(left: Text, sign: str, right: Text) -> Text:
    if right == CLOCK and not timed(left):
        left, sign, right = right, FLIPPED[sign], left
    if sign in ("==", "!="):
        equal = every(_pair(left, ">=", right), _pair(left, "<=", right))
        return equal if sign == "==" else negated(equal)
    if left == CLOCK and not timed(right):
        return compared(left, sign, just_after(right) if sign in (">", "<=") else right)
    now = compared(left, sign, right)
    return (some if "=" in sign else every)(now, now._replace(text=_T.sub(_EARLIER, now.text)))


def _cyclic(left: Text, sign: str, right: Text) -> Text | None:
    """A comparison with the remainder of time, as counts of periods, whose changes the engines stop at."""
    if timed(right):
        left, sign, right = right, FLIPPED[sign], left
    found = next(filter(None, (cycle.fullmatch(left.text) for cycle in _CYCLES)), None)
    if not found or timed(right) or timed(period := Text(found[1])) or sign in (">=", "<"):
        return None

    def periods(time: Text) -> Text:
        return Text(f"floor({over(time, period).text})")

    reached, passed = (
        compared(periods(minus(time, right)), ">=", periods(CLOCK)) for time in (CLOCK, Text(_EARLIER))
    )
    holds = passed if sign in (">", "<=") else every(reached, negated(passed))
    return holds if sign in (">", "==") else negated(holds)


def _relation(sign: str, sides: Sequence[Text]) -> Text | None:
    """A comparison of straight lines in time, or of its remainder, to the instant. None for any other."""
    if len(sides) == 2 and (cyclic := _cyclic(sides[0], sign, sides[1])):
        return cyclic
    moving = [side for side in sides if timed(side)]
    if not moving or any(_NOT_STRAIGHT.search(side.text) for side in moving):
        return None
    return every(
        *(
            _pair(a, sign, b) if timed(a) or timed(b) else compared(a, sign, b)
            for a, b in itertools.pairwise(sides)
        )
    )


class Instants:
    """Translates triggers. A rule is written out where it would hide a comparison with time."""

    def __init__(self, symbols: Symbols, reads: Callable[[Text], frozenset[str]]) -> None:
        self.symbols, self.reads = symbols, reads
        self.rules: dict[str, Text] = {}

    def sharp(self, node: Any, owner: Any, depth: int = 0) -> Text:
        blame = self.symbols.blame(owner)

        def lookup(key: str) -> Text:
            named = self.symbols.meaning(key, blame)
            if key == TIME or key not in self.symbols.assigned or "t" not in self.reads(named):
                return named
            if key not in self.rules and depth < _DEEPEST:
                self.rules[key] = named  # which ends a circle of rules
                rule = self.symbols.assigned[key]
                text = self.sharp(rule.getMath(), rule, depth + 1)
                straight = timed(text) and not _NOT_STRAIGHT.search(text.text)
                if len(text.text) < _LONGEST and (
                    straight or text != self.symbols.formula(rule.getMath(), rule)
                ):
                    self.rules[key] = text
            return self.rules.get(key, named)

        return self.symbols.formulas.text(node, lookup, blame, relation=_relation)

    def moment(self, root: Any, owner: Any) -> tuple[str, Text] | None:
        """The sign and the x of a trigger ``time >= x``, ``time > x`` or ``time == x``, where x is constant."""
        sign = {"geq": ">=", "gt": ">", "eq": "==", "leq": "<=", "lt": "<"}.get(
            self.symbols.formulas.operator(root)
        )
        if sign is None or root.getNumChildren() != 2:
            return None
        left, right = (self.sharp(root.getChild(i), owner) for i in range(2))
        if right == CLOCK:
            left, sign, right = right, FLIPPED[sign], left
        fixed = left == CLOCK and "<" not in sign and not self.reads(right)
        return (sign, right) if fixed and right.condition() != right else None


def fleeting(graph: Graph, condition: int) -> bool:
    """Whether a condition tests for equality something that moves with time, which no engine would meet."""

    def moves(node: Node, args: list[bool]) -> bool:
        if node.op in LOGICAL or node.op == "floor":
            return False
        return node.op == "time" or any(args[1:] if node.op == "where" else args)

    order = graph.beneath([condition])
    moving = graph.evaluate(order, moves)
    return any(graph[n].op in ("eq", "ne") and any(moving[arg] for arg in graph[n].args) for n in order)
