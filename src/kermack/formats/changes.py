"""The options by which every command changes its model before it starts."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from typing import Any, TypedDict, Unpack

from kermack.base.errors import InputError
from kermack.base.options import listed, parted, split_outside_brackets
from kermack.formats.loading import ModelLike, load
from kermack.model.language import assignment, from_shorthand, has_law, read_observation
from kermack.model.model import Model
from kermack.model.origin import Place
from kermack.tables.time import as_date

Assignments = Mapping[str, Any] | Sequence[str] | str


class Changes(TypedDict, total=False):
    """Each is the flag of the same name. Text is written as on the command line: ``set="N=763"``."""

    set: Assignments | None
    param: Assignments | None
    at: Sequence[str] | str | None
    when: Sequence[str] | str | None
    time_unit: str | None
    start: Any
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


def with_observations(model: Model, observe: Any) -> Model:
    """The model with more observations, each a name and a law."""
    added = {}
    for name, text in observe.items() if isinstance(observe, Mapping) else stated(observe):
        if not (name and isinstance(text, str) and has_law(text)):
            raise InputError(
                f'--observe "{text!s:.60}" is not of the form NAME ~ LAW(...)',
                "Write, for example: --observe 'cases ~ negbin(new(infection), 10)'",
            )
        read_observation(name, text, Place("--observe"))
        added[name] = text
    return (
        model.replace(observations={**model._document.get("observations", {}), **added}) if added else model
    )


def observing(model: ModelLike, observe: Any, changes: Changes) -> Model:
    """The model ready to run, with more observations. Their spreads can be set with its other values."""
    values = assignments(changes.get("set"), "--set")
    own = {
        name: values.pop(name)
        for name in list(values)
        if str(name).partition("[")[2].rstrip("]")
        in dict(observe if isinstance(observe, Mapping) else stated(observe))
    }
    ready = with_observations(prepared(model, **changes | {"set": values}), observe)
    return ready.set(own) if own else ready


def stated(observe: Any, names: Container[str] = ()) -> list[tuple[str, str]]:
    """Each ``NAME ~ LAW`` or ``NAME=EXPRESSION``, of which one text may hold several. ``names`` may hold a "="."""
    pairs = []
    for text in listed(observe, "--observe"):
        parts = split_outside_brackets(text, ",")
        for part in parts if all("=" in part or "~" in part for part in parts) else [text]:
            signs = [place for place, sign in enumerate(part[:1000]) if sign in "=~"]
            place = next(
                (place for place in signs if part[:place].strip() in names), signs[0] if signs else -1
            )
            pairs.append((part[: max(place, 0)].strip(), part[place + 1 :].strip()))
    return pairs


def prepared(model: ModelLike, /, **changes: Unpack[Changes]) -> Model:
    """The model, loaded if need be, with these changes made, and ready to run."""
    ready = changed(model, **changes)
    ready._system.declared.require_calendar()
    return ready


def changed(model: ModelLike, /, **changes: Unpack[Changes]) -> Model:
    """The same, where its dates may still wait for a calendar."""
    ready = load(model)
    if not changes:
        return ready
    for key in changes.keys() - Changes.__annotations__.keys():
        raise InputError(f'there is no option "{key}"', f'To change a parameter, write set={{"{key}": ...}}.')
    if unit := changes.get("time_unit"):
        ready = ready.replace(time_unit=unit)
    if (start := changes.get("start")) is not None:
        if as_date(start) is None:
            raise InputError(
                f'--start is "{start!s:.40}", which is not a date', "Write year-month-day: 2020-03-01."
            )
        ready = ready.replace(start=start)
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
