"""A log-likelihood as a constant less a sum of squares of quadratics. That can bend and lean, and never overshoots."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Floats

_LEAST_BEND = 0.15  # so that it falls away in every direction
_STRIDE = 3.0  # how far the first top may lie from the cloud's middle
_WIDE = 6  # axes, whose products may bend the others
_BENDING = 0.25  # the usual size of the coefficient of a product
_ITERATIONS = 25


def _terms(z: Floats) -> Floats:
    first, second = np.triu_indices(z.shape[1])
    return np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])


def quadratic(z: Floats, values: Floats, variances: Floats) -> tuple[Floats, float]:
    """Its coefficients by weighted least squares, and the misfit."""
    terms, scaled = _terms(z) / np.sqrt(variances)[:, None], values / np.sqrt(variances)
    found = np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(terms.shape[1]), terms.T @ scaled)
    return np.asarray(found, float), float(((terms @ found - scaled) ** 2).sum())


class Ridge:
    """Through ``values`` at ``z``, whose scales make the cloud round and come widest first."""

    def __init__(self, z: Floats, values: Floats, variances: Floats) -> None:
        width, found = z.shape[1], quadratic(z, values, variances)[0]
        first, second = np.triu_indices(width)
        upper = np.zeros((width, width))
        upper[first, second] = found[1 + width :]
        kept = (second < _WIDE) | (first == second)
        self.first, self.second = first[kept], second[kept]
        bends, axes = np.linalg.eigh(-upper - upper.T)
        slopes = found[1 : 1 + width] @ axes
        roots = np.sqrt(np.maximum(np.maximum(bends - _LEAST_BEND, _LEAST_BEND), np.abs(slopes) / _STRIDE))
        start = np.vstack([-slopes / roots, axes * roots, np.zeros((len(self.first), width))])
        self.top, self.weights = 0.0, start
        self.top = float(np.average(values - self(z), weights=1 / variances))
        self._refine(z, values, variances**-0.5, start)

    def _terms(self, z: Floats) -> Floats:
        return np.column_stack([np.ones(len(z)), z, z[:, self.first] * z[:, self.second]])

    def _refine(self, z: Floats, values: Floats, scales: Floats, start: Floats) -> None:
        """Levenberg and Marquardt's method, with the coefficients held near their ``start``."""
        terms, width = self._terms(z), z.shape[1]
        holds = np.append(0, np.where(np.arange(len(start)) > width, _BENDING**-2, 1.0).repeat(width))
        origin = np.append(self.top, start)

        def misfit(numbers: Floats) -> tuple[float, Floats]:
            self.top, self.weights = numbers[0], numbers[1:].reshape(start.shape)
            errors = (values - self(z)) * scales
            return float(errors @ errors + holds @ (numbers - origin) ** 2), errors

        numbers, damping = origin, 1e-2
        here, errors = misfit(numbers)
        for _ in range(_ITERATIONS):
            slopes = -terms[:, :, None] * (terms @ self.weights)[:, None]
            jacobian = np.column_stack([np.ones(len(z)), slopes.reshape(len(z), -1)]) * scales[:, None]
            curvature, pull = jacobian.T @ jacobian, errors @ jacobian - holds * (numbers - origin)
            while damping < 1e4:
                trial = numbers + np.linalg.solve(
                    curvature + np.diag(holds + damping * curvature.diagonal()), pull
                )
                if (found := misfit(trial))[0] < here:
                    break
                damping *= 5
            else:
                break
            gain, numbers, (here, errors), damping = here - found[0], trial, found, damping / 5
            if gain < 0.3:
                break
        self.misfit = misfit(numbers)[0]

    def __call__(self, z: Floats) -> Floats:
        roots = self._terms(z) @ self.weights
        return np.asarray(self.top - (np.vecdot(roots, roots) + _LEAST_BEND * np.vecdot(z, z)) / 2)

    def local(self, z: Floats) -> tuple[Floats, Floats]:
        """By point, its slope, and how it bends down as Gauss and Newton have it."""
        width = z.shape[1]
        unit = np.eye(width)
        products = (
            unit[:, self.first] * z[:, None, self.second] + unit[:, self.second] * z[:, None, self.first]
        )
        jacobian = self.weights[1 : 1 + width] + products @ self.weights[1 + width :]
        rise = -np.vecdot(jacobian, (self._terms(z) @ self.weights)[:, None]) - _LEAST_BEND * z
        return rise, jacobian @ jacobian.mT + _LEAST_BEND * unit
