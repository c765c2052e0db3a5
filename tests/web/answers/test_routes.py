"""What the routes answer, against closed forms and the library itself."""

import ast
import base64
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

import kermack as km
import kermack.web
from kermack.cli import main
from kermack.web.answers import first_scenario
from kermack.web.answers.panels import thinned

SCHOOL = {"N": 763, "I": 1}
CLOSURE = {"when": "I >= 50", "until": "I < 10", "repeat": True, "set": {"beta": "beta / 3"}}
VACCINE = {"at": 5, "every": 20, "move": ["S -> R : 0.1 * S"]}
AGES = """
infected = ["I"]  # a comment
[strata]
age = ["young", "old"]
[compartments]
S = "N - I"
I = 1
R = 0
[parameters]
N = { by = "age", value = [600, 400] }
C = { by = ["age", "age"], value = [[3, 1], [1.5, 2]] }
beta = 0.1
[flows]
infection = "S -> I : beta * S * (C @ (I / N))"
recovery = "I -> R : 0.2 * I"
"""


def packed(content):
    return base64.b64encode(content).decode()


def curve(panel, reads):
    found = next(layer for layer in panel["layers"] if layer.get("reads") == reads)
    return np.array(found["x"]), np.array(found["y"])


def test_the_web_layer_uses_only_the_public_interface():
    for file in Path(kermack.web.__file__).parent.rglob("[!_]*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("kermack"):
                presenting = ("kermack.web", "kermack.views.notebook", "kermack.views.text")
                assert node.module.startswith(presenting) or {a.name for a in node.names} <= {
                    "require",
                    "advice",
                }
            if isinstance(node, ast.Attribute) and node.attr[0] == "_" and not node.attr.endswith("__"):
                own = getattr(node.value, "id", "") == "self" or f"self.{node.attr}" in file.read_text(
                    "utf-8"
                )
                assert own or node.attr in ("_asdict", "_replace", "_fields", "_exit"), (file.name, node.attr)


def test_a_run_has_the_textbook_figures_and_curves(ask):
    reply = ask("run", set={"beta": 2, "gamma": 0.5, "I": 0.001}, until=40, incidence=True, effective=True)
    outcome = reply["outcomes"][0]
    left = brentq(lambda s: s - 0.999 * np.exp(-4 * (1 - s)), 0, 0.25)
    assert outcome["R0"] == pytest.approx(4)
    assert outcome["herd_immunity"] == pytest.approx(0.75)
    assert outcome["peak"] == pytest.approx(1 - (1 + np.log(4 * 0.999)) / 4)
    assert outcome["final_size"] == pytest.approx(0.999 - left)
    assert reply["values"]["S"] == pytest.approx(0.999)
    compartments, incidence, effective = reply["panels"]
    S, I = (curve(compartments, name)[1] for name in "SI")
    assert curve(incidence, "incidence")[1] == pytest.approx(2 * S * I)
    assert curve(effective, "R")[1] == pytest.approx(4 * S)


def test_an_answer_does_not_depend_on_earlier_requests(ask):
    requests = [{"beta": 0.9}, {"gamma": 0.4}, {"N": 100, "I": 30}, {"N": 20, "I": 2, "R": 5}, {"I": 0.5}, {}]
    for values in requests:
        expected = km.simulate("sir", set=values, until=77).peaks["I"].value
        assert ask("run", set=values, until=77)["outcomes"][0]["peak"] == pytest.approx(expected)


def test_strata_have_their_own_sliders(ask):
    model = ask("model", text=AGES)
    assert [each["name"] for each in model["quantities"]][:3] == ["N[young]", "N[old]", "beta"]
    assert model["fixed"]["parameter"] == ["C"]
    for old in (5, 7):
        reply = ask("run", text=AGES, set={"I[old]": old, "N[young]": 900}, incidence=True)
        assert [reply["values"][name] for name in ("S[young]", "S[old]")] == [899, 400 - old]
    first = 0.1 * np.array([899, 393]) @ np.array([[3, 1], [1.5, 2]]) @ [1 / 900, 7 / 400]
    assert curve(reply["panels"][1], "incidence")[1][0] == pytest.approx(first)


def test_a_model_with_no_infection_still_runs(ask):
    decay = '[compartments]\nA = 5\n[flows]\nloss = "A -> : 0.1 * A"'
    assert ask("model", text=decay)["suggested"]["of"] == "A"
    reply = ask("run", text=decay, until=10, incidence=True, effective=True)
    assert reply["outcomes"][0]["R0"] is None
    assert curve(*reply["panels"], "A")[1][-1] == pytest.approx(5 / np.e)


def test_pinned_scenarios_are_drawn_and_compared(ask):
    fitted = SCHOOL | {"beta": 1.66512, "gamma": 0.44761}
    pins = [{"name": "none", "set": fitted}, {"name": "faulty", "set": {"I": 5}}]
    reply = ask("run", set=fitted | {"R": 300}, pins=pins)
    assert reply["outcomes"][-1]["averted"] == pytest.approx(742.60 - 395.98, abs=0.02)
    assert curve(reply["panels"][0], "I, none")[1].max() == pytest.approx(288.7, abs=0.5)
    assert reply["warnings"][0].startswith("faulty is left out")


def test_the_spectrum_marks_the_natural_period(ask):
    values = {"beta": 0.5, "gamma": 0.1, "mu": 0.005}
    panel = ask("run", model="sir-demography", set=values, view="spectrum")["panels"][0]
    frequency, amplitude = curve(panel, "amplitude")
    assert 1 / panel["layers"][0]["at"] == pytest.approx(146.746, abs=1e-3)
    assert 1 / frequency[amplitude.argmax()] == pytest.approx(146.746, rel=0.03)


def test_an_ensemble_follows_its_seed_and_counts_every_run(ask):
    first, again, other = (ask("run", set=SCHOOL, view="ensemble", runs=50, seed=seed) for seed in (3, 3, 4))
    assert first["panels"] == again["panels"] != other["panels"]
    assert [sum(panel["layers"][0]["y"]) for panel in first["panels"][1:]] == [50, 50]


def test_thinning_keeps_the_extremes():
    y = np.sin(np.arange(100_001.0))
    y[[777, 60_000]] = 5, -5
    x, kept = thinned(np.arange(len(y)), y)
    assert len(x) <= 2002
    assert (x[0], x[-1], kept.max(), kept.min()) == (0, 100_000, 5, -5)


@pytest.mark.parametrize(
    "request_",
    [
        {"set": SCHOOL, "interventions": [CLOSURE, VACCINE], "until": 60},
        {"text": AGES, "set": {"I[old]": 5}, "method": "discrete", "dt": 0.5},
        {"set": SCHOOL, "view": "ensemble", "runs": 5, "seed": 9, "log": True},
        {"view": "phase", "x": "R", "y": "I"},
        {"model": "sir-demography", "view": "spectrum", "skip": 200, "span": 1500},
        {"view": "sweep", "vary": "gamma", "automatic": True},
        {"view": "sensitivity", "spread": 10},
        {"model": "seir-age", "by": "age", "shares": True, "calendar": "2020-03-01", "time_unit": "week"},
    ],
    ids=["series", "own model", "ensemble", "phase", "spectrum", "sweep", "sensitivity", "strata and dates"],
)
def test_the_command_gives_the_downloaded_table(ask, request_, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.toml").write_text(ask("export", file="model", **request_)["content"])
    program, *words = shlex.split(ask("export", file="command", **request_)["command"])
    assert (program, main([*words, "--out", "out.csv"])) == ("kermack", 0)
    assert Path("out.csv").read_text() == ask("export", file="csv", **request_)["content"]
    assert Path(words[-1]).read_bytes().startswith(b"\x89PNG")


def test_a_scenario_file_is_read_by_compare_and_opens_as_it_was_saved(ask):
    def scenario(model="sir", text="", values=SCHOOL, interventions=()):
        return {"model": model, "text": text, "set": values, "interventions": list(interventions)}

    pins = [
        {"name": "closed", **scenario(interventions=[CLOSURE])},
        {"name": "baseline 2", **scenario(values={"N": 763, "I": 3}, interventions=[CLOSURE, VACCINE])},
        {"name": "by age", **scenario("", AGES.lstrip(), {"I[old]": 2})},
    ]
    state = scenario(values={"N": 500}) | {"pins": pins, "until": 80, "log": True, "view": "series"}
    text = ask("export", file="scenario", **state)["content"]
    peaks = list(km.compare(km.Scenarios.loads(text)).peak.values())
    assert peaks == pytest.approx([outcome["peak"] for outcome in ask("run", **state)["outcomes"]])
    opened = ask("open", content=packed(text.encode()))["scenario"]
    assert {key: opened[key] for key in state} == state


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_model_file_opens_as_notepad_saves_it(ask, encoding):
    text = AGES + "# Größe\n"
    assert ask("open", content=packed(text.replace("\n", "\r\n").encode(encoding)))["scenario"] == {
        "text": text
    }


def test_the_page_starts_from_what_serve_was_given(tmp_path):
    assert first_scenario("seir", {"set": ["N=763"], "at": "30: beta=beta/2"}) == {
        "model": "seir",
        "text": "",
        "set": {"N": 763},
        "interventions": [{"at": 30, "set": {"beta": "beta/2"}}],
    }
    (tmp_path / "ages.toml").write_text(AGES)
    assert first_scenario(tmp_path / "ages.toml", {})["text"] == AGES
    assert first_scenario("sir", {"time_unit": "week"})["time_unit"] == "week"
    km.Scenarios(model="sis", scenarios={"more": {"beta": 1}}).save(tmp_path / "plans.toml")
    assert first_scenario(tmp_path / "plans.toml", {})["set"] == {"beta": 1}


def test_dated_data_are_fitted_and_the_command_agrees(client, ask, tmp_path, monkeypatch, capsys):
    cases = km.simulate("sir", set={"N": 5000, "I": 5, "beta": 0.7}, until=28)["new(infection)"][1:].round()
    rows = "".join(
        f"{day + 1:02}.02.2021;A;{count:.0f}\n{day + 1:02}.02.2021;B;1\n" for day, count in enumerate(cases)
    )
    content = f"date;place;new cases\n{rows}".encode()
    request = {
        "data": "my cases.csv",
        "reading": {"where": "place=A"},
        "set": {"N": 5000, "I": 5},
        "observe": {"new cases": "new(infection)"},
        "free": ["beta"],
        "noise": "poisson",
    }
    read = ask("data", content=packed(content), **request)
    assert (read["rows"], read["first_rows"][0]) == (28, ["2021-02-01", cases[0]])
    *progress, reply = map(
        json.loads, client.post("/api/fit", json=request | {"content": packed(content)}).iter_lines()
    )
    assert progress and all(list(line) == ["progress"] for line in progress)
    assert reply["set"]["beta"] == pytest.approx(0.7, rel=0.005)
    assert reply["panels"][0]["layers"][-1]["x"][0] == 18659  # days from 1970 to the first row

    monkeypatch.chdir(tmp_path)
    Path("my cases.csv").write_bytes(content)
    assert (
        main([*shlex.split(ask("export", file="command", view="fit", **request)["command"])[1:], "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["estimates"]["beta"]["value"] == reply["estimates"][0]["value"]
