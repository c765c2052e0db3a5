"""Interventions as they are written: when they fire, what they do, and when they end."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from kermack.base.errors import InputError
from kermack.base.options import split_outside_brackets
from kermack.model.language import fields
from kermack.model.language.expression import Formula
from kermack.model.language.flows import Flow, parse_flow
from kermack.model.origin import Place

MAX_INTERVENTIONS = 200
MAX_ACTIONS = 1000
MAX_TIMES = 500
_CLOCK_TIME = re.compile(r"(?<=[0-9])T[0-9]{2}(?::[0-9]{2}){1,2}")
_TIMING = ("at", "when", "until", "duration", "every")
_KEYS = ("name", *_TIMING, "last", "repeat", "set", "move")


class Intervention(NamedTuple):
    name: str
    place: Place
    at: Formula | None
    when: Formula | None
    until: Formula | None
    duration: Formula | None
    every: Formula | None
    repeat: bool
    sets: tuple[tuple[fields.Target, Formula], ...]
    moves: tuple[Flow, ...]
    later: tuple[Formula, ...] = ()  # where "at" lists times, those after the first
    last: Formula | None = None


def read_interventions(section: Any, place: Place) -> list[Intervention]:
    if not isinstance(section, list):
        raise place.error("is not a list", "Start each one with [[interventions]], in double brackets.")
    if len(section) > MAX_INTERVENTIONS:
        raise place.error(
            f"has more than the limit of {MAX_INTERVENTIONS}",
            "Give the parameter a table of times and values.",
        )
    found: dict[str, Intervention] = {}
    for index, entry in enumerate(section):
        here = place.at(index, f"intervention {index + 1}")
        name = fields.text(fields.table(entry, here, _KEYS).get("name", here.what), here.at("name"))
        here = place.at(index, f'intervention "{name}"') if "name" in entry else here
        if name in found:
            raise here.at("name").error("is declared twice", "Give each intervention its own name.")
        found[name] = _intervention(name, entry, here)
        if sum(len(each.sets) + len(each.moves) for each in found.values()) > MAX_ACTIONS:
            raise here.error(
                f"passes the limit of {MAX_ACTIONS:,} settings and moves in all",
                "Use [strata] for repeated structure.",
            )
    return list(found.values())


def _intervention(name: str, entry: dict[str, Any], place: Place) -> Intervention:
    times = entry["at"] if isinstance(entry.get("at"), list) else [entry["at"]] if "at" in entry else []
    if len(times) > MAX_TIMES:
        raise place.at("at").error(
            f"lists more than the limit of {MAX_TIMES} times", 'Use "every" with "last".'
        )
    listed = [fields.formula(time, place.at("at")) for time in times]
    at = listed[0] if listed else None
    when, until, duration, every, last = (
        fields.formula(entry[key], place.at(key)) if key in entry else None for key in (*_TIMING[1:], "last")
    )
    repeat = fields.flag(entry.get("repeat", every is not None), place.at("repeat"))
    sets = tuple(
        (
            fields.target(key, place.at("set", f'"{key}" in {place.what}')),
            fields.formula(value, place.at("set").at(key)),
        )
        for key, value in fields.table(entry.get("set", {}), place.at("set")).items()
    )
    moves = tuple(
        parse_flow(text, place.at("move")) for text in fields.texts(entry.get("move", []), place.at("move"))
    )
    faults = (
        (
            (at is None) == (when is None),
            'needs either "at" or "when"',
            'Write at = 30, or when = "I >= 50".',
        ),
        (
            not sets and not moves,
            "does nothing",
            'Add set = { beta = "beta / 2" }, or move = "S -> R : 0.3 * S".',
        ),
        (
            every and when,
            'has "every" with "when"',
            "To fire each time the condition becomes true, write repeat = true.",
        ),
        (
            at and repeat and not every,
            "repeats, but does not say how often",
            "Add every = 365, or the period you mean.",
        ),
        (last and not every, 'has "last" without "every"', 'To end a change, write "until".'),
        (listed[1:] and every, 'lists times, and also has "every"', "Remove one of them."),
        (every and not repeat, 'has "every" with repeat = false', "Remove one of them."),
        (until and duration, 'has both "until" and "duration"', "Remove one of them."),
    )
    for faulty, problem, hint in faults:
        if faulty:
            raise place.error(problem, hint)
    for move in moves:
        for ends in (move.sources, move.targets):
            if len(ends) > 1 or any(end.number != 1 for end in ends):
                raise move.error(
                    "moves several at once", "Give each move one source and one target.", ends[-1]
                )
    return Intervention(
        name, place, at, when, until, duration, every, repeat, sets, moves, tuple(listed[1:]), last
    )


def assignment(text: str) -> tuple[str, float | str]:
    """Read ``NAME=VALUE``; the value is a number where it reads as one, and otherwise an expression."""
    name, *rest = split_outside_brackets(text, "=")
    value = text.strip()[len(name) :].lstrip()[1:].strip()
    if not (name and rest and value):
        raise InputError(f'"{text}" is not of the form NAME=VALUE', "Write, for example: beta=0.5")
    try:
        return name, float(value)
    except ValueError:
        return name, value


def from_shorthand(key: str, text: str) -> dict[str, Any]:
    """The entry for ``--at`` or ``--when`` text, such as ``30 until 60 every 365: beta=beta/2, S -> R : 10``."""
    head, *rest = split_outside_brackets(_CLOCK_TIME.sub(lambda time: time[0].replace(":", "\0"), text), ":")
    head, *rest = (part.replace("\0", ":") for part in (head, *rest))
    if not head or not any(rest):
        example = "30: beta=0.5*beta" if key == "at" else "I >= 50: beta=0.5*beta"
        raise InputError(
            f'--{key} "{text}" lacks its timing or its action', f"Write, for example: --{key} '{example}'"
        )
    entry: dict[str, Any] = {"name": f"{key} {head}"}
    words = [key, *re.split(r"\s(until|for|every|last|repeat)\b", head)]
    for word, value in zip(words[::2], words[1::2], strict=True):
        if word == "repeat" and value.strip():
            raise InputError(
                f'--{key} "{text}" has text after "repeat"', 'Write "every 365" to repeat by time.'
            )
        entry["duration" if word == "for" else word] = (
            word == "repeat" or assignment(f"_={value.strip() or '?'}")[1]
        )
    if key == "at" and len(times := split_outside_brackets(str(entry["at"]).strip("[]"), ",")) > 1:
        entry["at"] = [assignment(f"_={time or '?'}")[1] for time in times]
    for action in filter(None, split_outside_brackets(":".join(rest), ",;")):
        if "->" in action or "→" in action:
            entry.setdefault("move", []).append(action)
        else:
            entry.setdefault("set", {}).update([assignment(action)])
    return entry
