"""What the page needs to know of a model in order to offer its controls."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator

import numpy as np

import kermack as km
from kermack.web.answers import horizon
from kermack.web.answers.companions import companions
from kermack.web.messages import Fields, Json, Source, main_compartment

_LEVELS = 24  # the most sliders for one name
_SLIDERS = 300
_EQUATIONS = 200


def library() -> Json:
    catalogue = km.models().to_dict()
    models = [{key: each[key] for key in ("name", "title", "doc")} for each in catalogue["models"]]
    return {"version": km.__version__, "models": models, "data": catalogue["data"]}


def model(request: Fields) -> Json:
    return _described(Source.of(request))


@functools.lru_cache(maxsize=32)
def _described(source: Source) -> Json:
    loaded = source.load()
    shown, document = km.show(loaded), loaded.to_dict()
    offered, written = sliders(source)[:_SLIDERS], Source(source.model, source.text).load()
    usual = document.get("fit", {})
    free = usual.get("free", [])
    free = [name.strip() for name in free.split(",")] if isinstance(free, str) else free
    slid = {each["name"].partition("[")[0] for each in offered}
    names = list(loaded.compartments)
    watched = main_compartment(loaded)
    flows = _flows(loaded)
    return {
        "name": loaded.name,
        "doc": document.get("doc", ""),
        "text": source.text or written.to_toml(),
        "time_unit": loaded.time_unit,
        "calendar": calendar(loaded),
        "written": {"time_unit": written.time_unit, "calendar": calendar(written)},
        "population": loaded.population,
        "compartments": names,
        "parameters": list(loaded.parameters),
        "quantities": offered,
        "companions": companions(loaded, offered),
        "strata": loaded.strata,
        "observations": list(loaded.observations),
        "drifts": bool(usual.get("drift")),
        "fixed": {
            "parameter": [name for name in loaded.parameters if name not in slid],
            "compartment": [name for name in names if name not in slid],
        },
        "interventions": [
            each.get("name", f"intervention {i + 1}")
            for i, each in enumerate(document.get("interventions", []))
        ],
        "equations": [each["mathml"] for each in (*shown.equations.values(), *shown.definitions.values())][
            :_EQUATIONS
        ],
        "notes": shown.notes,
        "observables": observables(loaded),
        "suggested": {
            "until": horizon.usual(source),
            "of": watched,
            "flow": flows[0],
            "x": next(
                (name for name in names if name[0] in "Ss" and name != watched),
                names[names[0] == watched and len(names) > 1],
            ),
            "y": watched,
            "free": free or worth_fitting(offered),
        },
    }


def calendar(model: km.Model) -> str:
    return "" if model.start is None else str(model.start)


def _flows(model: km.Model) -> list[str]:
    return sorted(model.flows, key=lambda name: name not in model.cases)


def observables(model: km.Model) -> list[Json]:
    """What a column of data might measure."""
    flows = _flows(model)
    return [
        *({"expression": name, "about": law} for name, law in model.observations.items()),
        *({"expression": name, "about": f"the number in {name}"} for name in model.compartments),
        *({"expression": f"new({name})", "about": "the number since the row before"} for name in flows),
        *({"expression": f"total({name})", "about": "the number since the start"} for name in flows),
    ]


@functools.lru_cache(maxsize=64)
def sliders(source: Source) -> list[Json]:
    return list(quantities(source.load()))


def labels(model: km.Model, name: str, by: list[str]) -> list[str]:
    """The names by which ``set`` reaches each stratum of a value."""
    everywhere = [level for levels in model.strata.values() for level in levels]
    spelled = [
        [
            level if everywhere.count(level) == 1 else f"{dimension}={level}"
            for level in model.strata[dimension]
        ]
        for dimension in by
    ]
    return [f"{name}[{', '.join(levels)}]" if by else name for levels in itertools.product(*spelled)]


def quantities(model: km.Model) -> Iterator[Json]:
    """Each parameter and initial value that can have a slider. A matrix, or a long list of strata, cannot."""
    shown, document, colours = km.show(model), model.to_dict(), km.colours(model)
    for kind, entries in (("parameter", shown.parameters), ("compartment", shown.compartments)):
        for name, entry in entries.items():
            values, by = np.ravel(entry["value"]), entry["by"]
            if values.size > _LEVELS or len(set(by)) < len(by):
                continue
            given = document[f"{kind}s"][name]
            given = given.get("value", given) if isinstance(given, dict) else given
            for index, (label, value) in enumerate(zip(labels(model, name, by), values, strict=True)):
                yield {
                    "name": label,
                    "kind": kind,
                    "base": name,
                    "index": index,
                    "value": value,
                    "written": entry["expression"]
                    or ("a table over time" if isinstance(given, dict) and "times" in given else ""),
                    "min": entry["min"],
                    "max": entry["max"],
                    "doc": entry["doc"],
                    "colour": colours.get(name),
                }


def worth_fitting(offered: list[Json]) -> list[str]:
    """The usual pair of rates, or else the first parameters that are plain numbers."""
    plain = [
        each["name"]
        for each in offered
        if each["kind"] == "parameter" and each["base"] != "N" and not each["written"]
    ]
    for usual in (["beta", "gamma"], ["contagion", "duration"]):
        if set(usual) <= set(plain):
            return usual
    return plain[:2]
