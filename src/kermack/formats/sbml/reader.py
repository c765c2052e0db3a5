"""An SBML model of Level 2 or 3 as an ordinary model document."""

from __future__ import annotations

import graphlib
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from kermack.base.errors import InputError
from kermack.formats.sbml.events import Event, read_events
from kermack.formats.sbml.formulas import ONE, Text, number, over, plus, times
from kermack.formats.sbml.names import SECONDS
from kermack.formats.sbml.parsing import library, parse_sbml
from kermack.formats.sbml.signs import needing_sign
from kermack.formats.sbml.symbols import Symbols, references
from kermack.model.equations import Arrays
from kermack.model.language import NAME, TIME_UNITS
from kermack.model.model import Model, build
from kermack.model.origin import Origin

_WORD = re.compile(rf"(?<![\w.]){NAME}(?![\w(])")


def from_sbml(text: str, file: str | None) -> Model:
    """The model in this SBML text. Whatever cannot be carried over is refused by name."""
    parsed = parse_sbml(text, file)
    return _Reader(Symbols(parsed.model, file), parsed.remarks).finished()


class _Reader:
    def __init__(self, symbols: Symbols, remarks: dict[str, str]) -> None:
        self.symbols, self.model, self.remarks = symbols, symbols.model, remarks
        self.compartments: dict[str, float | str] = {}
        self.parameters: dict[str, float | str] = {}
        self.computed: dict[str, float | str] = {}  # parameters or definitions, by what they turn out to read
        self.flows: dict[str, str] = {}
        self.docs: dict[str, str] = {}
        self.signed: set[str] = set()
        self.reversible: set[str] = set()
        self.locals: dict[str, dict[str, str]] = {}
        for constraint in self.model.getListOfConstraints():
            if constraint.isSetMath():
                raise symbols.unsupported(constraint, "a constraint", "Remove it: it changes no trajectory.")
        for key, kind in symbols.kinds.items():
            (self.reaction if kind == "reaction" else self.quantity)(key)
        for key in symbols.driven:
            self.rate_rule(key)
        self.events = read_events(symbols)
        while symbols.to_freeze:
            self.freeze(symbols.to_freeze.pop())

    def quantity(self, key: str) -> None:
        symbols, name = self.symbols, self.symbols.names[key]
        if (label := symbols.elements[key].getName()) not in ("", name):
            self.docs[name] = label
        if key in symbols.assigned:
            self.computed[name] = symbols.given(symbols.assigned[key]).entry
        elif symbols.kinds[key] == "species" or key in symbols.driven:
            self.compartments[name] = symbols.start(key, frozen=False).entry
        elif symbols.has_value(key) and not symbols.literal(key):
            self.parameters[name] = symbols.start(key, frozen=True).entry

    def freeze(self, key: str) -> None:
        """Declare the parameter that holds the initial value of something that changes."""
        symbols, name = self.symbols, self.symbols.frozen[key]
        if symbols.kinds[key] == "reaction":
            value = self.law(key, frozen=True)
        elif key in symbols.assigned:
            value = symbols.given(symbols.assigned[key], frozen=True)
        else:
            value, own = symbols.start(key, frozen=True), symbols.names[key]
            (self.compartments if own in self.compartments else self.parameters)[own] = name
        self.parameters[name] = value.entry

    def law(self, key: str, frozen: bool = False) -> Text:
        symbols, reaction = self.symbols, self.symbols.elements[key]
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise symbols.blame(reaction)("has no kinetic law", "Give it one: a flow needs a rate.")
        if key not in self.locals:
            self.locals[key] = {}
            for each in map(law.getParameter, range(law.getNumParameters())):
                if each.getId() in self.locals[key]:
                    raise symbols.blame(each)("is given twice", "Remove one of them.")
                name = self.locals[key][each.getId()] = symbols.fresh(f"{key}_{each.getId()}")
                value = each.getValue() if each.isSetValue() else math.nan
                self.parameters[name] = symbols.finite(value, each).entry
        return symbols.formula(law.getMath(), reaction, frozen, self.locals[key])

    def reaction(self, key: str) -> None:
        symbols, reaction, name = self.symbols, self.symbols.elements[key], self.symbols.names[key]
        if reaction.isSetFast() and reaction.getFast():
            raise symbols.blame(reaction)("is fast, which is not supported", "Give it a large rate instead.")
        rate = self.law(key)
        sides: tuple[dict[str, float], dict[str, float]] = ({}, {})
        for reference, direction in references(reaction):
            if not self.moves(reference, reaction):
                continue
            species, count = symbols.names[reference.getSpecies()], self.stoichiometry(reference, reaction)
            if count.value is None:  # only a flow of its own can scale by a formula, and only as an ODE
                share = symbols.fresh(f"{name}_{species}")
                ends = f"-> {species}" if direction > 0 else f"{species} ->"
                self.flows[share] = f"{ends} : {times(count, Text(name)).text}"
                self.signed.add(share)
            elif count.value:
                side = sides[direction * count.value > 0]
                side[species] = side.get(species, 0.0) + abs(count.value)
        if sides[0] == sides[1]:
            self.computed[name] = rate.entry
            return
        sources, targets = (
            " + ".join(end if n == 1 else f"{number(n).text} {end}" for end, n in side.items())
            for side in sides
        )
        self.flows[name] = f"{sources} -> {targets}".strip() + f" : {rate.text}"
        if reaction.getReversible():
            self.reversible.add(name)

    def moves(self, reference: Any, reaction: Any) -> bool:
        """Whether a reaction changes the species that it refers to."""
        symbols, key = self.symbols, reference.getSpecies()
        if symbols.kinds.get(key) != "species":
            raise symbols.blame(reaction)(f'uses "{key}", which is not a species', "Declare it.")
        species = symbols.elements[key]
        if species.getBoundaryCondition():
            return False
        if species.getConstant() or key in symbols.assigned or key in symbols.driven:
            raise symbols.blame(reaction)(
                f'changes "{key}", which is constant or follows a rule', "Make it a boundary species."
            )
        return True

    def stoichiometry(self, reference: Any, reaction: Any) -> Text:
        symbols, key = self.symbols, reference.getId()
        if reference.isSetStoichiometryMath():
            count = symbols.formula(reference.getStoichiometryMath().getMath(), reaction)
        elif key and (symbols.changes(key) or key in symbols.initial):
            count = Text(symbols.names[key])
        elif not (math.isfinite(reference.getStoichiometry()) and reference.getDenominator()):
            raise symbols.blame(reaction)(
                f'has no stoichiometry for "{reference.getSpecies()}"', "Give it one."
            )
        else:
            count = number(reference.getStoichiometry() / reference.getDenominator())
        factor = (
            symbols.elements[reference.getSpecies()].getConversionFactor() or self.model.getConversionFactor()
        )
        return times(count, symbols.meaning(factor, symbols.blame(reaction)) if factor else ONE)

    def rate_rule(self, key: str) -> None:
        symbols, name, home = self.symbols, self.symbols.names[key], self.symbols.home(key)
        rate = symbols.given(symbols.driven[key])
        if home in symbols.assigned:
            raise symbols.blame(symbols.driven[key])(
                "is for a concentration in a compartment whose size has an assignment rule, which is not supported",
                "Give the species as an amount.",
            )
        if home in symbols.driven:  # the product rule, for amount = concentration * size
            rate = plus(rate, times(over(Text(name), symbols.size(key)), symbols.given(symbols.driven[home])))
        flow = symbols.fresh(f"{name}_change")
        self.flows[flow] = f"-> {name} : {rate.text}"
        self.signed.add(flow)

    def definitions(self) -> set[str]:
        """The computed names that cannot be parameters, as they follow the compartments."""
        reads = {name: _WORD.findall(str(entry)) for name, entry in self.computed.items()}
        stateful = {*self.compartments, *self.flows}
        try:
            for name in graphlib.TopologicalSorter(reads).static_order():
                if not stateful.isdisjoint(reads.get(name, ())):
                    stateful.add(name)
        except graphlib.CycleError:  # the model's own check explains it
            return set(self.computed)
        return stateful & self.computed.keys()

    def heading(self) -> dict[str, Any]:
        symbols, remarks = self.symbols, self.remarks
        name = self.model.getName() or self.model.getId() or Path(symbols.file or "model").stem
        heading: dict[str, Any] = {"name": name}
        unit = remarks.get("timeUnit") or _time_unit(self.model)
        if unit in TIME_UNITS:
            heading["time_unit"] = unit
        elif unit:
            heading["doc"] = f"Times and rates are as in the SBML file, whose unit of time is: {unit}."
        for key, known in (
            ("infected", self.compartments),
            ("people", self.compartments),
            ("infections", self.flows),
        ):
            if key in remarks:
                heading[key] = [name for name in self.remarked(key) if name in known]
        species = [symbols.names[key] for key, kind in symbols.kinds.items() if kind == "species"]
        shown = [name for name in species if name in self.computed] + self.remarked("outputs")
        if outputs := [name for name in shown if name in self.computed or name in self.parameters]:
            heading["outputs"] = outputs
        return heading

    def remarked(self, key: str) -> list[str]:
        return [self.symbols.names.get(word, word) for word in self.remarks.get(key, "").split()]

    def built(self, interventions: list[dict[str, Any]], signed: set[str]) -> Model:
        defined = self.definitions()
        parameters = self.parameters | {k: v for k, v in self.computed.items() if k not in defined}

        def documented(section: dict[str, float | str]) -> dict[str, Any]:
            return {k: {"value": v, "doc": self.docs[k]} if k in self.docs else v for k, v in section.items()}

        sections = {
            "signed": [name for name in (*self.compartments, *self.flows) if name in signed],
            "compartments": documented(self.compartments),
            "parameters": documented(parameters),
            "definitions": {name: entry for name, entry in self.computed.items() if name in defined},
            "flows": self.flows,
            "interventions": interventions,
        }
        document = self.heading() | {key: section for key, section in sections.items() if section}
        return build(document, Origin(self.symbols.file), None)

    def finished(self) -> Model:
        """A first draft tells which triggers are true at the start, and which rates can be negative."""
        symbols = self.symbols
        if not self.flows:
            raise InputError(
                "the model has no reaction or rate rule that changes anything", "Add one.", file=symbols.file
            )
        draft = self.built([event.entry(as_condition=True) for event in self.events], set(self.compartments))
        driven = {symbols.names[key] for key in symbols.driven}
        with np.errstate(all="ignore"):
            if "signed" in self.remarks and not driven:
                signed = {*self.remarked("signed"), *self.reversible}
            else:
                signed = needing_sign(draft, self.reversible, driven)
        signed |= self.signed | {
            symbols.names[key] for key in symbols.driven if symbols.kinds[key] != "species"
        }
        system = draft._system
        start = Arrays(system, draft._inputs, 0.0, Arrays(system, draft._inputs).initial_state())
        true = start([trigger.when for trigger in system.triggers if trigger.when is not None])
        entries = [
            e for event, now in zip(self.events, true, strict=True) for e in self.entries(event, now.any())
        ]
        return self.built(entries, signed)

    def entries(self, event: Event, true_at_start: bool) -> list[dict[str, Any]]:
        if event.eager or not true_at_start:
            return [event.entry()]
        flag = self.symbols.fresh("armed")
        self.parameters[flag] = 0.0
        self.docs[flag] = f"1 once the trigger of {event.name} has been false"
        return event.held_back(flag)


def _time_unit(model: Any) -> str | None:
    """The name of the model's unit of time, or a description of it. None if it declares none."""
    key = model.getTimeUnits() if model.getLevel() > 2 else "time"
    definition = model.getUnitDefinition(key) if key else None
    if definition is None:
        return "second" if key == "second" else None
    unit = definition.getUnit(0) if definition.getNumUnits() == 1 else None
    if unit is None or not unit.isSecond() or unit.getExponentAsDouble() != 1 or abs(unit.getScale()) > 100:
        return str(library().UnitDefinition.printUnits(definition, True))[:100]
    seconds = unit.getMultiplier() * 10.0 ** unit.getScale()
    near = (name for name, length in SECONDS.items() if math.isclose(seconds, length, rel_tol=0.02))
    return next(near, f"{seconds:g} seconds")
