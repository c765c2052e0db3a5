"""Delays, weekdays, and runs that draw their observations."""

import numpy as np
import pytest
from inference.outbreaks import sir
from pytest import approx
from scipy import integrate, interpolate, stats

import kermack as km
from kermack.base.methods import METHODS

CITY = km.load("sir").set(N=1e6, I=20, beta=0.5, gamma=0.25)
TOWN = CITY.set(N=2000, I=20)
GRID = np.linspace(0, 80, 4001)
S, I, _ = (interpolate.CubicSpline(GRID, each) for each in sir(GRID, 0.5, 0.25, 20, 1e6))


def delayed(curve, time, mean, sd):
    law = stats.gamma((mean / sd) ** 2, scale=sd * sd / mean)
    return (
        integrate.quad(lambda share: curve(time - law.ppf(share)), 0, law.cdf(time), limit=200)[0]
        if time
        else 0
    )


def test_the_daily_reports_of_a_city():
    run = km.simulate(CITY, until=70)
    reports = run["delay(new(infection), 8, 4)"]
    assert reports[5] == approx(2.6779, abs=5e-5)
    assert reports[[20, 45, 70]] == approx([258.083, 35248.1, 3430.91], rel=3e-6)
    assert run["delay(new(infection), 8, 0)"][[20, 45]] == approx([177.374, 38891.3], rel=3e-6)


