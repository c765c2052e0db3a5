"""The scenario file: a baseline, named changes to it, and how to run them."""

from __future__ import annotations

import copy
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

import tomli_w

from kermack.base.errors import InputError
from kermack.base.files import PathLike, read_bytes, write_text
from kermack.base.methods import METHODS
from kermack.formats import variants
from kermack.formats.changes import Changes, changed
from kermack.formats.loading import ModelLike, built_in_names, load, loads
from kermack.formats.toml import MAX_BYTES, decode, parse_toml
from kermack.model.language import FORMAT, check_format, entries, fields
from kermack.model.model import Model, build
from kermack.model.origin import Key, Origin, Place

BASELINE = "baseline"
MAX_SCENARIOS = 100
_KEYS = ("format", "doc", "model", "options", BASELINE, "scenarios", "view")
_OPTIONS = ("until", "every", "method", "dt", "rtol", "runs", "seed", "of", "cases")


class Scenarios:
    """The content of a scenario file. The arguments are its keys.

    ``scenarios`` maps each name to its changes: the keys of the file, plain values such as ``{"R": 300}``,
    the short form ``"R=300; at 30: beta=beta/2"``, or a Model. ``view`` is for a program's own state.
    """

    _document: dict[str, Any]
    _root: Place
    _folder: Path | None  # where files are sought; None if none may be read
    _models: dict[str, Model]  # of the baseline, and of the scenarios that have their own

    def __init__(
        self,
        *,
        model: ModelLike | Mapping[str, Any] | None = None,
        scenarios: Mapping[str, Any] | None = None,
        baseline: Mapping[str, Any] | str | None = None,
        options: Mapping[str, Any] | None = None,
        view: Mapping[str, Any] | None = None,
        doc: str | None = None,
        format: int | None = None,
    ) -> None:
        root = Place("the scenario file")
        document = {"format": format, "doc": doc, "model": _written(model), "options": options, "view": view}
        document[BASELINE] = _spelled_out(baseline)
        document["scenarios"] = (
            {name: _spelled_out(entry) for name, entry in scenarios.items()}
            if isinstance(scenarios, Mapping)
            else scenarios
        )
        self._read(fields.plain(document, root), Origin(), None)

    @classmethod
    def load(cls, path: PathLike) -> Scenarios:
        """Read a scenario file. Paths in it count from its folder."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a path was expected, not {type(path).__name__}", "Name a scenario file.")
        name = os.fspath(path)
        return cls.__new__(cls)._read(
            *parse_toml(decode(read_bytes(name, MAX_BYTES), name), name), Path(name).parent
        )

    @classmethod
    def loads(cls, text: str) -> Scenarios:
        """Read the text of a scenario file. It cannot read files, so the text may come from anyone."""
        if not isinstance(text, str):
            raise InputError(f"text was expected, not {type(text).__name__}", "To read a file, use load().")
        return cls.__new__(cls)._read(*parse_toml(text, None), None)

    @property
    def options(self) -> dict[str, Any]:
        """The options of the runs, named as in ``compare``."""
        return copy.deepcopy(dict(self._document.get("options", {})))

    def models(self, model: ModelLike | None = None, **changes: Unpack[Changes]) -> dict[str, Model]:
        """The model of "baseline", then that of each scenario.

        ``model`` takes the place of the file's own, and ``changes`` are made to the baseline.
        """
        start = self._models.get(BASELINE) if model is None else load(model)
        if start is None:
            raise self._root.error("names no model", 'Give one, or add a first line such as: model = "sir"')
        base = variants.applied(
            start, self._document.get(BASELINE, {}), self._root.at(BASELINE, "the baseline"), self._folder
        )
        base = changed(base, **changes)
        return {BASELINE: base} | self._derived(base)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the file; ``Scenarios(**scenarios.to_dict())`` is the same."""
        return copy.deepcopy(self._document)

    def to_toml(self) -> str:
        """The text of the file. A model that came from another file is written into it."""
        document = self._document
        head: dict[str, Any] = {key: document[key] for key in ("format", "doc", "model") if key in document}
        blocks = _blocks((), head)
        for key in ("options", BASELINE):
            blocks += _blocks((key,), document[key]) if document.get(key) else []
        for name, entry in document.get("scenarios", {}).items():
            blocks += _blocks(("scenarios", name), entry)
        blocks += [tomli_w.dumps({"view": document["view"]}).rstrip()] if document.get("view") else []
        return "\n\n".join(blocks) + "\n"

    def save(self, path: PathLike) -> None:
        """Write the file, atomically."""
        write_text(path, self.to_toml())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenarios) and self._document == other._document

    def __repr__(self) -> str:
        return self.to_toml()

    def _derived(self, base: Model) -> dict[str, Model]:
        """Each scenario's model, from this baseline unless it has its own."""
        return {
            name: variants.applied(self._models.get(name, base), entry, self._place(name), self._folder)
            for name, entry in self._document.get("scenarios", {}).items()
        }

    def _place(self, name: str) -> Place:
        return self._root.at("scenarios").at(name, f'scenario "{name}"')

    def _read(self, document: dict[str, Any], origin: Origin, folder: Path | None) -> Scenarios:
        self._root = root = Place("the scenario file", (), origin)
        self._folder = folder and folder.absolute()
        check_format(document, root)
        if "flows" in document and "compartments" in document:
            raise root.error("is a model file", "Scenarios go under headings such as [scenarios.vaccinated].")
        fields.table(document, root, _KEYS)
        fields.text(document.get("doc", ""), root.at("doc"))
        _check_options(document.get("options", {}), root.at("options", "[options]"))
        view = root.at("view", "[view]")
        try:
            tomli_w.dumps(fields.table(document.get("view", {}), view))
        except TypeError:
            raise view.error("holds what TOML cannot", "Use text, numbers, lists and tables.") from None
        place = root.at(BASELINE, "the baseline")
        variants.check(fields.table(document.get(BASELINE, {}), place, variants.KEYS), place, folder)
        place = root.at("scenarios", '"scenarios"')
        named = document.get("scenarios", {})
        if not isinstance(named, dict):
            raise place.error("is not a table", "Start each one with its name: [scenarios.vaccinated]")
        if len(named) > MAX_SCENARIOS:
            raise place.error(f"has more than the limit of {MAX_SCENARIOS}", "To try many values, use sweep.")
        self._models = {BASELINE: _model(document, root, folder)} if "model" in document else {}
        for name, entry in named.items():
            place = self._place(name)
            if name.strip() in ("", BASELINE):
                raise place.error("needs another name", f'"{BASELINE}" is what scenarios are compared with.')
            variants.check(fields.table(entry, place, ("model", *variants.KEYS)), place, folder)
            if "model" in entry:
                self._models[name] = _model(entry, place, folder)
        self._document = {"format": FORMAT} | {key: value for key, value in document.items() if value != {}}
        return self


