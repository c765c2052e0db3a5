"""From a model or a scenario file to what the page holds: a source, values set and interventions added."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

import kermack as km
from kermack.web.answers.describe import calendar
from kermack.web.answers.starting.attachments import MissingFilesError, decoded, standing_alone
from kermack.web.messages import Fields, Json, Scenario, Source, actions, bare, failure, limits

_SCENARIO_KEY = re.compile(r"^[ \t]*+(model *+=|\[++ *+(model|baseline|scenarios)\b)", re.MULTILINE)


def first_scenario(model: km.Model | str | os.PathLike[str], changes: Json) -> Json:
    """What the page starts with. These arguments come from whoever runs the server, so they may name files."""
    text = ""
    if isinstance(model, str | os.PathLike) and model not in list(km.models()):
        with contextlib.suppress(OSError, ValueError):
            if (
                Path(model).suffix.lower() == ".toml"
                and Path(model).is_file()
                and os.path.getsize(model) <= limits.REQUEST_BYTES
            ):
                text = decoded(Path(model).read_bytes())
    if _is_scenario_file(text):
        assert not isinstance(model, km.Model)
        return _of_scenarios(km.Scenarios.load(model), changes)["scenario"]  # type: ignore[no-any-return]
    name = model if isinstance(model, str) and model in km.models() else ""
    scenario = _as_changes(km.show(model, **changes).model, [Source(name, text)])
    Scenario.of(Fields(scenario)).model()  # refuse now what is past the limits
    return scenario


def opened(request: Fields) -> Json:
    """A file from the browser. A faulty model opens too, since the editor is the place to mend it."""
    text = decoded(request.content("content"))
    if text.lstrip().startswith("<"):
        return {"scenario": {"text": km.loads(text).to_toml()}}
    files = {each.text("name"): each.content("content") for each in request.parts("files", limits.FILES)}
    scenarios = _is_scenario_file(text)
    try:
        text, used = standing_alone(text, files, scenarios)
    except MissingFilesError as error:
        return {"error": failure(error)["error"] | {"missing": error.names}}
    found = _of_scenarios(km.Scenarios.loads(text), {}) if scenarios else {"scenario": {"text": text or "\n"}}
    return found | {"used": list(dict.fromkeys(used))}


def _is_scenario_file(text: str) -> bool:
    if not _SCENARIO_KEY.search(text):
        return False
    with contextlib.suppress(km.KermackError):
        km.loads(text)
        return False  # a model, with a parameter called "model"
    return True


def _of_scenarios(file: km.Scenarios, changes: Json) -> Json:
    """The last scenario is the current one, and those before it are pinned."""
    document, models = file.to_dict(), file.models(**changes)
    view = dict(document.get("view", {}))
    scenarios = []
    for name, model in list(models.items())[: limits.PINS + 1]:
        holders = [document.get("scenarios", {}).get(name, {}), document]
        sources = [_source(holder["model"]) for holder in holders if "model" in holder]
        shown = view.get("baseline", name) if name == "baseline" else name
        scenarios.append({"name": str(shown), **_as_changes(model, sources)})
    *pins, current = scenarios
    methods = view.pop("methods", None)
    for pin, how in zip(pins, methods if isinstance(methods, list) else [], strict=False):
        pin |= {key: how[key] for key in ("method", "dt", "seed") if isinstance(how, dict) and key in how}
    for pin in pins:  # all scenarios share the current one's clock
        pin.pop("time_unit", None)
        pin.pop("calendar", None)
    del current["name"]
    options = {
        key: value for key, value in file.options.items() if key in ("until", "method", "dt", "seed", "runs")
    }
    note = f"Only the first {len(scenarios)} of the file's {len(models)} scenarios are shown."
    return {
        "scenario": {**options, **view, **current, "pins": pins},
        "note": note if len(models) > len(scenarios) else "",
    }


def _source(model: str | Json) -> Source:
    """The source for the "model" key of a scenario file that has been read, and so names no other file."""
    if isinstance(model, dict):
        return Source(text=km.Model(**model).to_toml())
    return Source(text=model) if "\n" in model else Source(model.lower())


def _as_changes(model: km.Model, sources: Iterable[Source]) -> Json:
    """The model as changes to one of ``sources``, which keeps its name or its comments; or else as its own text."""
    wanted = model.to_dict()
    for source in filter(any, sources):
        with contextlib.suppress(km.KermackError):
            own = source.load()
            clock = {"time_unit": model.time_unit} if model.time_unit != own.time_unit else {}
            clock |= {"calendar": calendar(model)} if model.start != own.start else {}
            start = own.to_dict()
            values = {
                name: bare(entry)
                for section in ("parameters", "compartments")
                for name, entry in wanted.get(section, {}).items()
                if entry != start.get(section, {}).get(name)
            }
            added = wanted.get("interventions", [])[len(start.get("interventions", [])) :]
            changes: Json = {"model": source.model, "text": source.text, **clock, "set": values}
            changes["interventions"] = [_unnamed(each) for each in added]
            rebuilt = Scenario.of(Fields(changes)).model().to_dict()
            kept = start.get("interventions", []) + added == wanted.get("interventions", [])
            if kept and rebuilt | {"interventions": None} == wanted | {"interventions": None}:
                return changes
    return {"model": "", "text": model.to_toml(), "set": {}, "interventions": []}


def _unnamed(entry: Json) -> Json:
    """Without a name that only repeats the entry, and would be wrong once it is edited."""
    made_up = entry.get("name", "").startswith(("at ", "when ", actions(entry)))
    return {key: value for key, value in entry.items() if key != "name" or not made_up}
