"""The options by which every command changes its model before it starts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

from kermack.base.errors import InputError
from kermack.base.options import listed, parted, split_outside_brackets
from kermack.formats.loading import ModelLike, load
from kermack.model.language import assignment, from_shorthand
from kermack.model.model import Model

Assignments = Mapping[str, Any] | Sequence[str] | str


class Changes(TypedDict, total=False):
    """Each is the flag of the same name. Text is written as on the command line: ``set="N=763"``."""

    set: Assignments | None
    param: Assignments | None
    at: Sequence[str] | str | None
    when: Sequence[str] | str | None
    time_unit: str | None
    infected: Sequence[str] | str | None
    people: Sequence[str] | str | None


def assignments(given: Assignments | None, option: str) -> dict[str, Any]:
    """A mapping, or ``NAME=VALUE`` texts, as a dictionary."""
    if isinstance(given, Mapping):
        return dict(given)
    found: dict[str, Any] = {}
    for text in listed(given, option):
        parts = split_outside_brackets(text, ",")
        if not all("=" in part for part in parts) and len(parts) > 1:
            hint = "Write decimals with a point, and numbers without thousands marks."
            raise InputError(f'{option} "{text}" is not of the form NAME=VALUE', hint)
        found.update(map(assignment, parts))
    return found


def prepared(model: ModelLike, /, **changes: Unpack[Changes]) -> Model:
    """The model, loaded if need be, with these changes made."""
    ready = load(model)
    if not changes:
        return ready
    for key in changes.keys() - Changes.__annotations__.keys():
        raise InputError(f'there is no option "{key}"', f'To change a parameter, write set={{"{key}": ...}}.')
    if unit := changes.get("time_unit"):
        ready = ready.replace(time_unit=unit)
    if lists := {
        key: names for key in ("infected", "people") if (names := parted(changes.get(key), f"--{key}"))
    }:
        ready = ready.replace(**lists)
    if declared := assignments(changes.get("param"), "--param"):
        ready = ready.declare(declared)
    if values := assignments(changes.get("set"), "--set"):
        ready = ready.set(values)
    for key in ("at", "when"):
        for text in listed(changes.get(key), f"--{key}"):
            entry = from_shorthand(key, text)
            if any(trigger.name == entry["name"] for trigger in ready._system.triggers):
                entry["name"] += f" ({len(ready._system.triggers) + 1})"
            ready = ready.intervene(**entry)
    return ready
