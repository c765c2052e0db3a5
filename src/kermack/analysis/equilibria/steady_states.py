"""Every equilibrium of a model, and its stability.

Newton's method runs from many starts at once. From most of them the equations of the infected are divided by
their total, which removes the disease-free root and so leads to endemic ones, stable or not.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.equilibria.conservation import Laws
from kermack.analysis.threshold import Baseline, baseline_of, settle
from kermack.base.arrays import Flags, Floats
from kermack.base.progress import tell
from kermack.engines.results import by_name
from kermack.model.equations import Arrays
from kermack.model.hosts import groups
from kermack.model.model import Model
from kermack.model.rates import solved

MAX_STATES = 400
_MOST_STARTS = 240
_FAINT = 3  # times faster than another mode, a damped one is gone before it can be seen
_NOTHING = 1e-13  # of a host's size


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at rest. A compartment that only accumulates, such as the dead, has no value there: it is NaN.

    ``jacobian`` is in the ``variables`` that conservation leaves free. ``period`` and ``damping_time`` are those of
    the slowest oscillation about it. With ``continuum``, it stands for a whole line of equilibria.
    """

    kind: str | None
    state: dict[str, float]
    stable: bool
    verdict: str
    eigenvalues: NDArray[np.complex128]
    period: float | None
    damping_time: float | None
    continuum: bool
    variables: list[str] = field(repr=False)
    jacobian: Floats = field(repr=False)
    _vector: Floats = field(repr=False)  # every state; those that accumulate are as at the start

    def _fields(self) -> dict[str, Any]:
        fields = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return fields | {"eigenvalues": [[value.real, value.imag] for value in self.eigenvalues]}


def slowest_wave(eigenvalues: NDArray[np.complex128], endemic: bool) -> complex | None:
    """The eigenvalue of the slowest oscillation that a run would show. The rightmost value comes first.

    A chain of stages has complex eigenvalues that never show. Without infection they lie behind the real growth
    rate of the cases. With it, they fade before they swing, and long before a real mode does.
    """
    moving = eigenvalues[eigenvalues != 0]
    for value in moving[moving.imag > 0]:
        ahead = moving.real[(moving.imag == 0) & (moving.real > value.real)]
        faint = value.imag < -value.real and (ahead > value.real / _FAINT).any()
        if not len(ahead) or (endemic and not faint):
            return complex(value)
    return None


def verdict_on(eigenvalues: NDArray[np.complex128], swings: bool) -> tuple[bool, str]:
    """Whether small disturbances stay small, and the name of the equilibrium. The rightmost value comes first."""
    real = eigenvalues.real
    if not len(real):
        return True, "neutral"
    turning = eigenvalues[0].imag != 0
    if real[0] < 0:
        return True, "stable spiral" if swings else "stable node"
    if real[0] == 0:
        return True, "centre" if turning else "neutral"
    if turning:
        return False, "unstable spiral"
    return False, "saddle" if real[-1] < 0 else "unstable node" if real[-1] > 0 else "unstable"


def _spectrum(matrix: Floats) -> NDArray[np.complex128]:
    """Eigenvalues, rightmost first, with rounding error cleared from zero parts and from repeated real values."""
    values = np.linalg.eigvals(matrix).astype(complex)
    noise = 1e-11 * np.abs(values).max(initial=0)
    real = np.where(np.abs(values.real) <= noise, 0, values.real)
    imaginary = np.where(np.abs(values.imag) <= noise + 1e-4 * np.abs(real), 0, values.imag)
    return np.asarray((real + 1j * imaginary)[np.lexsort((-imaginary, -real))])


