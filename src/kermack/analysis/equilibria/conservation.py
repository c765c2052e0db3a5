"""The totals that a model conserves, and the states that are left free by them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.summary import number
from kermack.model.hosts import roles_of
from kermack.model.rates import Field


def _host_sizes(field: Field, *states: Floats) -> Floats:
    """For each state, how large it may be: the size of its host in its stratum, or else of all the population."""
    system, roles = field.system, roles_of(field.system)
    sizes, strata = np.zeros(system.n_states), system.strata.size
    for host in roles.groups:
        members = roles.states(host)
        totals = np.max([np.abs(state[members]).reshape(-1, strata).sum(axis=0) for state in states], axis=0)
        sizes[members] = np.tile(np.where(totals > 0, totals, totals.mean()), members.sum() // strata)
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


class Laws:
    """Each row of ``weights``, times the state, equals its entry in ``levels``, and fixes one ``bound`` state.

    Only the states ``among`` take part: those that some rate reads. A host's total that relaxes to a level whatever
    the infection does, as under equal births and deaths, counts as conserved at that level. Laws are found from
    the slopes at random states, so they also cover flows that cancel, such as births at the rate of deaths.
    ``home`` is the infection-free state, and ``sizes`` gives the scale of each state.
    """

    def __init__(self, field: Field, initial: Floats, home: Floats, period: float | None = None) -> None:
        self.system, self.roles = field.system, roles_of(field.system)
        self.among = among = np.flatnonzero(self.roles.read)
        self.sizes = sizes = _host_sizes(field, initial, home)
        random, count = np.random.default_rng(0), len(among) + 40
        states = sizes[:, None] * random.random((len(sizes), count)) ** 3
        net, gross = (field.at(period * random.random(count)) if period else field).balance(states)
        usable = np.isfinite(net).all(axis=0)
        rows = []
        if usable.sum() > len(among) > 0:
            states, net, gross = (each[among][:, usable] for each in (states, net, gross))
            scale = np.where(gross.any(axis=1), gross.max(axis=1), 1.0)
            vectors, strengths, _ = np.linalg.svd(net / scale[:, None], full_matrices=False)
            for weights in vectors.T[strengths < 1e-13 * count**0.5] / scale:
                rows.append(np.append(weights, weights @ initial[among]))
            rows += self._relaxing(states, net, gross, home[among])
        self._reduce(np.reshape(rows, (len(rows), len(among) + 1)))

    def _relaxing(self, states: Floats, net: Floats, gross: Floats, home: Floats) -> Iterator[Floats]:
        strata = self.system.strata.size
        for host in self.roles.groups:
            members = self.roles.states(host)[self.among]
            parts = [members & (self.among % strata == stratum) for stratum in range(strata)]
            for part in [*parts, members] if strata > 1 else parts:
                if part.sum() < 2:
                    continue
                total, change = states[part].sum(axis=0), net[part].sum(axis=0)
                slope, intercept = np.polyfit(total, change, 1)
                noise = 1e-13 * gross[part].sum(axis=0).max()
                if np.abs(slope * total + intercept - change).max() < noise < 1e-3 * intercept and slope < 0:
                    level, known = -intercept / slope, home[part].sum()
                    yield np.append(part, known if abs(known - level) < 1e-8 * level else level)

    def _reduce(self, rows: Floats) -> None:
        """Gauss-Jordan elimination, which binds the last uninfected states, as textbooks drop R."""
        infected = self.roles.states(self.roles.infected)[self.among]
        rows = rows / np.abs(rows[:, :-1]).max(axis=1, keepdims=True, initial=1e-300)
        bound: list[int] = []
        for column in sorted(range(len(self.among)), key=lambda i: (infected[i], -i)):
            done = len(bound)
            if done < len(rows) and np.abs(rows[done:, column]).max() > 1e-6:
                pivot = done + np.abs(rows[done:, column]).argmax()
                rows[[done, pivot]] = rows[[pivot, done]]
                chosen = rows[done] / rows[done, column]
                rows -= np.outer(rows[:, column], chosen)
                rows[done] = chosen
                bound.append(column)
        weights, self.levels = rows[: len(bound), :-1], rows[: len(bound), -1]
        weights = np.where(np.abs(weights - weights.round()) < 1e-7, weights.round(), weights)
        loose = np.setdiff1d(np.arange(len(self.among)), bound)
        self.bound, self.free = self.among[np.array(bound, int)], self.among[loose]
        self.weights = np.zeros((len(bound), self.system.n_states))
        self.weights[:, self.among] = weights

    def completed(self, state: Floats) -> Floats:
        """The states, a column each, with the bound ones computed from the free."""
        state = state.copy()
        state[self.bound] = self.levels[:, None] - self.weights[:, self.free] @ state[self.free]
        return state

    def jacobian(self, field: Field, state: Floats) -> Floats:
        """Point, row, column: the Jacobian in the free states, with the bound ones following them."""
        whole, free = field.jacobian(state, np.concatenate([self.free, self.bound])), len(self.free)
        with np.errstate(all="ignore"):
            return whole[:, :free, :free] - whole[:, :free, free:] @ self.weights[:, self.free]

    def described(self) -> list[str]:
        """Each law as an equation."""
        labels = self.system.state_labels()
        return [
            " + ".join(
                labels[i] if row[i] == 1 else f"{number(row[i])} {labels[i]}" for i in np.flatnonzero(row)
            ).replace("+ -", "- ")
            + f" = {number(level, 6)}"
            for row, level in zip(self.weights[::-1], self.levels[::-1], strict=True)
        ]
