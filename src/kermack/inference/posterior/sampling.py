"""The posterior, by emcee (Foreman-Mackey et al. 2013), with all the walkers of a step in one batch of runs.

Half the steps propose from a Student t fitted to the warm-up, which is nearly exact for a well-determined model. The
rest use differential evolution (ter Braak 2006), which copes with any shape. The chains grow until their rank-normalised
R-hat and effective sizes (Vehtari et al. 2021) are good, or until the limit of work.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import emcee
import numpy as np
from arviz_stats.base import array_stats

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.progress import part, tell
from kermack.inference.posterior.priors import Priors
from kermack.inference.search import Found, Objective, covariance, minimise

MIXED = 1.01  # R-hat
_WARM_UP, _FIRST, _LONGEST = 40, 256, 8192  # steps
_FREEDOM = 5
_TASK = "Sampling"


class Chains(NamedTuple):
    """``points`` is by walker, step and coordinate."""

    points: Floats
    mixing: list[tuple[float, float, float]]  # of each coordinate


def mixing(draws: Floats) -> tuple[float, float, float]:
    """R-hat, and the effective sizes of the bulk and of the 95% limits, of draws by chain and step."""
    if not np.ptp(draws) > 0:
        return np.nan, np.nan, np.nan
    return (
        float(array_stats.rhat(draws)),
        float(array_stats.ess(draws, method="bulk")),
        float(array_stats.ess(draws, method="tail", prob=(0.025, 0.975))),
    )


class _Student:
    """An independence proposal, shaped like the given draws."""

    def __init__(self, draws: Floats) -> None:
        self.centre = draws.mean(axis=0)
        bends, axes = np.linalg.eigh(np.atleast_2d(np.cov(draws.T)))
        widths = np.sqrt(np.maximum(bends, 1e-14 * bends[-1] + 1e-30))
        self.stretch, self.shrink = (axes * widths).T, axes / widths

    def log_density(self, points: Floats) -> Floats:
        squares = (((points - self.centre) @ self.shrink) ** 2).sum(axis=1)
        return np.asarray(-(_FREEDOM + len(self.centre)) / 2 * np.log1p(squares / _FREEDOM))

    def __call__(self, points: Floats, random: Any) -> tuple[Floats, Floats]:
        tails = np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (len(points), 1)))
        proposed = self.centre + tails * random.standard_normal(points.shape) @ self.stretch
        return proposed, self.log_density(points) - self.log_density(proposed)


def sample(
    objective: Objective, found: Found, priors: Priors, wanted: int, rng: np.random.Generator
) -> Chains:
    """Chains with an effective size of ``wanted``, if the limit of work allows."""
    space, width = objective.space, len(found.point)
    walkers = 8 * max(4, (width + 1) // 2, min(wanted // 500, 64))

    def log_density(points: Floats) -> Floats:
        tell(_TASK)
        inside = space.clip(points)
        density = priors.log_densities(inside).sum(axis=1) - objective.value(inside) / 2
        return np.where((inside == points).all(axis=1), density, -np.inf)

    def sampler(proposal: _Student | None) -> Any:
        moves = [(emcee.moves.DEMove(), 0.3), (emcee.moves.StretchMove(), 0.05)]
        if proposal:
            moves.append((emcee.moves.MHMove(proposal), 0.65))
        return emcee.EnsembleSampler(walkers, width, log_density, moves=moves, vectorize=True)

    random = np.random.RandomState(rng.integers(2**32))
    state = emcee.State(
        _spread_out(objective, found, priors, walkers, log_density, rng), random_state=random.get_state()
    )
    proposal, warm_up, steps = None, _WARM_UP, _FIRST
    while True:
        with part(_TASK, 0.0):
            for _ in range(3):
                chains = sampler(proposal)
                state = chains.run_mcmc(state, warm_up, skip_initial_state_check=True)
                proposal = _Student(chains.get_chain(flat=True, discard=warm_up // 3))
        chains, share = sampler(proposal), 0.0
        while share < 1 and chains.iteration < 4 * steps:
            with part(_TASK, share):
                more = int(chains.iteration * min(max(1.1 / share - 1, 0.25), 1)) if share else steps
                state = chains.run_mcmc(state, more, skip_initial_state_check=True)
            points = chains.get_chain().swapaxes(0, 1)
            known = [mixing(points[:, :, i]) for i in range(width)]
            rhat, bulk, tail = np.nan_to_num(known, nan=2.0).T
            share = min(min(bulk.min(), 2 * tail.min()) / wanted, (MIXED - 1) / max(rhat.max() - 1, 1e-9))
        if share >= 1 or 4 * steps >= _LONGEST:
            return Chains(points, known)
        # What has been drawn so far was a longer warm-up.
        proposal, warm_up, steps = _Student(points.reshape(-1, width)), 4 * warm_up, _LONGEST // 4


def _spread_out(
    objective: Objective, found: Found, priors: Priors, count: int, log_density: Any, rng: np.random.Generator
) -> Floats:
    """Starting points about the posterior's mode, and about any other that is nearly as high."""
    space = objective.space
    posterior = Objective(objective.problem, penalty=priors.penalty)
    starts = np.concatenate([found.point[None], space.first[None], found.ends.points])
    modes = minimise(posterior, starts, tolerance=1e-3, iterations=100, task=_TASK)
    modes = modes.lanes(modes.value <= modes.value.min() + 4)
    chosen = rng.integers(len(modes.value), size=count)
    spreads = [covariance(modes.curvature[lane] + 4 * np.eye(len(space.names))) for lane in chosen]
    points, waiting = modes.points[chosen].copy(), np.ones(count, bool)
    for shrink in 0.7 ** np.arange(40):
        for walker in np.flatnonzero(waiting):
            offset = rng.multivariate_normal(np.zeros(points.shape[1]), spreads[walker], check_valid="ignore")
            points[walker] = modes.points[chosen[walker]] + shrink * offset
        waiting = ~(-2 * log_density(points) < modes.value[chosen] + 20 + 4 * points.shape[1])
        if not waiting.any():
            return points
    raise ComputationError(
        "the sampler found nowhere to start: the priors rule out the values at which the model runs",
        "Widen the priors or the bounds.",
    )
