"""Distributions shaped like some draws, from which a sampler proposes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from kermack.base.arrays import Floats

_FREEDOM = 7
_MOST_PARTS = 5
_WIDE = 6  # the directions of a part on which its others may bend
_MOST_DRAWS = 16_000
_ROUNDS = 8  # of expectation-maximisation
_SCORES = np.linspace(-2.4, 2.4, 17)


class Bent:
    """A Student t along a curved ridge. Each of its principal axes is shifted by a quadratic in the wider ones."""

    def __init__(self, centre: Floats, spread: Floats) -> None:
        sizes = np.sqrt(np.maximum(spread.diagonal(), 1e-300))
        bends, axes = np.linalg.eigh(spread / np.outer(sizes, sizes))
        widths, axes = np.sqrt(np.maximum(bends, 1e-14))[::-1], axes[:, ::-1]
        self.centre, self.size = centre, len(centre)
        self.stretch, self.shrink = (axes * widths).T * sizes, axes / widths / sizes[:, None]
        self.volume = float(np.log(widths * sizes).sum())
        self.pairs = np.tril_indices(min(self.size - 1, _WIDE))  # those among the first k come first
        self.bends, self.scales = (
            np.zeros((1 + self.size + len(self.pairs[0]), self.size)),
            np.ones(self.size),
        )

    def _terms(self, along: Floats) -> Floats:
        """By term and point, from places by axis and point."""
        terms = np.empty((len(self.bends), along.shape[1]))
        terms[0] = 1
        near = np.clip(
            along, -3.5, 3.5, out=terms[1 : 1 + self.size]
        )  # beyond the draws, a quadratic would fly off
        first = 1 + self.size
        for axis in range(min(self.size - 1, _WIDE)):
            np.multiply(near[axis], near[: axis + 1], out=terms[first : (first := first + axis + 1)])
        return terms

    def bend(self, draws: Floats, weights: Floats) -> Bent:
        along = (draws - self.centre) @ self.shrink
        terms, total = self._terms(along.T).T, weights.sum()
        weighted = terms * weights[:, None]
        gram, cross, squares = weighted.T @ terms, weighted.T @ along, weights @ along**2
        for axis in range(1, self.size):
            own = np.flatnonzero(np.concatenate([np.arange(-1, self.size), self.pairs[0]]) < axis)
            if total < 15 * len(own):
                break
            fit = np.linalg.solve(gram[np.ix_(own, own)] + 1e-3 * np.eye(len(own)), cross[own, axis])
            left = max(squares[axis] - fit @ cross[own, axis], 0) / total * (1 + 6 * len(own) / total)
            if left < 0.9:
                self.bends[own, axis], self.scales[axis] = fit, math.sqrt(left) + 1e-6
        return self

    def log_density(self, points: Floats) -> Floats:
        along = self.shrink.T @ points.T - (self.centre @ self.shrink)[:, None]
        if self.bends.any():
            along -= self.bends.T @ self._terms(along)
        height = math.lgamma((_FREEDOM + self.size) / 2) - math.lgamma(_FREEDOM / 2) - self.volume
        height -= np.log(self.scales).sum() + self.size / 2 * math.log(_FREEDOM * math.pi)
        return np.asarray(
            height - (_FREEDOM + self.size) / 2 * np.log1p(self.scales**-2 / _FREEDOM @ (along * along))
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        along = (
            np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))
            * rng.standard_normal((self.size, count))
            * self.scales[:, None]
        )
        for axis in np.flatnonzero(self.bends.any(axis=0)):
            along[axis] += self.bends[:, axis] @ self._terms(along)
        return np.asarray(self.centre + along.T @ self.stretch)


class Mixture:
    """Distributions with these shares."""

    def __init__(self, parts: Sequence[Bent | Warped | Mixture], shares: ArrayLike | None = None) -> None:
        self.parts, weights = parts, np.ones(len(parts)) if shares is None else np.asarray(shares, float)
        self.shares = weights / weights.sum()

    def log_parts(self, points: Floats) -> Floats:
        return np.asarray([part.log_density(points) for part in self.parts] + np.log(self.shares)[:, None])

    def log_density(self, points: Floats) -> Floats:
        parts = self.log_parts(points)
        top = parts.max(axis=0)
        return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        counts = rng.multinomial(count, self.shares)
        return rng.permutation(
            np.concatenate([part.draw(own, rng) for part, own in zip(self.parts, counts, strict=True)])
        )


def fitted_mixture(draws: Floats, rng: np.random.Generator, most: int = _MOST_PARTS) -> Mixture:
    """By expectation-maximisation, with as many parts as the distinct draws can bear."""
    size, whole = draws.shape[1], np.atleast_2d(np.cov(draws.T))
    count = int(np.clip(len(np.unique(draws[:, 0])) / (100 + 70 * size), 1, most))
    if count == 1:
        return Mixture([Bent(draws.mean(axis=0), whole).bend(draws, np.ones(len(draws)))])
    found = Mixture(
        [Bent(centre, np.diag(whole.diagonal())) for centre in rng.choice(draws, count, replace=False)]
    )
    for round_ in range(_ROUNDS):
        shares = special.softmax(found.log_parts(draws), axis=0)
        totals = shares.sum(axis=1) + 1e-9
        centres = shares @ draws / totals[:, None]
        offsets = draws - centres[:, None]
        scatter = (offsets * shares[:, :, None]).mT @ offsets
        average = scatter.sum(axis=0) / len(draws)  # which a part with few draws leans on
        parts = [
            Bent(c, (own + size * average) / (total + size))
            for c, own, total in zip(centres, scatter, totals, strict=True)
        ]
        if round_ >= _ROUNDS - 3:
            parts = [
                part.bend(draws[own > 0.01], own[own > 0.01]) for part, own in zip(parts, shares, strict=True)
            ]
        found = Mixture(parts, totals + 0.01 * len(draws))
    return found


class Warped:
    """A mixture on scales that make each coordinate normal, which suits walls, skew and long tails."""

    def __init__(self, draws: Floats, rng: np.random.Generator) -> None:
        knots = np.quantile(draws, special.ndtr(_SCORES), axis=0).T
        knots += np.arange(len(_SCORES)) * (1e-6 * draws.std(axis=0)[:, None] + 1e-14)
        far = 1000 / (_SCORES[2] - _SCORES[0])  # beyond the last knots, the lines go on
        self.scores = np.concatenate([_SCORES[:1] - 1000, _SCORES, _SCORES[-1:] + 1000])
        self.knots = np.column_stack(
            [
                knots[:, 0] - far * (knots[:, 2] - knots[:, 0]),
                knots,
                knots[:, -1] + far * (knots[:, -1] - knots[:, -3]),
            ]
        )
        self.slopes = np.log(np.diff(self.scores) / np.diff(self.knots))
        self.inner = fitted_mixture(self._scored(draws), rng)

    def _scored(self, points: Floats) -> Floats:
        return np.column_stack(
            [np.interp(x, knots, self.scores) for x, knots in zip(points.T, self.knots, strict=True)]
        )

    def log_density(self, points: Floats) -> Floats:
        scores = self._scored(points)
        pieces = np.clip(self.scores.searchsorted(scores) - 1, 0, len(self.scores) - 2)
        return np.asarray(
            self.inner.log_density(scores) + self.slopes[np.arange(points.shape[1]), pieces].sum(axis=1)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        scores = self.inner.draw(count, rng)
        return np.column_stack(
            [np.interp(z, self.scores, knots) for z, knots in zip(scores.T, self.knots, strict=True)]
        )


def shaped_like(draws: Floats, rng: np.random.Generator, plain: bool = False) -> Mixture:
    """One part if ``plain``; otherwise a blend that is never much worse than the best of its kinds."""
    draws = draws[:: len(draws) // _MOST_DRAWS + 1]
    whole = fitted_mixture(draws, rng, 1)
    return whole if plain else Mixture([whole, fitted_mixture(draws, rng), Warped(draws, rng)], [1, 5, 4])
