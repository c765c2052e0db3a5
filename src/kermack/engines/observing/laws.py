"""How observations scatter about the model's values. Each law scores and draws from one definition.

Arguments have a row for each run and a column for each observation, or broadcast to that.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.exports import when_used
from kermack.model.language import LAWS

special = when_used("scipy.special")  # which takes longer to load than a run

LEAST_MEAN = (
    1e-9  # of a count in a search, so that no count is impossible and the solver's rounding is never scored
)
SIZES = (1e-3, 1e6)  # the range of a size
LEGAL = "A mean or a spread must be finite and not negative, and a chance from 0 to 1."
_ROOT_2_PI = math.sqrt(2 * math.pi)
_NUDGE = 0.01  # of the log of a spread


class Pull(NamedTuple):
    """How the rows constrain one combination of a law's arguments, which ``weights`` gives by their places.

    ``score`` is the log density's slope in it, and ``information`` Fisher's.
    """

    weights: dict[int, Any]
    score: Any
    information: Any


def _at_least(values: Floats, least: float) -> Floats:
    """Below zero by more than the solver's error, a value is none of the law's."""
    if values.min() >= least:
        return values
    wrong = values < -1e-5 * np.abs(values).max(axis=-1, keepdims=True)
    return np.where(wrong, np.nan, np.maximum(values, least))


class Law:
    """``located`` is how many of the arguments place it; any others spread it."""

    name, title = "", ""
    counts, located = False, 1
    defaults: tuple[float, ...] = ()  # of the last arguments, which are not estimated

    @property
    def sized(self) -> bool:
        """Whether its spread is a size, which grows as the scatter shrinks."""
        return LAWS[self.name][-1] == "size"

    def completed(self, args: Sequence[Any]) -> list[Any]:
        return [*args, *(np.full((1, 1), each) for each in self.defaults if len(args) < len(LAWS[self.name]))]

    def legal(self, args: Sequence[Floats], least: float) -> list[Floats]:
        """The arguments, no nearer than ``least`` to making a value impossible, and NaN where they mean nothing."""
        return [args[0], *(_at_least(each, least or 1e-300) for each in args[1:])]

    def log_density(self, y: Floats, *args: Any) -> Any:
        raise NotImplementedError

    def below(self, y: Floats, *args: Any) -> Any:
        """The chance of y or less."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        raise NotImplementedError

    def centre(self, *args: Any) -> Any:
        return args[0]

    def variance(self, *args: Any) -> Any:
        raise NotImplementedError

    def residual(self, y: Floats, *args: Any) -> Any:
        """In standard deviations."""
        return (y - self.centre(*args)) / np.sqrt(self.variance(*args))

    def information(self, *args: Any) -> Any:
        """Fisher's, about the centre."""
        return 1 / self.variance(*args)

    def pulls(self, places: Iterable[int], y: Floats, args: Sequence[Any]) -> list[Pull]:
        """All that act on these arguments."""
        return [self.pull(place, y, args) for place in places]

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        """That on one argument."""
        if not place:
            information = self.information(*args)
            return Pull({0: 1.0}, (y - args[0]) * information, information)
        above, here, under = (
            self.log_density(y, *args[:place], args[place] * math.exp(step), *args[place + 1 :])
            for step in (_NUDGE, 0, -_NUDGE)
        )
        score = np.nan_to_num((above - under) / (2 * _NUDGE), posinf=0, neginf=0)
        bend = np.nan_to_num((2 * here - above - under) / _NUDGE**2, posinf=0, neginf=0).mean(
            axis=-1, keepdims=True
        )
        return Pull(
            {place: 1 / args[place]}, score, np.maximum(bend, np.abs(score.mean(axis=-1, keepdims=True)) / 2)
        )

    def log_within(self, low: Floats, high: Floats, *args: Any) -> Any:
        """The log chance of a range. Far in a tail, where that underflows, it is that of the nearer end."""
        under = np.where(np.isinf(low), 0, self.below(np.where(np.isinf(low), 0, low) - self.counts, *args))
        chance = np.where(np.isinf(high), 1, self.below(np.where(np.isinf(high), 0, high), *args)) - under
        nearest = self.log_density(np.clip(np.round(self.centre(*args)), low, high), *args)
        return np.where(
            chance > 1e-12, np.log(np.maximum(chance, 1e-12)), np.minimum(nearest, math.log(1e-12))
        )


class Poisson(Law):
    name, title, counts = "poisson", "Poisson", True

    def legal(self, args: Sequence[Floats], least: float) -> list[Floats]:
        return [_at_least(args[0], least), *(np.where(each > 0, each, np.nan) for each in args[1:])]

    def log_density(self, y: Floats, *args: Any) -> Any:
        (mean,) = args
        return np.where(y > 0, y * np.log(mean), 0) - mean - special.gammaln(y + 1)

    def below(self, y: Floats, *args: Any) -> Any:
        return np.where(y < 0, 0, special.pdtr(np.maximum(y, 0), args[0]))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        return rng.poisson(np.minimum(args[0], 1e18))

    def variance(self, *args: Any) -> Any:
        return args[0]


