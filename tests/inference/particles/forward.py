"""An SIR outbreak among twenty people, whose likelihood the forward algorithm gives exactly."""

import itertools

import numpy as np
from scipy import linalg, stats

import kermack as km

TINY = km.load("sir").set(N=20, I=2, beta=0.9, gamma=0.3)
DAILY = np.array([1, 3, 2, 4, 1, 2, 0, 1, 0, 0])
STATES = [(s, i) for s in range(19) for i in range(21 - s)]
PLACE = {state: place for place, state in enumerate(STATES)}
NEW = np.subtract.outer(*[[s for s, _ in STATES]] * 2)


def jumps(beta, span=1.0):
    rates = np.zeros((len(STATES),) * 2)
    for (s, i), place in PLACE.items():
        if i:
            rates[place, PLACE[s, i - 1]] = 0.3 * i
        if i and s:
            rates[place, PLACE[s - 1, i + 1]] = beta * s * i / 20
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * span)


def steps(beta, span=1.0):
    chances = np.zeros((len(STATES),) * 2)
    for (s, i), place in PLACE.items():
        infected = stats.binom.pmf(np.arange(s + 1), s, -np.expm1(-beta * i / 20))
        recovered = stats.binom.pmf(np.arange(i + 1), i, -np.expm1(-0.3))
        for new, gone in itertools.product(range(s + 1), range(i + 1)):
            chances[place, PLACE[s - new, i + new - gone]] = infected[new] * recovered[gone]
    return np.linalg.matrix_power(chances, round(span))


def forward(moves, chances):
    """The log-likelihood over all states, given each row's transitions and its chance for each number of infections."""
    belief = np.eye(len(STATES))[PLACE[18, 2]]
    for move, chance in zip(moves, chances, strict=True):
        belief = belief @ (move * chance(np.arange(19))[np.maximum(NEW, 0)])
    return np.log(belief.sum())


def poisson(counts):
    return [lambda new, y=y: stats.poisson.pmf(y, new) for y in counts]
