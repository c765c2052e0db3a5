"""The built-in models against worked answers."""

import json
import math

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.optimize import brentq

import kermack as km

MEASLES = {"beta": 1000, "sigma": "365 / 8", "gamma": 73, "mu": 0.02}


def endemic(result):
    (found,) = [each for each in result.equilibria if each.kind == "endemic"]
    return found


@pytest.mark.parametrize(
    ("immune", "peak", "day", "ever"),
    [(0, 288.71, 6.377, 742.60), (50, 252.63, 6.844, 688.15), (300, 91.34, 11.185, 395.98)],
)
def test_vaccinating_the_school(immune, peak, day, ever):
    result = km.analyze("sir", set={"N": 763, "I": 1, "R": immune, "beta": 1.66512, "gamma": 0.44761})
    assert approx(3.72, abs=5e-5) == result.R0
    assert result.R_initial == approx(result.R0 * (762 - immune) / 763)
    assert result.herd_immunity == approx(0.7312, abs=5e-5)
    assert result.peaks["I"] == approx((day, peak), rel=1e-4)
    assert result.final_size + 1 == approx(ever, abs=0.01)
    assert result.extinction == approx(763 / (763 - immune) / result.R0)


def test_the_effective_number_is_one_at_the_peak():
    model = km.load("sir").set(beta=2, gamma=0.5, I=0.001)
    result, run = km.analyze(model), km.course(model, until=20, every=4)
    assert (result.R0, result.growth_rate, result.doubling_time) == approx((4, 1.5, math.log(2) / 1.5))
    assert 0.999 - result.final_size == approx(0.0198059, abs=5e-8)
    assert run.peaks == [approx((5.43124, 0.403677), abs=5e-6)]
    assert run.crossings == [(approx(5.43124, abs=5e-6), "down")]
    assert run.R_effective == approx(4 * run["S"])
    assert result.equilibria[0].continuum


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("sir-demography", "b / (g + mu)"),
        ("sir-mortality", "(1 - rho) * b / (g + mu)"),
        ("seir-demography", "b / (g + mu) * sigma / (sigma + mu)"),
        ("seir-mortality", "(1 - rho) * b / (g + mu) * sigma / (sigma + mu)"),
    ],
)
def test_formulas(name, formula):
    found = km.analyze(name, set={"rho": 0.3, "gamma": "1 / 7"}).R0_formula
    names = {"beta": sympy.Symbol("b"), "gamma": sympy.Symbol("g")}
    assert sympy.cancel(sympy.sympify(found, names) - sympy.sympify(formula)) == 0


def test_everyone_dies():
    assert approx(0.5 / 0.205) == km.analyze("sir-demography", set={"rho": 1}).R0
    with pytest.raises(km.InputError, match="lethality"):
        km.analyze("sir-mortality", set={"rho": 1})


def test_damped_waves():
    result = km.analyze("sir-demography", set="beta=50, gamma=10, mu=0.01, I=0.01, R=0.8", until=55)
    rest = endemic(result)
    assert (rest.state["S"], rest.state["I"]) == approx((0.2002, 0.000799001))
    assert rest.eigenvalues == approx([-0.024975 + 0.631883j, -0.024975 - 0.631883j], abs=1e-6)
    assert (rest.period, rest.damping_time) == approx((9.943588, 1 / 0.024975), rel=2e-6)
    assert [peak.time for peak in result.course.peaks] == approx([15.087, 28.047, 39.736, 50.703], abs=5e-4)
    assert result.course.gaps[0] == approx(12.96, abs=5e-3)
    assert result.course.natural_period == approx(rest.period)
    assert result.final_size is None


@pytest.mark.parametrize(
    ("beta", "gamma", "mu", "period"),
    [(0.5, 0.1, 0.005, 146.746), (1.5, 1, 0.02, 64.862), (2, 1, 0.02, 45.327), (4, 1, 0.02, 26.076)],
)
def test_natural_periods(beta, gamma, mu, period):
    rest = endemic(km.analyze("sir-demography", set={"beta": beta, "gamma": gamma, "mu": mu}))
    assert (rest.verdict, rest.period) == ("stable spiral", approx(period, abs=5e-4))
    assert rest.state["S"] == approx((gamma + mu) / beta)


