"""Where a host goes that has no equilibrium to go to: it grows without end, or dies out."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kermack.analysis.threshold.outbreak import first_wave
from kermack.analysis.threshold.reproduction import Baseline
from kermack.base.progress import tell
from kermack.engines.running import Runner
from kermack.model.hosts import census_of

_FAR = 1e60  # times a host's first size
_DOUBLINGS = 24


class Fate(NamedTuple):
    """A host "grows" or "dies out" at a ``rate``, while its compartments' ``shares`` settle, if they do."""

    host: str
    verdict: str
    rate: float
    shares: dict[str, float]


def fates(base: Baseline) -> list[Fate]:
    """For each host that in the end grows or shrinks at a steady rate, from the initial state and with interventions."""
    system, roles = base.system, base.roles
    hosts = {
        host.name: [
            name
            for name in host.compartments
            if name in roles.onward or roles.read[system.states(name)].any()
        ]
        for host in census_of(system).hosts
        if not host.implicit
    }
    until, found = first_wave(base), dict[str, Fate]()
    for _ in range(_DOUBLINGS if hosts else 0):
        tell("Following the population")
        batch = Runner(
            base.model,
            until * np.array([0, 0.5, 0.75, 1]),
            history=True,
            peaks=2,
            wide=False,
            rtol=1e-10,
            effort=0.02,
        ).run()
        if not batch.ok[0]:
            break
        pending = False
        for host, names in hosts.items():
            parts = np.array([batch.states[0][:, system.states(name)].sum(axis=1) for name in names])
            total = parts.sum(axis=0)
            if not total.all() or abs(math.log(total[3] / total[1])) < 1e-6:
                continue
            rates, shares = np.diff(np.log(total[1:])) / (until / 4), parts / total
            settled = np.abs(shares[:, 3] - shares[:, 1]).max() < 1e-7
            if abs(rates[1] - rates[0]) < 0.01 * abs(rates[1]) and abs(math.log(total[3] / total[0])) > 10:
                known = dict(zip(names, shares[:, 3].round(9).tolist(), strict=True)) if settled else {}
                found[host] = Fate(host, "grows" if rates[1] > 0 else "dies out", float(rates[1]), known)
            else:
                found.pop(host, None)
            pending |= not (host in found and settled) and 1 / _FAR < total[3] / total[0] < _FAR
        if not pending:
            break
        until *= 2
    return list(found.values())
