"""What the page needs to know of a model in order to offer its controls."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

import kermack as km
from kermack.web.messages import Fields, Json, Source, main_compartment

_LEVELS = 24  # the most sliders for one name
_SLIDERS = 300
_EQUATIONS = 200
_LONGEST = {"day": 1500, "week": 200, "month": 100, "year": 30, "generation": 100}
_ROUND_TIMES = (1, 2, 5, 10, 15, 20, 30, 50, 100, 150, 200, 300, 500, 1000, 1500)


def library() -> Json:
    catalogue = km.models().to_dict()
    models = [{key: each[key] for key in ("name", "title", "doc")} for each in catalogue["models"]]
    return {"version": km.__version__, "models": models, "data": catalogue["data"]}


def model(request: Fields) -> Json:
    source = Source.of(request)
    loaded = source.load()
    shown, document = km.show(loaded), loaded.to_dict()
    sliders = list(itertools.islice(quantities(loaded), _SLIDERS))
    slid = {each["name"].partition("[")[0] for each in sliders}
    names = list(loaded.compartments)
    watched = main_compartment(loaded)
    flows = sorted(loaded.flows, key=lambda name: name not in loaded.cases)
    return {
        "name": loaded.name,
        "doc": document.get("doc", ""),
        "text": source.text or loaded.to_toml(),
        "time_unit": loaded.time_unit,
        "population": loaded.population,
        "compartments": names,
        "parameters": list(loaded.parameters),
        "quantities": sliders,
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
        "observables": [
            *({"expression": name, "about": f"the number in {name}"} for name in names),
            *({"expression": f"new({name})", "about": "the number since the row before"} for name in flows),
            *({"expression": f"total({name})", "about": "the number since the start"} for name in flows),
        ],
        "suggested": {
            "until": _horizon(loaded),
            "of": watched,
            "flow": flows[0],
            "x": next(
                (name for name in names if name[0] in "Ss" and name != watched),
                names[names[0] == watched and len(names) > 1],
            ),
            "y": watched,
            "free": _worth_fitting(sliders),
        },
    }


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


def _worth_fitting(sliders: list[Json]) -> list[str]:
    """The usual pair of rates, or else the first parameters that are plain numbers."""
    plain = [
        each["name"]
        for each in sliders
        if each["kind"] == "parameter" and each["base"] != "N" and not each["written"]
    ]
    for usual in (["beta", "gamma"], ["contagion", "duration"]):
        if set(usual) <= set(plain):
            return usual
    return plain[:2]


def _horizon(model: km.Model) -> float:
    """A round time that shows the whole outbreak, or several waves of one that goes on."""
    longest = _LONGEST.get(model.time_unit, 1000)

    def impatient(task: str, fraction: float | None) -> None:
        raise km.ComputationError("a model this slow is given the usual horizon")

    with contextlib.suppress(km.KermackError), km.progress(impatient):
        run = km.simulate(model, until=longest, every=longest / 500)
        away = np.max([np.abs(run[name] - run[name][-1]) for name in model.compartments], axis=0)
        moving = run.time[away > 0.01 * away.max()]
        if len(moving):
            return min(time for time in _ROUND_TIMES if time >= min(1.25 * moving[-1], longest))
    return min(100, longest)
