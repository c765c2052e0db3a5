"""Fitting: the speed of least squares and of sampling, and whether the intervals cover the truth."""

import warnings

import emcee
import numpy as np
from arviz_stats.base import array_stats
from scipy import special
from scipy.integrate import odeint
from scipy.optimize import curve_fit
from timing import agree, in_turn, timed

import kermack as km

BOYS = 763
PRIORS = ["beta~normal(2,1)", "gamma~normal(0.4,0.5)", "1/size~exponential(5)"]


def _slope(y, t, beta, gamma):
    infection = beta * y[0] * y[1] / BOYS
    return -infection, infection - gamma * y[1], gamma * y[1]


def _in_bed(days, beta, gamma):
    return odeint(_slope, (BOYS - 1, 1, 0), days, (beta, gamma))[:, 1]


def b5():
    """Least squares on the boarding school from (1, 0.5), with one start and no intervals."""
    model, data = km.load("sir").set(N=BOYS, I=1, beta=1, gamma=0.5), km.data("boarding-school")

    def ours():
        fit = km.fit(model, data, observe={"in_bed": "I"}, free=["beta", "gamma"], starts=1, intervals=False)
        return [each.value for each in fit.estimates.values()]

    def peer():
        return curve_fit(_in_bed, data.time, data["in_bed"], (1, 0.5))[0]

    figures = in_turn(ours, peer, calls=20)
    return figures | {"error": agree("B5", np.abs(ours() / peer() - 1).max(), 1e-4)}


def coverage(outbreaks=400, seed=1):
    """The share of simulated outbreaks whose 95% interval holds the truth, for each noise and quantity.

    An SIR epidemic among 10,000 is seen for 30 days: prevalence with normal errors, and incidence with each kind of
    count noise. The fits begin from the built-in rates, with the default starts.
    """
    truth = {"beta": 0.9, "gamma": 0.3, "I": 20, "R0": 3.0}
    people, days, rng = 10_000, np.arange(31.0), np.random.default_rng(seed)

    def slope(y, t):
        infection = truth["beta"] * y[0] * y[1] / people
        return -infection, infection - truth["gamma"] * y[1]

    well, ill = odeint(slope, (people - truth["I"], truth["I"]), days, rtol=1e-10, atol=1e-10).T
    cases = -np.diff(well)
    studies = {
        "normal": ("I", lambda: rng.normal(ill[1:], 100)),
        "poisson": ("new(infection)", lambda: rng.poisson(cases)),
        "negbin": ("new(infection)", lambda: rng.negative_binomial(10, 10 / (10 + cases))),
    }
    model, shares = km.load("sir").set(N=people), {}
    with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
        for noise, (expression, draw) in studies.items():
            hits = dict.fromkeys(truth, 0)
            for _ in range(outbreaks):
                data = {"day": days[1:], "seen": draw()}
                fit = km.fit(
                    model, data, observe={"seen": expression}, free="beta,gamma,I", noise=noise, start=0
                )
                for name, (_, low, high) in (fit.estimates | fit.derived).items():
                    if name in truth:
                        hits[name] += low <= truth[name] <= high
            shares[noise] = {name: count / outbreaks for name, count in hits.items()}
    every = [share for row in shares.values() for share in row.values()]
    return {"outbreaks": outbreaks, "shares": shares, "lowest": min(every), "highest": max(every)}


def _peer_posterior(days, counts, wanted, seed):
    """emcee as its manual sets it up: 32 walkers about the mode, the default move, and one solve per call."""

    def log_density(point):
        beta, gamma, inverse = point
        if min(point) <= 0:
            return -np.inf
        mean, size = np.maximum(_in_bed(days, beta, gamma), 1e-9), 1 / inverse
        ways = special.gammaln(counts + size) - special.gammaln(size)
        fit = (ways - size * np.log1p(mean / size) - counts * np.log1p(size / mean)).sum()
        return fit - (beta - 2) ** 2 / 2 - ((gamma - 0.4) / 0.5) ** 2 / 2 - 5 * inverse

    random = np.random.RandomState(seed)
    start = np.array([1.7, 0.5, 0.1]) * (1 + 0.03 * random.standard_normal((32, 3)))
    sampler = emcee.EnsembleSampler(32, 3, log_density)
    state = sampler.run_mcmc(emcee.State(start, random_state=random.get_state()), 100)
    sampler.reset()
    while True:
        state = sampler.run_mcmc(state, 100)
        draws = sampler.get_chain().T
        size = min(float(array_stats.ess(each)) for each in draws)
        if size >= wanted:
            return draws, size


def sampling(wanted=1000, rounds=3):
    """The boarding school's negative binomial posterior, to an effective size of 1,000 in every parameter.

    Our time is the whole of ``km.fit``, with its search for the mode; the peer is started there.
    """
    model, data = km.load("sir").set(N=BOYS, I=1), km.data("boarding-school")

    def ours(seed):
        with warnings.catch_warnings(action="ignore", category=km.KermackWarning):
            given = {"observe": "in_bed=I", "free": "beta,gamma", "noise": "negbin", "prior": PRIORS}
            return km.fit(model, data, sample=wanted, seed=seed, **given)

    first, _ = timed(lambda: ours(0))
    times, errors = [], []
    for seed in range(1, rounds + 1):
        mine, fit = timed(lambda seed=seed: ours(seed))
        theirs, (draws, size) = timed(
            lambda seed=seed: _peer_posterior(data.time, data["in_bed"], wanted, seed)
        )
        times.append((mine, theirs, theirs / mine))
        for name, other in zip(("beta", "gamma"), draws, strict=False):
            chance = other.std() * np.sqrt(1 / size + 1 / fit.mixing[name].ess_bulk)
            errors.append(abs(fit.estimates[name].value - other.mean()) / chance)
    mine, theirs, ratio = np.median(times, axis=0).tolist()
    return {
        "ours": mine,
        "peer": theirs,
        "ratio": ratio,
        "compile": max(first - mine, 0),
        "effective_size": min(each.ess_bulk for each in fit.mixing.values()),
        "error": agree("The posterior means, in Monte Carlo errors", max(errors), 4),
    }


def b13(latent):
    """A stiff SEIR. The peer is one start, so ours is too; then comes the whole fit, with its intervals."""
    model = km.load("seir").set(N=BOYS, I=1, E=0, beta=1, gamma=0.5, sigma=latent)
    data, options = km.data("boarding-school"), {"observe": {"in_bed": "I"}, "free": ["beta", "gamma"]}

    def slope(y, t, beta, gamma):
        infection = beta * y[0] * y[2] / BOYS
        return -infection, infection - latent * y[1], latent * y[1] - gamma * y[2]

    def ours():
        return [
            each.value
            for each in km.fit(model, data, starts=1, intervals=False, **options).estimates.values()
        ]

    def peer():
        return curve_fit(
            lambda days, *rates: odeint(slope, (BOYS - 1, 0, 1), days, rates)[:, 2],
            data.time,
            data["in_bed"],
            (1, 0.5),
        )[0]

    figures = in_turn(ours, peer, calls=5) | {"error": agree("B13", np.abs(ours() / peer() - 1).max(), 1e-4)}
    return figures | {"whole fit, s": timed(lambda: str(km.fit(model, data, **options)))[0]}