class NegativeBinomial(Poisson):
    """Poisson counts whose mean m is gamma distributed: the variance is m + m² / size."""

    name, title = "negbin", "negative binomial"

    def log_density(self, y: Floats, *args: Any) -> Any:
        mean, size = args
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways - size * np.log1p(mean / size) - np.where(y > 0, y * np.log1p(size / mean), 0)

    def below(self, y: Floats, *args: Any) -> Any:
        mean, size = args
        return np.where(y < 0, 0, special.betainc(size, np.maximum(y, 0) + 1, size / (size + mean)))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        mean, size = args
        return super().draw(rng, rng.gamma(size, mean / size))

    def variance(self, *args: Any) -> Any:
        mean, size = args
        return mean + mean * mean / size


class Binomial(Law):
    """Where n is the ODE's, and so a fraction, the factorials are gamma functions."""

    name, title, counts, located = "binomial", "binomial", True, 2

    def legal(self, args: Sequence[Floats], least: float) -> list[Floats]:
        n, p, *size = args
        p = np.where((p < -1e-6) | (p > 1 + 1e-6), np.nan, np.clip(p, least * 1e-3, 1 - least * 1e-3))
        return [_at_least(n, least), p, *(np.where(each > 0, each, np.nan) for each in size)]

    def _log_ways(self, y: Floats, n: Any) -> Any:
        ways = (
            special.gammaln(n + 1) - special.gammaln(y + 1) - special.gammaln(np.maximum(n - y + 1, 1e-300))
        )
        return np.where(n - y + 1 <= 0, -np.inf, ways)

    def log_density(self, y: Floats, *args: Any) -> Any:
        n, p = args
        return self._log_ways(y, n) + special.xlogy(y, p) + special.xlog1py(np.maximum(n - y, 0), -p)

    def below(self, y: Floats, *args: Any) -> Any:
        n, p = args
        chance = special.betainc(np.maximum(n - y, 1e-300), np.maximum(y, 0) + 1, 1 - p)
        return np.where(y < 0, 0, np.where(y >= n, 1, chance))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        n, p = np.broadcast_arrays(*args)
        return rng.binomial(np.floor(np.minimum(n, 1e18) + rng.random(n.shape)).astype(np.int64), p)

    def centre(self, *args: Any) -> Any:
        return args[0] * args[1]

    def variance(self, *args: Any) -> Any:
        return args[0] * args[1] * (1 - args[1])

    def pulls(self, places: Iterable[int], y: Floats, args: Sequence[Any]) -> list[Pull]:
        """The two arguments that place it share the information about its mean."""
        own = super().pulls(places, y, args)
        shares = {place: args[1 - place] for pull in own for place in pull.weights if place < 2}
        return own + [Pull(shares, 0.0, self.information(*args))] * bool(shares)

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        if place > 1:
            return super().pull(place, y, args)
        n, p = args[:2]
        step = 1e-5 * (np.sqrt(n + 1), np.minimum(p, 1 - p))[place]
        above, under = (
            self.log_density(y, *args[:place], args[place] + s, *args[place + 1 :]) for s in (step, -step)
        )
        return Pull({place: 1.0}, np.nan_to_num((above - under) / (2 * step), posinf=0, neginf=0), 0.0)


class BetaBinomial(Binomial):
    """A binomial whose chance is beta distributed about p, with a + b = size."""

    name, title = "betabinomial", "beta-binomial"

    def log_density(self, y: Floats, *args: Any) -> Any:
        n, p, size = args
        a, b = np.maximum(p * size, 1e-300), np.maximum((1 - p) * size, 1e-300)
        return self._log_ways(y, n) + special.betaln(y + a, np.maximum(n - y, 0) + b) - special.betaln(a, b)

    def below(self, y: Floats, *args: Any) -> Any:
        most = int(np.minimum(y, args[0]).max(initial=0))
        return sum(np.where(k <= y, np.exp(self.log_density(k + 0 * y, *args)), 0) for k in range(most + 1))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        n, p, size = np.broadcast_arrays(*args)
        return super().draw(
            rng, n, rng.beta(np.maximum(p * size, 1e-300), np.maximum((1 - p) * size, 1e-300))
        )

    def variance(self, *args: Any) -> Any:
        n, p, size = args
        return n * p * (1 - p) * (size + n) / (size + 1)


class Normal(Law):
    name, title = "normal", "normal"

    def log_density(self, y: Floats, *args: Any) -> Any:
        mean, sd = args
        errors = (y - mean) / sd
        return -0.5 * errors * errors - np.log(sd * _ROOT_2_PI)

    def below(self, y: Floats, *args: Any) -> Any:
        return special.ndtr(self.residual(y, *args))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        return rng.normal(*args)

    def variance(self, *args: Any) -> Any:
        return args[1] * args[1]

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        if not place:
            return super().pull(place, y, args)
        return Pull({1: 1 / args[1]}, self.residual(y, *args) ** 2 - 1, 2.0)


