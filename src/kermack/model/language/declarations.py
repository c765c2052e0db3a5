"""The first two passes: read a document into declarations, and check every name they use."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Iterator
from typing import Any

from kermack.base.errors import InputError, suggest
from kermack.model.language import fields
from kermack.model.language.expression import Formula
from kermack.model.language.flows import infecting, read_flow, read_move
from kermack.model.language.interventions import read_interventions
from kermack.model.language.observations import FIT_KEYS, read_observations
from kermack.model.language.quantities import TimeTable, read_quantities
from kermack.model.language.strata import read_strata
from kermack.model.origin import Origin, Place
from kermack.tables.time import DAYS, Calendar

FORMAT = 1
NO_CALENDAR = "Give the date of time 0: --start 2020-03-01, or start = 2020-03-01 in the model."
MAX_NAMES = 10_000
MAX_CHARACTERS = 1_000_000
TIME_UNITS = ("day", "week", "month", "year", "hour", "minute", "second", "generation")
SECTIONS = ("strata", "compartments", "parameters", "definitions", "flows", "moves", "observations", "fit")
KEYS = (
    "format", "name", "doc", "time_unit", "start", "infected", "infections", "people", "signed", "outputs",
    *SECTIONS, "interventions",
)  # fmt: skip


class Declarations:
    """Everything that a model document declares, parsed and with its names checked."""

    def __init__(self, document: dict[str, Any], origin: Origin) -> None:
        self.root = root = Place("the model", (), origin)
        check_format(document, root)
        fields.table(document, root, KEYS)
        places = {key: root.at(key, f"[{key}]") for key in (*SECTIONS, "interventions")}
        sections = {key: fields.table(document.get(key, {}), places[key]) for key in SECTIONS}
        for key, example in (("compartments", "S = 990"), ("flows", 'recovery = "I -> R : gamma * I"')):
            if not sections[key]:
                raise root.error(f"has no {key}", f"Add a [{key}] section, with entries such as {example}")
        if sum(map(len, sections.values())) > MAX_NAMES:
            raise root.error(
                f"declares more than the limit of {MAX_NAMES:,} names", "Use [strata] for repeated structure."
            )

        if _characters(document) > MAX_CHARACTERS:
            raise root.error(
                f"has more than the limit of {MAX_CHARACTERS:,} characters of expressions",
                "Use [strata] for repeated structure.",
            )

        self.name = fields.text(document.get("name", origin.title), root.at("name"))
        self.doc = fields.text(document.get("doc", ""), root.at("doc"))
        self.time_unit = fields.text(document.get("time_unit", "day"), root.at("time_unit"), TIME_UNITS)
        self.calendar = self._calendar(document)
        self.first_date: tuple[Any, Formula] | None = None  # of those in expressions
        self.strata = strata = read_strata(sections["strata"], places["strata"])
        self.compartments = read_quantities(
            sections["compartments"], places["compartments"], "compartment", strata
        )
        self.parameters = read_quantities(sections["parameters"], places["parameters"], "parameter", strata)
        self.kinds = dict.fromkeys(self.compartments, "compartment")
        for name, quantity in self.parameters.items():
            self._declare(name, "parameter", quantity.place)

        def entries(kind: str) -> Iterator[tuple[str, Any, Place]]:
            for name, entry in sections[f"{kind}s"].items():
                place = places[f"{kind}s"].at(name, f'{kind} "{name}"')
                self._declare(name, kind, place)
                yield name, entry, place

        self.definitions = {
            name: fields.formula(entry, place) for name, entry, place in entries("definition")
        }
        self.flows = {name: read_flow(entry, place) for name, entry, place in entries("flow")}
        self.moves = {name: read_move(entry, place, strata) for name, entry, place in entries("move")}
        self.interventions = read_interventions(document.get("interventions", []), places["interventions"])
        self.observations = read_observations(sections["observations"], places["observations"])
        self.fit = fields.table(sections["fit"], places["fit"], FIT_KEYS)
        self.infected = self._listed(document, "infected", self.compartments, "compartment")
        self.signed = self._listed(
            document, "signed", [*self.compartments, *self.flows], "compartment or flow"
        )
        self.outputs = self._listed(
            document, "outputs", [*self.definitions, *self.parameters], "definition or parameter"
        )
        self.people = self._listed(document, "people", self.compartments, "compartment")
        self.infecting = infecting(self.flows, self.infected)
        self.infections = (
            self._listed(document, "infections", self.flows, "flow")
            if "infections" in document
            else self.infecting
        )
        self._check_ends()
        self._check_people()
        for quantity in self.compartments.values():
            if isinstance(quantity.value, TimeTable):
                raise quantity.place.error("is a table over time", "A compartment has one initial value.")

    def _calendar(self, document: dict[str, Any]) -> Calendar | None:
        if "start" not in document:
            return None
        place = self.root.at("start", '"start"')
        if self.time_unit not in DAYS:
            raise place.error(f"is a date, but time is in {self.time_unit}s", "Count in days, or remove it.")
        return Calendar.of(fields.date(document["start"], place), self.time_unit)

    @property
    def dated(self) -> bool:
        """Whether the model's numbers depend on its calendar."""
        tables = (each.value for each in self.parameters.values() if isinstance(each.value, TimeTable))
        return self.first_date is not None or any(table.origin is not None for table in tables)

    def time_of(self, date: Any, where: Formula) -> float:
        """A date's time. A model may get its calendar later, as from a fit; until then the first date is time 0."""
        self.first_date = self.first_date or (date, where)
        return float((self.calendar or Calendar.of(self.first_date[0], self.time_unit)).time(date))

    def require_calendar(self) -> None:
        if self.first_date and not self.calendar:
            raise no_calendar(self.first_date[1])

    def _declare(self, name: str, kind: str, place: Place) -> None:
        if fields.target(name, place).name != name:
            raise place.error("is not a valid name", "Use letters, digits and _ only.")
        if name in self.kinds:
            raise place.error(
                f"is declared twice: it is also a {self.kinds[name]}",
                "Rename one of them. Compartments, parameters, definitions and flows share their names.",
            )
        self.kinds[name] = kind

    def _listed(
        self, document: dict[str, Any], key: str, known: Collection[str], kind: str
    ) -> tuple[str, ...]:
        place = self.root.at(key, f'"{key}"')
        names = fields.texts(document.get(key, []), place)
        for name in names:
            if name not in known:
                raise place.error(f'lists "{name}", which is not a {kind}', suggest(name, known))
        return tuple(dict.fromkeys(names))

    def _check_people(self) -> None:
        place = self.root.at("people", '"people"')
        if self.people and self.infected and set(self.people).isdisjoint(self.infected):
            raise place.error("lists no infected compartment", "List every compartment that holds people.")
        for name in self.infecting:
            net = self.flows[name].net()
            sources = [end for end in net if net[end] < 0 and end not in self.infected]
            gains = [end for end in net if net[end] > 0 and end in self.infected]
            if sources and (sources[0] in self.people) != (gains[0] in self.people):
                raise place.error(
                    f'lists only one of {sources[0]} and {gains[0]}, between which flow "{name}" leads',
                    "List both, or neither.",
                )

    def _check_ends(self) -> None:
        for flow in (*self.flows.values(), *(move for each in self.interventions for move in each.moves)):
            for end in flow.sources + flow.targets:
                if end.name not in self.compartments:
                    hint = suggest(end.name, self.compartments, "compartments")
                    raise flow.error(f'uses "{end.name}", which is not a compartment', hint, end)
        for move in self.moves.values():
            for name in move.compartments or ():
                if name not in self.compartments:
                    hint = suggest(name, self.compartments, "compartments")
                    raise move.rate.place.error(f'lists "{name}", which is not a compartment', hint)
        for each in self.interventions:
            for target, _ in each.sets:
                if target.name not in self.parameters and target.name not in self.compartments:
                    hint = suggest(target.name, [*self.parameters, *self.compartments])
                    raise each.place.at("set").error(f'sets "{target.name}", which is not a parameter', hint)
            if (each.until or each.duration) and not any(t.name in self.parameters for t, _ in each.sets):
                raise each.place.error(
                    "ends, but sets no parameter to put back", 'Remove "until" or "duration".'
                )

    def formulas(self, name: str) -> list[Formula]:
        """The expressions that give ``name`` its value; for a compartment, its initial value."""
        if name in self.definitions:
            return [self.definitions[name]]
        if name in self.flows:
            return [self.flows[name].rate]
        quantity = self.compartments.get(name) or self.parameters.get(name)
        return quantity.formulas() if quantity else []

    def order(self) -> list[str]:
        """Every name that has a value, after all that its value reads. Includes an undeclared ``N``."""
        reads = {
            name: [use.words[0] for formula in self.formulas(name) for use in formula.tree.names()]
            for name, kind in self.kinds.items()
            if kind != "move"
        }
        reads.setdefault("N", list(self.compartments))
        try:
            return [name for name in graphlib.TopologicalSorter(reads).static_order() if name in reads]
        except graphlib.CycleError as error:
            cycle = error.args[1][:0:-1]
        first = next(name for name in self.kinds if name in cycle)
        cycle = cycle[cycle.index(first) :] + cycle[: cycle.index(first) + 1]
        hint = "Give one of them a value that does not use the others."
        if "N" in cycle and "N" not in self.kinds:
            hint = "Undeclared, N is the sum of the compartments. Declare N under [parameters]."
        formula, use = next(
            (f, u) for f in self.formulas(first) for u in f.tree.names() if u.words[0] == cycle[1]
        )
        path = " -> ".join(cycle if len(cycle) < 12 else [*cycle[:10], "...", first])
        raise formula.error(f"is circular: {path}", hint, use)


def no_calendar(where: Formula) -> InputError:
    return where.error(f"has the date {where.tree.words[0]}, but the run has no calendar", NO_CALENDAR)


def check_format(document: dict[str, Any], root: Place) -> None:
    """Refuse a file of a format that this release does not know."""
    version = document.get("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise root.at("format").error(
            f"has format {str(version)[:20]}, and this release reads format {FORMAT}",
            f"Write format = {FORMAT}, or upgrade kermack if a later release wrote the file.",
        )


def _characters(value: Any) -> int:
    if isinstance(value, dict) or (isinstance(value, list) and not fields.all_floats(value)):
        return sum(map(_characters, value.values() if isinstance(value, dict) else value))
    return len(value) if isinstance(value, str) else 0
