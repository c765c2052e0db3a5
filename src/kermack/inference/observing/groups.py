"""Scoring rows. Columns that share a law and its spread are scored together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.engines.observing import NORMAL, SIZES, Law, Pull
from kermack.inference.observing.meanings import group_of
from kermack.inference.observing.series import Series
from kermack.model.model import Model

_STEP = 1e-3  # of a deviation


class Censored:
    """A law of which some rows are known only to lie from ``low`` to ``high``."""

    def __init__(self, law: Law, low: Floats, high: Floats) -> None:
        self.law, self.rows = law, np.flatnonzero(~np.isnan(low))
        self.low, self.high = low[self.rows], high[self.rows]

    def _within(self, args: Sequence[Any]) -> Any:
        return self.law.log_within(self.low, self.high, *args)

    def _own(self, values: Any, shape: tuple[int, ...]) -> Floats:
        return np.broadcast_to(values, shape)[..., self.rows]

    def log_density(self, y: Floats, *args: Any) -> Any:
        found = self.law.log_density(y, *args)
        found[..., self.rows] = self._within([self._own(each, found.shape) for each in args])
        return found

    def pulls(self, places: Iterable[int], y: Floats, args: Sequence[Any]) -> list[Pull]:
        """The law's own in the other rows; in these, the slope and the bend of the range's log chance."""
        places, shape = list(places), np.broadcast(y, *args).shape
        exact, own = np.ones(shape[-1]), [self._own(each, shape) for each in args]
        exact[self.rows] = 0
        found = [
            Pull(p.weights, p.score * exact, p.information * exact) for p in self.law.pulls(places, y, args)
        ]
        here = self._within(own)
        for place in places:
            placing = place == 0 and not self.law.counts and self.law.name != "lognormal"
            step = _STEP * (np.sqrt(self.law.variance(*own)) if placing else np.abs(own[place]) + 1e-12)
            above, under = (
                self._within([*own[:place], own[place] + s, *own[place + 1 :]]) for s in (step, -step)
            )
            score, bend = np.zeros(shape), np.zeros(shape)
            score[..., self.rows] = np.nan_to_num((above - under) / 2, posinf=0, neginf=0) / step
            bend[..., self.rows] = np.nan_to_num(np.maximum(2 * here - above - under, 0), posinf=0) / step**2
            found.append(Pull({place: 1.0}, score, np.maximum(bend, np.abs(score) * _STEP / np.max(step))))
        return found


class Group(NamedTuple):
    """The ``members`` are places among the series. ``spread`` names the unknown that is the law's, if one is.

    For least squares the deviation is ``pooled`` instead: it is whatever fits best, and takes no search.
    """

    law: Law
    members: range
    spread: str | None
    pooled: bool = False

    def rows(self, parts: Sequence[slice]) -> slice:
        return slice(parts[self.members.start].start, parts[self.members.stop - 1].stop)

    def scorer(self, series: Sequence[Series]) -> Law | Censored:
        low, high = (
            np.concatenate([getattr(series[i], end) for i in self.members]) for end in ("low", "high")
        )
        return self.law if np.isnan(low).all() else Censored(self.law, low, high)

    def arguments(self, read: Sequence[Floats], spread: Any) -> list[Any]:
        return self.law.completed([*read, spread] if self.spread or self.pooled else read)


def groups_of(series: Sequence[Series], model: Model, pooling: bool = True) -> list[Group]:
    groups, first = [], 0
    for _, alike in itertools.groupby(series, lambda each: group_of(each.meaning)):
        members = list(alike)
        lead, places = members[0], range(first, first := first + len(members))
        spread = lead.meaning.observation.spread
        if lead.meaning.shared and spread:
            spread = spread.partition("[")[0]
            spread = f"noise_{spread}" if spread in model._system.declared.kinds else spread
        exact = all(np.isnan(each.low).all() for each in members)
        pooled = pooling and lead.meaning.shared and lead.law is NORMAL and exact
        groups.append(Group(lead.law, places, None if pooled else spread, pooled))
    return groups


def pooled_deviation(observed: Floats, mean: Floats) -> Floats:
    """For each run, that which fits best, as a column. It is no less than the solver's own error."""
    resolution = 1e-16 * float(np.vdot(observed, observed)) / observed.size
    errors = observed - mean
    return np.asarray(np.sqrt(np.vecdot(errors, errors) / errors.shape[-1] + resolution))[:, None]


def plausible_spreads(
    group: Group,
    scorer: Law | Censored,
    observed: Floats,
    args: Sequence[Any],
    used: float,
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """Spreads drawn from their likelihood at the fitted ``args``, adjusted for ``used`` fitted values (Cox and Reid 1987)."""
    if group.pooled:
        return np.asarray(args[1][0] * np.sqrt(len(observed) / rng.chisquare(len(observed) - used, count)))
    if not group.spread:
        return np.ones(count)
    place, sized = group.law.located, group.law.sized
    reach = min(1.2 + 8 / math.sqrt(len(observed)), 4.0)
    spreads = (
        np.geomspace(*SIZES, 200) if sized else args[place][0, 0] * np.geomspace(1 / reach, reach**2, 200)
    )
    weights = np.empty(len(spreads))
    for index, spread in enumerate(spreads):
        trial = [*args[:place], spread, *args[place + 1 :]]
        weights[index] = (
            scorer.log_density(observed, *trial).sum() + used / 2 * np.log(group.law.variance(*trial)).mean()
        )
    return np.asarray(
        rng.choice(
            spreads,
            count,
            p=special.softmax(np.nan_to_num(weights, nan=-1e300) - sized * np.log(spreads) / 2),
        )
    )
