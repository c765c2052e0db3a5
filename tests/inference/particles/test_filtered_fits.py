"""Fits by the particle filter, against exact likelihoods and known truths."""

import functools
import pickle

import numpy as np
import pytest
from inference.particles.forward import DAILY, TINY, forward, jumps, poisson
from inference.particles.published import CONSETT
from inference.particles.small_outbreaks import R0, SETTINGS, reports, sir
from scipy import interpolate, stats

import kermack as km

ROWS = {"day": range(1, 11), "cases": DAILY}
EXACT = {"observe": "cases ~ poisson(new(infection))", "method": "exact", "free": "beta"}
BETAS = np.geomspace(0.1, 6, 4000)
HALF = stats.chi2.ppf(0.95, 1) / 2


@functools.cache
def exact_curve():
    knots = np.geomspace(BETAS[0], BETAS[-1], 20)
    scores = [forward([jumps(beta)] * 10, poisson(DAILY)) for beta in knots]
    return interpolate.CubicSpline(np.log(knots), scores)(np.log(BETAS))


def interval_of(scores, values):
    inside = values[scores > scores.max() - HALF]
    return values[scores.argmax()], inside[0], inside[-1]


@pytest.fixture(scope="module")
def tiny():
    return km.fit(TINY.set(beta=0.2), ROWS, forecast=2, **EXACT)


def test_the_estimate_and_its_interval_are_those_of_the_exact_likelihood(tiny):
    assert tiny.estimates["beta"] == pytest.approx(interval_of(exact_curve(), BETAS), rel=0.04)
    assert tiny.derived["R0"] == pytest.approx(np.divide(tiny.estimates["beta"], 0.3), rel=0.01)
    assert tiny.log_likelihood == pytest.approx(exact_curve().max(), abs=4 * tiny.standard_error)
    assert tiny.aic == pytest.approx(2 - 2 * tiny.log_likelihood)
    assert not tiny.warnings


def test_it_says_what_it_picked(tiny):
    fields = tiny.to_dict()
    assert fields["filter"].keys() >= {"particles", "starts", "iterations", "passes"}
    assert 0 < fields["standard_error"] < 0.1
    assert "Iterated filtering took 4 starts" in str(tiny)


@pytest.mark.parametrize("kind", ["fit", "traces", "profiles", "residuals"])
def test_its_plots(tiny, kind, tmp_path):
    panels = np.ravel(tiny.plot(kind=kind))
    assert any(panel.lines for panel in panels)


def test_it_survives_pickling(tiny):
    again = pickle.loads(pickle.dumps(tiny))
    assert again.estimates == tiny.estimates
    assert again.band("2 * S").value[0] <= 36


def test_the_threads_and_a_cluster_change_nothing(tiny):
    distributed = pytest.importorskip("distributed")
    assert km.fit(TINY.set(beta=0.2), ROWS, forecast=2, threads=1, **EXACT).to_dict() == tiny.to_dict()
    with distributed.Client(n_workers=2, processes=False, dashboard_address=None) as client:
        assert (
            km.fit(TINY.set(beta=0.2), ROWS, forecast=2, scheduler=client, **EXACT).to_dict()
            == tiny.to_dict()
        )


def test_the_posterior_is_that_of_the_exact_likelihood():
    fit = km.fit(TINY, ROWS, prior="beta ~ lognormal(-1, 0.5)", sample=600, seed=1, **EXACT)
    density = np.exp(exact_curve()) * stats.norm.pdf(np.log(BETAS), -1, 0.5)
    mean, flat = (np.average(BETAS, weights=each) for each in (density, np.exp(exact_curve()) * BETAS))
    error = fit.posterior["beta"].std() / np.sqrt(fit.mixing["beta"].ess_bulk)
    assert abs(fit.estimates["beta"].value - mean) < 4 * error < abs(fit.estimates["beta"].value - flat)
    assert fit.mixing["beta"].rhat < 1.01
    pytest.importorskip("xarray")
    assert fit.to_arviz()["posterior"]["R0"].shape == fit.posterior["beta"].shape


