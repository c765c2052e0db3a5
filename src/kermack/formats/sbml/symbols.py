"""What each id of an SBML model means in the model language, during a run and at its start."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from kermack.base.errors import InputError, suggest
from kermack.formats.sbml.formulas import ONE, RATE, TIME, ZERO, Blame, Formulas, Text, number, over, times
from kermack.formats.sbml.names import Names
from kermack.model.language import RESERVED

_WORDS = {
    "speciesReference": "species reference",
    "localParameter": "local parameter",
    "initialAssignment": "the initial assignment to",
    "assignmentRule": "the assignment rule for",
    "rateRule": "the rate rule for",
    "eventAssignment": "the event assignment to",
}


def references(reaction: Any) -> list[tuple[Any, int]]:
    """A reaction's reactants with -1, and its products with 1."""
    return [(each, -1) for each in reaction.getListOfReactants()] + [
        (each, 1) for each in reaction.getListOfProducts()
    ]


class Symbols:
    """A species is held as its amount, so where SBML means its concentration, that is divided by a size."""

    def __init__(self, model: Any, file: str | None) -> None:
        self.model, self.file, self.formulas = model, file, Formulas(model)
        self.elements: dict[str, Any] = {}
        reactions = list(model.getListOfReactions())
        for element in (
            *model.getListOfSpecies(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
            *reactions,
            *(each for reaction in reactions for each, _ in references(reaction) if each.isSetId()),
        ):
            if not element.getId() or element.getId() in self.elements:
                raise self.blame(element)("has no id of its own", "Give each element a different id.")
            self.elements[element.getId()] = element
        self.kinds = {key: element.getElementName() for key, element in self.elements.items()}
        self.fresh = Names([*self.elements, *RESERVED, "N"]).fresh
        self.names = {key: self.fresh(f"{key}_") if key in RESERVED else key for key in self.elements}
        rules = list(model.getListOfRules())
        for rule in rules:
            if rule.isAlgebraic():
                raise self.unsupported(rule, "an algebraic rule", "Solve it, and write an assignment rule.")
        self._by_target(rules)
        self.assigned = self._by_target([rule for rule in rules if rule.isAssignment()])
        self.driven = self._by_target([rule for rule in rules if rule.isRate()])
        self.initial = self._by_target(list(model.getListOfInitialAssignments()))
        self.switched: dict[str, Any] = {}
        for event in model.getListOfEvents():
            self.switched |= self._by_target(list(event.getListOfEventAssignments()))
        for key, element in (self.initial | self.switched).items():
            if key in self.assigned:
                raise self.blame(element)("contradicts an assignment rule", "Remove one of them.")
        self.frozen: dict[str, str] = {}  # the parameter that keeps an id's value at the start
        self.to_freeze: list[str] = []
        self.rates: dict[tuple[str, bool], str] = {}  # the name of an id's rate, in the run or at the start
        self.to_derive: list[tuple[str, bool]] = []

    def _by_target(self, elements: list[Any]) -> dict[str, Any]:
        """Rules or assignments, by what they set. One without a formula has no effect."""
        found = {}
        for element in elements:
            key = element.getId()
            if self.kinds.get(key, "reaction") == "reaction":
                raise self.blame(element)(
                    "sets something that is not declared", suggest(key, self.kinds, "ids")
                )
            if key in found:
                raise self.blame(element)("is given twice", "Remove one of them.")
            if element.isSetMath():
                found[key] = element
        return found

    def blame(self, element: Any) -> Blame:
        kind = element.getElementName()
        label = element.getId() or element.getName()
        what = _WORDS.get(kind, kind) + (f' "{label[:80]}"' if label else "")
        return lambda problem, hint: InputError(
            f"{what} {problem}", hint, file=self.file, line=element.getLine() or None
        )

    def unsupported(self, element: Any, what: str, hint: str) -> InputError:
        return InputError(f"{what} is not supported", hint, file=self.file, line=element.getLine() or None)

    def changes(self, key: str) -> bool:
        """Whether a value may change during a run, or is a compartment here."""
        ruled = key in self.assigned or key in self.driven or key in self.switched
        return ruled or self.kinds[key] in ("species", "reaction")

    def literal(self, key: str) -> Text | None:
        """The number for a fixed stoichiometry, or a size that is always 1: formulas read better without them."""
        kind = self.kinds[key]
        if self.changes(key) or key in self.initial or kind == "parameter":
            return None
        return (
            self.start(key, frozen=False) if kind == "speciesReference" or self._written(key) == 1 else None
        )

    def has_value(self, key: str) -> bool:
        return self.changes(key) or key in self.initial or not math.isnan(self._written(key))

    def _written(self, key: str) -> float:
        element, kind = self.elements[key], self.kinds[key]
        if kind == "species":
            if element.isSetInitialAmount():
                return float(element.getInitialAmount())
            return (
                float(element.getInitialConcentration()) if element.isSetInitialConcentration() else math.nan
            )
        if kind == "speciesReference":
            return float(element.getStoichiometry() / (element.getDenominator() or math.nan))
        if kind == "compartment":
            return float(element.getSize()) if element.isSetSize() else math.nan
        return float(element.getValue()) if element.isSetValue() else math.nan

    def finite(self, value: float, element: Any) -> Text:
        if not math.isfinite(value):
            problem = "has no value" if math.isnan(value) else "is infinite, which is not supported"
            raise self.blame(element)(problem, "Give it a finite value.")
        return number(value)

    def home(self, key: str) -> str | None:
        """The compartment whose size turns this id's concentration into an amount, if it means one."""
        element = self.elements[key]
        if self.kinds[key] != "species" or element.getHasOnlySubstanceUnits():
            return None
        place = self.elements.get(element.getCompartment())
        pointlike = self.kinds.get(element.getCompartment()) == "compartment" and (
            place is not None and place.getSpatialDimensionsAsDouble() == 0
        )
        return None if pointlike else str(element.getCompartment())

    def _size(self, species: str, frozen: bool) -> Text:
        element = self.elements[species]
        if self.kinds.get(element.getCompartment()) != "compartment":
            raise self.blame(element)("is in a compartment that is not declared", "Declare it.")
        return self.meaning(element.getCompartment(), self.blame(element), frozen)

    def size(self, key: str, frozen: bool = False) -> Text:
        return ONE if self.home(key) is None else self._size(key, frozen)

    def meaning(self, key: str, blame: Blame, frozen: bool = False) -> Text:
        """An id in a formula. If ``frozen``, it stands for its value at the start throughout the run."""
        if key == TIME:
            return ZERO if frozen else Text("t")
        if key.startswith(RATE):
            return self.rate(key.removeprefix(RATE), blame, frozen)
        if key not in self.elements:
            raise blame(f'uses "{key}", which is not declared', suggest(key, self.elements, "ids"))
        if not self.has_value(key):
            raise self.blame(self.elements[key])("has no value", "Give it one.")
        if literal := self.literal(key):
            return literal
        name = self.names[key]
        if frozen and self.changes(key):
            if key not in self.frozen:
                self.frozen[key] = self.fresh(f"{name}_initial")
                self.to_freeze.append(key)
            name = self.frozen[key]
        return over(Text(name), self.size(key, frozen))

    def rate(self, key: str, blame: Blame, frozen: bool) -> Text:
        """``rateOf`` an id. What only events change has none."""
        if key not in self.elements:
            raise blame(f'uses "{key}", which is not declared', suggest(key, self.elements, "ids"))
        if key in self.assigned or self.kinds[key] == "reaction" or self.home(key) in self.assigned:
            raise blame(
                f'uses "rateOf" of "{key}", which is a reaction or follows an assignment rule',
                "SBML does not allow that. Write the derivative out.",
            )
        if key not in self.driven and self.kinds[key] != "species":
            return ZERO
        if (key, frozen) not in self.rates:
            self.rates[key, frozen] = self.fresh(f"{self.names[key]}_rate" + "_initial" * frozen)
            self.to_derive.append((key, frozen))
        return Text(self.rates[key, frozen])

    def formula(
        self, node: Any, owner: Any, frozen: bool = False, local: Mapping[str, str] | None = None
    ) -> Text:
        blame = self.blame(owner)

        def lookup(key: str) -> Text:
            if local and key.removeprefix(RATE) in local:
                return Text(local[key]) if key in local else ZERO
            return self.meaning(key, blame, frozen)

        return self.formulas.text(node, lookup, blame)

    def given(self, element: Any, frozen: bool = False) -> Text:
        """What a rule or an assignment gives its target; for a species, as an amount."""
        return times(self.formula(element.getMath(), element, frozen), self.size(element.getId(), frozen))

    def start(self, key: str, frozen: bool) -> Text:
        """The initial value of an id that no assignment rule sets."""
        if key in self.initial:
            return self.given(self.initial[key], frozen)
        element = self.elements[key]
        value = self.finite(self._written(key), element)
        if self.kinds[key] == "species" and not element.isSetInitialAmount() and value != ZERO:
            return times(value, self._size(key, frozen))
        return value
