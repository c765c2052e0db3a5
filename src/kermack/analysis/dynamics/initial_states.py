"""Other states to start a model from, which keep the totals that it conserves."""

from __future__ import annotations

import numpy as np

from kermack.analysis.equilibria import MAX_STATES, Search
from kermack.analysis.threshold import baseline_of
from kermack.base.arrays import Floats
from kermack.model.hosts import roles_of
from kermack.model.model import Model
from kermack.model.rates import tallies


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


def conserved(model: Model, *, from_start: bool = False) -> Floats:
    """Independent rows of weights, whose sums over the state do not change.

    A total that only tends to a level is among them, unless it must hold ``from_start`` and does not.
    """
    base, system = baseline_of(model), model._system
    hosts = np.array([base.roles.states(host) for host in base.roles.groups], float)
    if system.n_states > MAX_STATES:  # too many to search: each host keeps its size
        return hosts[[len(host) > 1 for host in base.roles.groups]]
    search = Search(base)
    rows, gaps = search.laws.weights, search.laws.weights @ search.initial - search.laws.levels
    if from_start:
        rows = rows[np.abs(gaps) <= 1e-6 * np.abs(search.laws.levels)]
    # Those laws leave out the compartments that no rate reads, such as R in a closed epidemic.
    changes = tallies(system)[0].dense()
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    rows = np.vstack([rows, vectors.T[strengths < 1e-10]])
    _, strengths, basis = np.linalg.svd(rows, full_matrices=False)
    return np.where(np.abs(basis) > 1e-12, basis, 0)[strengths > 1e-7]