def is_scenario_file(path: object) -> bool:
    """Whether what was given as a model is a scenario file instead."""
    if not (isinstance(path, str | os.PathLike) and os.fspath(path).lower().endswith(".toml")):
        return False
    name = os.fspath(path)
    keys = parse_toml(decode(read_bytes(name, MAX_BYTES), name), name)[0].keys()
    return "compartments" not in keys and bool(keys & {"model", "scenarios", BASELINE})


def _written(model: Any) -> Any:
    """A model given in Python, as the file holds it. Text is never taken for a path: a Path is."""
    return load(model).to_dict() if isinstance(model, Model | os.PathLike) else model


def _spelled_out(entry: Any) -> Any:
    """A scenario given in Python, as the keys of the file."""
    if isinstance(entry, Model):
        return {"model": entry.to_dict()}
    if isinstance(entry, str):
        return variants.from_short_form(entry)
    if not isinstance(entry, Mapping):
        return entry
    if entry and not entry.keys() & {"model", *variants.KEYS}:
        return {"set": entry}
    return {key: _written(value) if key == "model" else value for key, value in entry.items()}


def _check_options(options: Any, place: Place) -> None:
    for key, value in fields.table(options, place, _OPTIONS).items():
        here = place.at(key, f'option "{key}"')
        if key in ("method", "of"):
            fields.text(value, here, METHODS if key == "method" else None)
        elif key == "cases":
            fields.texts(value, here)
        elif key == "runs":
            fields.whole(value, here, 10_000_000)
        elif key == "seed":
            if type(value) is not int or not 0 <= value < 2**64:
                raise here.error("is not a seed", "Use a whole number, 0 or more.")
        elif key == "until" and isinstance(value, str):
            fields.date(value, here)
        elif fields.number(value, here) <= 0:
            raise here.error(f"is {value}", "Give a number above 0.")


class _Within(Origin):
    """The origin of a model that is a table, at ``prefix``, of a larger file."""

    prefix: tuple[Key, ...]

    def lines_of(self, path: tuple[Key, ...]) -> list[tuple[int, str]]:
        return super().lines_of((*self.prefix, *path))


def _model(holder: dict[str, Any], place: Place, folder: Path | None) -> Model:
    """The model under a table's "model" key. What it reads from files is written into the table."""
    given, place = holder["model"], place.at("model", f"the model of {place.what}")
    if isinstance(given, dict):
        origin = _Within(*place.origin)
        origin.prefix = place.path
        return build(given, origin, folder)
    if "\n" in fields.text(given, place):
        try:
            return loads(given)
        except InputError as error:
            for number, line in place.origin.lines_of(place.path)[:1]:
                error.file = place.origin.file
                multiline = line.rstrip().endswith(("'''", '"""'))
                error.line = number + (error.line or 0) * multiline
            raise
    if given.lower() in built_in_names():
        return load(given.lower())
    if folder is None or not os.path.isfile(folder / given):
        if re.fullmatch(r"[\w -]*", given):
            fields.text(given, place, built_in_names())
        if folder is None:
            raise place.error(
                "names a file, which scenarios given as text may not do",
                "Write the model itself under [model]. In Python, give a Model or a pathlib.Path.",
            )
        raise place.error(f'names "{given}", which is not a file', "Give its path from this file's folder.")
    model = load(folder / given)
    holder["model"] = model.to_dict()
    return model


def _blocks(path: tuple[str, ...], table: dict[str, Any]) -> list[str]:
    """A table under its heading, then its model and its interventions under theirs."""

    def heading(*more: str) -> str:
        return ".".join(entries({key: 0})[0].removesuffix(" = 0") for key in (*path, *more))

    def has_heading(key: str, value: Any) -> bool:
        in_model = path[-1:] == ("model",) and len(path) != 2  # and not in a scenario called "model"
        return isinstance(value, dict) and (key == "model" or in_model)

    lines, below = [f"[{heading()}]"] if path else [], []
    for key, value in table.items():
        if key == "interventions" and value:
            below += ["\n".join([f"[[{heading(key)}]]", *entries(entry)]) for entry in value]
        elif has_heading(key, value):
            below += (
                _blocks((*path, key), value)
                if key == "model"
                else ["\n".join([f"[{heading(key)}]", *entries(value)])]
            )
        elif (
            key == "model"
            and "\n" in value
            and "'''" not in value
            and not re.search(r"[\0-\b\v-\x1f\x7f\xa0]", value)
        ):
            lines.append(f"model = '''\n{value}'''")
        else:
            lines += entries({key: value})
    return ["\n".join(lines), *below]
