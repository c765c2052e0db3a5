"""The answers that a lesson relies on: the horizon, the lessons themselves, fits, and files that come together."""

import base64
import json
import re
import shlex
from pathlib import Path

import pytest

import kermack as km
from kermack.base import advice
from kermack.cli import main
from kermack.web.answers import lessons
from kermack.web.messages.controls import FIT_CONTROLS

CITY = {"model": "seir", "set": {"N": 1e5, "I": 10}}
LOCKDOWN = {"at": 40, "until": 120, "set": {"beta": "beta / 3"}}
SCHOOL = {"set": {"N": 763, "I": 1, "beta": 1.6, "gamma": 0.45}, "data": "boarding-school", "view": "fit"}
TUTORIALS = Path(__file__).parents[3] / "docs" / "tutorials"
TIMED = km.load("sir").to_toml().replace("value = 0.5", 'file = "../rates/Beta.csv"')


def packed(text):
    return base64.b64encode(text.encode()).decode()


def fitted(client, request):
    return json.loads(client.post("/api/fit", json=request).text.splitlines()[-1])


def test_the_horizon_follows_interventions_and_pins(ask):
    locked = CITY | {"interventions": [LOCKDOWN]}
    reply = ask("run", **locked, pins=[CITY | {"name": "none"}], automatic=True)
    outcome = reply["outcomes"][-1]
    assert (round(outcome["peak"]), round(outcome["total_averted"]), reply["warnings"]) == (9766, 1419, [])
    assert outcome["averted"] == pytest.approx(1419, abs=5)
    assert ask("run", **CITY, pins=[locked], automatic=True)["chosen"] == reply["chosen"]
    assert (
        ask("run", interventions=[{"at": 2000, "set": {"beta": 1}}], automatic=True)["chosen"]["until"] > 2000
    )


def test_a_short_horizon_is_warned_of_in_the_words_of_the_page(ask):
    reply = ask("run", **CITY, interventions=[LOCKDOWN], pins=[CITY | {"name": "none"}], until=150)
    assert round(reply["outcomes"][-1]["total_averted"]) == 1419
    assert "climbs higher after day 150" in reply["warnings"][0]
    assert reply["warnings"][1].endswith("Try a later “Until”.")
    assert "never fired" in ask("run", **CITY, interventions=[LOCKDOWN], until=30)["warnings"][-1]


def test_the_warnings_of_a_pinned_scenario_are_shown(ask):
    (warning,) = km.simulate("sir", set={"S": 5}).warnings
    assert any(
        text.startswith(f"odd: {warning[:20]}")
        for text in ask("run", pins=[{"name": "odd", "set": {"S": 5}}])["warnings"]
    )


def test_each_control_that_advice_names_is_on_the_page(client):
    page = client.get("/").text.replace("&lt;", "<")
    assert {flag.split()[0] for flag in FIT_CONTROLS} <= advice.FLAGS
    assert [name for name in FIT_CONTROLS.values() if not re.search(rf">{name}\s*<", page)] == ["R₀"]


def test_every_tutorial_has_a_lesson():
    assert {each["name"] for each in lessons.listed()} == {file.stem for file in TUTORIALS.glob("*.md")}


@pytest.mark.parametrize("name", [each["name"] for each in lessons.listed()])
def test_a_lesson_runs(ask, name):
    scenario = ask("lesson", name=name)["scenario"]
    reply = ask("run", **scenario, automatic=True, by_hand=True)
    assert "error" not in reply
    assert all(reply["outcomes"])
    assert reply.get("by_hand", reply)["panels"]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (
            "seihrd",
            {"R₀": "beta", "latent period": "sigma", "infectious period": "gamma", "hospital stay": "eta"},
        ),
        ("sir-contacts", {"R₀": "contacts"}),
        ("sir-scaled", {}),
    ],
)
def test_rates_have_their_companions(ask, model, expected):
    assert {each["title"]: each["of"] for each in ask("model", model=model)["companions"]} == expected


def test_another_model_keeps_what_still_applies(ask):
    move = {"at": 3, "move": ["E -> R : 1"]}
    reply = ask(
        "carry",
        model="seir",
        set=CITY["set"] | {"sigma": 1},
        interventions=[LOCKDOWN, move],
        to={"model": "sir"},
    )
    assert (reply["set"], reply["interventions"]) == (CITY["set"], [LOCKDOWN])
    assert reply["dropped"] == ["sigma", "the intervention E -> R : 1"]
    assert (
        ask("carry", model="sir-demography", set={"rho": 0.5, "I": 0.1}, to={"model": "respiratory"})["set"]
        == {}
    )


def test_curves_by_stratum_add_up(ask):
    whole, parts = (ask("run", model="seir-age", by=by)["panels"][0]["layers"] for by in ("", "age"))
    assert sum(each["y"][40] for each in parts) == pytest.approx(whole[2]["y"][40])
    shares = ask("run", model="seir-age", by="age", shares=True)["panels"][0]["layers"]
    assert [each["y"][0] for each in shares] == pytest.approx([0.01] * 3)


def test_a_scenario_file_keeps_the_clock_and_the_methods_of_its_pins(ask):
    pin = {
        "name": "steps",
        "model": "sir",
        "text": "",
        "set": {},
        "interventions": [],
        "method": "discrete",
        "dt": 0.5,
    }
    state = {"model": "sir", "time_unit": "week", "calendar": "2020-03-01", "set": {"beta": 1}, "pins": [pin]}
    opened = ask("open", content=packed(ask("export", file="scenario", **state)["content"]))["scenario"]
    assert {key: opened[key] for key in state} == state


