"""An SBML model of Level 2 or 3 as an ordinary model document."""

from __future__ import annotations

import graphlib
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from kermack.formats.sbml.events.encoding import encode
from kermack.formats.sbml.events.instants import fleeting
from kermack.formats.sbml.events.reading import read_events
from kermack.formats.sbml.formulas import ONE, ZERO, Text, minus, number, over, plus, times
from kermack.formats.sbml.names import SECONDS
from kermack.formats.sbml.parsing import library, parse_sbml
from kermack.formats.sbml.signs import needing_sign
from kermack.formats.sbml.symbols import Symbols, references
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
        self.changed_by: dict[str, list[tuple[Any, Any, int]]] = {}  # reaction, reference and direction
        self.idle = False
        for constraint in self.model.getListOfConstraints():
            if constraint.isSetMath():
                raise symbols.unsupported(constraint, "a constraint", "Remove it: it changes no trajectory.")
        for key, kind in symbols.kinds.items():
            (self.reaction if kind == "reaction" else self.quantity)(key)
        for key in symbols.driven:
            self.rate_rule(key)
        self.events = read_events(symbols, self.reads)
        self.catch_up()
        if not self.flows:  # a model needs a flow, and a compartment for it
            self.idle = True
            self.compartments = self.compartments or {symbols.fresh("nothing"): 0.0}
            self.flows[symbols.fresh("no_change")] = f"-> {next(iter(self.compartments))} : 0"

    def catch_up(self) -> None:
        """Declare the initial values and the rates of change that formulas have asked for."""
        symbols = self.symbols
        while symbols.to_freeze or symbols.to_derive:
            if symbols.to_freeze:
                self.freeze(symbols.to_freeze.pop())
            else:
                key, frozen = symbols.to_derive.pop()
                section = self.parameters if frozen else self.computed
                section[symbols.rates[key, frozen]] = self.rate_of(key, frozen).entry

    def reads(self, text: Text) -> frozenset[str]:
        """What an expression rests on that can change: ``t``, compartments, and parameters that events set."""
        self.catch_up()
        seen, waiting = set(), _WORD.findall(text.text)
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                formula = self.computed.get(name, self.flows.get(name, "").rpartition(":")[2])
                waiting += _WORD.findall(str(formula))
        switched = (self.symbols.names[key] for key in self.symbols.switched)
        return frozenset(seen.intersection(["t", *self.compartments, *switched]))

    def rate_of(self, key: str, frozen: bool) -> Text:
        """The rate of change of what an id means in a formula: for some species, the concentration."""
        symbols, blame = self.symbols, self.symbols.blame(self.symbols.elements[key])
        if key in symbols.driven:
            return symbols.formula(symbols.driven[key].getMath(), symbols.driven[key], frozen)
        gains: list[Text] = []
        losses: list[Text] = []
        for reaction, reference, direction in self.changed_by.get(key, ()):
            count = self.stoichiometry(reference, reaction, frozen)
            rate = symbols.meaning(reaction.getId(), blame, frozen)
            (gains if direction > 0 else losses).append(times(count, rate))
        if (home := symbols.home(key)) in symbols.driven:  # growth dilutes it
            losses.append(times(symbols.meaning(key, blame, frozen), symbols.rate(str(home), blame, frozen)))
        return over(minus(plus(*gains), *losses), symbols.size(key, frozen)) if gains or losses else ZERO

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
            self.changed_by.setdefault(reference.getSpecies(), []).append((reaction, reference, direction))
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

    def stoichiometry(self, reference: Any, reaction: Any, frozen: bool = False) -> Text:
        symbols, key = self.symbols, reference.getId()
        if reference.isSetStoichiometryMath():
            count = symbols.formula(reference.getStoichiometryMath().getMath(), reaction, frozen)
        elif key and (symbols.changes(key) or key in symbols.initial):
            count = symbols.meaning(key, symbols.blame(reaction), frozen)
        elif not (math.isfinite(reference.getStoichiometry()) and reference.getDenominator()):
            raise symbols.blame(reaction)(
                f'has no stoichiometry for "{reference.getSpecies()}"', "Give it one."
            )
        else:
            count = number(reference.getStoichiometry() / reference.getDenominator())
        factor = (
            symbols.elements[reference.getSpecies()].getConversionFactor() or self.model.getConversionFactor()
        )
        return times(count, symbols.meaning(factor, symbols.blame(reaction), frozen) if factor else ONE)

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
        if self.idle:  # its parameters are all that it has to show
            varying = [symbols.names[key] for key in symbols.elements if symbols.changes(key)]
            shown = list(dict.fromkeys(shown + varying))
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
        """A first draft, with each event as it is written, tells which rates can be negative."""
        symbols = self.symbols
        draft = self.built([event.sketch() for event in self.events], set(self.compartments))
        driven = {symbols.names[key] for key in symbols.driven}
        with np.errstate(all="ignore"):
            if "signed" in self.remarks and not driven:
                signed = {*self.remarked("signed"), *self.reversible}
            else:
                signed = needing_sign(draft, self.reversible, driven)
        signed |= self.signed | {
            symbols.names[key] for key in symbols.driven if symbols.kinds[key] != "species"
        }
        for event, trigger in zip(self.events, draft._system.triggers, strict=True):
            if trigger.when is not None and fleeting(draft._system.graph, trigger.when):
                raise event.blame(
                    "tests a function of time for equality, which is not supported",
                    "Compare it with >= or < instead.",
                )
        shown = [*self.compartments, *self.heading().get("outputs", ())]
        encoded = encode(self.events, self.reads(Text(" ".join(shown))), symbols.fresh)
        for name, (value, doc) in encoded.helpers.items():
            self.parameters[name], self.docs[name] = value, doc
        return self.built(encoded.interventions, signed)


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
