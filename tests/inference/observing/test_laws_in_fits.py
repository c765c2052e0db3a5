"""Fits with a law for each column, delays, weekdays, ranges, levels and dates."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inference.outbreaks import QUICK, besides_chance, cases, sir, values, warned
from pytest import approx
from scipy import optimize, stats

import kermack as km
from kermack.inference.fitting.request import FitOptions
from kermack.model.language.observations import FIT_KEYS

FILES = Path(__file__).parents[1] / "files"
COUNTS = {"observe": "cases=new(infection)", "noise": "poisson"}
CITY = km.load("sir").set(N=1e6, I=20, gamma=0.25)
TOWN = km.load("sir").set(N=10_000, I=20, beta=0.6, gamma=0.2)
DAY = np.arange(1.0, 41)
MEAN = cases(DAY, DAY - 1)
SURVEY = {"age": [2, 5, 10, 20, 40], "tested": [80, 120, 150, 100, 60], "positive": [11, 45, 79, 83, 57]}
CATALYTIC = km.Model(
    compartments={"S": 1, "R": 0},
    parameters={"force": 0.1},
    flows={"infection": "S -> R : force * S"},
    observations={"positive": "binomial(tested, R / N)"},
    fit={"free": ["force"], "time": "age"},
)


def test_a_serosurvey():
    fit = km.fit(CATALYTIC, SURVEY, start=0)
    assert fit.estimates["force"] == approx((0.081844, 0.071613, 0.093183), rel=2e-5)
    assert fit.log_likelihood == approx(-12.1783, abs=5e-5)
    assert km.likelihood(fit.model, SURVEY, start=0).log_likelihood == approx(fit.log_likelihood)


def test_each_column_has_its_own_spread():
    laws = ["cases ~ negbin(new(infection))", "in_bed ~ poisson(I)"]
    fit = km.fit(CITY.set(N=1e5), FILES / "ward.csv", observe=laws, free="beta", forecast=1)
    low, middle, high = (fit.forecast["in_bed"].quantiles[q][0] for q in (0.025, 0.5, 0.975))
    assert (high - low) / middle < 0.08
    assert fit.estimates["size[cases]"].low < 4 < fit.estimates["size[cases]"].high
    assert not besides_chance(fit)


LAWS = {
    "poisson(new(infection))": lambda m, _: stats.poisson(m),
    "negbin(new(infection))": lambda m, k: stats.nbinom(k, k / (k + m)),
    "binomial(n, new(infection) / n)": lambda m, _: stats.binom(3000, m / 3000),
    "betabinomial(n, new(infection) / n)": lambda m, k: stats.betabinom(
        3000, m / 3000 * k, (1 - m / 3000) * k
    ),
    "normal(new(infection))": stats.norm,
    "lognormal(new(infection))": lambda m, sd: stats.lognorm(sd, scale=m),
    "student(new(infection), k * sqrt(new(infection)), 4)": lambda m, k: stats.t(4, m, k * np.sqrt(m)),
    "rounded(new(infection))": stats.norm,
}


@pytest.mark.parametrize("text", LAWS)
def test_each_law_finds_scipys_maximum_and_has_every_part_of_a_result(text):
    name = text.partition("(")[0]
    spread = {"negbin": 8, "betabinomial": 300, "lognormal": 0.3, "student": 1.5}.get(name, 10)
    seen = LAWS[text](MEAN, spread).rvs(random_state=1)
    seen = np.maximum(seen.round(), 0) if name == "rounded" else seen

    def deviance(point):
        law = LAWS[text](cases(DAY, DAY - 1, beta=np.exp(point[0])), np.exp(point[1]))
        if name == "rounded":
            return -np.log(law.cdf(seen + 0.5) - law.cdf(seen - 0.5) * (seen > 0)).sum()
        return -(law.logpmf if hasattr(law.dist, "pmf") else law.logpdf)(seen).sum()

    best = optimize.minimize(deviance, np.log([0.6, spread]), method="Nelder-Mead", options={"xatol": 1e-5})
    given = {
        "observe": f"y ~ {text}",
        "free": "beta" + ",k" * (name == "student"),
        "holdout": 0,
        "forecast": 2,
    }
    fit = km.fit(
        TOWN.declare(k=1).set(beta=0.4), {"day": DAY, "y": seen, "n": np.full(40, 3000)}, starts=8, **given
    )
    assert fit.log_likelihood == approx(-best.fun, abs=2e-4)
    assert fit.estimates["beta"].value == approx(np.exp(best.x[0]), rel=1e-4)
    assert fit.estimates["beta"].low < 0.6 < fit.estimates["beta"].high
    table = fit.to_pandas()[:40]
    assert ((table["q0.025"] <= seen + 1e-9) & (seen <= table["q0.975"]) | (seen < 0)).mean() >= 0.85
    assert len(fit.forecast["y"].time) == 2 and km.compare_fits([fit]).fits[0].noise == name
    assert 0.6 < fit._residuals.std() < 1.4


def test_a_drawn_data_set_gives_back_its_delay_weekdays_and_spread(tmp_path):
    factors = [1.4, 1.2, 1.1, 1, 1, 0.8, 0.5]
    law = "negbin(weekday(rho * delay(new(infection), wait, spread)))"
    model = TOWN.set(N=1e6).declare(rho=0.4, wait=6, spread=3).replace(start="2021-03-03")
    laws = {"cases": {"law": law, "size": 200, "weekday": factors}, "in_bed": "poisson(0.1 * I)"}
    km.simulate(model.replace(observations=laws), until=70, seed=1).to_csv(tmp_path / "run.csv")
    unknown = model.set(wait=3, spread=1, rho=0.9).replace(observations=laws | {"cases": law})
    fit = km.fit(unknown, tmp_path / "run.csv", free="beta,rho,wait,spread", starts=8)
    days = [f"weekday[cases, {day}]" for day in ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")]
    truth = {
        "beta": 0.6,
        "rho": 0.4,
        "wait": 6,
        "spread": 3,
        **dict(zip(days, factors, strict=True)),
        "size[cases]": 200,
    }
    assert list(fit.estimates) == list(truth)
    for name, (value, low, high) in fit.estimates.items():
        assert value - 1.6 * (value - low) < truth[name] < value + 1.6 * (high - value), name
    assert np.mean([fit.estimates[day].value for day in days]) == approx(1)
    assert not besides_chance(fit)
    again = km.likelihood(km.loads(fit.model.to_toml()), tmp_path / "run.csv")
    assert again.log_likelihood == approx(fit.log_likelihood) and not again.estimated


@pytest.mark.parametrize("times", [np.arange(7, 50, 7), np.array([3, 4.5, 9, 16.2, 17, 25, 31.7, 38, 44])])
def test_a_free_delay_with_weekly_and_irregular_rows(times):
    fine = km.simulate(TOWN, until=50, every=0.1)["delay(new(infection), 5, 2)"].cumsum()
    data = {"day": times, "cases": np.diff(fine[np.round(times * 10).astype(int)], prepend=0)}
    given = {
        "observe": "cases=delay(new(infection), wait, spread)",
        "param": "wait=2,spread=1",
        "free": "wait,spread",
    }
    assert values(km.fit(TOWN, data, interval="since-last", start=0, **given, **QUICK)) == approx(
        {"wait": 5, "spread": 2}, rel=2e-3
    )


def test_levels_meet_strata_by_label_and_columns_add_up():
    model = TOWN.replace(strata={"age": ["young", "old"]}).set(beta={"by": "age", "value": [0.6, 0.4]})
    both = {"old": cases(DAY, DAY - 1, beta=0.4), "young": MEAN}
    long = pd.concat(pd.DataFrame({"day": DAY, "age": age, "cases": own}) for age, own in both.items())
    given = {"free": "beta[young],beta[old]", "set": "beta[young]=0.3,beta[old]=0.3", **QUICK}
    right = {"beta[young]": 0.6, "beta[old]": 0.4}
    assert values(km.fit(model, long, by="age", observe="cases=new(infection)", **given)) == approx(
        right, rel=1e-5
    )
    lagged = long.assign(day=long["day"] + 2)
    assert values(
        km.fit(model, lagged, by="age", observe="cases=delay(new(infection), 2, 0)", start=0, **given)
    ) == approx(right, rel=1e-5)
    wide = km.fit(
        TOWN,
        {"day": DAY, "a": MEAN / 4, "b": MEAN * 0.75},
        observe="a + b=new(infection)",
        free="beta",
        set="beta=0.5",
        **QUICK,
    )
    assert values(wide) == approx({"beta": 0.6}, rel=1e-5) and list(wide.observed) == ["a + b"]
    with pytest.raises(km.InputError, match=r'(?s)"elderly".*young, old'):
        km.fit(model, long.replace("old", "elderly"), by="age", observe="cases=new(infection)", **given)


def test_a_range_is_scored_as_a_range():
    seen = np.random.default_rng(1).poisson(MEAN / 20)
    data = {"day": DAY, "cases": ["<5" if count < 5 else str(count) for count in seen]}
    given = {"observe": "cases ~ poisson(new(infection) / 20)", "censored": True}

    def score(beta):
        law = stats.poisson(cases(DAY, DAY - 1, beta=beta) / 20)
        return np.where(seen < 5, law.logcdf(4), law.logpmf(seen)).sum()

    assert km.likelihood(TOWN, data, **given).log_likelihood == approx(score(0.6))
    fit = km.fit(TOWN, data, free="beta", **given)
    assert fit.log_likelihood == approx(-optimize.minimize_scalar(lambda b: -score(b), (0.55, 0.65)).fun)
    assert [score(end) for end in fit.estimates["beta"][1:]] == approx(
        [fit.log_likelihood - 1.9207] * 2, abs=0.01
    )
    assert fit.to_pandas()["observed_high"][0] == 4 and fit.plot()


def test_priors_give_the_mode():
    arrivals = km.Model(compartments={"X": 0}, parameters={"rate": 1}, flows={"arrival": "-> X : rate"})
    data = {"day": [1, 2, 3, 4], "n": [3, 7, 4, 6]}
    fit = km.fit(
        arrivals, data, observe="n ~ poisson(new(arrival))", free="rate", prior="rate ~ gamma(21, 6)"
    )
    posterior = stats.gamma(41, scale=1 / 10)
    assert fit.estimates["rate"].value == approx(4, rel=1e-5) and "posterior's mode" in repr(fit)
    assert posterior.logpdf(fit.estimates["rate"][1:]) == approx([posterior.logpdf(4) - 1.9207] * 2, abs=0.01)
    assert fit.log_likelihood == approx(stats.poisson(4).logpmf(data["n"]).sum())
    band = fit.band("rate")
    assert band.high[0] - band.low[0] == approx(np.ptp(posterior.interval(0.95)), rel=0.2)


def test_what_was_not_observed_has_a_band():
    data = {"day": DAY, "cases": np.random.default_rng(0).poisson(MEAN)}
    fit = km.fit(TOWN, data, free="beta,gamma", of=["I", "R / N"], forecast=3, **COUNTS)
    S, I, R = sir(np.arange(1.0, 44))
    for band, right in ((fit.band("I"), I), (fit.band("R / N"), R / 1e4), (fit.Rt, 3 * S[:40] / 1e4)):
        assert ((band.low <= right) & (right <= band.high)).mean() > 0.9
    assert [end[0] for end in fit.band("beta")[1:]] == approx(fit.estimates["beta"], rel=0.01)
    assert fit.chance_growing == 0 and list(fit.to_dict()["bands"]) == ["I", "R / N"]
    assert {"Rt_low", "I_high", "R / N"} <= set(fit.to_pandas()) and len(fit.plot()) == 3


def test_the_models_fit_table_is_overruled_by_options():
    model = TOWN.replace(
        observations={"cases": "poisson(new(infection))", "deaths": "poisson(new(recovery))"},
        fit={"free": ["beta", "gamma"], "prior": ["gamma ~ normal(0.3, 0.001)"], "intervals": False},
    )
    data = {"day": DAY, "value": MEAN.round()}
    usual = km.fit(model, data, observe="value=cases")
    assert usual.estimates["gamma"].value > 0.28 and warned(usual, '"deaths" is left out')
    assert values(km.fit(model, data, observe="value=cases", free="beta")) == approx({"beta": 0.6}, rel=1e-3)
    assert set(FIT_KEYS) <= set(FitOptions.__annotations__)
    with pytest.raises(km.InputError, match='mean "free"'):
        TOWN.replace(fit={"fre": ["beta"]})


@pytest.mark.parametrize(
    ("law", "row", "words"),
    [
        ("binomial(tested, R / N)", 160, r"(?s)160 at 10, but tested is only 150.*Mend that row"),
        ("poisson(100 * R)", 7.5, r"(?s)7.5 at 10, but poisson is a law of whole counts.*normal"),
        ("lognormal(100 * R)", 0, r"(?s)0 at 10, but a log-normal.*--censored"),
        ("negbin(100 * R)", -2, r"(?s)-2 at 10.*--negative"),
        ("binomial(testd, R / N)", 5, r'(?s)"testd", which is not declared, nor a column.*"tested"'),
    ],
)
def test_impossible_rows_are_named(law, row, words):
    with pytest.raises(km.InputError, match=words):
        km.fit(CATALYTIC, SURVEY | {"positive": [11, 45, row, 83, 57]}, observe=f"positive ~ {law}", start=0)


def test_dates_in_interventions_and_tables_meet_the_data():
    lockdown = km.fit(CITY, FILES / "lockdown.csv", at="2021-03-26: beta=0.4*beta", free="beta", **COUNTS)
    mobility = km.fit(FILES / "mobility.toml", FILES / "lockdown.csv", free="beta", **COUNTS)
    for fit in (lockdown, mobility):
        assert values(fit) == approx({"beta": 0.5}, abs=5e-4) and not besides_chance(fit)
        run = km.simulate(km.loads(fit.model.to_toml()), until="2021-04-15")
        assert run["new(infection)"][1:] == approx(fit.to_pandas()["fitted"].to_numpy(), rel=1e-6)
    assert warned(
        km.fit(CITY, FILES / "lockdown.csv", at="1992: beta=0", free="beta", **COUNTS, **QUICK), "never fires"
    )


def test_rows_that_count_since_the_last():
    given = {"set": "N=40000", "free": "beta,N", "intervals": False, **COUNTS}
    assert warned(km.fit(CITY, FILES / "weekdays.csv", **given), "--interval since-last")
    assert values(km.fit(CITY, FILES / "weekdays.csv", interval="since-last", **given)) == approx(
        {"beta": 0.5, "N": 50_000}, rel=1e-3
    )


def test_a_likelihood_estimates_weekdays_alone():
    factors, run = np.array([1.4, 1.2, 1.1, 1, 1, 0.8, 0.5]), km.simulate(TOWN.set(N=1e7, I=1e4), until=14)
    data = {
        "date": np.datetime64("2021-03-01") + np.arange(14),
        "cases": run["new(infection)"][1:] * np.tile(factors, 2),
    }
    found = km.likelihood(run.model, data, observe="cases ~ normal(weekday(new(infection)), 10)")
    assert list(found.estimated.values()) == approx(factors, rel=1e-4)


def test_a_weekly_column_among_daily_rows():
    run = km.simulate(CITY.set(beta=0.5, N=50_000), until=56)
    weekly = np.full(56, np.nan)
    weekly[6::7] = run["new(infection)"][1:].reshape(8, 7).sum(axis=1)
    data = {"day": run.time[1:], "ill": run["I"][1:], "cases": weekly}
    given = {"set": "N=50000", "observe": "ill=I,cases=new(infection)", "free": "beta", **QUICK}
    assert warned(km.fit(CITY, data, **given), "only about every 7 rows")
    assert values(km.fit(CITY, data, interval="since-last", **given)) == approx({"beta": 0.5}, rel=1e-4)


def test_rows_in_weeks_and_rates_per_day():
    given = {"set": "N=50000", "free": "R0", **COUNTS}
    assert warned(km.fit(CITY, FILES / "weeks.csv", **given, **QUICK), "--data-unit week")
    fit = km.fit(CITY, FILES / "weeks.csv", data_unit="week", forecast=1, **given)
    assert values(fit) == approx({"R0": 1.75}, abs=5e-4) and not besides_chance(fit)
    assert fit.forecast["cases"].time[0] == fit.observed["cases"].time[-1] + 1


@pytest.mark.parametrize("method", ["ode", "discrete"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_free_start(method, dated):
    model = (
        CITY.set(beta="0.5 * (1 + 0.2 * cos(t / 5))")
        .declare(lockdown="2021-03-26", rho=1)
        .intervene(at="lockdown", set={"beta": "beta / 3"})
    )
    run = km.simulate(model, start="2021-02-20", until=60, method=method)
    data = {
        "day": run.dates[15:] if dated else run.time[15:],
        "cases": run["delay(new(infection), 4, 2)"][15:],
    }
    if not dated:  # the data's own clock stays, and only the initial state moves
        model = model.replace(start="2021-02-20")
    given = {
        "observe": "cases=rho * delay(new(infection), 4, 2)",
        "free": "start,lockdown",
        "method": method,
        "intervals": False,
    }
    fit = km.fit(model, data, start="2021-02-02" if dated else 9, set="lockdown=2021-03-20", **given)
    assert fit.model.parameters["lockdown"] == approx(34, abs=1e-3)
    assert abs(fit.model.start - np.datetime64("2021-02-20")) < np.timedelta64(2, "m")
    again = km.simulate(fit.model, until=60, method=method)["delay(new(infection), 4, 2)"]
    assert again[15:] == approx(data["cases"], rel=1e-3)


def test_the_start_of_ebola_in_guinea(real_data):
    model = km.load("seir").declare(beta0=0.5, k=0.01, f=0.5)
    fit = km.fit(
        model.set(N=1e6, I=1, sigma=1 / 5.3, gamma=1 / 5.61, beta="beta0 * exp(-k * max(t, 0))"),
        real_data / "ebola_west_africa_2014_althaus.csv",
        observe=["Guinea_Cases=1 + total(onset)", "Guinea_Death=f * total(recovery)"],
        free="beta0,k,f,start",
        noise="poisson",
        start="2014-01-02",
        intervals=False,
    )
    assert fit.log_likelihood >= -478.308
    assert fit.to_dict()["dates"]["start"]["value"] == fit.to_dict()["start"][:10]