@pytest.mark.parametrize(
    ("beta", "mean", "true"), [(1.5, 1.28999, 1.20922), (2, 1.71999, 1.6123), (4, 3.43997, 3.22459)]
)
def test_the_periodic_threshold(beta, mean, true):
    values = {"beta": beta, "sigma": 1 / 7, "gamma": 1, "mu": 0.02, "amplitude": 1, "period": 10 * math.pi}
    result = km.analyze("seir-seasonal", set=values)
    assert (result.R0_averaged, result.R0) == approx((mean, true), abs=5e-6)
    start = result.orbit.state
    again = km.simulate("seir-seasonal", set=values | start, until=10 * math.pi, rtol=1e-11)
    assert again.final == approx(start, rel=1e-6)


def test_measles():
    result = km.analyze("seir-demography", set=MEASLES)
    assert (result.R0, endemic(result).period) == approx((13.68888, 2.355891), abs=5e-6)


def test_the_annual_cycle_of_measles_doubles():
    model = km.load("seir-seasonal").set(MEASLES, period=1, S=0.06, E=0.001, I=0.001)

    def orbit(amplitude):
        return km.analyze(model.set(amplitude=amplitude)).orbit

    assert orbit(0.1).multipliers[:2] == approx([-0.8466 + 0.3017j, -0.8466 - 0.3017j], abs=1e-4)
    assert orbit(0.156025).stable
    assert orbit(0.156035).verdict == orbit(0.28).verdict == "unstable (period doubling)"


@pytest.mark.parametrize(("number", "size"), [(1.5, 0.582812), (2, 0.796812)])
def test_final_size(number, size):
    assert km.analyze("sir-scaled", set={"R0": number, "I": 1e-12}).final_size == approx(size, abs=5e-7)


@pytest.mark.parametrize("number", [0.5, 1, 1.01, 40])
def test_final_size_near_the_threshold_and_far_from_it(number):
    start = 1 - 1e-6
    truth = brentq(lambda z: z + start * np.expm1(-number * (z + 1e-6)), 0, 1, xtol=1e-20)
    assert km.analyze("sir-scaled", set={"R0": number, "I": 1e-6}).final_size == approx(truth, rel=1e-7)


def test_attack_rates_by_age(real_data):
    levels = [f"{age}-{age + 4}" for age in range(0, 75, 5)] + ["75+"]
    people = {
        "by": "age",
        "file": str(real_data / "un_population_by_age_2020_GBR.csv"),
        "combine": "sum",
        "scale": 1000,
    }
    model = km.Model(
        infected=["I"],
        strata={"age": levels},
        compartments={"S": "N - I", "I": "1e-10 * N", "R": 0},
        parameters={
            "N": people,
            "C": {"by": ["age", "age"], "file": str(real_data / "prem2021_GBR_all_16x16.csv")},
            "beta": 1,
            "gamma": 1,
        },
        flows={"infection": "S -> I : beta * S * (C @ (I / N))", "recovery": "I -> R : gamma * I"},
    )
    assert approx(14.38089, abs=5e-6) == km.analyze(model).R0
    result = km.analyze(km.calibrate(model, R0=2))
    assert result.attack_rate == approx(0.67389, abs=5e-6)
    assert [result.attack_rates[age] for age in ("0-4", "15-19", "75+")] == approx(
        [0.68737, 0.90941, 0.39069], abs=5e-6
    )


def test_json_and_summaries():
    result = km.analyze(km.load("sir").replace(name="<b>"), efficacy=0.5)
    fields = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert {"R0", "R0_formula", "R_initial", "herd_immunity", "final_size", "equilibria", "warnings"} <= set(
        fields
    )
    assert all(hasattr(result, key) for key in fields)
    assert fields["equilibria"][0]["eigenvalues"] == [approx([0.3, 0]), [0, 0]]
    assert result.coverage is None
    assert "even everyone is not enough" in repr(result)
    assert r"\frac{\beta}{\gamma}" in result._repr_html_()
    assert "<b>" not in result._repr_html_()
    assert list(result.to_pandas())[:3] == ["time", "R_effective", "S"]


def test_the_plot_marks_peak_and_crossing():
    import matplotlib.pyplot as plt

    result = km.analyze("sir")
    marks = [line.get_xydata()[0] for ax in result.plot() for line in ax.lines if len(line.get_xdata()) == 1]
    plt.close("all")
    assert marks == [approx(result.peaks["I"], rel=1e-5), approx((result.peaks["I"].time, 1), rel=1e-5)]
