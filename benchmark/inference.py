"""Two published posteriors with many correlated unknowns, and the coverage of a full observation model."""

import os
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import odeint
from timing import agree, timed

import kermack as km

DATA = Path(os.environ.get("KERMACK_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
ABSENT = {"skipped": "its data are absent; see docs/benchmark.md"}


def _sampled(model, data, priors, **options):
    """The fit, the medians of its draws, and how long it took to mix."""
    free = [name for name in priors if "size" not in name]
    took, fit = timed(lambda: km.fit(model, data, free=free, prior=priors, sample=True, seed=1, **options))
    figures = {
        "ours": took,
        "rhat": max(each.rhat for each in fit.mixing.values()),
        "effective_size": round(min(each.ess_bulk for each in fit.mixing.values())),
        "warnings": " ".join(fit.warnings) or None,
    }
    agree("R-hat", figures["rhat"] - 1, 0.015)
    return fit, {name: float(np.median(draws)) for name, draws in fit.posterior.items()}, figures


def switzerland():
    """Grinsztajn and others (2021): daily reports and one serosurvey. They found that about 3% were reported."""
    if not (path := DATA / "covid_switzerland_2020.csv").exists():
        return ABSENT
    reports = pd.read_csv(path)["report_dt"].to_numpy()[:-1]
    daily = pd.DataFrame({"day": np.arange(len(reports)) + 2.0, "cases": reports})
    data = pd.concat([daily, pd.DataFrame({"day": [95.5], "positive": [83]})])
    model = km.Model(
        infected=["E", "I"],
        compartments={"S": "N - E - I", "E": 5, "I": 5, "R": 0},
        parameters={"N": 8.57e6, "beta": 2, "gamma": 0.4, "a": 0.4, "eta": 0.4, "nu": 5, "xi": 1, "p": 0.1},
        definitions={"control": "eta + (1 - eta) / (1 + exp(xi * (t - 42 - nu)))"},
        flows={
            "infection": "S -> E : beta * control * S * I / N",
            "onset": "E -> I : a * E",
            "recovery": "I -> R : gamma * I",
        },
        observations={"cases": "negbin(p * new(onset))", "positive": "binomial(775, R / N)"},
    )
    priors = {
        "beta": "normal(2, 1)",
        **dict.fromkeys(("gamma", "a"), "normal(0.4, 0.5)"),
        **dict.fromkeys("EI", "normal(0, 10)"),
        "p": "beta(1, 2)",
        "eta": "beta(2.5, 4)",
        "nu": "exponential(0.2)",
        "xi": "uniform(0.5, 1.5)",
        "1/size[cases]": "exponential(5)",
    }
    fit, medians, figures = _sampled(model, data, priors, start=0)
    ratio = float(np.median(fit.posterior["beta"] / fit.posterior["gamma"]))
    found = {"p": medians["p"], "nu": medians["nu"], "beta/gamma": ratio}
    error = np.abs(np.array([*found.values()]) / (0.032, 7.6, 3.0) - 1).max()
    ends = {"p_low": fit.estimates["p"].low, "p_high": fit.estimates["p"].high}
    return figures | found | ends | {"error": agree("The Swiss medians", error, 0.1)}


def germany():
    """Dehning and others (2020): three changes of transmission, a lag and a weekly dip, in daily steps."""
    if not (path := DATA / "covid_germany_2020_jhu.csv").exists():
        return ABSENT
    scales = {"l0": 0.4, "l1": 0.2, "l2": 0.125, "l3": 0.0625, "d1": 3, "d2": 3, "d3": 3, "mu": 0.125, "D": 8}
    ramps = " + ".join(f"(l{i} - l{i - 1}) * min(max((t - t{i}) / d{i}, 0), 1)" for i in (1, 2, 3))
    lagged = "delay(new(infection), D, 0)"
    dip = "1 - (1 - f) * (1 - abs(sin(pi * (t - 2020-03-02) / 7 + phi / 2)))"
    model = km.Model(
        infected=["I"],
        start="2020-02-15",
        compartments={"S": "N - I", "I": 50, "R": 0},
        parameters={"N": 83e6, "t1": 23, "t2": 30, "t3": 37, "sigma": 10, "f": 0.7, "phi": 1, **scales},
        flows={"infection": f"S -> I : (l0 + {ramps}) * S * I / N", "recovery": "I -> R : mu * I"},
        observations={"new_cases": f"student({lagged} * ({dip}), sigma * sqrt({lagged} + 1), 4)"},
    )
    deviations, weight = {"l": 0.5, "d": 0.3, "m": 0.2, "D": 0.2}, 0.7 * 0.3 / 0.17**2 - 1
    priors = {
        name: f"lognormal({np.log(scale)}, {deviations[name[0]]})" for name, scale in scales.items()
    } | {
        "t1": "normal(23, 3)",
        "t2": "normal(30, 1)",
        "t3": "normal(37, 1)",
        "I": "halfcauchy(100)",
        "sigma": "halfcauchy(10)",
        "f": f"beta({0.7 * weight}, {0.3 * weight})",
        "phi": f"uniform(0, {2 * np.pi})",
    }
    _, medians, figures = _sampled(
        model, path, priors, from_="2020-03-02", to="2020-04-21", method="discrete"
    )
    rates = {"l0": 0.426, "l1": 0.249, "l2": 0.153, "l3": 0.093, "mu": 0.128, "D": 11.3}
    days = {"t1": 20.8, "t2": 30.3, "t3": 37.6}
    errors = {
        "error": agree("The German rates", max(abs(medians[n] / x - 1) for n, x in rates.items()), 0.1),
        "error_in_days": agree("The German days", max(abs(medians[n] - x) for n, x in days.items()), 1),
    }
    return figures | {name: medians[name] for name in rates | days} | errors


def coverage(outbreaks=400, seed=1):
    """The share of outbreaks whose 95% interval holds the truth, for each value.

    SciPy solves an SIR epidemic among 100,000. For 70 days, its cases are reported late, by weekday and with negative
    binomial noise, and its beds with Poisson noise. The fits begin away from the truth, with four starts.
    """
    days, start, rng = np.arange(1, 71), np.datetime64("2021-02-28"), np.random.default_rng(seed)
    factors = {"Mon": 1.4, "Tue": 1.2, "Wed": 1.1, "Thu": 1.0, "Fri": 1.0, "Sat": 0.8, "Sun": 0.5}
    truth = {"beta": 0.5, "gamma": 0.25, "rho": 0.4, "wait": 6, "size[cases]": 20, "R0": 2}
    truth |= {f"weekday[cases, {day}]": factor for day, factor in factors.items()}

    def slope(y, t):
        infection = truth["beta"] * y[0] * y[1] / 1e5
        return -infection, infection - truth["gamma"] * y[1]

    fine = np.arange(7001) / 100
    well, ill = odeint(slope, (1e5 - 50, 50), fine, rtol=1e-10, atol=1e-10).T
    arrived = np.convolve(-np.diff(well), stats.gamma(4, scale=1.5).cdf(fine[1:] - 0.005))[days * 100 - 1]
    mean = truth["rho"] * np.diff(arrived, prepend=0) * np.tile([*factors.values()], 10)
    model = km.load("sir").set(N=1e5, I=50, beta=0.7, gamma=0.35).declare(rho=0.6, wait=4)
    laws = ["cases ~ negbin(weekday(rho * delay(new(infection), wait, 3)))", "beds ~ poisson(0.02 * I)"]
    hits = Counter()
    for _ in range(outbreaks):
        cases, beds = rng.negative_binomial(20, 20 / (20 + mean)), rng.poisson(0.02 * ill[days * 100])
        data = {"date": start + days, "cases": cases, "beds": beds}
        fit = km.fit(model, data, observe=laws, free="beta,gamma,rho,wait", starts=4)
        found = fit.estimates | fit.derived
        hits.update({name: int(found[name].low <= x <= found[name].high) for name, x in truth.items()})
    shares = {name: hits[name] / outbreaks for name in truth}
    ends = {"lowest": min(shares.values()), "highest": max(shares.values())}
    return {"outbreaks": outbreaks, "shares": shares} | ends
