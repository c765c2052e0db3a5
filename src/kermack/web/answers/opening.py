"""From a model or a scenario file to what the page holds: a source, values set and interventions added."""

from __future__ import annotations

import contextlib
import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

import kermack as km
from kermack.web.messages import Fields, Json, Scenario, Source, actions, bare, limits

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
                text = _decoded(Path(model).read_bytes())
    if _is_scenario_file(text):
        assert not isinstance(model, km.Model)
        return _of_scenarios(km.Scenarios.load(model), changes)["scenario"]  # type: ignore[no-any-return]
    name = model if isinstance(model, str) and model in km.models() else ""
    scenario = _as_changes(km.show(model, **changes).model, [Source(name, text)])
    Scenario.of(Fields(scenario)).model()  # refuse now what is past the limits
    return scenario


def opened(request: Fields) -> Json:
    """A file from the browser. A faulty model opens too, since the editor is the place to mend it."""
    text = _decoded(request.content("content"))
    if text.lstrip().startswith("<"):
        return {"scenario": {"text": km.loads(text).to_toml()}}
    if _is_scenario_file(text):
        return _of_scenarios(km.Scenarios.loads(text), {})
    return {"scenario": {"text": text or "\n"}}


def _is_scenario_file(text: str) -> bool:
    if not _SCENARIO_KEY.search(text):
        return False
    with contextlib.suppress(km.KermackError):
        km.loads(text)
        return False  # a model, with a parameter called "model"
    return True


def _decoded(raw: bytes) -> str:
    try:
        text = raw.decode(json.detect_encoding(raw))  # UTF-8, -16 or -32, with or without a mark
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def _of_scenarios(file: km.Scenarios, changes: Json) -> Json:
    """The last scenario is the current one, and those before it are pinned."""
    document, models = file.to_dict(), file.models(**changes)
    view = document.get("view", {})
    scenarios = []
    for name, model in list(models.items())[: limits.PINS + 1]:
        holders = [document.get("scenarios", {}).get(name, {}), document]
        sources = [_source(holder["model"]) for holder in holders if "model" in holder]
        shown = view.get("baseline", name) if name == "baseline" else name
        scenarios.append({"name": str(shown), **_as_changes(model, sources)})
    *pins, current = scenarios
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
            start = source.load().to_dict()
            values = {
                name: bare(entry)
                for section in ("parameters", "compartments")
                for name, entry in wanted.get(section, {}).items()
                if entry != start.get(section, {}).get(name)
            }
            added = wanted.get("interventions", [])[len(start.get("interventions", [])) :]
            changes = {**source._asdict(), "set": values, "interventions": [_unnamed(each) for each in added]}
            rebuilt = Scenario.of(Fields(changes)).model().to_dict()
            kept = start.get("interventions", []) + added == wanted.get("interventions", [])
            if kept and rebuilt | {"interventions": None} == wanted | {"interventions": None}:
                return changes
    return {"model": "", "text": model.to_toml(), "set": {}, "interventions": []}


def _unnamed(entry: Json) -> Json:
    """Without a name that only repeats the entry, and would be wrong once it is edited."""
    made_up = entry.get("name", "").startswith(("at ", "when ", actions(entry)))
    return {key: value for key, value in entry.items() if key != "name" or not made_up}