@pytest.mark.parametrize(("every", "mean", "sd"), [(7, 8, 4), (2.5, 1.5, 3), (0.3, 11.3, 0.2)])
def test_counts_and_levels_against_quadrature(every, mean, sd):
    run = km.simulate(CITY, until=61, every=every)
    rows = np.array([len(run.time) // 4, len(run.time) // 2, -1])
    counts = [delayed(lambda t: S(0) - S(t), t, mean, sd) for t in (*run.time[rows], *run.time[rows - 1])]
    assert run[f"delay(new(infection), {mean}, {sd})"][rows] == approx(
        np.subtract(counts[:3], counts[3:]), rel=1e-4
    )
    assert run[f"delay(I, {mean}, {sd})"][rows] == approx(
        [delayed(I, t, mean, sd) for t in run.time[rows]], rel=1e-4
    )


def test_a_lag_of_a_level_is_nothing_before_the_start_and_delays_add_up():
    run = km.simulate(CITY, until=40)
    assert run["delay(I, 2.5, 0)"][:5] == approx([0, 0, 0, *I([0.5, 1.5])], rel=1e-4)
    assert run["delay(I, 0, 0)"][1:] == approx(run["I"][1:])
    twice = run["delay(delay(new(infection), 4, 2), 5, sqrt(5))"]  # two gammas of one scale
    assert twice[10:] == approx(run["delay(new(infection), 9, 3)"][10:], rel=1e-4)


def test_a_delay_may_differ_by_stratum_and_by_run():
    model = CITY.replace(strata={"age": 2}).declare(wait={"by": "age", "value": [3, 9]})
    plain = km.simulate(CITY, until=40)
    right = plain["delay(new(infection), 3, 2) + delay(new(infection), 9, 2)"]
    assert km.simulate(model, until=40)["sum(delay(new(infection), wait, 2))"] == approx(right, rel=1e-6)
    swept = km.sweep(CITY.declare(wait=1), {"wait": [3, 9]}, until=40)["delay(new(infection), wait, 2)"]
    assert swept.sum(axis=0) == approx(right, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_each_engine_draws_from_its_own_run(method):
    model = TOWN.replace(start="2021-03-01", observations={"all": "binomial(delay(new(infection), 3, 0), 1)"})
    run = km.simulate(model, until="2021-04-10", method=method, seed=3, at="2021-03-10: beta=beta/2")
    assert np.abs(run["all"][3:] - run["new(infection)"][:-3]).max() < (
        1 if method in ("ode", "discrete") else 1e-9
    )
    table = run.to_pandas()
    assert table["all"].tolist() == run["all"].tolist()
    assert str(table["date"].iloc[-1])[:10] == "2021-04-10"


def test_draws_follow_the_law_and_belong_to_the_seed_and_the_run():
    given = {"observe": "cases ~ negbin(0.5 * new(infection), 4)", "until": 15, "seed": 1}
    runs, mean = (
        km.simulate(TOWN, runs=4000, **given),
        0.5 * km.simulate(TOWN, until=15)["new(infection)"][15],
    )
    last = runs["cases"][:, 15]
    assert last.mean() == approx(mean, abs=4 * last.std() / 4000**0.5)
    assert last.var() == approx(mean + mean**2 / 4, rel=0.15)
    np.testing.assert_array_equal(km.simulate(TOWN, **given)["cases"], runs["cases"][0])
    assert km.simulate(TOWN, **given | {"seed": 2})["cases"].tolist() != runs["cases"][0].tolist()
    assert runs.to_pandas()["cases"].tolist() == runs["cases"].ravel().tolist()


def test_weekdays_follow_the_calendar_and_cancel_over_a_week():
    text, dated = (
        "weekday(new(infection), 2, 1, 1, 1, 1, 1, 0)",
        TOWN.replace(start="2021-03-03"),
    )  # a Wednesday
    run = km.simulate(dated, until=14)
    assert (run[text] / np.maximum(run["new(infection)"], 1e-9))[1:8] == approx([1, 1, 1, 0, 2, 1, 1])
    weekly = km.simulate(dated, until=28, every=7)
    assert weekly[text] == approx(weekly["new(infection)"])


def test_what_cannot_be_drawn_is_said():
    model = TOWN.replace(
        observations={"positive": "binomial(tested, R / N)", "cases": "negbin(new(infection))"}
    )
    run = km.simulate(model)
    assert "--param tested=" in run.warnings[0] and "size[cases]" in run.warnings[1]
    with pytest.raises(km.InputError, match="tested"):
        run["positive"]
    whole = km.simulate(model, param="tested=50", set="size[cases]=3", seed=1)
    assert not whole.warnings and 25 < whole["positive"][-1] <= 50


def test_an_observation_takes_its_name_from_a_flow_but_not_from_a_compartment():
    run = km.simulate(TOWN, observe=["recovery ~ poisson(new(recovery))", "I ~ poisson(I)"], seed=1)
    assert list(run.to_pandas())[1:] == [
        "S",
        "I",
        "R",
        "infection",
        "true_recovery",
        "recovery",
        "observed_I",
    ]
    assert not (run["recovery"] % 1).any() and (run["I"] % 1).any()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("new(infection)", "NAME ~ LAW"),
        ("poisson(I, 2)", "gives poisson 2 values"),
        ("binomial(I)", "Write binomial(n, p)"),
        ("poisson(I) + 1", "has no law"),
        ("poisson(normal(I, 1))", "one law round the whole"),
        ("poisson(delay(I, 3))", "delay(x, mean, sd)"),
        ("poisson(delay(I, t, 1))", "changes during the run"),
        ("poisson(delay(new(infection) + 1, 3, 1))", "not in proportion"),
        ("poisson(delay(I, -3, 1))", "mean above 0"),
        ("poisson(delay(I, 3000, 10))", "past the limit"),
        ("poisson(I - 100)", "cannot be drawn at day 0"),
        ("binomial(10, I)", "chance from 0 to 1"),
    ],
)
def test_bad_observations(text, words):
    with pytest.raises(km.InputError) as caught:
        km.simulate(TOWN, observe=f"x ~ {text}", until=2500, every=10)["x"]
    assert words in str(caught.value)


def test_observations_are_shown_saved_and_missed_in_sbml(tmp_path):
    law = {"law": "negbin(weekday(new(infection)))", "size": 7, "weekday": [2, 1, 1, 1, 1, 0.5, 0.5]}
    model = TOWN.replace(observations={"new cases": law}, fit={"free": ["beta"]}, start="2020-03-01")
    assert km.loads(model.to_toml()) == model and "start = 2020-03-01\n" in model.to_toml()
    shown = km.show(model)
    assert "negbin(weekday(new(infection)))" in repr(shown) and "size 7" in repr(shown)
    assert shown.to_dict()["fit"] == {"free": ["beta"]}
    with pytest.warns(km.KermackWarning, match=r"\[observations\].*\[fit\].*calendar"):
        km.convert(model, tmp_path / "model.xml")


def test_the_new_words_take_no_name_away():
    names = {"delay": 2, "weekday": 3, "start": 4, "date": 5, "poisson": 6}
    model = TOWN.declare(names).set(beta="delay * weekday * start / date / poisson").replace(outputs=["date"])
    assert model.parameters["beta"] == approx(0.8)
    assert list(km.simulate(model, start="2020-01-01").to_pandas())[:2] == ["time", "calendar_date"]
