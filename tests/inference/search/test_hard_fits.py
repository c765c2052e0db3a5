"""Fast rates, unlike columns, kinks and very narrow intervals."""

import math
import re

import numpy as np
import pytest
from inference.outbreaks import QUICK, cases, sir, town, values, warned
from pytest import approx

import kermack as km

DAY = np.arange(1.0, 61)
EXACT = {"day": DAY, "cases": cases(DAY, DAY - 1)}
LATENT = km.load("seir").set(N=10_000, I=20, beta=0.55, gamma=0.2)


@pytest.mark.parametrize("sigma", [1500, 5000, 20_000])
def test_a_latent_period_that_is_nearly_stiff(sigma):
    fit = town(EXACT, LATENT.set(sigma=sigma), free="beta", **QUICK)
    assert values(fit) == approx({"beta": 0.6}, rel=1e-3)


@pytest.mark.parametrize("sigma", [1e5, 1e7])
def test_a_stiff_fit_has_the_intervals_of_the_model_that_it_tends_to(sigma):
    stiff, limit = town(EXACT, LATENT.set(sigma=sigma), noise="poisson"), town(EXACT, noise="poisson")
    for name, estimate in limit.estimates.items():
        assert tuple(stiff.estimates[name]) == approx(tuple(estimate), rel=1e-3)


def test_a_rate_that_grows_without_limit_leaves_the_other_intervals_whole():
    fit = town(EXACT, LATENT, free="beta,sigma", noise="poisson", starts=1)
    assert warned(fit, "sigma has no upper limit") and not warned(fit, "no effect")
    assert fit.estimates["sigma"].high == math.inf
    assert 0.58 < fit.estimates["beta"].low < 0.6 < fit.estimates["beta"].high < 0.63


@pytest.mark.parametrize(("sizes", "unlike"), [((3, 1000), True), ((3, 3), False), ((50, 50), False)])
def test_columns_of_unlike_dispersion(sizes, unlike):
    rng = np.random.default_rng(0)
    new, ill = (
        rng.negative_binomial(size, size / (size + mean))
        for size, mean in zip(sizes, (EXACT["cases"], sir(DAY)[1]), strict=True)
    )
    data = {"day": DAY, "new": new, "ill": ill}
    fit = town(data, observe="new=new(infection),ill=I", noise="negbin", **QUICK)
    assert warned(fit, '"new" is far more dispersed than "ill"') == unlike


def test_a_narrow_interval_is_printed_with_distinct_ends():
    noisy = EXACT["cases"] + np.random.default_rng(0).normal(0, 0.01, len(DAY))
    fit = town({"day": DAY, "cases": noisy}, starts=1)
    ends = re.findall(r"([\d.]+)%? to ([\d.]+)", str(fit).partition("Estimates")[2])
    assert len(ends) == 5 and all(float(low) < float(high) for low, high in ends)


def test_the_kinks_of_an_unknown_day_are_not_rival_answers():
    rng = np.random.default_rng(0)
    mean = cases(DAY, DAY - 1, beta=lambda t: 0.4 - 0.15 * np.tanh((t - 12) / 3))
    model = km.load("sir").set(N=10_000, I=20, gamma=0.2)
    options = {"param": "onset=10", "at": "onset: beta=beta/2", "free": "beta,I,onset", "intervals": False}
    for _ in range(4):
        data = {"day": DAY, "cases": rng.negative_binomial(10, 10 / (10 + mean))}
        fit = town(data, model, noise="negbin", **options)
        assert 8 < values(fit)["onset"] < 16 and not warned(fit, "nearly as well")
