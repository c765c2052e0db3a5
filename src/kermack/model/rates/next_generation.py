"""The next-generation matrix (van den Driessche and Watmough 2002, Math. Biosci. 180:29).

While the infected are few they follow dx/dt = (F - V) x, where F holds new infections and V all other
movement. The reproduction number is the spectral radius of F V^-1.
"""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.base.memo import kept
from kermack.model.equations import System
from kermack.model.hosts import roles_of
from kermack.model.rates.vector_field import STEP, Field, RateSums, rightmost, solved, tallies, unit_vectors

MAX_DENSE = 250  # infected states; beyond this, the matrices are never formed
_ENDLESS = 1e12  # a reproduction number that only the guard against a singular V keeps finite


class Fault(enum.IntEnum):
    """Why there is no next-generation matrix at a state."""

    NONE = 0
    UNDEFINED = 1
    IMPORTED = 2
    UNLISTED = 3
    NONLINEAR = 4
    NEGATIVE = 5


def split(system: System, flows: Collection[str] | None = None) -> tuple[RateSums, RateSums]:
    """What turns rates into the infected states' gains by ``flows`` (by default all infections), and the rest."""
    return _split(system, tuple(system.declared.infections if flows is None else flows))


@kept
def _split(system: System, flows: tuple[str, ...]) -> tuple[RateSums, RateSums]:
    roles, net = roles_of(system), tallies(system)[0]
    ours = roles.states(roles.infected)[net.rows]
    rows = np.searchsorted(roles.carriers, net.rows[ours])
    whole = RateSums((len(roles.carriers), system.n_rates), rows, net.rates[ours], net.changes[ours])
    new = roles.rates(flows)[whole.rates] & (whole.changes > 0)
    return whole.only(new), whole.only(~new)


def spread(size: int) -> Floats:
    """Positive numbers in no simple ratio, to probe many states with one direction."""
    return np.asarray(1 + np.arange(1.0, size + 1) * 0.6180339887498949 % 1)


