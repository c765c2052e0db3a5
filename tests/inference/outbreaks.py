"""Outbreaks solved by SciPy, apart from the product, and shorthands for fitting them."""

import numpy as np
from scipy.integrate import odeint

import kermack as km

SCHOOL = km.load("sir").set(N=763, I=1)
TOWN = km.load("sir").set(N=10_000, I=20)
QUICK = {"starts": 1, "intervals": False}


def sir(times, beta=0.6, gamma=0.2, first=20, people=10_000, start=0):
    """S, I and R at ``times``. ``beta`` may be a function of time."""

    def slope(y, t):
        infection = (beta(t) if callable(beta) else beta) * y[0] * y[1] / people
        return -infection, infection - gamma * y[1], gamma * y[1]

    return odeint(slope, (people - first, first, 0), [start, *times], rtol=1e-11, atol=1e-11, mxstep=50_000)[
        1:
    ].T


def cases(ends, begins, **rates):
    """New infections in each interval."""
    return sir(begins, **rates)[0] - sir(ends, **rates)[0]


def counts(size=None, seed=0, days=40):
    """Daily new infections in the town, with Poisson or negative binomial noise."""
    rng, day = np.random.default_rng(seed), np.arange(1.0, days + 1)
    mean = cases(day, day - 1)
    return {
        "day": day,
        "cases": rng.negative_binomial(size, size / (size + mean)) if size else rng.poisson(mean),
    }


def school(model=SCHOOL, data="boarding-school", **options):
    return km.fit(model, data, **{"observe": {"in_bed": "I"}, "free": ["beta", "gamma"]} | options)


def town(data, model=TOWN, **options):
    return km.fit(model, data, **{"observe": "cases=new(infection)", "free": "beta,gamma"} | options)


def values(fit):
    return {name: each.value for name, each in fit.estimates.items()}


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


def besides_chance(fit):
    """The warnings but that of chance, which is due wherever a few first cases are taken as known."""
    return [warning for warning in fit.warnings if not warning.startswith("Chance matters")]
