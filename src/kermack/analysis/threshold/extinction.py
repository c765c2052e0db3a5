"""The chance that an infection dies out while cases are few, as a multi-type branching process.

Each infected state is a type, and each flow an event that replaces a case with others. The chances are the least
fixed point of the offspring generating functions (Allen and van den Driessche 2013, Math. Biosci. 243:99).
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from kermack.base.arrays import Floats
from kermack.model.hosts import census_of
from kermack.model.rates import Generation, solved, split

_DEPARTURE = 0.05  # of a chance


def extinction_chances(generation: Generation) -> Floats | None:
    """For each infected state, the chance that one case's line ends. None unless every event makes whole cases."""
    new, rest = split(generation.system)
    changes, rates = (new.dense() + rest.dense()).T, generation.per_case[:, :, 0]
    events, parents = np.nonzero((rates != 0) & changes.any(axis=1, keepdims=True))
    size, weights = generation.size, rates[events, parents]
    offspring = changes[events] + np.eye(size)[parents]
    if not (weights > 0).all() or (offspring < 0).any() or (offspring % 1).any():
        return None
    total = np.bincount(parents, weights, size)
    shares = np.zeros((size, len(events)))
    shares[parents, np.arange(len(events))] = weights / total[parents]
    chances = np.full(size, 1e-100)
    for _ in range(100):  # Newton's method rises to the least fixed point
        each = np.exp(offspring @ np.log(chances))
        slopes = shares @ (each[:, None] * offspring) / chances
        gap = shares @ each + (total == 0) - chances  # a case that does nothing has no successors
        change = solved((np.eye(size) - slopes)[None], gap[None, :, None]).ravel()
        chances = np.clip(chances + change, 1e-100, 1)
        if not np.abs(change).max() > 1e-14:
            break
    return np.where(chances > 1 - 1e-7, 1.0, np.where(chances > 1e-99, chances, 0.0))


def holds_as_cases_grow(generation: Generation, cases: Floats, counted: bool) -> bool:
    """Whether the chances stay the same with the rates per case that the initial ``cases``, and a few more, would have.

    They do not where treatment runs out, or where cases infect only together. ``counted`` says that they are individuals.
    """
    system, chances = generation.system, extinction_chances(generation)
    if chances is None:
        return True
    number, total = float(generation.number()[0]), float(cases.sum())
    # Beyond this many more cases, an outbreak has all but taken off, or would hardly ever get so far.
    decided = total + min(7 / max(abs(math.log(max(number, 0.5))), 1e-9), 100) * counted
    census, direction = census_of(system), cases / total if total else np.full(len(cases), 1 / len(cases))
    field = replace(generation.field, pinned=census.totals(census.hosts), pinned_at=generation.state)
    for size in {total, decided} - {0}:
        state = generation.state.copy()
        state[generation.carriers, 0] = size * direction
        others = extinction_chances(Generation(field, state))
        if others is not None and np.abs(others - chances).max() > _DEPARTURE:
            return False
    return True
