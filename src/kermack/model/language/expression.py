"""Expressions: a tokeniser and a precedence-climbing parser (Pratt 1973). Nothing is ever executed."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from kermack.base.errors import InputError, suggest
from kermack.model.origin import Place
from kermack.tables.time import ISO_DATE, as_date

MAX_LENGTH = 50_000
MAX_NESTING = 100

NAME = r"[^\W\d]\w*"
KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
RESERVED = KEYWORDS | {"t", "pi"}
ELEMENTARY = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor")
FUNCTIONS = (*ELEMENTARY, "min", "max", "sum", "total", "new", "delay", "weekday", "peak", "integral")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_DAY, _YEAR = "(?:[0-2]?[0-9]|3[01])", "(?:1[89]|20)[0-9]{2}"
_OTHER_DATE = (  # but 1/12/2000 is likelier a rate, and 10/12/20 is arithmetic unless a part starts with 0
    rf"(?!1/[1-9][0-9]?/2000)(?:{_DAY}/{_DAY}/{_YEAR}|{_DAY}-{_DAY}-{_YEAR}|{_DAY}\.{_DAY}\.{_YEAR}|{_YEAR}/{_DAY}/{_DAY}"
    rf"|(?:0[1-9]/{_DAY}|{_DAY}/0[1-9])/[0-9]{{2}})(?![\w.])"
)
_TOKEN = re.compile(
    rf"\s*(?:(?P<date>{ISO_DATE})|(?P<miswritten>{_OTHER_DATE})"
    rf"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<levels>\[[^\[\]]*\])|(?P<sign>\*\*|[<>=!]=|\S))"
)
_SPELLINGS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_CONDITIONAL, _NOT, _SIGN = 1, 4, 8
_BINDING = {
    "or": 2,
    "and": 3,
    **dict.fromkeys(COMPARISONS, 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/%@", 7),
}
_HINTS = {
    "=": "To compare, write ==.",
    ",": "Write decimals with a point, and numbers without thousands marks.",
    "&": "Write: and",
    "|": "Write: or",
    ")": "Check that the brackets pair up.",
}
_ARITIES = {
    "delay": ((3,), "Write delay(x, mean, sd). With sd 0 it is a fixed lag."),
    "weekday": ((1, 8), "Write weekday(x); or to fix the factors, follow x with seven, from Monday's."),
}
_NOT_PYTHON = "An expression holds only numbers, names, arithmetic and comparisons; it is not Python."


@dataclass(frozen=True)
class Expr:
    """A node of the syntax tree.

    ``kind`` is number, date, name, call, levels (a subscript), neg, not, power, if (condition, then, otherwise),
    or chain: operands of one precedence joined, left to right, by the operators in ``words``.
    """

    kind: str
    args: tuple[Expr, ...] = ()
    words: tuple[str, ...] = ()
    value: float = 0.0
    span: tuple[int, int] = field(default=(0, 0), compare=False)
    height: int = 1

    def calls(self, function: str) -> Iterator[Expr]:
        """The calls of a function within this."""
        if self.kind == "call" and self.words[0] == function:
            yield self
        for arg in self.args:
            yield from arg.calls(function)

    def names(self) -> Iterator[Expr]:
        """The names whose values this reads."""
        if self.kind == "name":
            yield self
        elif self.kind == "call" and self.words[0] in ("total", "new"):
            return
        for arg in self.args[:1] if self.words[:1] == ("sum",) and self.kind == "call" else self.args:
            yield from arg.names()


class Formula(NamedTuple):
    """A parsed expression, with the text that holds it and that text's place."""

    tree: Expr
    text: str
    place: Place

    def error(self, problem: str, hint: str, at: Expr | None = None) -> InputError:
        return self.place.error(problem, hint, self.text, (at or self.tree).span)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(text: str, place: Place, start: int = 0, laws: Collection[str] = ()) -> Formula:
    """Parse ``text`` from column ``start`` on. It may begin with a call of one of the ``laws``."""
    if len(text) > MAX_LENGTH:
        raise place.error(
            f"is longer than the limit of {MAX_LENGTH:,} characters", "Split it into definitions."
        )
    return Formula(_Parser(text, place, start, laws).whole(), text, place)


def split_levels(brackets: str) -> tuple[str, ...]:
    """The labels in a subscript such as ``[20-39, north]``."""
    return tuple(label.strip().strip("\"'") for label in brackets[1:-1].split(","))


