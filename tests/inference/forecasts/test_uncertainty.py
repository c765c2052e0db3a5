"""Likelihoods, intervals, posteriors and forecasts, against SciPy and closed forms."""

import numpy as np
import pytest
from inference.outbreaks import QUICK, cases, counts, school, town, values
from pytest import approx
from scipy import optimize, stats

import kermack as km
from kermack.inference.forecasts.bands import LEVELS
from kermack.inference.forecasts.scoring import weighted_interval_score
from kermack.inference.search.priors import read_priors

ARRIVALS = km.Model(compartments={"X": 0}, parameters={"rate": 1}, flows={"arrival": "-> X : rate"})
SEEN = np.array([4, 7, 3, 5, 9, 4, 6, 2])


def steady(**options):
    """A constant mean, for which every interval is known exactly."""
    return km.fit(
        ARRIVALS, {"day": np.arange(1, 9), "n": SEEN}, observe="n=new(arrival)", free="rate", **options
    )


def test_the_interval_of_a_mean_is_students():
    fit = steady(forecast=1)
    assert fit.estimates["rate"][1:] == approx(
        stats.t.interval(0.95, 7, SEEN.mean(), stats.sem(SEEN)), rel=1e-4
    )
    assert fit.log_likelihood == approx(stats.norm(SEEN.mean(), SEEN.std()).logpdf(SEEN).sum())
    law = stats.t(7, SEEN.mean(), SEEN.std(ddof=1) * (1 + 1 / 8) ** 0.5)
    for level, quantile in fit.forecast["n"].quantiles.items():
        assert law.cdf(quantile[0]) == approx(level, abs=0.03) or quantile[0] == 0


def test_profiles_agree_with_scipy():
    data = counts()
    fit = town(data, noise="poisson")

    def deviance(beta, gamma):
        mean = cases(data["day"], data["day"] - 1, beta=beta, gamma=gamma)
        return 2 * (fit.log_likelihood - stats.poisson.logpmf(data["cases"], mean).sum())

    def least(function, near):
        return optimize.minimize_scalar(function, bracket=(0.99 * near, near), tol=1e-6).fun

    assert deviance(**values(fit)) == approx(0, abs=1e-5)
    for end in (1, 2):
        beta, reproduction = fit.estimates["beta"][end], fit.derived["R0"][end]
        assert least(lambda gamma, b=beta: deviance(b, gamma), 0.2) == approx(3.8415, abs=0.01)
        assert least(lambda gamma, r=reproduction: deviance(r * gamma, gamma), 0.2) == approx(
            3.8415, abs=0.01
        )


def test_an_estimate_of_zero_has_an_upper_limit():
    fit = km.fit(
        ARRIVALS, {"day": [1, 2, 3, 4], "n": [0] * 4}, observe="n=new(arrival)", free="rate", noise="poisson"
    )
    assert fit.estimates["rate"] == approx((0, 0, 3.8415 / 8), abs=1e-3)


def test_the_posterior_is_the_conjugate_one():
    fit = steady(noise="poisson", prior={"rate": "gamma(20, 10)"}, sample=True, seed=3)
    draws, exact = fit.posterior["rate"][:, ::16].ravel(), stats.gamma(20 + SEEN.sum(), scale=1 / 18)
    assert stats.kstest(draws, exact.cdf).pvalue > 0.001
    assert stats.kstest(draws, stats.gamma(1 + SEEN.sum(), scale=1 / 8).cdf).pvalue < 1e-6
    assert fit.estimates["rate"].value == approx(exact.mean(), abs=4 * exact.std() / 1000**0.5)
    assert fit.mixing["rate"].rhat < 1.011
    assert fit.mixing["rate"].ess_bulk >= 1000
    assert fit.to_dict() == steady(noise="poisson", prior="rate~gamma(20,10)", sample=True, seed=3).to_dict()
    tree = fit.to_arviz()
    assert tree["posterior"]["rate"].dims == ("chain", "draw")
    first = stats.poisson.logpmf(SEEN, fit.posterior["rate"][0, 0])
    assert tree["log_likelihood"]["observed"].values[0, 0] == approx(first)


def test_the_posterior_of_a_normal_mean_is_students():
    draws = steady(sample=True, seed=1).posterior["rate"][:, ::16].ravel()
    assert stats.kstest(draws, stats.t(7, SEEN.mean(), stats.sem(SEEN)).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("x~normal(2, 0.5)", stats.norm(2, 0.5)),
        ("x~half-normal(2)", stats.halfnorm(scale=2)),
        ("x~lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("x~exponential(rate=5)", stats.expon(scale=0.2)),
        ("x~beta(2, 3)", stats.beta(2, 3)),
        ("x~cauchy(1, 2)", stats.cauchy(1, 2)),
        ("1/x~gamma(3, 2)", stats.invgamma(3, scale=2)),
    ],
)
def test_priors_are_scipys_up_to_a_constant(text, law):
    points = np.linspace(0.1, 0.9, 5)
    assert np.ptp(read_priors(text, ["x"])["x"].log_density(points) - law.logpdf(points)) < 1e-12


def test_the_weighted_interval_score_follows_its_definition():
    quantiles, observed = stats.norm(10, 3).ppf(LEVELS), np.array([1.0, 9, 14.5])
    total = np.abs(observed - 10) / 2
    for place, tail in enumerate(LEVELS[:4]):
        low, high = quantiles[place], quantiles[-1 - place]
        total += tail * (high - low) + np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    assert weighted_interval_score(observed, quantiles[:, None]) == approx(total / 4.5)


def test_held_out_rows_are_unseen_and_forecast_better_than_by_no_change():
    data = counts(size=30)
    fit = town(data, noise="negbin", holdout=20, forecast=23, intervals=False)
    assert values(fit) == approx(values(town(data, noise="negbin", to=20, intervals=False)), rel=1e-4)
    assert list(fit.forecast["cases"].time) == list(range(21, 44))
    score = fit.holdout["cases"]
    assert (score.rows, score.relative_wis) == (20, approx(score.wis / score.baseline_wis))
    assert score.relative_wis < 0.3
    assert score.coverage_95 >= 0.8
    table = fit.to_pandas()
    assert table["role"].value_counts().to_dict() == {"fitted": 20, "held out": 20, "forecast": 3}
    assert (table["q0.025"] <= table["low"]).all()
    assert ((table["low"] < table["fitted"]) & (table["fitted"] < table["high"])).all()
    assert fit.curves["cases"].time[-1] == 43


def test_fits_are_ranked_by_aic():
    data = counts(size=5)
    fits = {noise: town(data, noise=noise, **QUICK) for noise in ("poisson", "negbin")}
    ranking = km.compare_fits(fits)
    assert [(row.name, row.n_parameters) for row in ranking.fits] == [("negbin", 3), ("poisson", 2)]
    assert ranking.fits[1].delta_aic == approx(fits["poisson"].aic - fits["negbin"].aic)
    assert ranking.to_pandas()["weight"].sum() == approx(1)
    assert km.picture(ranking, "svg").startswith(b"<?xml")
    with pytest.raises(km.InputError, match="different observations"):
        km.compare_fits([fits["negbin"], school(**QUICK)])
