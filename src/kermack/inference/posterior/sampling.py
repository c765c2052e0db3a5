"""The posterior, by chains that choose among many independent proposals at each step.

That move is iterated sampling-importance resampling (Andrieu, Doucet and Holenstein 2010). Its proposals do not depend
on where the chains are, so thousands run in lanes at once, and it crosses between modes. They come from a mixture that
is shaped during a warm-up. Steps of differential evolution (ter Braak and Vrugt 2008) lie between, and explore what the
mixture lacks. The chains grow until their rank-normalised R-hat and effective sizes (Vehtari et al. 2021) are good, or
until the limit of work.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import special
from scipy.sparse.csgraph import connected_components

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.progress import part, tell
from kermack.inference.posterior.proposals import Bent, Mixture, shaped_like
from kermack.inference.search import Minima, Objective, Priors, covariance

MIXED = 1.01  # R-hat
_CHAINS, _FIRST = 16, 128  # steps
_MOST_RUNS = 200_000  # for each unknown
_MOST_TRIES = 128
_MOST_REGIONS, _NEGLIGIBLE = 4, 10.0  # in the log of the mass
_FAR_TAIL = 0.005  # of a prior
_GOOD = 0.5  # the efficiency of a proposal that needs no more shaping
_LOCAL = 4  # steps of differential evolution after each batch, where the proposal is poor
_TASK = "Sampling"


class Chains(NamedTuple):
    """``points`` is by chain, step and coordinate."""

    points: Floats
    mixing: list[tuple[float, float, float]]  # of each coordinate
    modes: list[tuple[float, Floats]]  # the share and the median of each, if several lie apart
    aside: list[tuple[float, Floats]]  # the same, for those that were left out


def mixing(draws: Floats) -> tuple[float, float, float]:
    """R-hat, and the effective sizes of the bulk and of the 95% limits, of draws by chain and step."""
    if not np.ptp(draws) > 0:
        return np.nan, np.nan, np.nan
    return (
        float(array_stats.rhat(draws)),
        float(array_stats.ess(draws, method="bulk")),
        float(array_stats.ess(draws, method="tail", prob=(0.025, 0.975))),
    )


def progress_of(known: Sequence[tuple[float, float, float]], wanted: int) -> float:
    """About what share of the length that they need the chains have."""
    rhat, bulk, tail = np.nan_to_num(known, nan=2.0).T
    return float(min(min(bulk.min(), 2 * tail.min()) / wanted, (MIXED - 1) / max(rhat.max() - 1, 1e-9)))


class Walkers:
    """Points that move in step, with their log densities. ``efficiency`` is that of the last proposals."""

    def __init__(self, target: Callable[[Floats], Floats], points: Floats, rng: np.random.Generator) -> None:
        self.target, self.rng, self.points, self.density = target, rng, points, target(points)
        self.mass = -math.inf  # the log of the posterior's, by the last proposals
        self.efficiency, self.stride = 1.0, 2.38 / math.sqrt(2 * points.shape[1])

    def jump(self, proposal: Mixture, tries: int, steps: int = 1) -> list[Floats]:
        """Each walker chooses among its own place and new ones, by their importance. Gives the places after each step."""
        count, width = self.points.shape
        points = proposal.draw(steps * count * tries, self.rng)
        density = self.target(points)
        weights = density - proposal.log_density(points)
        self.efficiency = float(np.nan_to_num(1 / (special.softmax(weights) ** 2).sum() / len(weights)))
        self.mass = float(special.logsumexp(weights)) - math.log(len(weights))
        own, walkers, visited = self.density - proposal.log_density(self.points), np.arange(count), []
        shape = steps, count, tries
        noise = self.rng.gumbel(size=(steps, count, tries + 1))
        for step, (new, high, weight) in enumerate(
            zip(points.reshape(*shape, width), density.reshape(shape), weights.reshape(shape), strict=True)
        ):
            best = (weight + noise[step, :, 1:]).argmax(axis=1)
            moved = weight[walkers, best] + noise[step, walkers, best + 1] > own + noise[step, :, 0]
            self.points = np.where(moved[:, None], new[walkers, best], self.points)
            self.density, own = (
                np.where(moved, high[walkers, best], self.density),
                np.where(moved, weight[walkers, best], own),
            )
            visited.append(self.points)
        return visited

    def evolve(self, archive: Floats) -> float:
        """Step by the difference of two archived points. Gives the share that moved."""
        count, rng = len(self.points), self.rng
        first, second = archive[rng.integers(len(archive), size=(2, count))]
        points = self.points + self.stride * np.exp(rng.normal(-0.3, 0.7, (count, 1))) * (first - second)
        density = self.target(points)
        moved = np.log(rng.random(count)) < density - self.density
        self.points, self.density = (
            np.where(moved[:, None], points, self.points),
            np.where(moved, density, self.density),
        )
        return float(moved.mean())


def sample(
    objective: Objective, modes: Minima, priors: Priors, wanted: int, rng: np.random.Generator
) -> Chains:
    """Chains with an effective size of ``wanted``, if the limit of work allows. They start about the ``modes``."""
    problem, space, width = objective.problem, objective.space, len(objective.space.names)
    size = len(problem.expected.times) * problem.model._system.n_states
    left = _MOST_RUNS * (width + wanted / 1000) / (20 if problem.slow else max(size / 2000, 1))

    def target(points: Floats) -> Floats:
        nonlocal left
        tell(_TASK)
        left -= len(points)
        inside, density = (space.clip(points) == points).all(axis=1), np.full(len(points), -np.inf)
        if inside.any():
            density[inside] = (
                priors.log_densities(points[inside]).sum(axis=1) - objective.deviance(points[inside]) / 2
            )
        return density

    count, budget = (32 if problem.slow else 96) * max(width, 3), left

    def affordable(share: float) -> bool:
        return left > share * budget

    regions = _explored(target, modes, count, rng, affordable)
    regions, aside = _credible(regions, priors)
    while True:
        masses = special.softmax([each.crowd.mass for each in regions])
        with part(_TASK, 0.0):
            wide = [
                _widened(each, functools.partial(affordable, 0.85 * left / budget))
                if mass > 0.2
                else each.proposal
                for each, mass in zip(regions, masses, strict=True)
            ]
        proposal = Mixture(wide, np.sqrt(masses) + 0.02)
        efficiency = min(
            each.crowd.efficiency
            for each, mass in zip(regions, masses, strict=True)
            if mass >= masses.max() / 100
        )
        tries = int(np.clip(0.8 * len(regions) ** 0.5 / max(efficiency, 1e-9), 2, _MOST_TRIES))
        firsts = [
            rng.choice(regions[own].crowd.points)
            for own in rng.choice(len(regions), _CHAINS * (1 + wanted // 20_000), p=masses)
        ]
        chains, visited, share, began = Walkers(target, np.array(firsts), rng), list[Floats](), 0.0, left
        chains.stride = min(each.crowd.stride for each in regions)
        bulk = int(np.clip(2048 / (len(firsts) * tries), 1, 16))
        while not visited or (share < 1 and left > (0.6 * began if began > budget / 3 else 0)):
            more = len(visited) * (1 + min(max(1.1 / max(share, 1e-9) - 1, 0.25), 0.6)) if visited else _FIRST
            with part(_TASK, share):
                while len(visited) < more and (left > 0 or len(visited) < 16):
                    visited += chains.jump(proposal, tries, bulk)
                    for _ in range(1 if efficiency > _GOOD / 2 else _LOCAL):
                        chains.evolve(regions[rng.integers(len(regions))].archive)
            points = np.swapaxes(visited, 0, 1)
            known = [mixing(points[:, :, i]) for i in range(width)]
            share = progress_of(known, wanted)
        flat = points.reshape(-1, width)
        parts = proposal.log_parts(flat)
        if share >= 1 or left <= 0:
            return Chains(points, known, _apart(flat, parts), aside)
        for index, (crowd, own, archive) in enumerate(
            regions
        ):  # what has been drawn so far was a longer warm-up
            draws = np.concatenate([flat[parts.argmax(axis=0) == index], archive])
            crowd = Walkers(target, rng.choice(draws, count), rng)
            with part(_TASK, 0.0):
                regions[index] = _warmed(
                    crowd,
                    own,
                    functools.partial(affordable, 0.75 * left / budget),
                    [rng.choice(draws, 8 * count)],
                )


class _Region(NamedTuple):
    """A crowd about one mode, the proposal that is shaped like it, and the draws that shaped that."""

    crowd: Walkers
    proposal: Mixture
    archive: Floats


def _clusters(parts: Floats) -> list[list[int]]:
    """The regions in groups, where hardly any draw lies between one group and another."""
    shares = special.softmax(parts, axis=0)
    between = shares @ shares.T
    touching = between > 0.005 * np.minimum(*np.meshgrid(*[shares.sum(axis=1)] * 2))
    labels = connected_components(touching)[1]
    return [np.flatnonzero(labels == label).tolist() for label in range(labels.max() + 1)]


def _apart(draws: Floats, parts: Floats) -> list[tuple[float, Floats]]:
    """The share and the median of each separate mode, where there are several."""
    owners = [np.isin(parts.argmax(axis=0), cluster) for cluster in _clusters(parts)]
    found = [(float(own.mean()), np.median(draws[own], axis=0)) for own in owners if own.mean() > 0.01]
    return sorted(found, key=lambda each: -each[0]) if len(found) > 1 else []


def _credible(regions: list[_Region], priors: Priors) -> tuple[list[_Region], list[tuple[float, Floats]]]:
    """Set aside a separate mode that lies in the far tail of a prior, if one of some mass lies in none.

    A prior that is meant to rule an absurd answer out often leaves it a sliver, which a better fit then fills.
    """
    if len(regions) == 1:
        return regions, []
    draws = [each.crowd.points for each in regions]
    clusters = _clusters(Mixture([each.proposal for each in regions]).log_parts(np.concatenate(draws)))
    masses = special.softmax([max(regions[i].crowd.mass for i in cluster) for cluster in clusters])
    medians = [np.median(np.concatenate([draws[i] for i in cluster]), axis=0) for cluster in clusters]
    absurd = np.array([priors.tail(median) < _FAR_TAIL for median in medians])
    if masses[~absurd].sum() < 0.01:
        return regions, []
    kept = [regions[i] for cluster, out in zip(clusters, absurd, strict=True) if not out for i in cluster]
    return kept, [
        (float(mass), median)
        for mass, median, out in zip(masses, medians, absurd, strict=True)
        if out and mass > 0.01
    ]


def _explored(
    target: Callable[[Floats], Floats],
    modes: Minima,
    count: int,
    rng: np.random.Generator,
    affordable: Callable[[float], bool],
) -> list[_Region]:
    """A region for each mode of some mass that no earlier region takes in. Each is warmed up alone, since one that is
    harder to shape would otherwise lose its walkers before it had been.
    """
    width, regions = modes.points.shape[1], list[_Region]()
    spreads = np.array([covariance(each + np.eye(width)) for each in modes.curvature])
    masses = np.nan_to_num(-modes.value / 2 + np.linalg.slogdet(spreads)[1] / 2, nan=-np.inf, neginf=-np.inf)
    for lane in np.argsort(-masses).tolist():
        point = modes.points[[lane]]
        if not masses[lane] > masses.max() - _NEGLIGIBLE or len(regions) == _MOST_REGIONS:
            break
        if any(
            -modes.value[lane] / 2 - each.proposal.log_density(point)[0] < each.crowd.mass + 5
            for each in regions
        ):
            continue
        for shrink in 0.3 ** np.arange(12):
            proposal = Mixture([Bent(point[0], shrink * spreads[lane])])
            crowd = Walkers(target, proposal.draw(count, rng), rng)
            sound = -2 * crowd.density < modes.value[lane] + 20 + 4 * width
            if sound.mean() > 0.25 or (shrink < 1e-3 and sound.sum() > width):
                chosen = np.where(sound, np.arange(count), rng.choice(np.flatnonzero(sound), count))
                crowd.points, crowd.density = crowd.points[chosen], crowd.density[chosen]
                with part(_TASK, 0.0):
                    regions.append(
                        _warmed(crowd, proposal, functools.partial(affordable, 0.7 - 0.1 * len(regions)), [])
                    )
                break
    if not regions:
        raise ComputationError(
            "the sampler found nowhere to start: the priors rule out the values at which the model runs",
            "Widen the priors or the bounds.",
        )
    return regions


def _widened(region: _Region, affordable: Callable[[], bool]) -> Mixture:
    """A poor proposal, blended with one for a flatter posterior. A chain sticks wherever the tails are too thin."""
    crowd = region.crowd
    if crowd.efficiency > _GOOD / 2:
        return region.proposal
    power = 1 - math.sqrt(1 - 0.5 ** (2 / crowd.points.shape[1]))  # which would halve a normal's efficiency
    hot = Walkers(lambda points: power * crowd.target(points), crowd.points, crowd.rng)
    hot.stride = crowd.stride
    return Mixture([region.proposal, _warmed(hot, region.proposal, affordable, [crowd.points]).proposal])


def _warmed(
    crowd: Walkers, proposal: Mixture, affordable: Callable[[], bool], recent: list[Floats]
) -> _Region:
    """Shape a proposal like the crowd, until that has stopped changing."""
    rng, best, stalls = crowd.rng, 0.0, 0
    for round_ in itertools.count(2 * len(recent)):
        plain = round_ < 2
        recent += crowd.jump(proposal, 2 if plain else 3, 1 if plain else 3)
        if round_ and crowd.efficiency > _GOOD:
            break
        stalls, best = (0 if crowd.efficiency > 1.15 * best else stalls + 1), max(best, crowd.efficiency)
        for step in range(1 if crowd.efficiency > _GOOD / 2 else 12):
            crowd.stride *= math.exp(crowd.evolve(crowd.points) - 0.25)
            recent += [crowd.points] * (step % 6 == 0)
        recent = recent[-min(len(recent) * 3 // 4 + 2, 20) :]
        proposal = shaped_like(np.concatenate(recent), rng, plain)
        if stalls >= 3 + crowd.points.shape[1] // 4 or not affordable():
            break
    return _Region(crowd, proposal, np.concatenate(recent))
