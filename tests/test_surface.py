"""What is public stays public, and nothing becomes public by accident.

surface.json lists every public name, argument, member, flag, JSON key, CSV heading and route. To add to it:

    KERMACK_PIN=add pytest tests/test_surface.py

``KERMACK_PIN=rewrite`` also drops what is gone, which is right only for what no release has had.
"""

import ast
import functools
import importlib
import inspect
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pytest

import kermack as km
from kermack.base.result import Result
from kermack.cli import app

PINS = Path(__file__).with_name("surface.json")
DOCS = Path(__file__).parents[1] / "docs"
# The names that the samples below chose, and the levels of quantiles.
USERS_OWN = re.compile(
    r"[SIR](\[\w+\])?|N|beta|gamma|mu|force|infection|recovery|birth|[SIR]_death|age|day|day <= 5|in_bed|06|US|[\d.]+"
)


def model(force="beta * I / N", births=False, **more):
    flows = {"infection": "S -> I : force * S", "recovery": "I -> R : gamma * I"}
    if births:
        flows |= {"birth": "-> S : mu * N"} | {f"{name}_death": f"{name} -> : mu * {name}" for name in "SIR"}
    return km.Model(
        compartments={"S": 762, "I": 1, "R": 0},
        parameters={"N": 763, "beta": 1.66, "gamma": 0.44} | ({"mu": 0.05} if births else {}),
        definitions={"force": force},
        flows=flows,
        infected=["I"],
        **more,
    )


@functools.cache
def samples():
    """Results of each kind, which between them fill every optional part."""
    closed, endemic = model(), model(births=True)
    seasonal = model("beta * (1 + 0.1 * cos(2 * pi * t / 20)) * I / N", births=True)
    closing = {"at": "3 until 5: beta=1", "until": 10}
    chance = {"method": "exact", "runs": 4, "seed": 1}
    school = {"observe": {"in_bed": "I"}, "free": ["beta", "gamma"], "starts": 1, "seed": 1}
    fit = km.fit(closed, "boarding-school", forecast=2, holdout=2, **school)
    weeks = pd.date_range("2024-01-06", periods=6, freq="7D").strftime("%Y-%m-%d")
    towns = pd.DataFrame({"date": weeks, "value": [9, 30, 80, 150, 160, 100]})
    towns = pd.concat([towns.assign(location=name) for name in ("06", "US")])
    slow = closed.set(beta=0.35, gamma=0.2).replace(start="2023-12-30")
    weekly = {
        "observe": "value ~ poisson(new(infection))",
        "free": "beta",
        "forecast": 1,
        "starts": 1,
        "seed": 1,
    }
    places = km.fit(slow, towns, each="location", **weekly)
    past = km.backtest(slow, towns, each="location", origins=weeks[4], **weekly)
    counted = {"observe": "in_bed ~ negbin(I + 0.1, 10)", "seed": 1}
    plan = {
        "minimize": "total(infection)",
        "until": 10,
        "starts": 1,
        "param": "day=1",
        "at": "day for 2: beta=1",
    }
    return {
        "models": [km.models()],
        "show": [km.show(closed, at="3: beta=1"), km.show(model(strata={"age": ["young", "old"]}))],
        "simulate": [
            km.simulate(closed, **closing),
            km.simulate(closed, method="exact", seed=1, **closing),
            km.simulate(slow, **closing),
        ],
        "simulate with runs": [km.simulate(closed, **chance, **closing)],
        "sweep": [
            km.sweep(closed, {"beta": [1, 2]}, **closing),
            km.sweep(closed, {"beta": [1, 2]}, **chance, **closing),
        ],
        "compare": [
            km.compare(closed, "fewer: beta=1", **closing),
            km.compare(closed, "fewer: beta=1", **chance, **closing),
            km.compare(fit, "fewer: beta=1", **closing),
        ],
        "analyze": [km.analyze(closed, efficacy=0.9), km.analyze(endemic, until=60), km.analyze(seasonal)],
        "course": [km.course(endemic, until=60)],
        "phase": [km.phase(endemic, starts=2, until=20)],
        "spectrum": [
            km.spectrum(seasonal, until=400),
            km.spectrum(seasonal, until=400, method="exact", seed=1),
        ],
        "bifurcation": [
            km.bifurcation(endemic, {"beta": [0.3, 0.6]}),
            km.bifurcation(seasonal, {"beta": [1.5, 1.6]}, starts=1),
        ],
        "sensitivity": [km.sensitivity(closed, {"beta": [1, 2], "gamma": [0.3, 0.5]}, samples=64, seed=1)],
        "data": [km.data("boarding-school")],
        "fit": [
            fit,
            km.fit(closed, "boarding-school", noise="negbin", sample=100, **school),
            km.fit(slow, towns, where="location=06", drift="beta", **weekly),
        ],
        "fit with each": [places],
        "likelihood": [
            km.likelihood(closed, "boarding-school", method=method, **counted) for method in ("ode", "exact")
        ],
        "backtest": [past],
        "score": [km.score(past.to_hub(), towns)],
        "optimize": [
            km.optimize(slow, free="day", bounds="day=8:9", **plan),
            km.optimize(closed, control="gamma every 5", bounds="gamma=0.4:0.5", **plan),
            km.optimize(fit, free="day", subject_to="day <= 5", chance=0.9, **plan),
        ],
        "compare_fits": [km.compare_fits({"one": fit, "other": fit})],
    }


