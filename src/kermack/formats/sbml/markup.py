"""A draft as XML. It is written here because libSBML's writer rounds numbers to 15 digits."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from kermack.base.errors import printable
from kermack.formats.sbml.draft import Draft, Variable
from kermack.formats.sbml.formulas import number
from kermack.formats.sbml.names import ANNOTATION, SECONDS
from kermack.model.equations import LOGICAL

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME = "http://www.sbml.org/sbml/symbols/time"
_TAGS = {
    "add": "plus", "sub": "minus", "neg": "minus", "mul": "times", "div": "divide", "pow": "power",
    "log": "ln", "sqrt": "root", "le": "leq", "ne": "neq",
}  # fmt: skip
# A part of a formula gets a name of its own when it is repeated, or long, or deep.
_REPEATED, _LONG, _DEEP = 16, 400, 30


def _tag(parent: Element, tag: str, /, **attributes: str | bool | float) -> Element:
    """A child element. Empty attributes are left out."""

    def spelled(value: str | bool | float) -> str:
        if isinstance(value, str):
            return printable(value)
        return str(value).lower() if isinstance(value, bool) else number(value).text

    return SubElement(parent, tag, {key: spelled(value) for key, value in attributes.items() if value != ""})


class _Maths:
    """Writes nodes as MathML. One that ``names`` holds is written as that variable."""

    def __init__(self, draft: Draft, names: dict[int, str]) -> None:
        self.draft, self.graph, self.names = draft, draft.graph, names

    def name_parts(self, roots: Iterable[int], kind: str) -> None:
        """Declare variables for the numbers that have none, and for parts too large to write in place."""
        graph, draft, roots = self.graph, self.draft, list(roots)
        order = graph.beneath(roots)
        uses = Counter([*roots, *(arg for index in order for arg in graph[index].args)])
        shapes: dict[int, tuple[int, int]] = {}
        for index in order:
            node = graph[index]
            size = 1 + sum(shapes[arg][0] for arg in node.args)
            depth = 1 + max((shapes[arg][1] for arg in node.args), default=0)
            large = size > (_REPEATED if uses[index] > 1 else _LONG) or depth > _DEEP
            if index not in self.names and node.op == "input":
                self.names[index] = draft.key(draft.add(f"{node.data[0]} base", "constant", index))
            elif index not in self.names and large:
                self.names[index] = draft.key(draft.add("part", kind, index))
            shapes[index] = (1, 1) if index in self.names else (size, depth)

    def write(self, parent: Element, index: int, defining: str = "", truth: bool = False) -> Element:
        math = SubElement(parent, "math", xmlns=_MATHML)
        self._value(math, index, truth, named=self.names.get(index, defining) != defining)
        return math

    def _value(self, parent: Element, index: int, truth: bool = False, named: bool | None = None) -> None:
        """Write a node as a number or as a ``truth`` value, whichever it is itself."""
        node, named = self.graph[index], index in self.names if named is None else named
        logical = node.op in LOGICAL and not named
        if truth and not logical:
            test = SubElement(parent, "apply")
            SubElement(test, "neq")
            self._value(test, index, named=named)
            self._value(test, self.graph.zero)
        elif logical and not truth:
            choice = SubElement(parent, "piecewise")
            piece = SubElement(choice, "piece")
            self._value(piece, self.graph.one)
            self._value(piece, index, truth=True, named=False)
            self._value(SubElement(choice, "otherwise"), self.graph.zero)
        elif named or node.op == "symbol":
            SubElement(parent, "ci").text = self.names[index] if named else node.data
        elif node.op == "const":
            SubElement(parent, "cn").text = number(node.data).text
        elif node.op == "time":
            _tag(parent, "csymbol", encoding="text", definitionURL=_TIME).text = "time"
        elif node.op == "where":
            choice = SubElement(parent, "piecewise")
            piece = SubElement(choice, "piece")
            self._value(piece, node.args[1])
            self._value(piece, node.args[0], truth=True)
            self._value(SubElement(choice, "otherwise"), node.args[2])
        else:
            applied = SubElement(parent, "apply")
            SubElement(applied, _TAGS.get(node.op, node.op))
            for arg in node.args:
                self._value(applied, arg, truth=node.op in ("and", "or", "not"))


class _Markup:
    def __init__(self, draft: Draft) -> None:
        self.draft, self.graph = draft, draft.graph
        self.live, self.start = _Maths(draft, {}), _Maths(draft, {})
        self._name_nodes()
        self.root = Element("sbml", xmlns=_CORE, level="3", version="2")
        unit = draft.model.time_unit
        self.model = _tag(
            self.root,
            "model",
            id=draft.id(draft.model.name),
            name=draft.model.name,
            substanceUnits="item",
            extentUnits="item",
            timeUnits=f"{unit}s" if unit in SECONDS else "dimensionless",
        )
        if doc := draft.system.declared.doc:
            _tag(_tag(self.model, "notes"), "p", xmlns="http://www.w3.org/1999/xhtml").text = printable(doc)
        SubElement(
            _tag(self.model, "annotation"), "kermack:model", {"xmlns:kermack": ANNOTATION, **draft.remarks}
        )
        self.lists: dict[str, Element] = {}
        if unit in SECONDS:
            units = _tag(self.entry("UnitDefinitions", "unitDefinition", id=f"{unit}s"), "listOfUnits")
            _tag(units, "unit", kind="second", exponent=1, scale=0, multiplier=SECONDS[unit])
        self.home = draft.id("population")
        self.entry(
            "Compartments",
            "compartment",
            id=self.home,
            spatialDimensions=3,
            size=1,
            units="dimensionless",
            constant=True,
        )
        for key, variable in draft.variables.items():
            self.variable(key, variable)
        self.reactions()
        self.events()
        order = ("UnitDefinitions", "Compartments", "Species", "Parameters", "InitialAssignments", "Rules")
        self.model.extend(self.lists[key] for key in (*order, "Reactions", "Events") if key in self.lists)

    def _name_nodes(self) -> None:
        """Let formulas refer to the model's own names. At the start, an initial value is one too."""
        draft, graph = self.draft, self.graph
        for key, (kind, node, _) in draft.variables.items():
            given = kind == "constant" and key in draft.declared and graph[node].op == "input"
            if given or (kind == "rule" and graph[node].args):
                self.live.names.setdefault(node, key)
        live = [
            *(variable.node for variable in draft.variables.values() if variable.kind == "rule"),
            *(reaction.rate for reaction in draft.reactions.values()),
            *(node for event in draft.events.values() for node in (event.trigger, *event.values.values())),
        ]
        self.live.name_parts(live, "rule")
        self.start.names |= self.live.names
        starts = {key: variable.node for key, variable in draft.variables.items() if variable.kind != "rule"}
        for key, node in starts.items():
            if graph[node].args or graph[node].op == "input":
                self.start.names.setdefault(node, key)
        self.start.name_parts(starts.values(), "constant")

    def entry(self, plural: str, tag: str, /, **attributes: str | bool | float) -> Element:
        return _tag(self.lists.setdefault(plural, Element(f"listOf{plural}")), tag, **attributes)

    def variable(self, key: str, variable: Variable) -> None:
        kind, index, label = variable
        node, value = self.graph[index], None
        if kind == "rule":
            self.live.write(self.entry("Rules", "assignmentRule", variable=key), index, defining=key)
        elif node.op == "const":
            value = node.data
        elif node.op == "input" and (
            self.start.names[index] == key or node.data[0] == self.draft.declared.get(key)
        ):
            value = node.data[2]
        else:
            self.start.write(
                self.entry("InitialAssignments", "initialAssignment", symbol=key), index, defining=key
            )
        given = "" if value is None else value
        if kind == "species":
            flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
            self.entry(
                "Species", "species", id=key, name=label, compartment=self.home, initialAmount=given, **flags
            )
        else:
            self.entry(
                "Parameters", "parameter", id=key, name=label, value=given, constant=kind == "constant"
            )

    def reactions(self) -> None:
        variables = self.draft.variables
        for key, (rate, changes, reversible) in self.draft.reactions.items():
            reaction, law = (
                self.entry("Reactions", "reaction", id=key, reversible=reversible),
                Element("kineticLaw"),
            )
            for title, sign in (("listOfReactants", -1), ("listOfProducts", 1)):
                if ends := {species: change for species, change in changes.items() if change * sign > 0}:
                    side = _tag(reaction, title)
                    for species, change in ends.items():
                        _tag(
                            side,
                            "speciesReference",
                            species=species,
                            stoichiometry=abs(change),
                            constant=True,
                        )
            read = dict.fromkeys(str(name.text) for name in self.live.write(law, rate).iter("ci"))
            if others := [name for name in read if variables[name].kind == "species" and name not in changes]:
                side = _tag(reaction, "listOfModifiers")
                for species in others:
                    _tag(side, "modifierSpeciesReference", species=species)
            reaction.append(law)

    def events(self) -> None:
        draft = self.draft
        for turn, (key, (label, trigger, values)) in enumerate(draft.events.items()):
            event = self.entry("Events", "event", id=key, name=label, useValuesFromTriggerTime=False)
            self.live.write(_tag(event, "trigger", initialValue=False, persistent=False), trigger, truth=True)
            self.live.write(_tag(event, "priority"), self.graph.const(len(draft.events) - turn))
            assignments = _tag(event, "listOfEventAssignments")
            for symbol, value in values.items():
                self.live.write(_tag(assignments, "eventAssignment", variable=draft.key(symbol)), value)


def markup(draft: Draft) -> str:
    root = _Markup(draft).root
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, "unicode")}\n'
