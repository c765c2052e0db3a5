"""Expressions as people write them: as plain text, and typeset as LaTeX and MathML.

They keep the order that the model's author gave them, which a computer algebra system would not.
"""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from kermack.model.language import COMPARISONS, Expr
from kermack.model.notation.signs import greek_name

SUM, PRODUCT, _SIGN, _ATOM = 6, 7, 8, 10
_KINDS = {"if": 1, "not": 4, "neg": _SIGN, "power": 9}
_CHAINS = {"or": 2, "and": 3, **dict.fromkeys(COMPARISONS, 5), "+": SUM, "-": SUM}

_SMALL, _CAPITAL = "αβγδεζηθικλμνξπρστυφχψω", "ΓΔΘΛΞΠΣΦΨΩ"
_GREEK = {str(greek_name(letter)): letter for letter in _SMALL + _CAPITAL}
_NAME = re.compile(rf"({'|'.join(_GREEK)}|[^\W\d_])(?:_(\w+)|(\d+))?")
_SIGNS = {
    "-": ("-", "−"), "*": (r"\cdot", "·"), "%": (r"\bmod", "mod"), "@": ("@", "@"), "<=": (r"\le", "≤"),
    ">=": (r"\ge", "≥"), "==": ("=", "="), "!=": (r"\ne", "≠"), "×": (r"\times", "×"),
}  # fmt: skip
_ESCAPES = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim ", "<": "<", ">": ">", "|": "|"}


def binding(tree: Expr) -> int:
    """How tightly an expression holds together; one that binds less than its place asks needs brackets."""
    return _CHAINS.get(tree.words[0], PRODUCT) if tree.kind == "chain" else _KINDS.get(tree.kind, _ATOM)


def plain(tree: Expr, least: int = 0, compact: bool = False) -> str:
    """The expression in the model language. If ``compact``, as in a drawing: ``β S I/N``."""

    def part(arg: Expr, least: int = 0) -> str:
        return plain(arg, least, compact)

    args, words, level = tree.args, tree.words, binding(tree)
    match tree.kind:
        case "number":
            text = repr(tree.value).removesuffix(".0")
        case "date":
            text = words[0]
        case "name":
            text = _lettered(words[0]) if compact else words[0]
        case "stage":
            text = f"{part(args[0])}({words[0]})"
        case "call":
            text = f"{words[0]}({', '.join(map(part, args))})"
        case "levels":
            text = f"{part(args[0], _ATOM)}[{', '.join(words)}]"
        case "neg" | "not":
            text = ("-" if tree.kind == "neg" else "not ") + part(args[0], level + 1)
        case "power":
            text = f"{part(args[0], _ATOM)}^{part(args[1], level)}"
        case "if":
            text = f"{part(args[1], level + 1)} if {part(args[0], level + 1)} else {part(args[2])}"
        case _:
            tight = {"*": " " if _juxtaposed(args) else "·", "/": "/", "-": " − "} if compact else {}
            text = part(args[0], level + 1) + "".join(
                tight.get(word, f" {word} ") + part(arg, level + 1)
                for word, arg in zip(words, args[1:], strict=True)
            )
    return f"({text})" if level < least else text


def _lettered(name: str) -> str:
    parts = _NAME.fullmatch(name)
    if not parts:
        return name
    digits = (parts[3] or "").translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
    return _GREEK.get(parts[1], parts[1]) + (f"_{parts[2]}" if parts[2] else digits)


def _juxtaposed(factors: Iterable[Expr]) -> bool:
    """Whether factors may stand side by side: none is a word, and only the first is a number."""
    for index, factor in enumerate(factors):
        while factor.kind in ("power", "levels", "stage"):
            factor = factor.args[0]
        if (factor.kind == "number" and index) or (
            factor.kind == "name" and not _NAME.fullmatch(factor.words[0])
        ):
            return False
    return True


class Maths(NamedTuple):
    """A piece of mathematics. Its MathML is one element, in which all text is escaped."""

    latex: str
    mathml: str

    def element(self) -> str:
        """A whole ``<math>`` element, which carries the LaTeX too."""
        source = f'<annotation encoding="application/x-tex">{html.escape(self.latex)}</annotation>'
        return f'<math displaystyle="true"><semantics>{self.mathml}{source}</semantics></math>'


_SPACE = Maths(r"\,", '<mspace width="0.17em"></mspace>')


def row(*parts: Maths) -> Maths:
    return Maths(" ".join(p.latex for p in parts), f"<mrow>{''.join(p.mathml for p in parts)}</mrow>")


def sign(word: str) -> Maths:
    if word.isalpha():
        return row(_SPACE, _SPACE, prose(word), _SPACE, _SPACE)
    latex, shown = _SIGNS.get(word, (word, word))
    return Maths(latex, f"<mo>{html.escape(shown)}</mo>")