def test_a_prior_without_sampling_gives_the_mode():
    fit = km.fit(TINY, ROWS, prior="beta ~ normal(0.5, 0.1)", **EXACT)
    expected = interval_of(exact_curve() + stats.norm.logpdf(BETAS, 0.5, 0.1), BETAS)
    assert fit.estimates["beta"] == pytest.approx(expected, rel=0.02)


def test_a_forecast_goes_on_from_the_filtered_state():
    """Deaths that are all seen: the likelihood is binomial, and those who are left are known."""
    model = km.Model(compartments={"X": 60}, parameters={"mu": 0.3}, flows={"death": "X -> : mu * X"})
    deaths = np.array([4, 9, 3, 7, 2, 5])
    data = {"day": range(1, 7), "deaths": deaths}
    observe = "deaths ~ binomial(new(death), 1)"
    fit = km.fit(
        model, data, observe=observe, free="mu", method="binomial", dt=1, forecast=1, levels=[0.1, 0.5, 0.9]
    )
    left, rates = 60 - np.append(0, deaths.cumsum()), np.geomspace(0.03, 0.4, 3000)
    scores = stats.binom.logpmf(deaths, left[:-1], -np.expm1(-rates[:, None])).sum(axis=1)
    assert fit.estimates["mu"] == pytest.approx(interval_of(scores, rates), rel=0.03)
    band = fit.band("X")
    assert band.low[:6].tolist() == band.high[:6].tolist() == left[1:].tolist()
    below = np.average(
        stats.binom.cdf(np.arange(31)[:, None], 30, -np.expm1(-rates)), axis=1, weights=np.exp(scores)
    )
    quantiles = [each[0] for each in fit.forecast["deaths"].quantiles.values()]
    assert quantiles == pytest.approx(below.searchsorted([0.1, 0.5, 0.9]), abs=1)


def test_free_first_cases_and_r0_give_a_model_that_runs():
    data = reports(np.random.default_rng(3), 1000, 3, 50)
    fit = km.fit(
        sir(1000, 10),
        data,
        observe="cases ~ binomial(new(infection), 0.6)",
        free="R0,I",
        method="binomial",
        dt=1,
    )
    assert fit.estimates["R0"].low < R0 < fit.estimates["R0"].high
    assert fit.estimates["I"].low < 3 < fit.estimates["I"].high
    assert km.simulate(fit.model, method="binomial", seed=1)["I"][0] == fit.estimates["I"].value


TOWN = km.Model(
    start="2024-01-01",
    strata={"age": ["young", "old"]},
    infected=["I"],
    compartments={"S": "4000 * share", "I": 5, "R": 0},
    parameters={"beta": 0.5, "cut": 0.4, "lag": 4, "sigma": 0.25, "share": 0.8},
    flows={
        "infection": {"flow": "S -> I : beta * S * sum(I) / 8000", "noise": "sigma"},
        "recovery": {"flow": "I -> R : 0.2 * I", "stages": 2},
    },
    interventions=[{"at": "2024-01-25", "set": {"beta": "beta * cut"}}],
    observations={"cases": "poisson(0.5 * delay(new(infection), lag, 2))", "ward": "poisson(0.1 * I)"},
)


def test_dates_strata_stages_an_intervention_a_delay_and_noise_together():
    run = km.simulate(TOWN, method="binomial", dt=1, until=40, seed=4)
    data = {"date": run.dates[1:], "cases": run["cases"][1:], "ward": run["ward"][1:]}
    truth = {"beta": 0.5, "cut": 0.4, "lag": 4, "sigma": 0.25}
    fit = km.fit(
        TOWN.set(beta=0.3, cut=0.9, lag=6, sigma=0.1),
        data,
        free=list(truth),
        method="binomial",
        dt=1,
        particles=400,
    )
    for name, value in truth.items():
        assert abs(fit.estimates[name].value - value) < 3 * fit.standard_errors[name]
        assert fit.standard_errors[name] < value / 2
    assert (fit.Rt.low[26:] < 1).all()
    assert fit.plot() is not None