class _Parser:
    def __init__(self, text: str, place: Place, start: int, laws: Collection[str]) -> None:
        self.text, self.place, self.laws = text, place, laws
        self.tokens = []
        end = len(text.rstrip())
        for match in _TOKEN.finditer(text, start, end):
            kind = str(match.lastgroup)
            word = _SPELLINGS.get(match[kind], match[kind])
            self.tokens.append(_Token("sign" if word in KEYWORDS else kind, word, *match.span(kind)))
        self.tokens.append(_Token("end", "", end, end + 1))
        self.position = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, token: _Token, problem: str, hint: str) -> InputError:
        return self.place.error(problem, hint, self.text, (token.start, token.end))

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind == "end":
            return self.fail(token, "ends too soon", f"Add {wanted}.")
        if token.kind in ("name", "number", "date", "miswritten") or token.text == "(":
            return self.fail(token, f'lacks an operator before "{token.text}"', "To multiply, write *.")
        hint = f"Put {wanted} before it." if token.text in _BINDING else _HINTS.get(token.text, _NOT_PYTHON)
        return self.fail(token, f'has an unexpected "{token.text[:40]}"', hint)

    def expect(self, sign: str) -> None:
        if self.next.text != sign:
            raise self.unexpected(f'"{sign}"')
        self.take()

    def node(self, kind: str, start: int, *args: Expr, words: tuple[str, ...] = ()) -> Expr:
        height = 1 + max((arg.height for arg in args), default=0)
        self.within_limit(height // 2)  # a level of brackets usually holds a sum and a product
        return Expr(kind, args, words, span=(start, self.tokens[self.position - 1].end), height=height)

    def whole(self) -> Expr:
        tree = self.expression(0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return tree

    def within_limit(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self.fail(
                self.next,
                f"is nested deeper than the limit of {MAX_NESTING}",
                "Name its parts as definitions.",
            )

    def expression(self, floor: int) -> Expr:
        """An expression whose operators all bind more tightly than ``floor``."""
        depth, start = self.depth, self.next.start
        self.depth += 1
        self.within_limit(self.depth)
        left = self.operand()
        while (binding := _BINDING.get(self.next.text, 0)) > floor:
            operands, operators = [left], []
            while _BINDING.get(self.next.text) == binding:
                operators.append(self.take().text)
                operands.append(self.expression(binding))
            left = self.node("chain", start, *operands, words=tuple(operators))
        if self.next.text == "if" and floor < _CONDITIONAL:
            self.take()
            condition = self.expression(_CONDITIONAL)
            self.expect("else")
            left = self.node("if", start, condition, left, self.expression(0))
        self.depth = depth
        return left

    def operand(self) -> Expr:
        token = self.next
        if token.text in ("-", "+", "not"):
            self.take()
            inner = self.expression(_NOT if token.text == "not" else _SIGN)
            return (
                inner
                if token.text == "+"
                else self.node("neg" if token.text == "-" else "not", token.start, inner)
            )
        base = self.atom()
        if self.next.kind == "levels":
            base = self.node("levels", token.start, base, words=split_levels(self.take().text))
        if self.next.text != "^":
            return base
        self.take()
        return self.node("power", token.start, base, self.expression(_SIGN))

    def atom(self) -> Expr:
        token = self.next
        if token.kind in ("date", "miswritten"):
            return self.date(self.take())
        if token.kind not in ("number", "name") and token.text != "(":
            raise self.unexpected("a number or a name")
        self.take()
        if token.kind == "number":
            if not math.isfinite(value := float(token.text)):
                raise self.fail(token, "holds a number that is not finite", "Keep numbers below 1e308.")
            return Expr("number", value=value, span=(token.start, token.end))
        if token.text == "(":
            inner = self.expression(0)
            self.expect(")")
            return inner
        return (
            self.call(token) if self.next.text == "(" else self.node("name", token.start, words=(token.text,))
        )

    def date(self, token: _Token) -> Expr:
        date = as_date(token.text)
        if date is None:
            problem = "is no date of the calendar" if token.kind == "date" else "looks like a date"
            raise self.fail(
                token,
                f"has {token.text}, which {problem}",
                "Write a date as year-month-day: 2020-03-16. If it is arithmetic, put spaces round the signs.",
            )
        return Expr("date", words=(str(date),), span=(token.start, token.end))

    def call(self, name: _Token) -> Expr:
        law = name.text in self.laws
        if law and self.position > 1:
            raise self.fail(name, f"has the law {name.text} inside it", "Put one law round the whole.")
        if not law and name.text not in FUNCTIONS:
            hint = (
                'The natural logarithm is "log".'
                if name.text == "ln"
                else suggest(name.text, [*self.laws, *FUNCTIONS], "functions")
            )
            raise self.fail(
                name, f'calls "{name.text}", which is not a function', f"{hint} To multiply, write *."
            )
        self.take()
        args = [self.expression(0)]
        while self.next.text == ",":
            self.take()
            args.append(self.expression(0))
        self.expect(")")
        if name.text in ("min", "max"):
            if len(args) < 2:
                raise self.fail(
                    name, f"gives {name.text} one value", "Give it two or more, with commas between."
                )
        elif name.text in _ARITIES:
            counts, hint = _ARITIES[name.text]
            if len(args) not in counts:
                raise self.fail(name, f"gives {name.text} {len(args)} value{'s' * (len(args) > 1)}", hint)
        elif len(args) > 1 and name.text != "sum" and not law:
            raise self.fail(name, f"gives {name.text} {len(args)} values", "Give it one.")
        return self.node("call", name.start, *args, words=(name.text,))
