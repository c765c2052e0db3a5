"""The share of the susceptible who must be immune to stop an invasion.

It is solved for: that share is taken out of the susceptible, though not out of the population, until the
reproduction number is 1. So it also holds where infection saturates, or passes in ways that need no susceptible.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kermack.analysis.threshold.floquet import Seasons
from kermack.analysis.threshold.reproduction import Invasion, over_rows
from kermack.base.arrays import Floats, Indices
from kermack.model.equations import System
from kermack.model.hosts import Host, census_of, roles_of
from kermack.model.model import Model
from kermack.model.rates import Field, Generation

_CLOSE = 1e-9


def immunised(field: Field, state: Floats, hosts: Sequence[Host], share: Floats) -> tuple[Field, Floats]:
    """The field and the state in which a share of these hosts' susceptibles, one for each point, is immune."""
    system, roles = field.system, roles_of(field.system)
    susceptible = roles.states(name for host in hosts for name in host.susceptible)[:, None]
    implicit = roles.rates([flow for host in hosts for flow in host.implicit])[:, None]
    scales = 1 - implicit * share if implicit.any() else None
    field = replace(field, pinned=census_of(system).totals(hosts), pinned_at=state, scales=scales)
    return field, state * (1 - susceptible * share)


def _number(generation: Generation, hosts: Sequence[Host], share: Floats, points: Indices) -> Floats:
    return Generation(
        *immunised(generation.field.take(points), generation.state[:, points], hosts, share)
    ).number()


def _solved(number: Callable[[Floats, Indices], Floats], own: Floats, guess: Floats) -> Floats:
    """The share at which ``number(share, points)`` is 1: 0 where its ``own`` is below that, NaN where none is enough."""
    shares, points = np.where(own <= 1, 0.0, np.nan), np.flatnonzero(own > 1)
    if not len(points):
        return shares
    guess = np.nan_to_num(guess[points], nan=1.0)
    found = number(guess, points)
    right = (np.abs(found - 1) < _CLOSE) | (np.isinf(own[points]) & (found < 1))
    shares[points[right]] = guess[right]
    if not right.all():
        from scipy.optimize.elementwise import find_root

        def excess(share: Floats, points: Any) -> Floats:
            return 1 - 2 / (1 + number(share, points.astype(np.int64)))

        rest = points[~right]
        root = find_root(excess, (0.0, 1.0), args=(rest,), tolerances={"xatol": 1e-13, "fatol": 1e-12})
        shares[rest] = np.where(root.success, root.x, np.nan)
    return shares


def _usual(type_number: Floats) -> Floats:
    """The threshold if infections are in proportion to the susceptible (Roberts and Heesterbeek 2003)."""
    return np.asarray(1 - 1 / np.maximum(type_number, 1))


def _catching(system: System, hosts: Sequence[Host]) -> list[str]:
    catching = roles_of(system).catching
    return [flow for host in hosts for flow in host.flows if flow in catching or flow in host.implicit]


def threshold_of(invasion: Invasion, hosts: Sequence[Host]) -> Floats:
    """At each point, the share of these hosts to immunise; NaN where not even all of them are enough."""
    generation = invasion.generation
    guess = _usual(generation.number(_catching(invasion.system, hosts)))
    return _solved(functools.partial(_number, generation, hosts), invasion.number, guess)


def periodic_threshold(seasons: Seasons, number: float, hosts: Sequence[Host]) -> float:
    """The same through the seasons, whose periodic reproduction ``number`` is given."""

    def growth(shares: Floats, _: Indices) -> Floats:
        """The factor by which cases grow in a period, which is 1 when the periodic number is."""
        fields = (immunised(seasons.field, seasons.path, hosts, np.full(1, share)) for share in shares)
        return np.asarray(np.exp(np.clip([seasons.along(*each).exponent() for each in fields], -700, 700)))

    guess = _usual(np.array([seasons.threshold(_catching(seasons.field.system, hosts))]))
    return float(_solved(growth, np.array([number]), guess)[0])


def herd_threshold(
    model: Model,
    vary: Sequence[str] = (),
    values: ArrayLike | None = None,
    start: float = 0.0,
    hosts: Sequence[Host] = (),
) -> Floats:
    """The threshold of ``hosts``, by default the people, for rows as in ``basic_reproduction``."""
    chosen = hosts or census_of(model._system).people
    return over_rows(
        lambda each: threshold_of(each, chosen) if chosen else np.nan * each.number,
        model,
        vary,
        values,
        start,
    )


def follows_r0(model: Model, vary: Sequence[str], values: ArrayLike, start: float) -> bool:
    """Whether immunising people lowers R0 in proportion, so that their threshold is ``herd_immunity(R0)``."""
    people = census_of(model._system).people

    def departure(invasion: Invasion) -> Floats:
        points = np.arange(len(invasion.number))
        return (
            _number(invasion.generation, people, np.full(len(points), 0.75), points) / invasion.number - 0.25
        )

    with np.errstate(all="ignore"):
        return bool(people) and bool(
            (np.abs(over_rows(departure, model, vary, values, start)) < _CLOSE).all()
        )


def herd_immunity(number: ArrayLike) -> Floats:
    """1 - 1 / R0, and 0 where R0 is below 1."""
    return _usual(np.asarray(number, float))
