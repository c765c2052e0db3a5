"""The population as it would be had the infection never come.

Everyone who is infected at the start, or is somewhere only infection leads, goes back to the susceptible
compartment they came from. Births, deaths, ageing and routine vaccination then take that state to their balance.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.progress import tell
from kermack.model.hosts import Roles, roles_of
from kermack.model.rates import Field, rightmost, solved, tallies

MAX_SETTLING = 4000  # states whose balance is sought together
_ITERATIONS = 200
_BALANCED = 2e-13  # net change, as a share of the turnover


class InfectionFree(NamedTuple):
    """The state at each point. Where it is not ``steady``, it is the population of the start, uninfected."""

    state: Floats
    steady: Flags


def returned(roles: Roles, state: NDArray[Any], names: Collection[str] | None = None) -> NDArray[Any]:
    """The state with the people of ``names`` (by default, all whom infection has moved) back where they began."""
    system, size = roles.system, roles.system.strata.size

    def held(name: str) -> Any:
        return state[system.states(name)].reshape(-1, size, state.shape[1]).sum(axis=0)

    result = state.copy()
    for name, homes in roles.origins.items():
        if names is not None and name not in names:
            continue
        result[system.states(name)] = 0
        total = sum(map(held, homes))
        empty = np.equal(total, 0).astype(int)
        for home in homes:
            share = 1 if len(homes) == 1 else (held(home) + empty) / (total + len(homes) * empty)
            first = system.states(home).start
            result[first : first + size] += share * held(name)
    return result


def settle(field: Field, state: Floats, among: Indices) -> tuple[Floats, Flags]:
    """Follow the states ``among`` to rest, and say at which points they came to it.

    This is pseudo-transient continuation (Kelley and Keyes 1998, SIAM J. Numer. Anal. 35:508): implicit Euler
    steps of growing length, which keep every conserved total as it is.
    """
    state, count = state.copy(), state.shape[1]
    rested, pending = np.zeros(count, bool), np.arange(count)
    signed = field.system.signed_states()[among, None]
    scale = np.abs(state[among]).sum(axis=0)
    step, expected, matrix = np.full(count, np.nan), None, np.zeros(0)
    for _ in range(_ITERATIONS):
        here, x = field.take(pending), state[among][:, pending]
        net, gross = (part[among] for part in here.balance(state[:, pending]))
        rested[pending] = (np.abs(net) <= _BALANCED * gross).all(axis=0)
        bounded = np.abs(x).sum(axis=0) <= 1e15 * np.where(scale > 0, scale, 1e15)[pending]
        going = ~rested[pending] & bounded & np.isfinite(net).all(axis=0)
        if not going.any():
            break
        tell("Finding the steady state")
        linear = expected is not None and going.all() and (np.abs(net - expected) <= 1e-9 * gross).all()
        pending, x, net = pending[going], x[:, going], net[:, going]
        matrix = matrix if linear else field.take(pending).jacobian(state[:, pending], among)
        with np.errstate(all="ignore"):
            fastest = np.abs(matrix).max(axis=(1, 2))
            length = np.where(np.isnan(step[pending]), 0.3 / np.where(fastest > 0, fastest, 1), step[pending])
            change = solved(np.eye(len(among)) / length[:, None, None] - matrix, net.T[:, :, None])[:, :, 0].T
            new, tiny = x + change, 1e-15 * np.maximum(scale[pending], np.abs(x).sum(axis=0))
            good = (signed | (new >= -tiny)).all(axis=0) & np.isfinite(new).all(axis=0)
            new = np.where(good, np.where((np.abs(new) <= tiny) & (change <= 0), 0, new), x)
            expected = net + (matrix @ (new - x).T[:, :, None])[:, :, 0].T
        state[np.ix_(among, pending)] = new
        step[pending] = length * np.where(good, 5, 0.15)
    return state, rested


def infection_free(field: Field, initial: Floats) -> InfectionFree:
    """The infection-free state that belongs to each initial state."""
    roles = roles_of(field.system)
    start = returned(roles, initial)
    among = np.flatnonzero(roles.peopled & roles.read)
    net, gross = field.balance(start)
    steady = np.asarray((np.abs(net[among]) <= _BALANCED * gross[among]).all(axis=0))
    if steady.all() or len(among) > MAX_SETTLING:
        return InfectionFree(start, steady)
    state, rested = settle(field, start, among)
    steady |= rested & ~_drained(field, roles, start, state) & _attracting(field, state, among)
    return InfectionFree(np.where(steady, state, start), steady)


def _attracting(field: Field, state: Floats, among: Indices) -> Any:
    """Long implicit steps also converge on the centre of a cycle, where the population never rests."""
    if not 1 < len(among) <= 200:
        return True
    matrix = field.jacobian(state, among)
    return rightmost(matrix) <= 1e-7 * np.abs(matrix).max(axis=(1, 2))


def _drained(field: Field, roles: Roles, start: Floats, end: Floats) -> Flags:
    """Where a host dies out, or has no births and loses a class of susceptibles for good, as in a campaign."""
    drained = np.zeros(start.shape[1], bool)
    births = [flow for flow, names in roles.arrivals.items() if names]
    born = tallies(roles.system)[0](field.rates(end) * roles.rates(births)[:, None]) > 0
    for host in roles.groups:
        if plainest := [name for name in roles.naive if name in host][:1]:
            members, first = roles.states(host) & roles.read, roles.states(plainest)
            emptied = ((end[first] <= 1e-12 * start[first]) & (start[first] > 0)).any(axis=0)
            extinct = end[members].sum(axis=0) < 1e-12 * start[members].sum(axis=0)
            drained |= extinct | (emptied & ~born[members].any(axis=0))
    return drained
