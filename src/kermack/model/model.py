"""The public, immutable model."""

from __future__ import annotations

import copy
import functools
import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.files import PathLike, write_text
from kermack.base.memo import kept
from kermack.base.summary import Section, as_text
from kermack.model.cautions import cautions
from kermack.model.equations import START, Arrays, Handles, System, checks, expand
from kermack.model.hosts import census_of
from kermack.model.language import SECTIONS, Declarations, entries, fields, inline_files, to_toml, with_values
from kermack.model.origin import Origin, Place
from kermack.tables.time import Calendar

_ROOT = Place("the model")
_KEPT = ("min", "max", "doc", "by")


class Model:
    """A compartmental model, written as flows. The arguments are the keys of a model file.

    A model never changes: ``set``, ``declare``, ``intervene`` and ``replace`` each return a new one.
    """

    _document: dict[str, Any]
    _origin: Origin
    _system: System
    _inputs: dict[str, Any]
    _memo: dict[Any, Any]  # what other layers derive from this model

    def __init__(
        self,
        *,
        compartments: Mapping[str, Any],
        flows: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        interventions: Sequence[Mapping[str, Any]] | None = None,
        infected: Sequence[str] | None = None,
        infections: Sequence[str] | None = None,
        people: Sequence[str] | None = None,
        observations: Mapping[str, Any] | None = None,
        fit: Mapping[str, Any] | None = None,
        start: Any = None,
        strata: Mapping[str, Any] | None = None,
        moves: Mapping[str, Any] | None = None,
        signed: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        name: str | None = None,
        doc: str | None = None,
        time_unit: str | None = None,
        format: int | None = None,
    ) -> None:
        document = fields.plain({key: value for key, value in locals().items() if key != "self"}, _ROOT)
        vars(self).update(vars(build(document, Origin(), Path())))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model is immutable. Use set() or replace(), which return a new one.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __reduce__(self) -> tuple[Any, ...]:
        if any(self._system.handles):
            return _handled, (self._document, self._origin, self._system.handles)
        return build, (self._document, self._origin, None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    @property
    def name(self) -> str:
        return self._system.declared.name

    @property
    def time_unit(self) -> str:
        return self._system.declared.time_unit

    @property
    def start(self) -> np.datetime64 | None:
        """The date of time 0, if the model has a calendar."""
        return self._calendar.start if self._calendar else None

    @property
    def _calendar(self) -> Calendar | None:
        return self._system.declared.calendar

    @property
    def observations(self) -> Mapping[str, str]:
        """Each observation's law, as it is written."""
        declared = self._system.declared.observations
        return MappingProxyType({name: each.whole.text.strip() for name, each in declared.items()})

    @property
    def infected(self) -> tuple[str, ...]:
        return self._system.declared.infected

    @property
    def infections(self) -> tuple[str, ...]:
        """The flows that start a generation of R0: in every host, and shedding too."""
        return self._system.declared.infections

    @property
    def people(self) -> tuple[str, ...]:
        """The compartments that hold people; none if there are several hosts and the model does not say."""
        census = census_of(self._system)
        return self._system.declared.people or (
            census.of(census.people) if census.hosts else tuple(self._system.blocks)
        )

    @property
    def cases(self) -> tuple[str, ...]:
        """The flows that are new infections of people."""
        return census_of(self._system).cases

    @property
    def population(self) -> float:
        """How many people there are at the start; where the model does not say who they are, how many hosts."""
        return _population(self)

    @property
    def strata(self) -> Mapping[str, tuple[str, ...]]:
        """The levels of each dimension."""
        return MappingProxyType(self._system.strata.levels)

    @property
    def compartments(self) -> Mapping[str, Any]:
        """Each compartment's initial value: a number, or with strata an array."""
        return self._values(self._system.declared.compartments, everywhere=True)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's value at time 0: a number, or an array if it differs by stratum."""
        return self._values(self._system.declared.parameters, everywhere=False)

    @property
    def flows(self) -> Mapping[str, str]:
        """Each flow as it is written."""
        return MappingProxyType({name: flow.rate.text for name, flow in self._system.declared.flows.items()})

    def set(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
        """Change parameters and initial values, to numbers or expressions: ``set(N=763, beta="2 * gamma")``."""
        if not isinstance(values, Mapping | None):
            raise InputError("set() takes names and values", 'Write set(beta=0.5), or set({"I[20-39]": 10}).')
        document, inputs = dict(self._document), dict(self._inputs)
        same_structure = True
        observed = {each.spread: each for each in self._system.declared.observations.values() if each.spread}
        for key, given in {**(values or {}), **more}.items():
            if each := observed.get(key):
                entry = with_values(each, {key: fields.plain(given, _ROOT)})
                document["observations"], same_structure = (
                    {**document["observations"], each.name: entry},
                    False,
                )
                continue
            section, target = self._find(key)
            place = Place(f'the value given for "{target}"')
            value = fields.plain(given, place)
            if not isinstance(value, str | list | dict):
                value = fields.number(value, place)
            old = document[section]
            document[section] = _assigned(old, target, value)
            if (
                isinstance(value, float)
                and np.ndim(inputs.get(str(target), ())) == 0
                and list(old) == list(document[section])
            ):
                inputs[str(target)] = np.float64(value)
            else:
                same_structure = False
        try:
            if not same_structure:
                return build(document, self._origin, Path())
            checks.check(self._system, inputs)
        except InputError as error:  # the file is not at fault, so the error does not point into it
            raise InputError(
                error.message, error.hint, excerpt=error.span and error.excerpt, span=error.span
            ) from None
        return _assembled(document, self._origin, self._system, inputs)

    def declare(self, parameters: Mapping[str, Any] | None = None, /, **more: Any) -> Model:
        """Add new parameters, such as a reporting fraction."""
        added = fields.table(fields.plain(parameters or {}, _ROOT), _ROOT) | more
        for name in added.keys() & self._system.declared.kinds.keys():
            kind = self._system.declared.kinds[name]
            settable = kind in ("parameter", "compartment")
            hint = (
                "To change its value, use set (--set)."
                if settable
                else "Give the new parameter another name."
            )
            raise InputError(f'"{name}" is already declared, as a {kind} of {self.name}', hint)
        return self.replace(parameters={**self._document.get("parameters", {}), **added})

    def intervene(self, **intervention: Any) -> Model:
        """Add an intervention, given by the keys of a model file: ``intervene(at=30, set={"beta": "beta / 2"})``."""
        return self.replace(interventions=[*self._document.get("interventions", []), intervention])

    def replace(self, **keys: Any) -> Model:
        """Replace whole keys of the model file: ``replace(time_unit="week")``. None removes a key."""
        return build(
            fields.plain({**self._document, **keys}, _ROOT), Origin(title=self._origin.title), Path()
        )

    def to_dict(self) -> dict[str, Any]:
        """The model as the keys of its file; ``Model(**model.to_dict())`` is the same model."""
        return copy.deepcopy(self._document)

    def to_toml(self) -> str:
        """The text of a model file. Values that came from other files are written into it."""
        return to_toml(self._document)

    def save(self, path: PathLike) -> None:
        """Write the model file, atomically."""
        write_text(path, self.to_toml())

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return str(importlib.import_module("kermack.views.notebook.models").as_page(self))

    def _sections(self) -> list[Section]:
        def rows(table: dict[str, Any]) -> list[tuple[str, str]]:
            texts = [" ".join(line.partition(" = ")[2].split()) for line in entries(table)]
            return [
                (key, text if len(text) < 100 else text[:96] + " ...")
                for key, text in zip(table, texts, strict=True)
            ]

        document = self._document
        tables = {key: document.get(key) for key in SECTIONS}
        tables["interventions"] = {
            trigger.name: {key: value for key, value in entry.items() if key != "name"}
            for trigger, entry in zip(self._system.triggers, document.get("interventions", []), strict=True)
        }
        heading = Section(self.name, notes=[self._time_note()])
        return [heading] + [
            Section(key.capitalize(), rows=rows(table)) for key, table in tables.items() if table
        ]

    def _time_note(self) -> str:
        return f"Time is in {self.time_unit}s{f' from {self.start}' if self._calendar else ''}."

    @functools.cached_property
    def _warnings(self) -> list[str]:
        return cautions(self._system, self._inputs)

    def _find(self, key: object) -> tuple[str, fields.Target]:
        """The section that holds a parameter or an initial value, and its name in the standard spelling."""
        declared, target = self._system.declared, fields.as_target(key)
        kind = declared.kinds.get(target.name) if target else None
        if target and kind in ("compartment", "parameter"):
            return f"{kind}s", target
        hint = suggest(
            str(key), [*declared.parameters, *declared.compartments], "parameters and compartments"
        )
        if key == "R0":
            hint = "Here R0 follows from the flows. Use --target-r0 (km.calibrate), or set beta from it."
        if key == "start":
            hint = "The date of time 0 is given by --start, or replace(start=...)."
        if key == "N":
            hint = "Here N is the sum of the compartments: set their initial values."
        what = f"is a {kind}," if kind else "is"
        raise InputError(f'"{key}" {what} not a parameter or a compartment of {self.name}', hint)

    def _with_inputs(self, names: Sequence[str]) -> Model:
        """This model with each of ``names`` a plain number, so that runs can be given their own."""
        patched = {key.partition("[")[0] for key in self._inputs if "[" in key}
        missing = [name for name in names if np.ndim(self._inputs.get(name, ())) or name in patched]
        if not missing:
            return self
        document = dict(self._document)
        for name in missing:
            section, target = self._find(name)
            document[section] = _assigned(document[section], target, self._number(name))
        return _handled(document, self._origin, self._system.handles)

    def _with_handles(self, handles: Handles) -> Model:
        """This model, with more for a search to move. It is only for running."""
        return _with_handles(self, handles) if any(handles) else self

    def _input(self, name: str) -> str:
        """The standard spelling of a number that runs may be given."""
        return name if name == START else str(self._find(name)[1])

    def _number(self, name: str) -> float:
        """The value at time 0 of a parameter or an initial value; the mean, where it covers several strata."""
        system, (_, target) = self._system, self._find(name)
        node, arrays = system.start[target.name], Arrays(system, self._inputs)
        selection = system.strata.select(target.levels, Place(f'"{name}"').error, system.graph[node].axes)
        value = np.asarray(arrays([node])[0])
        for axis, levels in selection if value.ndim else ():
            value = value.take(levels, axis) if value.shape[axis] > 1 else value
        return float(value.mean())

    def _values(self, names: Mapping[str, Any], everywhere: bool) -> Mapping[str, Any]:
        system, found = self._system, {}
        arrays = Arrays(system, self._inputs)
        for name, value in zip(names, arrays([system.start[name] for name in names]), strict=True):
            axes = system.strata.axes if everywhere else system.graph[system.start[name]].axes
            array = arrays.flat(value, axes).reshape(system.strata.extents(axes))
            found[name] = array.copy() if axes else float(array)
        return MappingProxyType(found)


def _assigned(section: dict[str, Any], target: fields.Target, value: Any) -> dict[str, Any]:
    """The section with a new value. It keeps its range and its doc, and replaces those of its strata."""
    if target.levels:
        others = {key: entry for key, entry in section.items() if fields.as_target(key) != target}
        return {**others, str(target): value}
    old = section.get(target.name)
    if isinstance(old, dict):
        kept = {key: old[key] for key in _KEPT if key in old}
        whole = isinstance(value, dict) and value.keys() & {"value", "times", "file"}
        value = {**kept, **value} if whole else {"value": value, **kept}
    rest = {
        key: entry
        for key, entry in section.items()
        if "[" not in key or key.partition("[")[0].strip() != target.name
    }
    return {**rest, target.name: value}


def _assembled(document: dict[str, Any], origin: Origin, system: System, inputs: dict[str, Any]) -> Model:
    model = object.__new__(Model)
    vars(model).update(_document=document, _origin=origin, _system=system, _inputs=inputs, _memo={})
    return model


def _handled(document: dict[str, Any], origin: Origin, handles: Handles) -> Model:
    return _assembled(document, origin, *expand(Declarations(document, origin), handles))


@kept
def _with_handles(model: Model, handles: Handles) -> Model:
    """Models that differ only in their numbers share the new structure too, and so its machine code."""
    memo, inputs = model._system._memo, model._inputs
    if handles not in memo:
        memo[handles] = _handled(model._document, model._origin, handles)._system
    return _assembled(model._document, model._origin, memo[handles], {**inputs, START: np.float64(0)})


def build(document: dict[str, Any], origin: Origin, folder: Path | None) -> Model:
    """The model of a document, which it takes over. Files are sought in ``folder``, and refused without one."""
    inline_files(document, origin, folder)
    system, inputs = expand(Declarations(document, origin))
    checks.check(system, inputs)
    return _assembled(document, origin, system, inputs)


@kept
def _population(model: Model) -> float:
    census = census_of(model._system)
    size = sum(float(census.size(host, model._inputs).sum()) for host in census.people or census.hosts)
    return size if size > 0 else sum(float(np.sum(value)) for value in model.compartments.values())
