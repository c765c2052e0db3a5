"""A fit says when not to trust it, and refuses bad input with a remedy."""

import math

import numpy as np
import pytest
from inference.outbreaks import QUICK, SCHOOL, besides_chance, cases, counts, school, town, warned

import kermack as km


def test_a_sound_fit_has_no_warning():
    assert besides_chance(town(counts(), noise="poisson")) == []
    assert besides_chance(town(counts(size=8), noise="negbin")) == []


def test_a_bound_is_kept_and_named():
    fit = school(bounds="gamma=0.5:")
    assert fit.estimates["gamma"][:2] == pytest.approx((0.5, 0.5))
    assert warned(fit, "gamma ended on its lower bound, 0.5")


def test_an_idle_parameter():
    fit = school(param="spare=2", free="spare", starts=1)
    assert warned(fit, "never moved")
    assert warned(fit, "spare has no effect")
    assert fit.to_dict()["estimates"]["spare"]["high"] is None


def test_parameters_that_matter_as_a_product():
    fit = school(km.load("sir-contacts").set(N=763, I=1), free="contacts,contagion,duration")
    assert warned(fit, "product contacts × contagion")
    assert fit.estimates["contacts"].high == math.inf
    assert fit.derived["R0"] == pytest.approx((3.72, 3.47, 3.99), abs=0.01)


def test_early_growth_leaves_the_population_open_above_only():
    fit = town(counts(days=6), free="beta,N", noise="poisson")
    assert 200 < fit.estimates["N"].low < 10_000
    assert fit.estimates["N"].high == math.inf
    assert warned(fit, "N (above)")


def test_the_wrong_noise_or_model():
    assert warned(town(counts(size=5), noise="poisson", **QUICK), "overdispersed")
    assert warned(town(counts(), free="gamma", **QUICK), "run in patterns")
    day = np.arange(1, 41)
    smooth = {"day": day, "cases": cases(day, day - 1).round()}
    assert warned(town(smooth, noise="negbin", intervals=False), "Use --noise poisson")


def test_cumulative_counts():
    data = counts()
    data["cases"] = data["cases"].cumsum()
    assert warned(town(data, **QUICK), "looks cumulative")
    for expression in ("total(infection)", "N - S", "R"):
        assert warned(town(data, observe=f"cases={expression}", start=0, **QUICK), "not independent")
    assert not warned(town(data, difference="cases", **QUICK), "cumulative")


def test_weeks_that_meet_a_model_in_days():
    data = {"Week": counts()["day"], "cases": counts()["cases"]}
    assert warned(town(data, **QUICK), "--time-unit week")
    assert not warned(town(data, time_unit="week", **QUICK), "--time-unit")


def test_chains_that_have_not_mixed(monkeypatch):
    monkeypatch.setattr("kermack.inference.posterior.sampling._MOST_RUNS", 100)
    assert warned(school(param="spare=2", free="beta,gamma,spare", sample=True, seed=1), "have not mixed")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observe": None}, "what the data measure"),
        ({"observe": "in_bd=I"}, "in_bed"),
        ({"observe": "in_bed=J"}, "not declared"),
        ({"observe": {"in_bed": 3}}, "Give an expression"),
        ({"observe": ["in_bed=I", "in_bed=R"]}, "twice"),
        ({"observe": "in_bed=total(infection)", "noise": "poisson"}, "earlier --start"),
        ({"free": None}, "what to estimate"),
        ({"free": "bta"}, 'mean "beta"'),
        ({"free": 3}, "Give text"),
        ({"free": "R0,beta"}, "cannot both be free"),
        ({"noise": "poison"}, 'mean "poisson"'),
        ({"particles": 100}, "takes no --particles"),
        ({"dt": 0.5}, "takes no --dt"),
        ({"method": "discrete", "dt": 0.3}, "whole number of steps"),
        ({"difference": "in_bed"}, "new(...)"),
        ({"negative": "drop"}, "missing, zero or merge"),
        ({"start": "soon"}, "times are numbers"),
        ({"start": 20}, "no values left"),
        ({"to": 1}, "too few"),
        ({"holdout": 15}, "leaves none"),
        ({"forecast": 10**9}, "whole number"),
        ({"starts": 0}, "whole number"),
        ({"sample": "yes"}, "whole number"),
        ({"bounds": "beta=3:1"}, "no room"),
        ({"bounds": {"beta": 3}}, "LOW:HIGH"),
        ({"bounds": "N=1:2"}, "not free"),
        ({"prior": "beta~normal(2)", "sample": True}, "normal(mean, sd)"),
        ({"prior": "beta~normal(2,-1)", "sample": True}, "above 0"),
        ({"prior": "beta~norml(2,1)", "sample": True}, 'mean "normal"'),
        ({"prior": "beta~uniform(-2,-1)", "sample": True}, "no room"),
        ({"forcast": 3}, 'mean "forecast"'),
        ({"data": {"day": [1, 2, 3, 4], "in_bed": [0] * 4}}, "every value to fit is 0"),
        ({"model": "sir"}, "population of 1"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(km.InputError) as caught:
        school(**QUICK | options)
    assert words in str(caught.value)


def test_a_model_that_never_runs_says_why():
    with pytest.raises(km.ComputationError, match="negative rate"):
        school(SCHOOL.replace(flows={**SCHOOL.flows, "recovery": "I -> R : -gamma * I"}), starts=2)
    with pytest.raises(km.ComputationError, match=r"not finite at 0"):
        school(observe="in_bed=I / R", starts=2)


def test_a_default_number_of_first_cases_is_pointed_out():
    def fit(free):
        return km.fit("sir", "boarding-school", set="N=763", observe="in_bed=I", free=free, **QUICK)

    assert warned(fit("beta,gamma"), "takes I to start at 0.01 * N")
    assert not warned(fit("beta,gamma,I"), "takes I to start")
