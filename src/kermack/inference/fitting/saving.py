"""The fitted model. Its clock is moved, so that a fit which starts at some other time is reproduced from time 0."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.inference.search import Problem
from kermack.model.bounds import is_date
from kermack.model.language import with_values
from kermack.model.model import Model
from kermack.model.moments import undated
from kermack.tables.time import Calendar, as_date, label

_ORIGIN = "Time 0 is "
_TIME = re.compile(r"\[[^\[\]]*\]|(?<![\w.])t(?!\w)")
_WORDS = ("name", "doc", "by", "along", "start", "size", "sd", "scale", "interpolation", "compartments")


def fitted_model(
    problem: Problem, estimates: Mapping[str, float], paths: Mapping[str, tuple[Floats, Floats]]
) -> Model:
    """With the ``estimates``, the laws that were given, and the ``paths`` of factors on the parameters that drift."""
    line, values = problem.line, np.array([[estimates[name] for name in problem.space.names]])
    origin = estimates["start"] if problem.floats else line.origin
    numbers: dict[str, Any] = dict(zip(problem.vary, problem.numbers(values)[0].tolist(), strict=True))
    for name in numbers if line.dated else ():
        if is_date(name, problem.seen.model):
            numbers[name] = str(as_date(line.data_time(np.float64(estimates[name]))[()]))
    model, keys = problem.model.set(numbers), dict[str, Any]()
    own = {
        m.observation.name: with_values(m.observation, _known(problem, estimates))
        for m in problem.seen.meanings
        if not m.shared
    }
    if own:
        keys["observations"] = {**model._document.get("observations", {}), **own}
    if line.dated:
        keys["start"] = as_date(line.data_time(origin)[()])
    if paths:
        keys |= _with_paths(model, paths, origin if line.dated else 0.0)
    if origin or line.dated:
        start = keys["start"] if line.dated else f"time {label(line.data_time(np.float64(origin)))}"
        doc = model._system.declared.doc.partition(_ORIGIN)[0].strip()
        keys["doc"] = f"{doc} {_ORIGIN}{start} of the data that were fitted.".strip()
    model = model.replace(**keys) if keys else model
    return model if line.dated else rebased(model, origin)


def _known(problem: Problem, estimates: Mapping[str, float]) -> dict[str, float]:
    return {name: 1.0 for each in problem.weekdays for name in each.names} | dict(estimates)


def _with_paths(model: Model, paths: Mapping[str, tuple[Floats, Floats]], shift: float) -> dict[str, Any]:
    """A parameter that was a number becomes a table. Any other is multiplied by one."""
    document = model.to_dict()
    parameters, taken = document["parameters"], model._system.declared.kinds

    def spare(name: str) -> str:
        return spare(f"{name}_") if name in taken else name

    for name, (times, factors) in paths.items():
        entry, table = parameters[name], {"times": (times - shift).tolist(), "interpolation": "linear"}
        own = {key: value for key, value in parameters.items() if key.partition("[")[0].strip() == name}
        number = entry.get("value") if isinstance(entry, dict) and "by" not in entry else entry
        if len(own) == 1 and isinstance(number, int | float):
            doc = {"doc": entry["doc"]} if isinstance(entry, dict) and "doc" in entry else {}
            parameters[name] = {**table, "values": (number * factors).tolist(), **doc}
            continue
        base, drift = spare(f"{name}_base"), spare(f"{name}_drift")
        parameters.update({base + key.strip()[len(name) :]: parameters.pop(key) for key in own})
        by = {"by": entry["by"]} if isinstance(entry, dict) and "by" in entry else {}
        parameters[name] = {"value": f"{base} * {drift}", **by} if by else f"{base} * {drift}"
        parameters[drift] = {**table, "values": factors.tolist()}
    return {"parameters": parameters}


def _reads_clock(model: Model) -> bool:
    system = model._system
    roots = [*system.names.values(), *(channel.rate for channel in system.channels)]
    return bool(system.triggers) or any(system.graph.reads(root, ["time"]) for root in roots)


def rebased(model: Model, origin: float) -> Model:
    """The model whose time 0 is this one's ``origin``. Parameters that name a moment keep their values."""
    if not origin or not (_reads_clock(model) or model._calendar or model.observations):
        return model
    calendar = model._calendar
    later, earlier = (f"{'+' if shift > 0 else '-'} {abs(shift)!r}" for shift in (origin, -origin))

    def moved(entry: Any) -> Any:
        if isinstance(entry, str):  # the rate of a flow follows its colon
            ends, colon, rate = entry.rpartition(":") if re.search("->|→", entry) else ("", "", entry)
            rate = str(undated(rate, calendar, "the model")) if calendar else rate
            return ends + colon + _TIME.sub(lambda m: f"(t {later})" if m[0] == "t" else m[0], rate)
        if isinstance(entry, list):
            return [moved(item) for item in entry]
        if not isinstance(entry, dict):
            return entry
        inner = {key: item if key in _WORDS else moved(item) for key, item in entry.items()}
        if "values" not in entry or "times" not in entry:
            return inner
        times, own = entry["times"], as_date(entry.get("start", entry["times"][0]))
        if own is not None:
            times = undated(times, calendar or Calendar(own, model.time_unit), "the model")
        return {key: item for key, item in inner.items() if key != "start"} | {
            "times": [t - origin for t in times]
        }

    def sooner(time: Any) -> Any:
        return f"({time}) {earlier}" if isinstance(time, str) else time - origin

    document = model.to_dict()
    for section in ("compartments", "parameters", "definitions", "flows", "moves", "observations"):
        if section in document:
            document[section] = {name: moved(entry) for name, entry in document[section].items()}
    for place, trigger in enumerate(model._system.triggers):
        entry = document["interventions"][place] = moved(document["interventions"][place])
        for key, node in (("at", trigger.at), ("until", trigger.end), ("last", trigger.last)):
            if node is not None:
                entry[key] = (
                    list(map(sooner, entry[key])) if isinstance(entry[key], list) else sooner(entry[key])
                )
    if calendar:
        document["start"] = calendar.dates(origin)[()]
    return model.replace(**document)
