"""What can be downloaded: the table, the model, the scenario file and the command."""

from __future__ import annotations

import re
from typing import Any

import kermack as km
from kermack.views.text import command_line, script
from kermack.web.answers import lessons, running, tabs as views
from kermack.web.answers.fits import asking
from kermack.web.messages import (
    Fields,
    Json,
    Run,
    Scenario,
    actions,
    limits,
    main_compartment,
    pins,
    states,
    written,
)

_MODEL_FILE = "model.toml"


def export(request: Fields) -> Json:
    """The ``name`` and the ``content`` of the file that ``file`` asks for."""
    makers = {
        "csv": _table,
        "model": _model,
        "scenario": _scenarios,
        "command": _command,
        "diagram": _diagram,
        "data": _example,
    }
    return makers[request.choice("file", makers)](running.settled(request), Scenario.of(request))


def _table(request: Fields, scenario: Scenario) -> Json:
    model, view, call = scenario.model(), request.choice("view", views.VIEWS), views.Call.of(request)
    options = dict(call.options)
    if call.command == "simulate":
        times = min(options["until"], 10_000) if model.time_unit == "day" and options["until"] >= 10 else 1000
        if options.get("runs", 1) * times * states(model) > limits.CSV_VALUES:
            raise km.InputError(
                f"the table would hold more than the explorer's limit of {limits.CSV_VALUES:,} values",
                "Ask for fewer runs or a shorter time, or add --out table.csv to the command.",
            )
    return {"name": f"{view}.csv", "content": call.result(model).to_csv()}


def _model(request: Fields, scenario: Scenario) -> Json:
    model = scenario.model()
    untouched = scenario.source.text and not scenario.values and not scenario.interventions
    untouched = untouched and not scenario.source.clock
    return {"name": _MODEL_FILE, "content": scenario.source.text if untouched else model.to_toml()}


def _example(request: Fields, scenario: Scenario) -> Json:
    if not (content := lessons.example(request.text("data"))):
        raise km.InputError("these data are not a lesson's", "Use your own file.")
    return {"name": request.text("data"), "content": content.decode()}


def _diagram(request: Fields, scenario: Scenario) -> Json:
    return {"name": "diagram.svg", "content": km.picture(km.show(scenario.model()), "svg").decode()}


def _scenarios(request: Fields, scenario: Scenario) -> Json:
    """The first pinned scenario is the baseline, and the current one comes last."""
    named = [(pin.text("name"), Scenario.of(pin)) for pin in pins(request)]
    (first_name, first), *others = [*named, ("current", scenario)]
    entries: Json = {}
    for name, other in others:
        while name.strip() in ("", "baseline", *entries):
            name += "*"
        entries[name] = _changes(other, first)
    view: Json = {key: request.text(key) for key in ("view", "x", "y", "of", "by", "vary")}
    view |= {key: request.number(key) for key in ("skip", "span", "runs", "seed", "low", "high", "spread")}
    methods = [_how(pin) for pin in request.parts("pins", limits.PINS)]
    view |= {"methods": methods if any(methods) else None}
    view |= {"hidden": request.texts("hidden"), "baseline": named and first_name}
    view = {key: value for key, value in view.items() if value not in ("", None, [])}
    view |= {key: request.flag(key) for key in ("log", "incidence", "effective", "shares")}
    baseline = _changes(first, None)
    file = km.Scenarios(
        model=baseline.pop("model"),
        baseline=baseline,
        scenarios=entries,
        options=Run.of(request).options,
        view=view,
    )
    file.models()  # a file that could not be opened again is refused now
    return {"name": "scenarios.toml", "content": file.to_toml()}


def _how(pin: Fields) -> Json:
    """A pinned scenario's own method. ``compare`` has one for all, so the file keeps these under [view]."""
    how = {"method": pin.text("method"), "dt": pin.number("dt"), "seed": pin.number("seed")}
    return {key: value for key, value in how.items() if value not in ("", None)}


def _changes(scenario: Scenario, baseline: Scenario | None) -> Json:
    """A scenario's table: what it adds to the baseline, or where it also takes away, all of it."""
    values, added, source = dict(scenario.values), scenario.interventions, scenario.source
    entry: Json = {"model": source.model or source.text.rstrip("\n") + "\n", **source.clock}
    if baseline and baseline.source == source:
        before, earlier = dict(baseline.values), baseline.interventions
        if before.keys() <= values.keys() and added[: len(earlier)] == earlier:
            values = {name: value for name, value in values.items() if value != before.get(name)}
            entry, added = {}, added[len(earlier) :]
    return entry | {key: value for key, value in (("set", values), ("interventions", added)) if value}


def _command(request: Fields, scenario: Scenario) -> Json:
    scenario.model()
    view, source = request.choice("view", views.VIEWS), scenario.source
    words, notes = [source.model or _MODEL_FILE], []
    options: list[tuple[str, Any]] = [("set", f"{name}={written(value)}") for name, value in scenario.values]
    options += [_shorthand(entry) for entry in scenario.interventions]
    options += source.clock.items()
    options = [] if source.text else options  # the model file holds them
    if view == "fit":
        if not request.text("data"):
            raise km.InputError("there is nothing to fit yet", "Choose a data file first.")
        command, words = "fit", [*words, re.sub(r"^-", "./-", request.text("data"))]
        fitting = asking.for_model(asking.fit_options(request), scenario.model())
        options = [(key, value) for key, value in options if key != "start" or key not in fitting]
        options += [*asking.reading_options(request).items(), *fitting.items()]
        if lessons.example(request.text("data")):
            notes.append("Download Data into the same folder.")
    elif view == "model":
        command = "show"
    else:
        command, own = views.Call.of(request)
        options += own
        if view == "ensemble":
            options.append(("of", request.text("of") or None))
        if view == "series" and request.text("by") in scenario.model().strata:
            of = request.text("of") or main_compartment(scenario.model())
            options += [("by", request.text("by")), ("of", f"{of} / N" if request.flag("shares") else of)]
        if view in ("series", "ensemble"):
            options.append(("log", request.flag("log")))
        if view == "series" and request.parts("pins", limits.PINS):
            command, words, options = "compare", ["scenarios.toml"], []
            notes.append("Download Scenarios into the same folder. Its totals also count the first cases.")
            if any(Run.of(pin) != Run.of(request) for pin in pins(request)):
                notes.append("It runs every scenario by the current method and seed.")
    if _MODEL_FILE in words:
        notes.append("Download Model into the same folder.")
    flags = [word for key, value in [*options, ("plot", f"{view}.png")] for word in _flag(key, value)]
    line = command_line(["kermack", command, *words, *flags], request.flag("windows"))
    name, content = script(line, request.flag("windows"))
    return {"name": name, "content": content, "command": line, "note": " ".join(notes)}


def _flag(key: str, value: Any) -> list[str]:
    flag = "--" + key.strip("_").replace("_", "-")
    if isinstance(value, dict):
        value = [f"{name}={written(each)}" for name, each in value.items()]
    if isinstance(value, list):
        return [word for each in value for word in _flag(key, each)]
    if value is None or isinstance(value, bool):
        return [flag] * bool(value)
    return [] if (key, value) == ("method", "ode") else [flag, written(value)]


def _shorthand(entry: Json) -> tuple[str, str]:
    key = "at" if "at" in entry else "when"
    words = [written(entry[key])]
    for name, word in (("until", "until"), ("duration", "for"), ("every", "every")):
        words += [word, written(entry[name])] if name in entry else []
    words += ["repeat"] * (key == "when" and entry.get("repeat", False))
    return key, f"{' '.join(words)}: {actions(entry)}"
