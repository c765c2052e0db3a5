"""The posterior by particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

Each chain keeps the filter's estimate at its own point, which makes the posterior exact however noisy that is. The
smooth surface only shapes the proposals.
"""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.progress import part
from kermack.inference.particles.passes import Passes
from kermack.inference.posterior import Walkers, mixing, posterior_of, progress_of, shaped_like
from kermack.inference.search import Posterior, Priors
from kermack.inference.surrogate import Surface

_CHAINS, _TRIES, _BULK = 8, 4, 8
_WARMING, _FIRST = 16, 64  # steps
_WORK = 600.0  # seconds, for an effective size of 1,000
_MOST = 60  # passes for each effective draw
_TASK = "Sampling"


def sampled(
    passes: Passes, surface: Surface, point: Floats, size: int, wanted: int, rng: np.random.Generator
) -> Posterior:
    problem, space = passes.problem, passes.problem.space
    priors, left = (
        Priors(space, problem.priors),
        max(min(_MOST * wanted, _WORK * wanted / 1000 / passes.cost / size), 3000),
    )

    def prior(points: Floats) -> Floats:
        return np.asarray(priors.log_densities(points).sum(axis=1))

    def target(points: Floats) -> Floats:
        nonlocal left
        left -= len(points)
        density = np.where((space.clip(points) == points).all(axis=1), prior(points), -np.inf)
        if (inside := np.isfinite(density)).any():
            density[inside] += passes.score(points[inside], size, _TASK)[0]
        return density

    archive = surface.draws(1500, rng, prior, heat=1.2)
    proposal, chains, visited, share = (
        shaped_like(archive, rng),
        Walkers(target, archive[:_CHAINS], rng),
        list[Floats](),
        0.0,
    )
    reshaped = False
    while len(visited) < _WARMING + _FIRST or (share < 1 and left > 0):
        more = max(len(visited) * (1 + min(max(1.05 / max(share, 1e-9) - 1, 0.15), 0.6)), _WARMING + _FIRST)
        while len(visited) < more and (left > 0 or len(visited) < _WARMING + _FIRST):
            with part(_TASK, min(max(share, len(visited) * _CHAINS / wanted / 4), 0.99)):
                visited += chains.jump(proposal, _TRIES, _BULK)
                chains.evolve(archive)
        points = np.swapaxes(visited[_WARMING:], 0, 1)
        known = [mixing(points[:, :, i]) for i in range(points.shape[2])]
        share = progress_of(known, wanted)
        efficiency = np.nan_to_num(known)[:, 1].min() / points[:, :, 0].size
        if (
            not reshaped and efficiency < 0.15 and len(visited) > 2 * _FIRST and left > 3000
        ):  # all that was a warm-up
            archive = np.concatenate([archive[:500], rng.choice(points.reshape(-1, len(point)), 1500)])
            archive += 0.02 * (rng.permutation(archive) - archive.mean(axis=0))
            proposal, visited, share, reshaped = shaped_like(rng.permutation(archive), rng), [], 0.0, True
    return posterior_of(problem, point, points, known, wanted)
