"""Scales on which a cloud of points is round: warped by powers (Box and Cox 1964), and then whitened."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Floats, Indices


class Scales:
    """From the ``loose`` coordinates of a point to those in which a ``cloud`` of points is round."""

    def __init__(self, cloud: Floats, loose: Indices, powers: Floats) -> None:
        self.loose, self.powers, self.middle = loose, powers, np.median(cloud, axis=0)
        warped = self._warped(cloud)
        self.centre, sizes = warped.mean(axis=0), warped.std(axis=0) + 1e-5 * self.slopes(cloud).max(axis=0)
        correlations = np.atleast_2d(np.cov(((warped - self.centre) / sizes).T))
        shares, axes = np.linalg.eigh(correlations + 1e-4 * np.eye(len(loose)))
        self.root = (sizes[:, None] * axes * np.sqrt(shares))[:, ::-1]
        self.inverse = np.linalg.inv(self.root)

    def _warped(self, points: Floats) -> Floats:
        offsets = (points - self.middle)[:, self.loose]
        return np.where(self.powers == 0, offsets, np.expm1(self.powers * offsets) / self.powers)

    def slopes(self, points: Floats) -> Floats:
        return np.asarray(np.exp(self.powers * (points - self.middle)[:, self.loose]))

    def __call__(self, points: Floats) -> Floats:
        return np.asarray((self._warped(points) - self.centre) @ self.inverse.T)

    def points(self, z: Floats) -> Floats:
        """NaN where a warped scale has ended."""
        warped, points = self.centre + z @ self.root.T, np.repeat(self.middle[None], len(z), axis=0)
        points[:, self.loose] += np.where(
            self.powers == 0, warped, np.log1p(self.powers * warped) / self.powers
        )
        return points
