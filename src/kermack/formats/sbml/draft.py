"""An SBML model in the making: its parts, with formulas as nodes of one graph."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from kermack.formats.sbml.names import Names
from kermack.formats.sbml.scalars import Scalars
from kermack.model.model import Model


class Variable(NamedTuple):
    """``kind`` says what ``node`` is: the start of a species, a constant or a switch (set by events), or a rule."""

    kind: str
    node: int
    label: str = ""


class Reaction(NamedTuple):
    rate: int
    changes: dict[str, float]
    reversible: bool


class Event(NamedTuple):
    label: str
    trigger: int
    values: dict[int, int]  # a symbol's node, and its new value


def _ascii(text: str) -> str:
    """An SBML id that reads like ``text``: β becomes beta, and I[20-39] becomes I_20_39."""

    def letter(sign: str) -> str:
        name = unicodedata.name(sign, "")
        if not name.startswith("GREEK"):
            return "" if unicodedata.combining(sign) else sign
        word = name.split()[-1].lower().replace("lamda", "lambda")
        return word.title() if "CAPITAL" in name else word

    spelled = "".join(map(letter, unicodedata.normalize("NFKD", text)))
    word = "_".join(re.findall(r"\w+", spelled, re.ASCII))
    return word if re.match("[A-Za-z_]", word) else f"x{word}"


class Draft:
    """Events are listed in the order that they take when several are due."""

    def __init__(self, model: Model) -> None:
        self.model, self.system, self.scalars = model, model._system, Scalars(model)
        self.graph = self.scalars.graph
        self.variables: dict[str, Variable] = {}
        self.reactions: dict[str, Reaction] = {}
        self.events: dict[str, Event] = {}
        self.declared: dict[str, str] = {}  # for an id, the model's name that it is an element of
        self.remarks: dict[str, str] = {}
        self._unclaimed = {name for name in (*self.system.declared.kinds, "N") if _ascii(name) == name}
        self._names = Names(self._unclaimed)

    def id(self, label: str, declared: bool = False) -> str:
        """A new id. A name that the model ``declared`` is kept as it is, if SBML allows it."""
        if declared and label in self._unclaimed:
            self._unclaimed.remove(label)
            return label
        return self._names.fresh(_ascii(label))

    def add(self, label: str, kind: str, node: int, declared: bool = False, doc: str = "") -> int:
        """Declare a variable, and return the node of its symbol."""
        key = self.id(label, declared)
        self.variables[key] = Variable(kind, node, label if declared and key != label else doc)
        if declared:
            self.declared[key] = re.split(r"[\[ ]", label)[0]
        return self.scalars.symbol(key)

    def key(self, symbol: int) -> str:
        return str(self.graph[symbol].data)

    def define(self, symbol: int, node: int) -> None:
        """Give a variable the formula that could not be made before its symbol was."""
        self.variables[self.key(symbol)] = self.variables[self.key(symbol)]._replace(node=node)
