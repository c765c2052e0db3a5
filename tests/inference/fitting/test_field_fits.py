"""Fits to the kinds of file that analysts have."""

from pathlib import Path

import numpy as np
import pytest
from inference.outbreaks import QUICK, sir, warned
from pytest import approx

import kermack as km

FILES = Path(__file__).parents[1] / "files"
SIR = km.load("sir").set(N=1e5, I=5, gamma=0.25)
COUNTS = {"observe": "cases=new(infection)", "noise": "poisson"}


@pytest.mark.parametrize("since", ["max(0, t - 14)", "(t - min(t, 14))", "(abs(t - 14) + t - 14) / 2"])
def test_control_that_starts_on_a_day(since):
    model = SIR.declare(b=0.6, k=0.3).set(beta=f"b * exp(-k * {since})")
    fit = km.fit(model, FILES / "control.csv", free="b,k", **COUNTS, **QUICK)
    assert fit.log_likelihood == approx(-462.546, abs=6e-4)


def test_an_interval_takes_in_every_branch():
    model = km.load("seir").set(N=284, I=2).declare(rho=0.7)
    given = {"observe": "cases=rho*new(infection)", "noise": "poisson", "free": "beta,gamma,sigma,rho"}
    fit = km.fit(model, FILES / "island.csv", **given)
    assert fit.estimates["gamma"].high > 0.52
    ends, space = fit._solution.found.ends, fit._problem.space
    for point in space.values(ends.points[ends.value < fit._solution.found.value + 3.7]):
        for value, each in zip(point, fit.estimates.values(), strict=True):
            assert each.low - 1e-9 <= value <= each.high * (1 + 1e-9)


@pytest.mark.parametrize("dip", ["(w if t % 7 == 3 else 1)", "(1 - w * sin(t)^40)"])
def test_a_curve_passes_through_the_rows_own_values(dip):
    given = {
        "observe": f"cases=new(infection) * {dip}",
        "noise": "poisson",
        "free": "beta,I,w",
        "forecast": 7,
    }
    fit = km.fit(SIR.declare(w=0.5), FILES / "sundays.csv", at="14: beta=0.2*beta", **given, **QUICK)
    table, curve = fit.to_pandas(), fit.curves["cases"]
    rows = np.isin(curve.time, table["time"].to_numpy())
    np.testing.assert_allclose(curve.fitted[rows], table["fitted"], rtol=1e-6)
    np.testing.assert_allclose(curve.prediction_high[rows], table["q0.975"], rtol=1e-6)


def test_a_name_that_is_taken_says_by_what():
    with pytest.raises(km.InputError, match="as a flow"):
        km.load("seir").declare(onset=20)


@pytest.mark.parametrize("column", ["in_bed", "total_in_bed"])
def test_beds_that_are_filling_are_no_running_total(column):
    day = np.arange(15)
    data = {"day": day, column: sir(day, 0.5, 0.25, 5, 1e5)[1].round()}
    assert not warned(km.fit(SIR, data, observe={column: "I"}, free="beta", **QUICK), "cumulative")
