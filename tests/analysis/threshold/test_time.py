"""Rates that change with time."""

import math

import numpy as np
import pytest
from analysis.textbook import written
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.special import i0

import kermack as km
from kermack.analysis.threshold.reproduction import basic_reproduction, standing
from kermack.model.rates.seasons import forcing_period as period_of


def forcing_period(model):
    return period_of(model._system, model._inputs)


@pytest.mark.parametrize(
    ("beta", "period", "mean"),
    [
        ("1 + 0.5 * sin(t / 3)", 6 * math.pi, 1),
        ("sin(pi * t / 365)^2", 365, 0.5),
        ("abs(sin(pi * t / 10))", 10, 2 / math.pi),
        ("exp(3 * cos(2 * pi * (t - 5) / 52))", 52, i0(3)),
        ("2 if t % 7 < 5 else 0.5", 7, 11 / 7),
        ("(2 if t % 7 < 5 else 0.5) * (1 + 0.2 * cos(2 * pi * t / 365))", 2555, 11 / 7),
    ],
)
def test_period_and_mean(beta, period, mean):
    model = km.load("sir-demography").set(beta=beta)
    result = km.analyze(model)
    assert forcing_period(model) == result.period == approx(period)
    # With one infected compartment, the threshold is the mean.
    assert (result.R0, result.R0_averaged) == approx((mean / 0.205,) * 2, rel=1e-7)
    assert result.growth_rate == approx(mean - 0.205, rel=1e-7)


@pytest.mark.parametrize(
    "beta", ["exp(-t / 50)", "1 + 0.1 * sin(t) + 0.1 * sin(pi * t)", {"times": [0, 9], "values": [1, 2]}]
)
def test_rates_without_a_period_give_the_number_at_the_start(beta):
    model = km.load("sir").set(beta=beta)
    result = km.analyze(model)
    assert (result.R0, result.period, result.equilibria) == (approx(5), None, [])
    assert standing(model).label == "R0 (at the start)"
    assert "at the start" in result.warnings[0]
    with pytest.raises(km.InputError, match="do not repeat"):
        km.analyze(model, period=4)


def test_a_period_that_must_be_given():
    model = km.load("sir-demography").set(beta="1 if t - 10 * floor(t / 10) < 3 else 0.2")
    assert approx(0.44 / 0.205) == km.analyze(model, period=10).R0
    table = km.load("sir-demography").set(beta={"times": [0, 3, 10, 13, 20], "values": [1, 0.2, 1, 0.2, 1]})
    assert approx(0.44 / 0.205) == km.analyze(table, period=10).R0


def test_repeating_interventions_have_a_period():
    assert forcing_period(km.load("sirs").intervene(at=5, every=30, move="S -> R : S / 2")) == 30
    assert forcing_period(km.load("sirs")) is None


def test_seasonal_mosquitoes():
    model = written(
        "Ih Iv",
        {"Sh": 1, "Ih": 0.01, "Sv": 1, "Iv": 0},
        {"mu": 0.1},
        "Sh -> Ih : 0.2 * Iv * Sh / (Sh + Ih)",
        "Ih -> Sh : 0.05 * Ih",
        "Sv -> Iv : 0.1 * Sv * Ih / (Sh + Ih)",
        "-> Sv : 0.2 * (1 + 0.9 * cos(t / 10))",
        mortal="Sv Iv",
    )
    result = km.analyze(model)

    def slope(t, x):
        vectors = 2 + 0.9 * (math.cos(t / 10) + math.sin(t / 10))
        new = np.array([[0, 0.2], [0.1 * vectors / 1.01, 0]])
        return ((new / result.R0 - np.diag([0.05, 0.1])) @ x.reshape(2, 2)).ravel()

    end = solve_ivp(slope, (0, 20 * math.pi), np.eye(2).ravel(), rtol=1e-10, atol=1e-12).y[:, -1]
    assert np.abs(np.linalg.eigvals(end.reshape(2, 2))).max() == approx(1, abs=1e-7)
    assert approx(result.R0_averaged, rel=1e-3) != result.R0


def test_rows_may_differ_in_period_and_start():
    model = km.load("sir").declare(term=5, k=0.1)
    weekly = model.set(beta="1 if t % 7 < term else 0")
    assert basic_reproduction(weekly, ["term"], [[1], [3.5], [1]]) == approx([5 / 7, 2.5, 5 / 7])
    assert basic_reproduction(model.set(beta="exp(-k * t)"), ["k"], [[0], [1]], start=2) == approx(
        [5, 5 / math.e**2]
    )


def test_school_terms_have_a_formula_in_the_mean_rate():
    result = km.analyze("seir-demography", set={"beta": "0.6 if t % 365 < 200 else 0.3"})
    assert result.R0_formula == "sigma*mean(beta)/((gamma + mu)*(mu + sigma))"
    assert "mean" in result.R0_latex


def test_no_formula_in_means_where_they_do_not_give_the_averaged_number():
    wave = "2 if t % 10 < 5 else 1"
    model = written("I", {"S": 0.9, "I": 0.1}, {"a": wave, "b": wave}, "S -> I : a * b * S * I", "I -> S : I")
    result = km.analyze(model)
    assert (result.R0_averaged, result.R0_formula) == (approx(2.5), None)
