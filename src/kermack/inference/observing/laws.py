"""How observations scatter about the model's values. Each law scores and simulates with one ``spread``.

Means have a row for each parameter set and a column for each observation; a spread has one column.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest

LEAST_MEAN = 1e-9  # of a count, so that no count is impossible and the solver's rounding is never scored
_ROOT_2_PI = math.sqrt(2 * math.pi)
SIZES = (1e-3, 1e6)  # the range of the negative binomial's size


class Noise:
    """Normal errors of one standard deviation, which is estimated by its maximum: least squares."""

    name, title = "normal", "least squares"
    counts, sized = False, False
    estimated = 1  # how many numbers of its own the law estimates

    def spread(self, observed: Floats, mean: Floats, size: Floats) -> Floats:
        """The spread that goes with each row of means. ``size`` is used by the law that has one."""
        resolution = 1e-16 * float(np.vdot(observed, observed)) / observed.size  # the solver's
        errors = observed - mean
        return np.asarray(np.sqrt(np.vecdot(errors, errors) / errors.shape[-1] + resolution))[:, None]

    def variance(self, mean: Floats, spread: Any) -> Floats:
        return np.asarray(spread * spread)

    def log_density(self, observed: Floats, mean: Floats, spread: Any) -> Floats:
        errors = (observed - mean) / spread
        return np.asarray(-0.5 * errors * errors - np.log(spread * _ROOT_2_PI))

    def draw(self, rng: np.random.Generator, mean: Floats, spread: Any) -> Floats:
        return np.asarray(rng.normal(mean, spread))

    def plausible(self, rng: np.random.Generator, observed: Floats, mean: Floats, used: int) -> Floats:
        """For each row of means, a spread drawn from its uncertainty, given ``used`` fitted parameters."""
        rows = len(observed)
        best = self.spread(observed, mean, mean)
        return np.asarray(best * np.sqrt(rows / rng.chisquare(rows - used, best.shape)))

    def cutoff(self, rows: int, used: int) -> float:
        """The rise in -2 log-likelihood at the ends of a 95% interval.

        Where the spread is estimated too, this is the F cut-off (Bates and Watts 1988, section 6.1).
        """
        if not self.estimated:
            return float(special.chdtri(1, 0.05))
        return rows * math.log1p(special.fdtri(1, rows - used, 0.95) / (rows - used))


class Poisson(Noise):
    name, title = "poisson", "Poisson likelihood"
    counts, estimated = True, 0

    def spread(self, observed: Floats, mean: Floats, size: Floats) -> Floats:
        return size

    def variance(self, mean: Floats, spread: Any) -> Floats:
        return mean

    def log_density(self, observed: Floats, mean: Floats, spread: Any) -> Floats:
        return np.asarray(observed * np.log(mean) - mean - special.gammaln(observed + 1))

    def draw(self, rng: np.random.Generator, mean: Floats, spread: Any) -> Floats:
        return np.asarray(rng.poisson(np.minimum(mean, 1e18)), float)

    def plausible(self, rng: np.random.Generator, observed: Floats, mean: Floats, used: int) -> Floats:
        return np.ones((len(mean), 1))


class NegativeBinomial(Poisson):
    """Poisson counts whose mean m is gamma distributed: the variance is m + m² / size."""

    name, title = "negbin", "negative binomial likelihood"
    sized, estimated = True, 1

    def variance(self, mean: Floats, spread: Any) -> Floats:
        return np.asarray(mean + mean * mean / spread)

    def log_density(self, observed: Floats, mean: Floats, spread: Any) -> Floats:
        ways = special.gammaln(observed + spread) - special.gammaln(spread) - special.gammaln(observed + 1)
        return np.asarray(ways - spread * np.log1p(mean / spread) - observed * np.log1p(spread / mean))

    def draw(self, rng: np.random.Generator, mean: Floats, spread: Any) -> Floats:
        return super().draw(rng, rng.gamma(spread, mean / spread), spread)

    def plausible(self, rng: np.random.Generator, observed: Floats, mean: Floats, used: int) -> Floats:
        """From the likelihood at the first row, adjusted for the fitted parameters (Cox and Reid 1987)."""
        sizes, fitted = np.geomspace(*SIZES, 200), mean[0]
        log_weights = np.array(
            [
                self.log_density(observed, fitted, size).sum()
                + used / 2 * np.log1p(fitted / size).mean()
                - math.log(size) / 2
                for size in sizes
            ]
        )
        return rng.choice(sizes, (len(mean), 1), p=special.softmax(log_weights))


NORMAL = Noise()
_LAWS = {law.name: law for law in (NORMAL, Poisson(), NegativeBinomial())}


def noise_named(name: Any) -> Noise:
    if not isinstance(name, str) or name.lower() not in _LAWS:
        raise InputError(f'there is no noise "{name}"', suggest(str(name), _LAWS, "kinds of noise"))
    return _LAWS[name.lower()]
