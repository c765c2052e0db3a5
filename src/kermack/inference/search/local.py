"""A function near some points, and the penalty that priors put on a search."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from kermack.base.arrays import Floats
from kermack.inference.search.priors import Prior
from kermack.inference.search.unknowns import Space

_STEP = 1e-3


class Local(NamedTuple):
    """Near each point, a step d gives about ``value + 2 slope · d + d · curvature · d``."""

    value: Floats
    slope: Floats
    curvature: Floats


class Priors:
    """The joint prior over the coordinates of search.

    An unknown without a prior is flat within its bounds, except that 1 / sqrt(size) is half-normal(1), and a
    deviation is flat on a log scale. For a ``mode``, the density is that of the values, and only the given priors count.
    """

    def __init__(self, space: Space, given: dict[str, Prior], mode: bool = False) -> None:
        self.space, self.given, self.mode = space, given, mode

    def texts(self) -> list[str]:
        usual = {"size": "1/sqrt({}) ~ halfnormal(1)", "sd": "log({}) ~ flat"}
        return [
            self.given[u.name].text(u.name)
            if u.name in self.given
            else usual.get(u.kind, "{} ~ flat").format(u.name)
            for u in self.space.unknowns
            if u.name in self.given or not (self.mode or u.kind == "factor")
        ]

    def log_densities(self, points: Floats) -> Floats:
        """Each coordinate's part."""
        space = self.space
        values, densities = (
            space.values(points) if self.mode else space.centre + space.scale * np.sinh(points),
            np.log(np.cosh(points)) * (not self.mode),
        )
        for index, each in enumerate(space.unknowns):
            if each.name in self.given:
                densities[:, index] += self.given[each.name].log_density(values[:, index])
            elif each.kind == "size" and not self.mode:
                densities[:, index] -= 0.5 / values[:, index] + 1.5 * np.log(values[:, index])
            elif each.kind == "sd" and not self.mode:
                densities[:, index] -= np.log(values[:, index])
        return np.asarray(np.where(np.isfinite(densities), densities, -np.inf))

    def distribution(self, index: int) -> tuple[Floats, Floats]:
        """A grid of one coordinate, and its prior's chance of lying below each place."""
        each = self.space.unknowns[index]
        points = np.linspace(self.space.low[index], self.space.high[index], 20_000)
        alone = Priors(Space([each]), {each.name: self.given[each.name]})
        return points, special.softmax(alone.log_densities(points[:, None])[:, 0]).cumsum()

    def tail(self, point: Floats) -> float:
        """The least chance that any given prior has of a value as far out as the point's."""
        given = [index for index, name in enumerate(self.space.names) if name in self.given]
        chances = [float(np.interp(point[index], *self.distribution(index))) for index in given]
        return min((min(chance, 1 - chance) for chance in chances), default=0.5)

    def penalty(self, points: Floats, lanes: Any) -> Local:
        """-2 log density, for finding the posterior's mode."""
        inner = np.clip(points, self.space.low + _STEP, self.space.high - _STEP)
        below, here, above = (-2 * self.log_densities(inner + step) for step in (-_STEP, 0, _STEP))
        slope = np.nan_to_num((above - below) / (4 * _STEP), posinf=0, neginf=0)
        bend = np.nan_to_num((above + below - 2 * here) / (2 * _STEP**2), posinf=0, neginf=0)
        return Local(
            -2 * self.log_densities(points).sum(axis=1),
            slope,
            np.maximum(bend, 0)[:, :, None] * np.eye(points.shape[1]),
        )
