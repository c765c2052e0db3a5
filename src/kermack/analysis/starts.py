"""Other states to start a model from, which keep the totals that it conserves."""

from __future__ import annotations

import numpy as np

from kermack.analysis.roles import roles_of
from kermack.engines.launch import Floats
from kermack.model.model import Model


def adjusted(state: Floats, rows: Floats, totals: Floats) -> Floats:
    """States near ``state`` at which ``rows`` sum to ``totals``, a row each. Each part changes in proportion."""
    weighted = rows * (np.abs(state) + 1e-9 * np.abs(state).max() + 1e-300)
    gram = weighted @ rows.T
    scale = np.sqrt(np.diag(gram))
    inverse = np.linalg.pinv(gram / scale / scale[:, None], 1e-13, hermitian=True) / scale / scale[:, None]
    return np.asarray(state + (totals - rows @ state) @ inverse @ weighted)


def scattered(model: Model, centres: Floats, laws: Floats, count: int) -> Floats:
    """For each row of ``centres``, ``count`` states: itself, then others ever further from it.

    The infection is up to ten thousand times rarer, and the other compartments differ by up to a half. The
    choice is the same each time. A centre with no infection is given a little.
    """
    system = model._system
    spread = np.random.default_rng(0).random((count, len(system.blocks) + 1))
    reach = np.sqrt(np.linspace(0, 1, count))
    factors = np.ones((count, system.n_states))
    for column, name in enumerate(system.blocks, 1):
        logs = -3 - 6 * spread[:, 0] if name in model.infected else 0.8 * spread[:, column] - 0.4
        factors[:, system.states(name)] = np.exp(reach * logs)[:, None]
    states = centres[:, None] * factors
    carriers = roles_of(system).carriers
    unseeded = ~centres[:, carriers].any(axis=1)
    states[..., carriers] += (1e-5 * unseeded * np.abs(centres).mean(axis=1))[:, None, None]
    for centre, group in zip(centres, states, strict=True) if len(laws) else ():
        for state in group:
            state[:] = adjusted(state, laws, laws @ centre)
    return states
