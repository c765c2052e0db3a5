"""A model seen in the plane of two compartments: the state behind each point, directions and nullclines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.analysis.dynamics.initial_states import adjusted
from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError, suggest
from kermack.model.equations import Arrays
from kermack.model.model import Model

_ARROWS = 19  # along each side
_CONTOUR = 161  # points along each side


class Directions(NamedTuple):
    """The rates of change ``dx`` and ``dy`` at the points ``x``, ``y``."""

    x: Floats
    y: Floats
    dx: Floats
    dy: Floats


def row_of(model: Model, name: str) -> Floats:
    """The weights that sum a state into a compartment, or into some of its strata."""
    system = model._system
    if name.partition("[")[0].strip() not in system.blocks:
        raise InputError(
            f'--of names "{name}", which is not a compartment', suggest(name, system.blocks, "compartments")
        )
    graph, nodes = system.observe([name], "--of")
    states = system.states(name.partition("[")[0].strip())
    row = np.zeros(system.n_states)
    for first in range(states.start, states.stop, 256):
        count = min(256, states.stop - first)
        units = np.eye(system.n_states, count, -first)
        row[first : first + count] = np.ravel(
            Arrays(system, model._inputs, 0.0, units, graph=graph)(nodes)[0]
        )
    return row


def grid(limits: Floats, count: int) -> Floats:
    """Points that fill a box, a row each."""
    return np.stack(np.meshgrid(*(np.linspace(low, high, count) for low, high in limits)), axis=-1).reshape(
        -1, 2
    )


class Plane:
    """``rows`` sum a state into x and y. The other compartments share what ``laws`` leave them, as in ``usual``."""

    def __init__(self, model: Model, rows: Floats, laws: Floats, start: Floats, usual: Floats) -> None:
        self.model, self.rows, self.laws, self.usual = model, rows, laws, usual
        self.totals = laws @ start
        self.people = float(np.abs(start).sum()) or 1.0
        # With x and y alone in a conserved total, the model lives on a line.
        self.line = np.linalg.matrix_rank(np.vstack([laws, rows]), 1e-8) < len(laws) + 2

    def states(self, points: Floats) -> Floats:
        """The state behind each point. Where the model lives on a line, it is the state at that x."""
        rows = self.rows[: 2 - self.line]
        totals = np.column_stack([np.tile(self.totals, (len(points), 1)), points[:, : len(rows)]])
        states = adjusted(self.usual, np.vstack([self.laws, rows]), totals)
        for row, wanted in zip(rows, points.T, strict=False):  # without rounding, so that an axis is exact
            if np.count_nonzero(row) == 1:
                states[:, row != 0] = wanted[:, None]
        return states

    def possible(self, points: Floats) -> Flags:
        """Whether each point leaves no compartment negative."""
        return np.asarray(
            (self.states(points)[:, ~self.model._system.signed_states()] > -1e-9 * self.people).all(1)
        )

    def _slopes(self, states: Floats) -> tuple[Floats, Floats]:
        """dx/dt and dy/dt for each state, and the sum of the sizes of their terms."""
        system = self.model._system
        state, rate, change = system.stoichiometry()
        weights = np.array([np.bincount(rate, row[state] * change, system.n_rates) for row in self.rows])
        used = weights.any(axis=0)
        rates = Arrays(system, self.model._inputs, 0.0, states.T).rates()[used]
        with np.errstate(all="ignore"):
            return (weights[:, used] @ rates).T, (np.abs(weights[:, used]) @ np.abs(rates)).T

    def slopes(self, points: Floats) -> Floats:
        """dx/dt and dy/dt at each point."""
        pieces = np.array_split(points, 1 + len(points) * self.model._system.n_rates // 2_000_000)
        return np.concatenate([self._slopes(self.states(piece))[0] for piece in pieces])

    def planar(self, limits: Floats) -> bool:
        """Whether dx/dt and dy/dt are settled by x and y, however the rest of the people are shared out."""
        generator, rows = np.random.default_rng(0), np.vstack([self.laws, self.rows])
        points = grid(limits, 7)
        states = self.states(points[self.possible(points)])
        size = np.abs(self.usual) + 0.1 * self.people / len(self.usual)
        shuffled = states + size * generator.random(states.shape) * 0.1
        shuffled += adjusted(size, rows, rows @ size + (states - shuffled) @ rows.T) - size
        (one, scale), (other, _) = self._slopes(states), self._slopes(shuffled)
        with np.errstate(all="ignore"):
            return not (np.abs(one - other) > 1e-7 * np.nanmax(scale, axis=0, initial=0)).any()

    def directions(self, limits: Floats) -> Directions:
        points = grid(limits + np.diff(limits) * [0.5, -0.5] / _ARROWS, _ARROWS)
        if self.line:
            points = self.states(points[:_ARROWS]) @ self.rows.T
        slopes = self.slopes(points)
        kept = self.possible(points) & np.isfinite(slopes).all(axis=1)
        return Directions(*points[kept].T, *slopes[kept].T)

    def nullclines(self, limits: Floats) -> list[list[Floats]]:
        """For x and for y, the lines on which it stands still, each as a row of x and a row of y."""
        from contourpy import contour_generator

        # An axis is often a nullcline, across which the sign cannot be seen to change: so it is tested apart.
        points = grid(limits + np.diff(limits) * [1e-9, 0], _CONTOUR)
        slopes = self.slopes(points)
        slopes[~self.possible(points)] = np.nan
        x, y = points.T.reshape(2, _CONTOUR, _CONTOUR)
        found: list[list[Floats]] = []
        for column, values in enumerate(slopes.T.reshape(2, _CONTOUR, _CONTOUR)):
            lines = contour_generator(x, y, np.ma.masked_invalid(values), line_type="Separate").lines(0.0)
            found.append([np.asarray(line).T for line in lines if len(line) > 1])
            for axis in np.flatnonzero(limits[:, 0] == 0):
                edge = np.linspace(limits[:, 0], limits[:, 1], _CONTOUR) * (np.arange(2) != axis)
                edge = edge[self.possible(edge)]
                rates = np.abs(self.slopes(edge)[:, column]) if len(edge) > 1 else np.inf
                if np.all(rates <= 1e-12 * np.abs(values[np.isfinite(values)]).max(initial=0)):
                    found[-1].append(edge[[0, -1]].T)
        return found

    def entries(self, limits: Floats, count: int) -> Floats:
        """Points to choose ``count`` starts from: if there are enough, those at which runs come into view."""
        spans = np.diff(limits).ravel()
        inner = limits + spans[:, None] * [0.012, -0.012]
        points = grid(inner, 41)
        if self.line:
            points = self.states(points[:41]) @ self.rows.T
        points = points[self.possible(points)]
        with np.errstate(all="ignore"):
            slopes = self.slopes(points) if len(points) else points
            before = points - 0.03 * np.nan_to_num(slopes / np.hypot(*(slopes / spans).T)[:, None])
        outside = ((before < inner[:, 0]) | (before > inner[:, 1])).any(axis=1) | ~self.possible(before)
        return points[outside] if outside.sum() >= 2 * count else points
