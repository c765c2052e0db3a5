"""SIR outbreaks drawn by a chain binomial in NumPy, apart from the product."""

import numpy as np

import kermack as km

R0 = 0.45 / 0.25
SETTINGS = {
    "village": (1000, 3, 70, "beta"),
    "village, first cases unknown": (1000, 3, 70, "beta,I"),
    "town, still growing": (100_000, 5, 35, "beta,I"),
}


def reports(rng, people, first, days):
    """60% of each day's infections, from an outbreak with 100 reports or more."""
    while True:
        susceptible, infected, seen = people - first, first, []
        for _ in range(days):
            new = rng.binomial(susceptible, -np.expm1(-0.45 * infected / people))
            susceptible, infected = (
                susceptible - new,
                infected + new - rng.binomial(infected, -np.expm1(-0.25)),
            )
            seen.append(rng.binomial(new, 0.6))
        if sum(seen) >= 100:
            return {"day": np.arange(1, days + 1), "cases": np.array(seen)}


def sir(people, first):
    return km.load("sir").set(N=people, I=first, beta=0.45, gamma=0.25)