def test_weekdays_leave_rt_alone():
    law = "cases ~ poisson(weekday(new(infection)) + 0.01)"
    model = km.load("sir").set(N=500, I=5, beta=0.6, gamma=0.2)
    run = km.simulate(model, method="binomial", dt=1, until=28, seed=2, start="2021-03-01")
    data = {"date": run.dates[1:], "cases": run["new(infection)"][1:]}
    fit = km.fit(
        model, data, observe=law, free="beta", method="binomial", dt=1, particles=200, start="2021-03-01"
    )
    assert fit.Rt.value[-1] == pytest.approx(fit.derived["R0"].value * run.final["S"] / 500, rel=0.3)


def test_a_drift_follows_a_fall_in_transmission():
    town = sir(20_000, 20)
    run = km.simulate(
        town,
        at="20: beta=0.18",
        method="binomial",
        dt=1,
        until=40,
        seed=2,
        observe="cases~poisson(new(infection))",
    )
    data = {"day": run.time[1:], "cases": run["cases"][1:]}
    fit = km.fit(
        town,
        data,
        observe="cases~poisson(new(infection))",
        drift="beta every 4",
        method="binomial",
        dt=1,
        particles=500,
        forecast=3,
    )
    path = fit.drift["beta"]
    assert (path.value[8], path.value[32]) == pytest.approx((0.45, 0.18), rel=0.2)
    assert fit.estimates["step[beta]"].low > 0.02
    assert np.interp(
        33, *map(np.array, [fit.model.to_dict()["parameters"]["beta"][k] for k in ("times", "values")])
    ) == pytest.approx(path.value[32], rel=0.05)


def test_a_free_start():
    """Arrivals at a known rate, from a day that is not."""
    model = km.Model(compartments={"X": 0}, flows={"arrival": "-> X : 4"})
    data = {"day": [30, 32], "seen": [50, 57]}
    fit = km.fit(
        model, data, observe="seen ~ binomial(X, 1)", free="start", start=20, method="exact", particles=5000
    )
    starts = np.linspace(0, 29, 3000)
    assert fit.estimates["start"] == pytest.approx(
        interval_of(stats.poisson.logpmf(50, 4 * (30 - starts)), starts), abs=0.3
    )


def test_too_few_particles_are_warned_of():
    data = reports(np.random.default_rng(3), 100_000, 5, 35)
    fit = km.fit(
        sir(100_000, 5),
        data,
        observe="cases ~ poisson(0.6 * new(infection))",
        free="beta",
        method="binomial",
        dt=1,
        particles=6,
    )
    assert any("Monte Carlo error is too large" in each for each in fit.warnings)


def test_a_fit_can_be_cancelled():
    def listener(task, fraction):
        if task == "Iterated filtering":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), km.progress(listener):
        km.fit(TINY, ROWS, **EXACT)


def test_measles_in_consett_lies_on_a_ridge(real_data):
    fit = km.fit(
        CONSETT.set(beta=15, S=2280, rho=0.5),
        real_data / "measles_consett_1948.csv",
        to=42,
        free="beta,S,rho",
    )
    assert fit.log_likelihood > -104.7
    assert any("beta, S" in each and "ridge" in each for each in fit.warnings)
    assert fit.estimates["S"].high < 38_000


def warns_of_chance(model, data, **options):
    fit = km.fit(model, data, observe="cases=0.6*new(infection)", noise="negbin", **options)
    return any("times too narrow" in each and "--method binomial" in each for each in fit.warnings)


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_ode_says_when_chance_matters(setting):
    (people, first, days, free), rng = SETTINGS[setting], np.random.default_rng(1)
    assert all(
        warns_of_chance(sir(people, first), reports(rng, people, first, days), free=free) for _ in range(3)
    )


def test_it_does_not_cry_wolf():
    rng = np.random.default_rng(1)
    for _ in range(3):
        data = reports(rng, 10**9, 10**5, 70)
        data["cases"] = rng.negative_binomial(10, 10 / (10 + data["cases"]))
        assert not warns_of_chance(sir(1e9, 1e5), data, free="beta,I")


def test_a_model_in_shares_has_no_chance_to_measure():
    run = km.simulate("sir", until=60)
    data = {"day": run.time, "seen": run["I"] * np.random.default_rng(1).lognormal(0, 0.02, len(run.time))}
    assert not any(
        "Chance" in each for each in km.fit("sir", data, observe="seen=I", free="beta,gamma").warnings
    )
