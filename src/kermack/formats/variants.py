"""One scenario: the changes that it makes to a model, in full or in the short form of ``--scenario``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from kermack.base.errors import InputError, suggest
from kermack.formats.changes import assignments, changed
from kermack.model.language import fields, from_shorthand, read_interventions
from kermack.model.model import Model
from kermack.model.origin import Place

KEYS = (
    "doc",
    "time_unit",
    "start",
    "infected",
    "people",
    "param",
    "set",
    "without",
    "at",
    "when",
    "interventions",
)
EXAMPLE = "Write, for example: --scenario 'vaccinated: R=300; at 30: beta=beta/2'"

_CLAUSE = re.compile(r"(?:^|[;,])\s*+(at|when|without)\s++(?!=)")


def from_short_form(text: str) -> dict[str, Any]:
    """The keys for ``R=300; at 30: beta=beta/2; when I > 50: contacts=2; without closure``."""
    values, *clauses = _CLAUSE.split(text.strip())
    entry: dict[str, Any] = {}
    if pieces := [piece.strip(", ") for piece in values.split(";") if piece.strip(", ")]:
        if "->" in values or ":" in re.sub(r"\[[^][]*\]", "", values):
            raise InputError(f'"{values[:100]}" does not start with "at" or "when"', EXAMPLE)
        entry["set"] = assignments(pieces, "--scenario")
    for word, clause in zip(clauses[::2], clauses[1::2], strict=True):
        entry.setdefault(word, []).append(clause.strip("; "))
    return entry


def check(entry: dict[str, Any], place: Place, folder: Path | None) -> None:
    """Refuse what is wrong whatever the model. With no ``folder``, that includes values from files."""
    for key, value in entry.items():
        here = place.at(key)
        if key in ("doc", "time_unit"):
            fields.text(value, here)
        elif key == "start":
            fields.date(value, here)
        elif key in ("set", "param"):
            for name, given in fields.table(value, place.at(key, f'"{key}" in {place.what}')).items():
                if folder is None and isinstance(given, dict) and "file" in given:
                    raise here.at(name).error(
                        f'reads "{name}" from a file, which only a scenario file on disk may do',
                        "Write the values themselves.",
                    )
        elif key in ("infected", "people", "without"):
            fields.texts(value, here)
        elif key == "interventions":
            read_interventions(value, place.at(key, f'"{key}" in {place.what}'))
        elif key in ("at", "when"):
            for text in fields.texts(value, here):
                try:
                    from_shorthand(key, text)
                except InputError as error:
                    raise _placed(error, here) from None


def applied(model: Model, entry: dict[str, Any], place: Place, folder: Path | None) -> Model:
    """The model with a scenario's changes. An error names the scenario, and the line of the key at fault."""
    here = place
    try:
        for key in (key for key in KEYS[1:] if key in entry):
            here, value = place.at(key), entry[key]
            if key in ("set", "param") and folder is not None:
                value = {name: _located(given, folder) for name, given in value.items()}
            if key == "set":
                for name in value:
                    here = place.at(key).at(name)
                    model._find(name)
                here = place.at(key)
                model = _set(model, value)
            elif key == "without":
                model = _without(model, fields.texts(value, here))
            elif key == "interventions":
                for index, intervention in enumerate(value):
                    here = place.at(key).at(index)
                    model = model.intervene(**intervention)
            else:
                model = changed(model, **{key: value})
    except InputError as error:
        raise _placed(error, here) from None
    return model


def _located(value: Any, folder: Path) -> Any:
    named = isinstance(value, dict) and isinstance(value.get("file"), str)
    return {**value, "file": str(folder / value["file"])} if named else value


def _placed(error: InputError, place: Place) -> InputError:
    text = (error.excerpt or "") if error.span else ""
    if text and place.path[-2:-1] == ("interventions",):  # find which of the entry's keys holds the text
        keys = [place.at(key) for key in ("at", "when", "until", "duration", "every", "set", "move")]
        place = next(
            (key for key in keys if any(text in line for _, line in key.origin.lines_of(key.path))), place
        )
    found = place.error("", error.hint, text, error.span)
    found.message = f"in {place.what}, {error.message}"
    found.args = (found.message,)
    return found


def _without(model: Model, names: tuple[str, ...]) -> Model:
    known = [trigger.name for trigger in model._system.triggers]
    for name in names:
        if name not in known:
            raise InputError(f'there is no intervention "{name}"', suggest(name, known, "interventions"))
    entries = zip(known, model._document.get("interventions", []), strict=True)
    return model.replace(interventions=[{"name": n, **entry} for n, entry in entries if n not in names])


def _set(model: Model, values: dict[str, Any]) -> Model:
    """``Model.set``, where a value's own name stands for what it was before: ``beta = "beta / 2"``."""
    resolved = dict(values)
    for key, value in values.items():
        section, target = model._find(key)
        own_name = re.compile(rf"(\[[^][]*\])|(?<![\w.]){re.escape(target.name)}(?!\w)")
        if not isinstance(value, str) or all(match[1] for match in own_name.finditer(value)):
            continue
        old = {
            k: v for k, v in model._document[section].items() if k.partition("[")[0].strip() == target.name
        }
        plain = old.get(target.name)
        plain = plain.get("value") if isinstance(plain, dict) and "by" not in plain else plain
        if len(old) == 1 and isinstance(plain, int | float | str) and not re.search(r"\w\s*\[", value):
            before = f"({plain})"
        else:
            before = f"{target.name}_before"
            while before in model._system.declared.kinds:
                before += "_"
            model = model.declare({before + k.strip()[len(target.name) :]: v for k, v in old.items()})
        resolved[key] = own_name.sub(lambda match, before=before: match[1] or before, value)  # type: ignore[misc]
    return model.set(resolved)
