"""What the page has set up: a model with its changes, and how to run it."""

from __future__ import annotations

import functools
import json
from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.messages import limits
from kermack.web.messages.fields import Fields
from kermack.web.messages.replies import Json

METHODS = ("ode", "discrete", "exact", "binomial")
RANDOM = ("exact", "binomial")
STEPPING = ("discrete", "binomial")
UNITS = ("day", "week", "month", "year", "hour", "minute", "second", "generation")
_TIMING = ("at", "when", "until", "duration", "every", "last")
_OWN = ("model", "text", "set", "interventions")
_HOW = ("method", "dt", "seed")


class Source(NamedTuple):
    """A built-in model's name, or else a model's text. Neither is ever taken for a path."""

    model: str = ""
    text: str = ""
    time_unit: str = ""  # in place of the model's own
    calendar: str = ""  # the date of time 0, likewise

    @classmethod
    def of(cls, request: Fields) -> Source:
        text = request.text("text", most=limits.MODEL_CHARACTERS)
        name = "" if text else request.choice("model", dict.fromkeys(["sir", *km.models()]))
        unit = request.text("time_unit") and request.choice("time_unit", UNITS)
        return cls(name, text, unit, request.text("calendar", most=40))

    @property
    def clock(self) -> dict[str, str]:
        """The keys of the model that are replaced."""
        return {
            key: value for key, value in (("time_unit", self.time_unit), ("start", self.calendar)) if value
        }

    def load(self) -> km.Model:
        return _loaded(self)


@functools.lru_cache(maxsize=64)
def _loaded(source: Source) -> km.Model:
    if source.clock:
        return _loaded(Source(source.model, source.text)).replace(**source.clock)
    model = km.loads(source.text) if source.text else km.load(source.model)
    if states(model) > limits.STATES:
        raise km.InputError(
            f"the model has {states(model):,} states, over the explorer's limit of {limits.STATES:,}",
            "Use fewer strata, or the command line.",
        )
    return model


def pins(request: Fields) -> list[Fields]:
    """The request as it would be for each pinned scenario. One that names no method takes the request's."""
    found = []
    for pin in request.parts("pins", limits.PINS):
        own = ("name", *_OWN, *(_HOW if "method" in pin.given else ()))
        found.append(request.with_({key: pin.given.get(key) for key in own} | {"pins": None}))
    return found


class Scenario(NamedTuple):
    """A model with values set and interventions added. It can be a key, so results can be kept."""

    source: Source
    values: tuple[tuple[str, float | str], ...]
    entries: str  # the interventions, as JSON

    @classmethod
    def of(cls, request: Fields) -> Scenario:
        entries: list[Json] = []
        for given in request.parts("interventions", limits.INTERVENTIONS):
            entry = _intervention(given)
            taken = any(other["name"] == entry["name"] for other in entries)
            entries.append(entry | {"name": entry["name"] + f" ({len(entries) + 1})" * taken})
        return cls(Source.of(request), tuple(request.values("set").items()), json.dumps(entries))

    @property
    def interventions(self) -> list[Json]:
        entries: list[Json] = json.loads(self.entries)
        return entries

    def model(self) -> km.Model:
        numbers = _numbers(self.source)
        reshaped = frozenset(name for name, _ in self.values if name not in numbers)
        return _form(self.source, reshaped, self.entries).with_values(numbers | dict(self.values))


@functools.lru_cache(maxsize=64)
def _numbers(source: Source) -> dict[str, float | str]:
    """The parameters and initial values that are written as plain numbers."""
    document = source.load().to_dict()
    entries = document["compartments"] | document.get("parameters", {})
    patched = {name.partition("[")[0].strip() for name in entries if "[" in name}
    values = {
        name: bare(entry) for name, entry in entries.items() if name.partition("[")[0].strip() not in patched
    }
    return {name: value for name, value in values.items() if isinstance(value, int | float)}


def bare(entry: Any) -> Any:
    """A model file's entry without its range and its doc."""
    return entry.get("value", entry) if isinstance(entry, dict) else entry


class _Form:
    """Models that differ only in numbers. Each is made from the last, and so keeps its compiled kernels."""

    def __init__(self, source: Source, entries: str) -> None:
        self._last = _numbers(source), source.load(), json.loads(entries)

    def with_values(self, values: dict[str, float | str]) -> km.Model:
        before, model, pending = self._last
        changed = {name: value for name, value in values.items() if value != before.get(name)}
        if any(name.partition("[")[0] in changed for name in values if "[" in name):
            changed = values  # setting a whole compartment undoes what was set for its strata
        model = model.set(changed)
        for entry in pending:
            model = model.intervene(**entry)
        self._last = values, model, []
        return model


@functools.lru_cache(maxsize=128)
def _form(source: Source, reshaped: frozenset[str], entries: str) -> _Form:
    return _Form(source, entries)


def _intervention(given: Fields) -> Json:
    timing = Fields({"timing": {key: given.given.get(key) for key in _TIMING}}).values("timing")
    moves = [given.text("move")] if isinstance(given.given.get("move"), str) else given.texts("move", 50)
    rest = {"repeat": given.flag("repeat"), "set": given.values("set"), "move": moves}
    entry: Json = timing | {key: value for key, value in rest.items() if value}
    return {"name": given.text("name", actions(entry) or "intervention"), **entry}


def actions(entry: Json) -> str:
    """What an intervention does, as the command line writes it."""
    moves = entry.get("move", [])
    sets = [f"{name}={written(value)}" for name, value in entry.get("set", {}).items()]
    return ", ".join([*sets, *([moves] if isinstance(moves, str) else moves)])


def written(value: float | str) -> str:
    return value if isinstance(value, str) else repr(value).removesuffix(".0")


class Run(NamedTuple):
    """The options of ``simulate``. Those that the method does not take are None."""

    until: float
    method: str
    dt: float | None
    seed: int | None

    @classmethod
    def of(cls, request: Fields, random: bool = False) -> Run:
        """With ``random``, a deterministic method gives way to its stochastic counterpart."""
        method, until = request.choice("method", METHODS), request.number("until")
        method = {"ode": "exact", "discrete": "binomial"}.get(method, method) if random else method
        dt = request.number("dt") if method in STEPPING else None
        for name, value in (("until", until), ("the step", dt)):
            if value is not None and not 1e-9 <= value <= 1e12:
                raise km.InputError(f"{name} is {value:g}", "Give a time above 0, from 1e-9 to 1e12.")
        seed = request.whole("seed", 1, 0, 2**53) if method in RANDOM else None
        return cls(until or 100.0, method, dt, seed)

    @property
    def options(self) -> Json:
        return {key: value for key, value in self._asdict().items() if value is not None}

    def spacing(self, points: int) -> float:
        """A round time between outputs, which gives at least so many points unless the steps are fewer."""
        if self.method in STEPPING:
            step = self.dt or 1.0
            return step * max(1, int(self.until / step / points))
        power = 10.0 ** np.floor(np.log10(self.until / points))
        return float(
            f"{max(f for f in (1, 2, 5) if f * power <= 1.000001 * self.until / points) * power:.1g}"
        )


def states(model: km.Model) -> int:
    return sum(map(np.size, model.compartments.values()))


def main_compartment(model: km.Model) -> str:
    """The compartment that is watched unless another is chosen."""
    names = model.infected or tuple(model.compartments)
    return "I" if "I" in names else next((name for name in names if name[0] in "Ii"), names[-1])
