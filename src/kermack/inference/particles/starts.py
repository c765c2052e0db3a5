"""Where a search by simulation begins: the ODE's fits, the model's own values, and points about them."""

from __future__ import annotations

import contextlib

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import KermackError
from kermack.engines.observing import LEAST_MEAN
from kermack.inference.drift import Drifting
from kermack.inference.particles.passes import Passes
from kermack.inference.particles.scoring import pooled
from kermack.inference.search import Objective, Priors, Problem, search

_MOST = 3


def pilots(problem: Problem, seed: int) -> Floats:
    """The ODE's distinct fits, the best first, and last the model's own values."""
    space, found = problem.space, []
    with contextlib.suppress(KermackError):
        ode = problem.without_chance()
        ode.penalty = Priors(ode.space, ode.priors, mode=True) if ode.priors else None
        for values in _fits(ode, seed):
            found.append(
                space.points(np.array([values.get(each.name, each.value) for each in space.unknowns]))
            )
    return space.clip(np.array([*found, space.first]))


def _fits(ode: Problem, seed: int) -> list[dict[str, float]]:
    space, fits = ode.space, list[dict[str, float]]()
    if ode.knots:
        drifting = Drifting(ode, None, False, seed)
        own = {name: max(each[0], 0.01 / ode.line.spacing**0.5) for name, each in drifting.more.items()}
        return [dict(zip(space.names, space.values(drifting.point).tolist(), strict=True)) | own]
    # A law that suits a run with chance may rule out the ODE's, so its centres are also fitted by least squares.
    for lens in (None, lambda values: np.sign(values) * np.sqrt(np.abs(values))):
        with contextlib.suppress(KermackError):
            ends = search(Objective(ode, lens=lens), 8, seed).ends
            for lane in np.unique(ends.value.round(0), return_index=True)[1][: 1 if fits else _MOST - 1]:
                # What the ODE cannot see, or runs away with, stays as the model has it.
                lost = ends.curvature[lane].diagonal() < 1e-3
                point = np.where(lost, space.first, ends.points[lane])
                fits += [dict(zip(space.names, space.values(point).tolist(), strict=True))] * bool(
                    np.isfinite(ends.value[lane])
                )
    return fits


def heights_of(passes: Passes, points: Floats, size: int) -> Floats:
    """The log-likelihood of each with any priors, as a search sees it."""
    estimates = passes.score(points.repeat(3, axis=0), min(size, passes.most), "Choosing starts", LEAST_MEAN)[
        0
    ].reshape(-1, 3)
    penalty = passes.problem.penalty
    return np.asarray(
        np.array([pooled(each)[0] for each in estimates])
        + (penalty.log_densities(points).sum(axis=1) if penalty else 0)
    )


def starts_from(passes: Passes, guesses: Floats, count: int, size: int, rng: np.random.Generator) -> Floats:
    """The better guesses, and the best of some points about them."""
    guesses = np.unique(guesses.round(3), axis=0)
    guesses = guesses[np.argsort(-heights_of(passes, guesses, size))][: -(-count // 2) + (count > 2)]
    around = passes.problem.space.clip(guesses[0] + 0.4 * rng.standard_normal((3 * count, guesses.shape[1])))
    order = np.argsort(-passes.score(around, size, "Choosing starts", LEAST_MEAN)[0])
    return passes.problem.space.clip(np.concatenate([guesses, around[order]])[:count])