def test_the_score_by_hand_is_the_likelihood(ask):
    columns = {"in_bed": {"law": "rounded", "delay": "1", "spread": 0.5}}
    reply = ask("run", **SCHOOL, by_hand=True, observe={"in_bed": "I + 1"}, columns=columns)["by_hand"]
    score = km.likelihood(
        "sir", "boarding-school", set=SCHOOL["set"], observe="in_bed ~ rounded(delay(I + 1, 1, 0.5))"
    )
    rows = score.to_pandas()
    assert reply["log_likelihood"] == pytest.approx(score.log_likelihood)
    assert reply["sse"] == pytest.approx(((rows.observed - rows.expected) ** 2).sum())
    impossible = ask("run", **SCHOOL, by_hand=True, observe={"in_bed": "R"}, noise="poisson")["by_hand"]
    assert impossible["log_likelihood"] is None
    assert impossible["panels"]


def test_a_large_file_is_fitted_by_hand_through_its_extract(ask):
    rows = "".join(f"2021-03-{day:02},p{place},{day}\n" for day in range(1, 29) for place in range(300))
    asked = {
        "data": "all.csv",
        "content": packed("date,place,ill\n" + rows),
        "reading": {"where": "place=p7"},
    }
    extract, more = ask("data", **asked)["extract"], {"view": "fit", "by_hand": True, "observe": {"ill": "I"}}
    assert ask("run", **asked | extract, **more)["by_hand"] == ask("run", **asked, **more)["by_hand"]


def test_a_fit_with_a_law_and_a_forecast_agrees_with_its_command(client, ask, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    request = SCHOOL | {
        "observe": {"in_bed": "I"},
        "columns": {"in_bed": {"law": "negbin"}},
        "noise": "normal",
    }
    request |= {"free": ["beta"], "forecast": 2, "bounds": "beta=1:3", "prior": "beta ~ normal(2, 1)"}
    reply = fitted(client, request)
    assert main([*shlex.split(ask("export", file="command", **request)["command"])[1:-2], "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [row["value"] for row in reply["forecast"]] == printed["forecast"]["in_bed"]["quantiles"]["0.5"]
    assert not any("Noise" in text for text in reply["warnings"])
    assert "200" in fitted(client, request | {"forecast": 201})["error"]["hint"]


def test_a_named_file_is_sought_only_among_the_uploads(ask):
    assert ask("open", content=packed(TIMED))["error"]["missing"] == ["Beta.csv"]
    table = {"name": "beta.csv", "content": packed("time,beta\n0,0.7\n10,0.2\n")}
    reply = ask("open", content=packed(TIMED), files=[table, {"name": "more.csv", "content": packed("1")}])
    assert (km.loads(reply["scenario"]["text"]).parameters["beta"], reply["used"]) == (0.7, ["beta.csv"])
    error = ask("open", content=packed(TIMED), files=[table | {"content": packed("a\nb\n")}])["error"]
    assert "kermack-" not in json.dumps(error)
    assert "at most 20" in ask("open", content=packed(TIMED), files=[table] * 21)["error"]["message"]


def test_a_scenario_file_opens_with_its_model_and_tables(ask):
    plans = 'model = "own.toml"\n[scenarios.slow]\nset = { gamma = { file = "gamma.csv" } }\n'
    texts = {"own.toml": TIMED, "beta.csv": "time,b\n0,0.7\n9,0.2\n", "gamma.csv": "time,g\n0,0.1\n9,0.2\n"}
    files = [{"name": name, "content": packed(text)} for name, text in texts.items()]
    scenario = ask("open", content=packed(plans), files=files)["scenario"]
    assert [each["R_initial"] for each in ask("run", **scenario)["outcomes"]] == pytest.approx([3.465, 6.93])


def test_the_command_is_quoted_for_the_visitors_system(ask):
    closing = [{"when": "I >= 0.1 and t % 7 < 5", "set": {"beta": "beta / 2"}}]
    posix, windows = (
        ask("export", file="command", model="sir", view="series", interventions=closing, windows=each)
        for each in (False, True)
    )
    assert "--when 'I >= 0.1 and t % 7 < 5: beta=beta / 2'" in posix["command"]
    assert windows["command"] == posix["command"].replace("'", '"')
    assert windows["name"] == "command.cmd" and "t %% 7" in windows["content"]


def test_unlike_scenarios_are_not_subtracted(ask):
    town = {"name": "town", "model": "sir", "set": {"N": 5e4}, "interventions": []}
    reply = ask("run", model="sir", set={"N": 1e4}, pins=[town], until=100)
    assert reply["outcomes"][1]["total_averted"] is None
    assert any("populations differ" in each for each in reply["warnings"])
    reply = ask("run", model="sir-scaled", pins=[town], until=100)
    assert reply["outcomes"][0] == {}
    assert "town is left out: its time is in days, and the chart's in generations." in reply["warnings"]


def test_every_view_says_when_the_horizon_cuts_off_the_peak(ask):
    lockdown = [{"at": 15, "until": 100, "set": {"beta": "0.3 * beta"}}]
    reply = ask("run", model="sir", set={"N": 5e4, "I": 10}, interventions=lockdown, until=60, view="phase")
    assert any("climbs higher" in each for each in reply["warnings"])