class Generation:
    """The rates per infected person at each point of ``state``.

    Where people are infected, these are the rates that they have there: S / N keeps its value, and a rate that
    saturates is divided by its cases. So the number is 1 just when infections balance removals.
    """

    def __init__(self, field: Field, state: Floats) -> None:
        self.field, self.system, self.roles = field, field.system, roles_of(field.system)
        self.state, self.carriers = state, self.roles.carriers
        self.size, self.points = len(self.carriers), state.shape[1]
        self._base = state.copy()
        self._base[self.carriers] *= 1e-40
        self._held: tuple[Any, ...] = ()
        self._scale: Any = 1 / STEP
        self._late: Floats | None = None
        if state[self.carriers].any():
            self._held = self.roles.multipliers, state
            cases = (state - self._base)[:, None, :]
            probe = field.nudged(self._base, cases, *self._held)[:, 0]
            with np.errstate(all="ignore"):
                caused = field.rates(state) - probe.real
                ratio = caused / probe.imag
            felt = cases.sum(axis=(0, 1)) > 1e-9 * np.abs(state).sum(axis=0)
            new, rest = split(self.system)
            removes = np.isin(np.arange(len(caused)), rest.rates[rest.changes < 0])[:, None]
            late = felt & (np.abs(probe.imag) <= removes * np.abs(caused) * STEP * 1e-20) & (caused != 0)
            scaled = felt & ~late & np.isfinite(ratio) & (ratio >= 0)
            self._scale = np.where(scaled, ratio, 1 / STEP)[:, None, :]
            if late[new.rates].any() or late[rest.rates].any():
                self._late = caused * late

    def response(self, cases: Floats) -> Floats:
        """Rate, column, point: the rates that each column of ``cases`` gives rise to."""
        directions = np.zeros((self.system.n_states, cases.shape[1]))
        directions[self.carriers] = cases
        with np.errstate(all="ignore"):
            rates = np.asarray(self.field.nudged(self._base, directions, *self._held).imag * self._scale)
            return rates if self._late is None else rates + self._late[:, None, :] * self._shares(cases)

    def _shares(self, cases: Floats) -> Floats:
        """A rate that is nothing while cases are few is shared among those it removes, or else among all."""
        present, rest = self.state[self.carriers], split(self.system)[1]
        shares = np.tile(cases.sum(axis=0)[:, None] / present.sum(axis=0), (self.system.n_rates, 1, 1))
        exits = rest.only(rest.changes < 0)
        shares[exits.rates] = cases[exits.rows, :, None] / present[exits.rows, None, :]
        return np.where(np.isfinite(shares), shares, 0)

    @functools.cached_property
    def per_case(self) -> Floats:
        """Rate, infected state, point."""
        width, every = self.field.width(self.points), np.arange(self.size)
        pieces = [self.response(unit_vectors(self.size, every[i : i + width])) for i in every[::width]]
        return np.concatenate(pieces, axis=1)

    def matrices(self, flows: Collection[str] | None = None) -> tuple[Floats, Floats]:
        """F and V at each point."""
        new, rest = split(self.system, flows)
        return new(self.per_case).transpose(2, 0, 1), -rest(self.per_case).transpose(2, 0, 1)

    def faults(self) -> Indices:
        """What is wrong at each point, for states in which nobody is infected."""
        (new, rest), weights = split(self.system), spread(self.system.n_states)
        infected = self.roles.states(self.roles.infected)
        directions = np.stack([weights * ~infected, 1e30 * weights * infected, weights * infected], axis=1)
        probe = self.field.nudged(self._base, directions)
        with np.errstate(all="ignore"):
            slopes = probe.imag / STEP
            gains, moves = new(slopes), rest(slopes)
            net, level = gains + moves, np.abs(new(probe.real)) + np.abs(rest(probe.real))
            noise = 1e-9 * (np.abs(gains[:, 2]) + np.abs(moves[:, 2])).max(axis=0)
            bent = (np.abs(net[:, 1] / 1e30 - net[:, 2]) > noise) | (level[:, 2] > 1e-60)
            negative = (gains[:, 2] < -noise).any(axis=0)
            if self.size <= MAX_DENSE:
                f, v = self.matrices()
                bent |= np.abs(((f - v) @ weights[infected]).T - net[:, 2]) > noise
                negative |= np.minimum(f, -v * (1 - np.eye(self.size))).min(axis=(1, 2)) < -noise
            tests = {
                Fault.UNDEFINED: ~np.isfinite(net).all(axis=(0, 1)),
                Fault.IMPORTED: (level[:, 0] > 1e-60).any(axis=0),
                Fault.UNLISTED: (np.abs(net[:, 0]) > noise).any(axis=0),
                Fault.NONLINEAR: bent.any(axis=0),
                Fault.NEGATIVE: negative,
            }
        return np.select(list(tests.values()), list(map(int, tests)), 0)

    def number(self, flows: Collection[str] | None = None, dt: float = 0.0) -> Floats:
        """The reproduction number at each point; infinite where a case need never end.

        With ``flows``, only these start a new generation, which gives the type-reproduction number (Roberts and
        Heesterbeek 2003, Proc. R. Soc. B 270:1359). That is infinite where the other flows sustain the infection.
        With ``dt``, it is that of the chain binomial, whose steps lengthen every wait.
        """
        if self.size > MAX_DENSE:
            radius = self._each(lambda one: one._large_number(flows, dt))
        else:
            f, v = self.matrices(flows)
            entries, every = np.unique(split(self.system, flows)[0].rows), np.arange(self.size)
            v *= _slowed(v[:, None, every, every], dt)
            v[:, every, every] += 1e-15 * np.abs(v[:, every, every]) + 1e-100
            stays = solved(v, unit_vectors(self.size, entries))
            with np.errstate(all="ignore"):
                radius = rightmost(f[:, entries] @ stays)
                lasting = (stays < -1e-9 * np.abs(stays).max(axis=1, keepdims=True)).any(axis=(1, 2))
            radius[lasting] = np.inf
        # Rounding to 14 digits removes the trace of the guard, so that a number on the threshold is exactly 1.
        with np.errstate(all="ignore"):
            unit = 10.0 ** (13 - np.floor(np.log10(np.clip(radius, 1e-9, _ENDLESS))))
            return np.where(radius > _ENDLESS, np.inf, np.maximum(np.round(radius * unit) / unit, 0))

    def growth(self) -> Floats:
        """The rate at which a small number of cases grows, at each point."""
        if self.size <= MAX_DENSE:
            return rightmost(np.subtract(*self.matrices()))
        new, rest = split(self.system)

        def rate(one: Generation) -> float:
            return _dominant(lambda x: (new(r := one.response(x[:, None])) + rest(r)).ravel(), self.size)

        return self._each(rate)

    def _each(self, value: Callable[[Generation], float]) -> Floats:
        points = range(self.points)
        return np.array([value(Generation(self.field.take([i]), self.state[:, [i]])) for i in points])

    def _large_number(self, flows: Collection[str] | None, dt: float) -> float:
        """V is sparse, since a case's progress depends on its own stratum alone: one probe per block finds it."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        (new, rest), strata = split(self.system, flows), self.system.strata
        blocks = self.size // strata.size
        counts = [strata.count(channel.axes) for channel in self.system.channels]
        home = np.concatenate([np.arange(count) // (count // strata.size) for count in counts])[rest.rates]
        v = sparse.csc_array((self.size, self.size))
        for block in range(blocks):
            rates = self.response((np.arange(self.size) // strata.size == block)[:, None] * 1.0).ravel()
            v -= sparse.csc_array(
                (rest.changes * rates[rest.rates], (rest.rows, block * strata.size + home)), v.shape
            )
        probe = spread(self.size)
        found, true = v @ probe, -rest(self.response(probe[:, None])).ravel()
        if not np.abs(found - true).max() <= 1e-9 * np.abs(true).max():
            return np.nan
        v = v @ sparse.diags_array(_slowed(v.diagonal(), dt))
        stays = splu(sparse.csc_array(v + sparse.diags_array(1e-15 * np.abs(v.diagonal()) + 1e-100)))
        if stays.solve(probe).min() < 0:
            return np.inf
        return _dominant(lambda x: new(self.response(stays.solve(x)[:, None])).ravel(), self.size)


def _slowed(hazards: Floats, dt: float) -> Floats:
    """The chance of leaving within a step, over the hazard times the step."""
    exposure = np.maximum(hazards * dt, 1e-300)
    return np.asarray(-np.expm1(-exposure) / exposure)


def _dominant(apply: Callable[[Floats], Floats], size: int) -> float:
    """The rightmost eigenvalue of a matrix with no negative entry off its diagonal, by Arnoldi's method."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

    start = spread(size)
    image = apply(start)
    if not np.isfinite(image).all() or not image.any():
        return float(image.sum())
    try:
        matrix = LinearOperator((size, size), lambda x: apply(np.ravel(x)), dtype=float)
        return float(eigs(matrix, 1, which="LR", v0=start, ncv=30, tol=1e-11, maxiter=200)[0][0].real)
    except ArpackError:
        return np.nan


def effective_number(field: Field, state: Floats) -> Floats:
    """The effective reproduction number at each point, with the rates as they are at that moment."""
    size = len(roles_of(field.system).carriers)
    width = field.width(size) if size <= MAX_DENSE else 1
    pieces = [slice(first, first + width) for first in range(0, state.shape[1], width)]
    return np.concatenate([Generation(field.take(piece), state[:, piece]).number() for piece in pieces])
