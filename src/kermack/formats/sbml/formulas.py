"""libSBML's syntax trees as expressions of the model language, with function definitions written out."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from kermack.base.errors import InputError
from kermack.formats.sbml.parsing import library
from kermack.model.language import MAX_LENGTH, MAX_NESTING

MAX_STEPS = 250_000
MAX_TEXT = 20_000_000

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
TIME, RATE = "<time>", "<rate>"  # no id looks like these; RATE goes before the id whose rate is meant

Blame = Callable[[str, str], InputError]


class Text(NamedTuple):
    """An expression, and how tightly its outermost operator binds."""

    text: str
    binding: int = ATOM

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    @property
    def value(self) -> float | None:
        """The number that this is, if it is one."""
        return float(self.text) if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", self.text) else None

    @property
    def entry(self) -> float | str:
        """As a model file has it."""
        return self.text if self.value is None else self.value

    def condition(self) -> Text:
        return self if OR <= self.binding <= COMPARISON else Text(f"{self.within(SUM)} != 0", COMPARISON)


Lookup = Callable[[str], Text]
Relation = Callable[[str, Sequence[Text]], Text | None]  # another way to write some comparisons
ZERO, ONE = Text("0"), Text("1")
UNDEFINED = Text("0 / 0", PRODUCT)  # a run that reaches it stops, and names the flow or the intervention


def number(value: float) -> Text:
    text = str(int(value)) if value == int(value) and abs(value) < 1e15 else repr(float(value))
    return Text(text, SIGN if value < 0 else ATOM)


def _chain(sign: str, binding: int, args: Sequence[Text], empty: Text) -> Text:
    if len(args) < 2:
        return args[0] if args else empty
    parts = [arg.within(binding + (i > 0)) for i, arg in enumerate(args)]
    return Text(f" {sign} ".join(parts), binding)


def times(*factors: Text) -> Text:
    return _chain("*", PRODUCT, [factor for factor in factors if factor != ONE], ONE)


def over(top: Text, bottom: Text) -> Text:
    return top if bottom == ONE else _chain("/", PRODUCT, [top, bottom], ONE)


def plus(*terms: Text) -> Text:
    return _chain("+", SUM, terms, ZERO)


def minus(first: Text, *others: Text) -> Text:
    return _chain("-", SUM, [first, *others], ZERO)


def every(*conditions: Text) -> Text:
    return _chain("and", AND, conditions, ONE)


def some(*conditions: Text) -> Text:
    return _chain("or", OR, conditions, ZERO)


def negated(condition: Text) -> Text:
    return Text(f"not {condition.within(ATOM)}", NOT)


def compared(left: Text, sign: str, right: Text) -> Text:
    return Text(f"{left.within(SUM)} {sign} {right.within(SUM)}", COMPARISON)


def either(value: Text, condition: Text, otherwise: Text) -> Text:
    return _piecewise([value, condition, otherwise])


_RELATIONS = {"eq": "==", "neq": "!=", "lt": "<", "leq": "<=", "gt": ">", "geq": ">="}
_CONSTANTS = {
    "pi": Text("pi"),
    "exponentiale": Text("exp(1)"),
    "true": ONE,
    "false": ZERO,
    "avogadro": number(6.02214179e23),
}
# MathML's functions in terms of ours, by name and number of arguments. Arguments come bracketed.
_FORMS = {
    ("minus", 1): ("-{0}", SIGN),
    ("power", 2): ("{0} ^ {1}", POWER),
    ("root", 2): ("{1} ^ (1 / {0})", POWER),
    ("log", 2): ("log({1}) / log({0})", PRODUCT),
    ("ceiling", 1): ("-floor(-{0})", SIGN),
    ("not", 1): ("not {0}", NOT),
    ("implies", 2): ("not {0} or {1}", OR),
    ("quotient", 2): ("floor({0} / {1}) if {0} / {1} >= 0 else -floor(-{0} / {1})", CHOICE),
    ("rem", 2): ("{0} % abs({1}) if {0} >= 0 else -(-{0} % abs({1}))", CHOICE),
    ("tan", 1): ("sin({0}) / cos({0})", PRODUCT),
    ("cot", 1): ("cos({0}) / sin({0})", PRODUCT),
    ("sec", 1): ("1 / cos({0})", PRODUCT),
    ("csc", 1): ("1 / sin({0})", PRODUCT),
    ("sinh", 1): ("tanh({0}) * (exp({0}) + exp(-{0})) / 2", PRODUCT),
    ("cosh", 1): ("(exp({0}) + exp(-{0})) / 2", PRODUCT),
    ("sech", 1): ("2 / (exp({0}) + exp(-{0}))", PRODUCT),
    ("csch", 1): ("2 / tanh({0}) / (exp({0}) + exp(-{0}))", PRODUCT),
    ("coth", 1): ("1 / tanh({0})", PRODUCT),
    ("arcsinh", 1): ("log({0} + sqrt({0} ^ 2 + 1)) if {0} >= 0 else -log(sqrt({0} ^ 2 + 1) - {0})", CHOICE),
    ("arccosh", 1): ("log({0} + sqrt({0} ^ 2 - 1))", ATOM),
    ("arctanh", 1): ("log((1 + {0}) / (1 - {0})) / 2", PRODUCT),
    ("arccoth", 1): ("log(({0} + 1) / ({0} - 1)) / 2", PRODUCT),
    ("arcsech", 1): ("log((1 + sqrt(1 - {0} ^ 2)) / {0})", ATOM),
    ("arccsch", 1): ("log(1 / {0} + sqrt(1 / {0} ^ 2 + 1))", ATOM),
}
_CALLS = {"ln": "log", **{name: name for name in ("exp", "sin", "cos", "tanh", "abs", "floor")}}
_PIECES = 25  # in one run of "if ... else", to stay within the limit of nesting


def _piecewise(args: Sequence[Text]) -> Text:
    pieces = list(zip(args[::2], args[1::2], strict=False))
    rest = args[-1] if len(args) % 2 else UNDEFINED
    if len(pieces) > _PIECES:
        groups = [pieces[i : i + _PIECES] for i in range(0, len(pieces), _PIECES)]
        pieces = [
            (_piecewise([*itertools.chain(*group)][:-1]), _chain("or", OR, [c for _, c in group], ZERO))
            for group in groups
        ]
    heads = [f"{value.within(OR)} if {condition.within(OR)} else " for value, condition in pieces]
    return Text("".join(heads) + rest.text, CHOICE) if heads else rest


def _applied(op: str, args: list[Text]) -> Text | None:
    """``op`` of ``args``, or None if the language has no way to say it."""
    count = len(args)
    if op in ("plus", "times", "piecewise"):
        return plus(*args) if op == "plus" else times(*args) if op == "times" else _piecewise(args)
    if op in ("minus", "divide") and count >= 2:
        return _chain("-", SUM, args, ZERO) if op == "minus" else _chain("/", PRODUCT, args, ONE)
    if op in ("and", "or"):
        return _chain(op, AND if op == "and" else OR, args, ONE if op == "and" else ZERO)
    if op == "xor":
        return Text(f"({plus(*(arg.condition() for arg in args)).text}) % 2 == 1", COMPARISON)
    if op in _RELATIONS and count >= 2:
        return Text(f" {_RELATIONS[op]} ".join(arg.within(SUM) for arg in args), COMPARISON)
    if op in ("min", "max") and args:
        return Text(f"{op}({', '.join(arg.text for arg in args)})") if count > 1 else args[0]
    if op in _CALLS and count == 1:
        return Text(f"{_CALLS[op]}({args[0].text})")
    if op == "root" and count == 2 and args[0].value == 2:
        return Text(f"sqrt({args[1].text})")
    if op == "factorial" and count == 1 and args[0].value in range(171):
        return number(float(math.factorial(int(args[0].value or 0))))
    if (op, count) in _FORMS:
        form, binding = _FORMS[op, count]
        return Text(form.format(*(arg.within(ATOM) for arg in args)), binding)
    return _CONSTANTS.get(op) if not args else None


class Formulas:
    """Translates the formulas of one model, within one budget of work."""

    def __init__(self, model: Any) -> None:
        self.functions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self.operators = {
            code: re.sub("^AST_(FUNCTION_|LOGICAL_|RELATIONAL_|CONSTANT_|NAME_)?", "", name).lower()
            for name, code in vars(library()).items()
            if name.startswith("AST_") and not name.startswith("AST_TYPECODE")
        }
        self.calling: list[str] = []
        self.called: dict[object, Text] = {}
        self.steps = self.written = 0

    def operator(self, node: Any) -> str:
        op = self.operators.get(node.getType(), "unknown")
        return {"e": "exponentiale", "rate_of": "rateOf"}.get(op, op)

    def text(
        self, node: Any, lookup: Lookup, blame: Blame, depth: int = 0, relation: Relation | None = None
    ) -> Text:
        """The expression for a tree, in which ``lookup`` gives the meaning of each id, ``TIME`` and ``RATE``."""
        if node is None:
            raise blame("has no formula", "Give it one.")
        self.steps += 1
        if depth > MAX_NESTING:
            raise blame(f"is nested deeper than the limit of {MAX_NESTING}", "Name its parts with rules.")
        op = self.operator(node)
        if node.isNumber():
            if math.isinf(value := node.getValue()):
                raise blame("uses infinity, which is not supported", "Use a large number.")
            return UNDEFINED if math.isnan(value) else number(value)
        if op in ("name", "time"):
            return lookup(TIME if op == "time" else node.getName() or "")
        if op == "rateOf" or (op == "function" and self.stands_for_rate(node.getName())):
            if node.getNumChildren() != 1 or self.operator(node.getChild(0)) != "name":
                raise blame('uses "rateOf" of something other than one id', "Give it the id of a species.")
            return lookup(RATE + (node.getChild(0).getName() or ""))
        args = [self.text(child, lookup, blame, depth + 1, relation) for child in self.operands(node, op)]
        self.written += sum(len(arg.text) for arg in args)
        if self.steps > MAX_STEPS or self.written > MAX_TEXT:
            raise blame("takes the model's formulas past the limit of their size", "Nest fewer functions.")
        if op == "function":
            return self.call(node.getName(), args, lookup, blame, depth, relation)
        result = relation(_RELATIONS[op], args) if relation and op in _RELATIONS and len(args) > 1 else None
        result = result or _applied(op, args)
        if result is None:
            raise blame(
                f'uses "{op}" of {len(args)} value{"s" * (len(args) != 1)}, which is not supported',
                "Use stages in place of a delay." if op == "delay" else "Write the formula without it.",
            )
        if len(result.text) > MAX_LENGTH:
            raise blame(
                f"is longer than the limit of {MAX_LENGTH:,} characters, with its functions written out",
                "Name its parts with rules.",
            )
        return result

    def stands_for_rate(self, name: str) -> bool:
        """Before Level 3 Version 2, programs wrote ``rateOf`` as a function of that name with no value."""
        body = self.functions[name].getBody() if name == "rateOf" and name in self.functions else None
        return body is not None and body.isNumber() and math.isnan(body.getValue())

    def operands(self, node: Any, op: str) -> list[Any]:
        """A node's children, with a chain of one operator made flat."""

        def children(parent: Any) -> list[Any]:
            return [parent.getChild(i) for i in range(parent.getNumChildren())]

        found = children(node)
        if op == "piecewise":
            while len(found) % 2 and self.operator(found[-1]) == op:
                found += children(found.pop())
        elif op in ("plus", "times", "minus", "and", "or") and len(found) > 1:
            while self.operator(found[0]) == op and found[0].getNumChildren() > 1:
                found[:1] = children(found[0])
        return found

    def call(
        self, name: str, args: list[Text], lookup: Lookup, blame: Blame, depth: int, relation: Relation | None
    ) -> Text:
        function, key = self.functions.get(name), (name, relation, lookup(TIME), *args)
        if key in self.called:
            return self.called[key]
        if function is None or function.getBody() is None:
            raise blame(f'calls "{name}", which is not a defined function', "Add its definition.")
        if name in self.calling:
            raise blame(f'calls "{name}", which calls itself', "SBML's functions cannot recurse.")
        formal = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(formal) != len(args):
            raise blame(f'gives "{name}" {len(args)} values', f"Give it {len(formal)}.")
        bound = dict(zip(formal, args, strict=True))

        def inner(word: str) -> Text:
            if word.startswith(RATE):
                raise blame(
                    f'calls "{name}", which uses "rateOf" within a function; that is not supported',
                    "Pass the rate to it as an argument.",
                )
            if word not in bound and word != TIME:
                raise blame(f'calls "{name}", which uses "{word}"', "Pass that to it as an argument.")
            return bound.get(word) or lookup(word)

        self.calling.append(name)
        self.called[key] = self.text(function.getBody(), inner, blame, depth + 1, relation)
        self.calling.pop()
        return self.called[key]