def arguments(name, function):
    """Each keyword, and the place of each argument that may be given without one."""
    own = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(own, 1):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name}(#{place} {each.name})"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{name}({each.name}=)"
        elif each.kind is each.VAR_POSITIONAL:
            yield f"{name}(*)"
        elif each.kind is each.VAR_KEYWORD:
            if typed := re.fullmatch(r"Unpack\[(\w+)\]", str(each.annotation)):
                keys = inspect.unwrap(function).__globals__[typed[1]].__annotations__
                yield from (f"{name}({key}=)" for key in keys)
            else:
                yield f"{name}(**)"


def general(key):
    return "*" if USERS_OWN.fullmatch(str(key)) else str(key)


def members(path, value):
    """The public members of an object of ours, and those of the records that it holds."""
    if type(value).__module__.startswith("kermack."):
        special = ("__getitem__", "__iter__", "__len__", "__contains__")
        inherited = {"count", "index", *special} if isinstance(value, tuple) else set(dir(Exception))
        for place, name in enumerate(getattr(value, "_fields", ()) if isinstance(value, tuple) else ()):
            yield f"{path}[{place}] is {name}"
        for name in set(dir(value)) - inherited:
            if name in special or not name.startswith("_"):
                yield f"{path}.{name}"
                member = getattr(value, name)
                if inspect.isroutine(member):
                    yield from () if name in special else arguments(f"{path}.{name}", member)
                elif not isinstance(member, km.Model | Result):
                    yield from members(f"{path}.{name}", member)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from members(f"{path}[]", item)


def keys(path, value):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{path}.{general(key)}"
            yield from keys(f"{path}.{general(key)}", item)
    elif isinstance(value, list):
        for item in value:
            yield from keys(f"{path}[]", item)


def python_names():
    for name in km.__all__:
        yield name
        value = getattr(km, name)
        if callable(value) and value is not km.KermackWarning:
            yield from arguments(name, value)
    for value in (model(), km.Scenarios(model="sir"), km.KermackError("")):
        yield from members(type(value).__name__, value)


def result_members():
    for name, results in samples().items():
        for result in results:
            yield from members(name, result)
        if hasattr(results[0], "_view"):
            module, function = results[0]._view.split(":")
            view = getattr(importlib.import_module(f"kermack.views.{module}"), function)
            options = inspect.signature(view).parameters.values()
            yield from (f"{name}.plot({each.name}=)" for each in options if each.kind is each.KEYWORD_ONLY)


def json_keys():
    for name, results in samples().items():
        for result in results:
            yield from keys(name, result.to_dict())


def csv_headings():
    for name, results in samples().items():
        for result in results:
            for heading in result.to_pandas().columns:
                yield f"{name}: " + re.sub(r"_([SIR]|infection|recovery|at .*)$", "_*", general(heading))


def flags():
    root = app.application([])
    for name, command in {"": root, **root.commands}.items():
        line = f"kermack {name}".strip()
        yield line
        places = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"{line} #{place}" for place in range(1, len(places) + 1))
        for each in command.params:
            yield from (f"{line} {flag}" for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-")


def routes():
    """Read from the source, so that they are checked without the web extra too."""
    source = (Path(km.__file__).parent / "web" / "app.py").read_text(encoding="utf-8")
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Route", "Mount"):
            methods = [ast.literal_eval(each.value) for each in node.keywords if each.arg == "methods"]
            yield from (f"{method} {node.args[0].value}" for method in (methods or [["GET"]])[0])


def pinned():
    return json.loads(PINS.read_text(encoding="utf-8"))


@pytest.mark.parametrize("part", [python_names, result_members, json_keys, csv_headings, flags, routes])
def test_the_surface_is_as_pinned(part):
    found, pins, switch = set(part()), pinned(), os.environ.get("KERMACK_PIN")
    if switch in ("add", "rewrite"):
        pins[part.__name__] = sorted(found.union(pins.get(part.__name__, []) if switch == "add" else []))
        PINS.write_text(json.dumps(pins, indent=1) + "\n", encoding="utf-8")
    assert sorted(set(pins[part.__name__]) - found) == [], "these were public, and must keep working"
    assert sorted(found - set(pins[part.__name__])) == [], (
        "make these private, or pin them with KERMACK_PIN=add"
    )


def test_every_kind_of_result_has_a_sample():
    def kinds(parent):
        return set().union(*(kinds(child) for child in parent.__subclasses__())) or {parent}

    sampled = {type(results[0]) for results in samples().values()}
    leaves = {kind for kind in kinds(Result) if kind.__module__.startswith("kermack.")}
    assert (
        leaves | {type(samples()["backtest"][0]).__base__} == sampled
    )  # a backtest's scores also stand alone


def test_the_python_page_names_everything_public():
    page, pins = (DOCS / "python.md").read_text(encoding="utf-8"), pinned()
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    names = [each for each in pins["python_names"] if re.fullmatch(r"\w+(\.[^\W_]\w*)?", each)]
    assert [each for each in names if each.split(".")[-1] not in words] == []
    common = {"model", "warnings", "to_dict", "to_pandas", "to_csv", "plot"}
    for name in samples():
        command, _, keyword = name.partition(" with ")
        start = rf"{command}\([^=`]*{keyword}{'=' * bool(keyword)}\)"
        row = re.search(rf"^\| `{start}` \|(.*)", page, re.MULTILINE)[1]
        own = {
            found[1]
            for each in pins["result_members"]
            if (found := re.fullmatch(rf"{name}\.([^\W_]\w*)", each))
        }
        assert set(re.findall(r"`(\w+)(?:\(\))?`", row)) == own - common, name


def test_the_manual_names_every_flag_and_no_other():
    known = {each.split()[-1] for each in pinned()["flags"] if " --" in each} | {"--help"}
    page = (DOCS / "command-line.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", page)) == known
