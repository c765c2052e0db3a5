"""How a model is observed, and how it is to be fitted, as they are written."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from kermack.model.language import fields
from kermack.model.language.expression import Formula, parse
from kermack.model.origin import Place
from kermack.tables.cells import DataOptions

MAX_OBSERVED = 500
LAWS = {
    "poisson": ("mean",),
    "negbin": ("mean", "size"),
    "binomial": ("n", "p"),
    "betabinomial": ("n", "p", "size"),
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd"),
    "student": ("centre", "scale", "df"),
    "rounded": ("mean", "sd"),
}
SPREADS = ("size", "sd", "scale")  # estimated where they are left out
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
FIT_KEYS = (
    "observe", "noise", "difference", "negative", "free", "bounds", "prior", "drift", "nowcast",
    "method", "dt", "particles", "replicates", "starts", "intervals", "sample", "forecast", "holdout", "levels", "of",
    "target", "location", "seed", *DataOptions.__annotations__,
)  # fmt: skip
_LAW = re.compile(rf"\s*({'|'.join(LAWS)})\s*\(")


class Observation(NamedTuple):
    """A law with its ``arguments``. ``values`` has what is known of those that a fit estimates, by their names."""

    name: str
    law: str
    arguments: tuple[Formula, ...]
    whole: Formula
    values: Mapping[str, float] = {}
    doc: str = ""

    @property
    def incidence(self) -> bool:
        """Whether it counts over each row's interval."""
        return any(self.whole.tree.calls("new"))

    @property
    def spread(self) -> str | None:
        """The name of the spread that is left out, if one is."""
        left = LAWS[self.law][len(self.arguments) :]
        return f"{left[0]}[{self.name}]" if left and left[0] in SPREADS else None

    @property
    def weekdays(self) -> list[str]:
        """The names of the factors that are left out, from Monday's."""
        left = any(len(call.args) == 1 for call in self.whole.tree.calls("weekday"))
        return [f"weekday[{self.name}, {day}]" for day in WEEKDAYS] * left

    def written(self, place: int) -> str:
        return _text_of(self.arguments[place])

    @property
    def expression(self) -> str:
        """What is measured, without the law's name and spread."""
        located = self.arguments[: 2 if LAWS[self.law][0] == "n" else 1]
        if located[0] is self.whole:
            return self.whole.text
        texts = [_bracketed(each) for each in located] if len(located) > 1 else [_text_of(located[0])]
        return " * ".join(texts)


def _text_of(formula: Formula) -> str:
    """An argument's own text. A tree's span leaves out the brackets at its ends."""
    text = formula.text[slice(*formula.tree.span)]
    depth = least = 0
    for sign in text:
        depth += (sign == "(") - (sign == ")")
        least = min(least, depth)
    return "(" * -least + text + ")" * (depth - least)


def _bracketed(formula: Formula) -> str:
    loose = formula.tree.kind == "if" or (formula.tree.kind == "chain" and formula.tree.words[0] not in "*/")
    return f"({_text_of(formula)})" if loose else _text_of(formula)


def has_law(text: str) -> bool:
    return bool(_LAW.match(text))


def read_observation(name: str, entry: Any, place: Place) -> Observation:
    """``"negbin(rho * new(infection))"``, or a table with that as its ``law``."""
    entry = entry if isinstance(entry, dict) else {"law": entry}
    fields.table(entry, place, ("law", *SPREADS, "weekday", "doc"))
    whole = parse(fields.text(entry.get("law", ""), place.at("law")) or "0", place.at("law"), laws=LAWS)
    law = whole.tree.words[0] if whole.tree.kind == "call" else ""
    if law not in LAWS:
        raise place.error(
            "has no law",
            f'Put one round the whole, as in "negbin(new(infection))". The laws are: {", ".join(LAWS)}.',
        )
    names, given = LAWS[law], len(whole.tree.args)
    if not sum(each not in (*SPREADS, "df") for each in names) <= given <= len(names):
        raise whole.error(
            f"gives {law} {given} value{'s' * (given > 1)}", f"Write {law}({', '.join(names)})."
        )
    found = Observation(name, law, tuple(whole._replace(tree=arg) for arg in whole.tree.args), whole)
    return found._replace(
        values=_values(found, entry, place), doc=fields.text(entry.get("doc", ""), place.at("doc"))
    )


def _values(observation: Observation, entry: dict[str, Any], place: Place) -> dict[str, float]:
    values: dict[str, float] = {}
    for key in entry.keys() & {*SPREADS, "weekday"}:
        here, given = place.at(key), entry[key] if isinstance(entry[key], list) else [entry[key]]
        names = observation.weekdays if key == "weekday" else [f"{key}[{observation.name}]"]
        if not names or (key != "weekday" and names != [observation.spread]):
            raise here.error(f'has a value for "{key}", which its law does not leave out', "Remove it.")
        numbers = [fields.number(each, here) for each in given]
        if len(numbers) != len(names) or min(numbers) < 0 or not max(numbers):
            wanted = (
                "seven factors, from Monday's, none below 0" if key == "weekday" else "one number above 0"
            )
            raise here.error(f'has a wrong "{key}"', f"Give {wanted}.")
        values.update(zip(names, numbers, strict=True))
    return values


def read_observations(section: dict[str, Any], place: Place) -> dict[str, Observation]:
    if len(section) > MAX_OBSERVED:
        raise place.error(
            f"has more than the limit of {MAX_OBSERVED}", "For a series by stratum, fit with --by."
        )
    return {
        name: read_observation(name, entry, place.at(name, f'observation "{name}"'))
        for name, entry in section.items()
    }


def with_values(observation: Observation, values: Mapping[str, float]) -> Any:
    """The entry of a model file for this observation, with those of ``values`` that are its own."""
    known, entry = {**observation.values, **values}, dict[str, Any](law=observation.whole.text.strip())
    if observation.spread in known:
        entry[observation.spread.partition("[")[0]] = known[observation.spread]
    if observation.weekdays and set(observation.weekdays) <= set(known):
        entry["weekday"] = [known[name] for name in observation.weekdays]
    entry |= {"doc": observation.doc} if observation.doc else {}
    return entry if len(entry) > 1 else entry["law"]