class LogNormal(Normal):
    """``sd`` is that of the logarithm."""

    name, title = "lognormal", "log-normal"

    def legal(self, args: Sequence[Floats], least: float) -> list[Floats]:
        return super().legal([_at_least(args[0], 1e-300 * bool(least)), *args[1:]], least)

    def log_density(self, y: Floats, *args: Any) -> Any:
        return super().log_density(np.log(y), np.log(args[0]), args[1]) - np.log(y)

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        median, sd = np.broadcast_arrays(*args)
        return median * rng.lognormal(0, sd)

    def variance(self, *args: Any) -> Any:
        return (args[0] * args[1]) ** 2

    def residual(self, y: Floats, *args: Any) -> Any:
        return (np.log(np.maximum(y, 0)) - np.log(args[0])) / args[1]

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        if place:
            return super().pull(place, y, args)
        return Pull({0: 1 / args[0]}, self.residual(y, *args) / args[1], args[1] ** -2.0)


class Student(Law):
    name, title, defaults = "student", "Student", (4.0,)

    def log_density(self, y: Floats, *args: Any) -> Any:
        centre, scale, df = args
        constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * math.pi) / 2
        errors = (y - centre) / scale
        return constant - np.log(scale) - (df + 1) / 2 * np.log1p(errors * errors / df)

    def below(self, y: Floats, *args: Any) -> Any:
        return special.stdtr(args[2], (y - args[0]) / args[1])

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        centre, scale, df = np.broadcast_arrays(*args)
        return centre + scale * rng.standard_t(df)

    def variance(self, *args: Any) -> Any:
        """That of the normal which tells as much about the centre; its own may be infinite."""
        return args[1] ** 2 * (args[2] + 3) / (args[2] + 1)

    def residual(self, y: Floats, *args: Any) -> Any:
        """The normal deviate that is as far out."""
        errors = (y - args[0]) / args[1]
        return -np.sign(errors) * special.ndtri(special.stdtr(args[2], -np.abs(errors)))

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        centre, scale, df = args
        errors = (y - centre) / scale
        weighted = (df + 1) * errors / (df + errors * errors)
        if place == 1:
            return Pull({1: 1 / scale}, weighted * errors - 1, 2 * df / (df + 3))
        return (
            super().pull(place, y, args)
            if place
            else Pull({0: 1.0}, weighted / scale, self.information(*args))
        )


class Rounded(Law):
    """A normal rounded to a count, with all below zero at zero."""

    name, title, counts = "rounded", "rounded normal", True

    def log_density(self, y: Floats, *args: Any) -> Any:
        mean, sd = args
        low, high = np.where(y > 0, (y - 0.5 - mean) / sd, -np.inf), (y + 0.5 - mean) / sd
        flipped = low > 0  # work in the tail that is far from 1
        near, far = (
            special.log_ndtr(np.where(flipped, -low, high)),
            special.log_ndtr(np.where(flipped, -high, low)),
        )
        return np.where(near == -np.inf, -np.inf, near + np.log(-np.expm1(far - near)))

    def below(self, y: Floats, *args: Any) -> Any:
        return np.where(y < 0, 0, special.ndtr((y + 0.5 - args[0]) / args[1]))

    def draw(self, rng: np.random.Generator, *args: Any) -> Any:
        return np.maximum(np.floor(rng.normal(*args) + 0.5), 0)

    def variance(self, *args: Any) -> Any:
        return args[1] * args[1] + 1 / 12

    def pull(self, place: int, y: Floats, args: Sequence[Any]) -> Pull:
        mean, sd = args
        step = 1e-4 * sd
        above, under = (self.log_density(y, mean + s * (1 - place), sd + s * place) for s in (step, -step))
        score = np.nan_to_num((above - under) / (2 * step), posinf=0, neginf=0)
        # Where nearly all is at zero, a row says little of either.
        seen = np.maximum(special.ndtr((mean - 0.5) / sd + 1), y > 0)
        return Pull({place: 1.0}, score, (1 + place) * seen * self.information(*args))


NORMAL = Normal()
LAW_NAMED = {
    law.name: law
    for law in (
        Poisson(),
        NegativeBinomial(),
        Binomial(),
        BetaBinomial(),
        NORMAL,
        LogNormal(),
        Student(),
        Rounded(),
    )
}


def drawn_from(law: Law, rng: np.random.Generator, args: Sequence[Floats]) -> Floats:
    """Draws, which are NaN where an argument is."""
    args = np.broadcast_arrays(*args)
    known = np.isfinite(args).all(axis=0)
    if known.all():
        return np.asarray(law.draw(rng, *args), float)
    return np.where(known, law.draw(rng, *(np.where(known, each, 0.5) for each in args)), np.nan)
