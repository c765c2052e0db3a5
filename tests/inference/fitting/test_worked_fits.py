"""Fits whose answers were computed apart from the product."""

import json

import pytest
from inference.outbreaks import SCHOOL, besides_chance, school, values, warned
from pytest import approx

import kermack as km

PRIORS = ["beta~normal(2,1)", "gamma~normal(0.4,0.5)", "1/size~exponential(5)"]


def test_the_boarding_school():
    fit = school()
    assert values(fit) == approx({"beta": 1.66512, "gamma": 0.44761}, abs=5e-6)
    assert fit.sse == approx(4091.98, abs=0.005)
    assert fit.standard_errors == approx({"beta": 0.0247, "gamma": 0.0151}, abs=5e-5)
    assert fit.derived["R0"] == approx((3.7200, 3.479, 3.976), abs=5e-4)
    assert fit.derived["herd_immunity"].value == approx(0.7312, abs=5e-5)
    assert fit.aic == approx(6 - 2 * fit.log_likelihood)
    assert besides_chance(fit) == []
    printed = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert printed["estimates"]["beta"].keys() == printed["derived"]["R0"].keys() == {"value", "low", "high"}
    assert all(text in repr(fit) for text in ("1.665", "0.4476", "3.72", "73.1%"))


def test_R0_is_free_in_a_model_that_lacks_it():
    fit = school(free="R0,gamma")
    assert fit.estimates["R0"] == approx((3.7200, 3.479, 3.976), abs=5e-4)
    assert fit.derived["beta"] == approx(school().estimates["beta"], rel=1e-4)
    assert fit.model.parameters["beta"] == approx(1.66512, abs=1e-5)


def test_the_other_reading_in_continuous_time():
    fit = school(SCHOOL.set(I=3), "boarding-school-14", intervals=False)
    assert values(fit) == approx({"beta": 1.69174, "gamma": 0.45602}, abs=1e-5)
    assert fit.sse == approx(4117.95, abs=0.005)


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
def test_the_discrete_fit_escapes_its_local_minima(seed):
    fit = school(SCHOOL.set(I=3), "boarding-school-14", method="discrete", seed=seed, intervals=False)
    assert values(fit) == approx({"beta": 2.03693, "gamma": 0.60915}, rel=2e-5)
    assert fit.sse == approx(43778, abs=0.5)
    assert warned(fit, "starts disagree")


def test_counts_with_dates(real_data):
    given = {"data": real_data / "flu_school_1978_outbreaks.csv", "start": "1978-01-21", "intervals": False}
    poisson, negbin = school(noise="poisson", **given), school(noise="negbin", **given)
    assert values(poisson) == approx({"beta": 1.68943, "gamma": 0.47612}, abs=1e-5)
    assert values(negbin) == approx({"beta": 1.72664, "gamma": 0.54105, "size": 11.974}, rel=5e-5)
    assert (poisson.log_likelihood, negbin.log_likelihood) == approx((-76.2891, -60.8350), abs=1e-4)
    assert warned(poisson, "overdispersed")


def test_the_posterior_of_the_school(real_data):
    data = real_data / "flu_school_1978_outbreaks.csv"
    fit = school(data=data, start="1978-01-21", noise="negbin", prior=PRIORS, sample=True, seed=1)
    for name, mean, rounding in (("beta", 1.735, 5e-4), ("gamma", 0.542, 5e-4), ("R0", 3.22, 5e-3)):
        draws = fit.posterior[name]
        assert draws.mean() == approx(mean, abs=rounding + 4 * draws.std() / 1000**0.5)
    assert fit.derived["R0"][1:] == approx((2.73, 3.83), abs=0.1)


@pytest.mark.parametrize("seed", [None, 1])
def test_the_plague_from_the_built_in_values(real_data, seed):
    fit = km.fit(
        "sir",
        real_data / "plague_bombay_1905.csv",
        time_unit="week",
        set="gamma=4.11",
        observe="mort=new(recovery)",
        free="beta,N,I",
        noise="negbin",
        seed=seed,
        intervals=False,
    )
    assert values(fit) == approx({"beta": 4.5298, "N": 49225, "I": 0.9406, "size": 48.82}, rel=1e-4)
    assert fit.log_likelihood == approx(-137.098, abs=5e-4)


def test_ebola_in_guinea(real_data):
    model = km.load("seir").declare(beta0=0.5, k=0.01, f=0.5)
    fit = km.fit(
        model.set(N=1e6, I=1, sigma=1 / 5.3, gamma=1 / 5.61, beta="beta0 * exp(-k * t)"),
        real_data / "ebola_west_africa_2014_althaus.csv",
        observe=["Guinea_Cases=1 + total(onset)", "Guinea_Death=f * total(recovery)"],
        free="beta0,k,f",
        noise="poisson",
        start="2013-12-02",
        intervals=False,
    )
    assert values(fit) == approx({"beta0": 0.26853, "k": 0.002335, "f": 0.73695}, rel=2e-4)
    assert fit.derived["R0"].value == approx(1.5064, abs=1e-4)
    assert fit.log_likelihood == approx(-478.308, abs=5e-4)
    assert warned(fit, "cumulative counts are not independent")


def test_the_negative_count_in_italy(real_data):
    with pytest.raises(km.InputError, match=r"(?s)-148 at 2020-06-20.*--negative"):
        km.fit(
            "sir",
            real_data / "ecdc_long_ddmmyyyy.csv",
            where="countriesAndTerritories=Italy",
            observe="cases=new(infection)",
            free="beta",
            noise="negbin",
        )