def prose(text: str) -> Maths:
    """Any text, upright. Nothing in it acts as LaTeX or as HTML."""
    text = "".join(c if c.isprintable() else " " for c in text)
    pieces = enumerate(re.split(r"([\\^~<>|{}$&#_%])", text))
    latex = "".join(_ESCAPES.get(p, "\\" + p) if i % 2 else rf"\text{{{p}}}" for i, p in pieces if p)
    return Maths(latex, f"<mtext>{html.escape(text)}</mtext>")


def fraction(above: Maths, below: Maths) -> Maths:
    return Maths(rf"\frac{{{above.latex}}}{{{below.latex}}}", f"<mfrac>{above.mathml}{below.mathml}</mfrac>")


def script(base: Maths, small: Maths, mark: str = "_") -> Maths:
    tag = "msub" if mark == "_" else "msup"
    return Maths(f"{{{base.latex}}}{mark}{{{small.latex}}}", f"<{tag}>{base.mathml}{small.mathml}</{tag}>")


def fenced(inner: Maths, left: str = "(", right: str = ")") -> Maths:
    opening, closing = ({"⌊": r"\lfloor", "⌋": r"\rfloor"}.get(each, each) for each in (left, right))
    return Maths(
        rf"\left{opening} {inner.latex} \right{closing}",
        f"<mrow><mo>{left}</mo>{inner.mathml}<mo>{right}</mo></mrow>",
    )


def symbol(name: str) -> Maths:
    """``beta`` as β, ``R0`` and ``beta_h`` with subscripts, and any longer word upright."""
    parts = _NAME.fullmatch(name)
    if not parts:
        return prose(name)
    letter = _GREEK.get(parts[1], unicodedata.normalize("NFKC", parts[1]))
    greek = len(letter) == 1 and letter in _SMALL + _CAPITAL
    base = Maths(f"\\{greek_name(letter)}" if greek else letter, f"<mi>{html.escape(letter)}</mi>")
    below = parts[2] or parts[3]
    if not below:
        return base
    return script(base, Maths(below, f"<mn>{below}</mn>") if below.isdecimal() else symbol(below))


def _number(value: float) -> Maths:
    digits, _, exponent = repr(value).removesuffix(".0").partition("e")
    first, ten, power = (
        Maths(x, f"<mn>{x.replace('-', '−')}</mn>") for x in (digits, "10", str(int(exponent or 0)))
    )
    return row(first, sign("×"), script(ten, power, "^")) if exponent else first


def typeset(tree: Expr, least: int = 0) -> Maths:
    """The expression, in brackets if it binds less tightly than ``least``."""
    args, words, level = tree.args, tree.words, binding(tree)
    match tree.kind:
        case "number":
            maths, level = _number(tree.value), _SIGN if "e" in repr(tree.value) else level
        case "date":
            return prose(words[0])
        case "name":
            maths = symbol(words[0])
        case "stage":
            maths = script(typeset(args[0]), prose(f"({words[0]})"), "^")
        case "call":
            maths = _call(words[0], [typeset(arg) for arg in args])
        case "levels":
            maths = script(typeset(args[0], _ATOM), prose(", ".join(words)))
        case "neg" | "not":
            maths, level = (
                row(sign("-" if tree.kind == "neg" else "not"), typeset(args[0], level + 1)),
                min(level, SUM),
            )
        case "power":
            maths = script(typeset(args[0], _ATOM), typeset(args[1]), "^")
        case "if":
            then, test = typeset(args[1], level + 1), typeset(args[0], level + 1)
            maths = row(then, sign("if"), test, sign("else"), typeset(args[2]))
        case _ if set(words) <= {"*", "/"}:
            above = [arg for word, arg in zip(("*", *words), args, strict=True) if word == "*"]
            below = [arg for word, arg in zip(words, args[1:], strict=True) if word == "/"]
            maths = fraction(_product(above, 0), _product(below, 0)) if below else _product(above, _SIGN)
        case _:
            parts = [typeset(args[0], level + (args[0].kind != "neg"))]
            for word, arg in zip(words, args[1:], strict=True):
                parts += [sign(word), typeset(arg, level + 1)]
            maths, level = row(*parts), min(level, SUM) if "%" in words else level
    return fenced(maths) if level < least else maths


def _product(factors: list[Expr], alone: int) -> Maths:
    if len(factors) == 1:
        return typeset(factors[0], alone)
    between = _SPACE if _juxtaposed(factors) else sign("*")
    return row(*[part for factor in factors for part in (between, typeset(factor, _SIGN))][1:])


def _call(name: str, args: list[Maths]) -> Maths:
    inner = row(*[part for arg in args for part in (sign(","), arg)][1:])
    if name == "sqrt":
        return Maths(rf"\sqrt{{{inner.latex}}}", f"<msqrt>{inner.mathml}</msqrt>")
    if name in ("abs", "floor"):
        return fenced(inner, *("||" if name == "abs" else "⌊⌋"))
    return row(prose(name), fenced(inner))