class Search:
    """The equilibria of a baseline: of its average if it is periodic, and without its interventions."""

    def __init__(self, base: Baseline) -> None:
        self.base, self.field, self.system, self.roles = base, base.field, base.system, base.roles
        self.initial = Arrays(self.system, self.field.inputs).initial_state()[:, 0]
        self.home = base.invasion.state[:, 0] if base.invasion else self.initial
        self.laws = Laws(self.field, self.initial, self.home, base.timing.period)
        self.sizes = self.laws.sizes
        self.signed = self.system.signed_states()[:, None]
        self.infected = self.roles.states(self.roles.infected)

    def equilibria(self) -> list[Equilibrium]:
        """Disease-free ones first, and then by the number infected."""
        if not len(self.laws.among):
            return []
        roots = self._newton(*self._starts(), 50, keep=0.1)
        seeded = np.where(self.roles.read, self.initial + 1e-3 * self.sizes * self.infected, self.home)
        reached = (
            settle(self.field, seeded[:, None], self.laws.among)[0]
            if self.system.n_states > 12
            else roots[:, :0]
        )
        roots = self._newton(np.hstack([reached, roots]), np.zeros((0, 0), bool), None, 25, keep=0)
        if self.base.invasion:
            roots = np.hstack([self.home[:, None], roots])
        if not roots.size:
            return []
        net, gross = (each[self.laws.free] for each in self.field.balance(roots))
        with np.errstate(invalid="ignore"):
            lawful = np.abs(roots - self.laws.completed(roots)) <= 1e-8 * self.sizes[:, None]
            roots = roots[:, (np.abs(net) <= 1e-10 * gross).all(axis=0) & lawful.all(axis=0)]
        found = self._distinct(roots)
        return sorted(found, key=lambda each: float(each._vector[self.infected].sum()))

    def _strains(self) -> Flags:
        """Strain, state: the sets of infected compartments that can each be present without the others."""
        names, pairs = self.roles.infected, []
        if not names:
            return np.zeros((0, self.system.n_states), bool)
        matrix = self.field.jacobian(np.where(self.infected, 0, self.sizes / 2)[:, None])[0]
        for a in names:
            pairs += [(a, b) for b in names if matrix[self.system.states(a), self.system.states(b)].any()]
        return np.array([self.roles.states(group) & self.roles.read for group in groups(names, pairs)])

    def _starts(self) -> tuple[Floats, Flags, Flags]:
        """Random states, the strains, and from which starts the roots without each strain are removed."""
        random, strains = np.random.default_rng(1), self._strains()
        size = len(self.laws.among)
        count = int(
            np.clip(6e4 * max(len(strains), 1) / (size**2 * len(self.field.weights) ** 0.5), 8, _MOST_STARTS)
        )
        strata = self.system.strata.size
        shares = random.random((self.system.n_states // strata, count))
        shares = np.repeat(shares ** random.choice([1, 3], count), strata, axis=0)
        shares[self.infected] *= 10 ** (-6 * random.random(count) ** 2)
        for host in self.roles.groups:
            members = self.roles.states(host)
            shares[members] *= strata / shares[members].sum(axis=0) if len(host) > 1 else 1
        shares *= np.where(random.random(count) < 0.25, 10 ** random.uniform(-2, 2, shares.shape), 1)
        shares *= np.where(self.signed, random.choice([-1, 1], shares.shape), 1)
        present = random.random((len(strains), count)) < (0.85 if len(strains) == 1 else 0.6)
        for strain, there in zip(strains, present, strict=True):
            shares[np.ix_(strain, ~there)] = 0
        starts = np.where(self.roles.read[:, None], shares * self.sizes[:, None], self.home[:, None])
        return starts, strains, present & (np.arange(count) % 4 > 0)

    def _newton(
        self, state: Floats, strains: Flags, removed: Flags | None, steps: int, keep: float
    ) -> Floats:
        """No step takes a state below ``keep`` times its value."""
        laws, among, sizes = self.laws, self.laws.among, self.sizes[self.laws.among, None]
        state, pending, rows = state.copy(), np.arange(state.shape[1]), np.searchsorted(among, laws.bound)
        for _ in range(steps if len(pending) else 0):
            tell("Finding equilibria")
            here = state[:, pending]
            x, slope, matrix = here[among], self.field.slope(here)[among], self.field.jacobian(here, among)
            with np.errstate(all="ignore"):
                for strain, flags in (
                    zip(strains[:, among], removed, strict=True) if removed is not None else ()
                ):
                    total = x[strain].sum(axis=0)
                    per_case = np.where(flags[pending] & (total > 0), slope * strain[:, None] / total, 0)
                    matrix -= per_case.T[:, :, None] * strain
                slope[rows], matrix[:, rows] = (
                    laws.weights @ here - laws.levels[:, None],
                    laws.weights[:, among],
                )
                change = -solved(matrix, slope.T[:, :, None])[:, :, 0].T
                change /= np.maximum((np.abs(change) / (100 * (sizes + np.abs(x)))).max(axis=0), 1)
                new = np.where(self.signed[among], x + change, np.maximum(x + change, keep * x))
                new[np.abs(new) < _NOTHING * sizes] = 0
                moving = (np.abs(new - x) > 1e-13 * np.abs(new)).any(axis=0)
            state[np.ix_(among, pending)] = new
            pending = pending[moving & np.isfinite(new).all(axis=0)]
            if not len(pending):
                break
        return state[:, np.isfinite(state).all(axis=0)]

    def _distinct(self, roots: Floats) -> list[Equilibrium]:
        """One of each. Of a continuum, which shows as many roots with a singular Jacobian, the first is kept."""
        found: list[Equilibrium] = []
        while roots.shape[1]:
            root = roots[:, :1]
            apart = np.abs(roots - root) - 1e-6 * np.abs(root) > 1e-9 * self.sizes[:, None]
            roots = roots[:, apart.any(axis=0)]
            matrix = self.laws.jacobian(self.field, root)[0]
            if not np.isfinite(matrix).all():
                continue
            values, continuum = _spectrum(matrix), False
            if not values.all():
                present = roots[self.infected].any(axis=0) == root[self.infected].any()
                alike = np.flatnonzero(present)
                matrices = list(self.laws.jacobian(self.field, roots[:, alike])) if len(alike) else []
                flat = [
                    i
                    for i, m in zip(alike, matrices, strict=True)
                    if not (np.isfinite(m).all() and _spectrum(m).all())
                ]
                continuum = bool((np.abs(roots[:, flat] - root) > 1e-3 * self.sizes[:, None]).any())
                roots = np.delete(roots, flat, axis=1)
            found.append(self._described(root[:, 0], matrix, values, continuum))
        return found

    def _described(
        self, root: Floats, matrix: Floats, values: NDArray[np.complex128], continuum: bool
    ) -> Equilibrium:
        net, gross = self.field.balance(root[:, None])
        cases = root[self.infected & self.roles.read].any()
        shown = np.where(~self.roles.read & (np.abs(net) > 1e-9 * gross)[:, 0], np.nan, root)
        if not (self.base.invasion and np.array_equal(root, self.home)):
            shown = self._collected(shown)
        wave = slowest_wave(values, bool(cases) or not self.roles.infected)
        stable, verdict = verdict_on(values, wave is not None)
        slowest = wave or (values[0] if len(values) else 0j)
        labels = self.system.state_labels()
        rounding = np.abs(matrix.diagonal()) < 1e-13 * np.abs(values).max(initial=0)
        return Equilibrium(
            kind=("endemic" if cases else "disease-free") if self.roles.infected else None,
            state={name: float(value) for name, value in by_name(self.system, shown).items()},
            stable=stable,
            verdict=verdict,
            eigenvalues=values,
            period=2 * math.pi / abs(float(slowest.imag)) if slowest.imag else None,
            damping_time=-1 / float(slowest.real) if stable and slowest.real < 0 else None,
            continuum=continuum,
            variables=[labels[i] for i in self.laws.free],
            jacobian=matrix - np.diag(matrix.diagonal() * rounding),
            _vector=root,
        )

    def _collected(self, state: Floats) -> Floats:
        """What a compartment that no rate reads holds at rest depends on the way there, so it has no value."""
        fed = self.roles.states(
            [*self.roles.back, *(n for names in self.roles.arrivals.values() for n in names)]
        )
        return np.where(fed & ~self.roles.read, np.nan, state)


def equilibria_obstacle(base: Baseline) -> str | None:
    """Why equilibria are not sought."""
    if base.drifting:
        return "Equilibria are skipped, because the rates change with time and have no period."
    if base.remembers:
        return "Equilibria are skipped, because a rate depends on the total of a flow."
    if (size := int(base.roles.read.sum())) > MAX_STATES:
        return f"Equilibria are skipped, because the model has {size:,} states and the limit is {MAX_STATES}."
    return None


def find_equilibria(model: Model, period: float | None = None) -> list[Equilibrium]:
    """All equilibria of a model; none where ``equilibria_obstacle`` gives a reason."""
    base = baseline_of(model, period)
    return [] if equilibria_obstacle(base) else Search(base).equilibria()
