"""The particle filter: its speed beside pypomp's, published likelihoods, and the coverage of its intervals."""

import os
import sys
from pathlib import Path

import numpy as np
from inference import ABSENT, DATA
from timing import agree, in_turn, per, timed

import kermack as km

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "inference" / "particles"))
from published import CONSETT, SCHOOL, london
from small_outbreaks import R0, SETTINGS, reports, sir

WEEKS = DATA / "measles_london_weekly.csv"
YEARS = {"time": "time", "start": 1949.99452430}


def b9():
    """pypomp's samplers are approximate, and in single precision."""
    if not WEEKS.exists():
        return ABSENT
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])  # before JAX starts its threads
    import jax
    import pypomp

    measles = pypomp.models.UKMeasles
    theta = pypomp.PompParameters(measles.AK_mles()["London"].to_dict() | {"mu": 0.02, "alpha": 0.976})
    theirs, model = (
        measles.pomp("London", theta, model="001", interp_method="linear", clean=True),
        london(DATA),
    )

    def peer():
        theirs.pfilter(J=2000, key=jax.random.key(1))
        return float(theirs.results()["logLik"].iloc[0])

    def ours():
        return km.likelihood(model, WEEKS, particles=2000, replicates=1, threads=1, **YEARS).log_likelihood

    figures = per(in_turn(ours, peer, rounds=3), 2000 * 730 * 7) | {
        "error": agree("B9", abs(ours() - peer()), 15)
    }
    os.sched_setaffinity(0, cores)
    return figures


def b10():
    if not (path := DATA / "measles_consett_1948.csv").exists():
        return ABSENT
    took, fit = timed(lambda: km.fit(CONSETT.set(beta=15, S=2280, rho=0.5), path, to=42, free="beta,S,rho"))
    agree("B10", -104.7 - fit.log_likelihood, 0)
    return {"ours": took, "log_likelihood": f"{fit.log_likelihood:.2f} ± {fit.standard_error:.2f}"}


def published():
    if not WEEKS.exists():
        return ABSENT
    found = {
        "Consett": (km.likelihood(CONSETT, DATA / "measles_consett_1948.csv", to=42), -104.37, 0.2),
        "school": (km.likelihood(SCHOOL, DATA / "flu_school_1978_pomp.csv", time="day", start=0), -74.1, 0.5),
        "London": (km.likelihood(london(DATA), WEEKS, particles=10_000, replicates=8, **YEARS), -3801, 2),
    }
    for name, (each, truth, most) in found.items():
        agree(name, abs(each.log_likelihood - truth), most)
    return {
        name: f"{each.log_likelihood:.2f} ± {each.standard_error:.2f}" for name, (each, _, _) in found.items()
    }


def coverage(outbreaks=200):
    """The share of 95% intervals that hold R0, by each method; and how often the ODE says that chance matters."""

    def figures(fit):
        _, low, high = fit.derived["R0"]
        return low <= R0 <= high, any("Chance matters" in each for each in fit.warnings)

    plain, found = {"observe": "cases=0.6*new(infection)", "noise": "negbin"}, {}
    thinned = {"observe": "cases ~ binomial(new(infection), 0.6)", "method": "binomial", "dt": 1}
    for name, (people, first, days, free) in SETTINGS.items():
        rng, model = np.random.default_rng(1), sir(people, first).set(beta=0.6)
        series = [reports(rng, people, first, days) for _ in range(outbreaks)]
        ode, filtered = (
            np.mean([figures(km.fit(model, d, free=free, **how)) for d in series], 0)
            for how in (plain, thinned)
        )
        found[name] = (
            f"the filter covers {filtered[0]:.1%}; the ODE covers {ode[0]:.1%}, and warns in {ode[1]:.1%}"
        )
    vast = [reports(rng, 10**9, 10**5, 70) for _ in range(outbreaks)]
    noisy = [each | {"cases": rng.negative_binomial(10, 10 / (10 + each["cases"]))} for each in vast]
    warned = np.mean([figures(km.fit(sir(1e9, 1e5), each, free="beta,I", **plain))[1] for each in noisy])
    return found | {"a billion people": f"the ODE warns in {warned:.1%}"}
