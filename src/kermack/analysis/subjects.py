"""What the spectrum, the phase plane and the diagrams all ask of a model."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.curves import prevalence
from kermack.analysis.equilibria import MAX_STATES, Search, equilibria_obstacle, find_equilibria, slowest_wave
from kermack.analysis.field import Floats, tallies
from kermack.analysis.reproduction import baseline_of
from kermack.analysis.roles import roles_of
from kermack.analysis.seasons import clock_of, forcing_period
from kermack.base.errors import InputError
from kermack.engines import options
from kermack.formats.changes import listed
from kermack.model.arrays import Arrays
from kermack.model.model import Model


def subject(model: Model, of: Any) -> str:
    """The one compartment or expression to follow, checked."""
    names = listed(of, "--of") or [prevalence(model)]
    if len(names) > 1:
        raise InputError("--of names several series", "Name one, or their sum: --of 'E + I'")
    model._system.observe(names, "--of")
    return names[0].strip()


def foremost(model: Model) -> list[str]:
    """Where a sum will not do: I, or else the last infected compartment of each host, such as people and vectors."""
    names = prevalence(model).split(" + ")
    hosts = ([name for name in names if name in host] for host in roles_of(model._system).hosts)
    return sorted((host[-1] for host in hosts if host), key=names.index)


def needs_history(model: Model, of: str) -> bool:
    """Whether a run must record more than its states for ``of`` to be read from it."""
    return of not in model._system.blocks or bool(model._system.controls)


def not_negative(value: Any, option: str) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and not float(value) > 0:
        if value == 0:
            return 0.0
        raise InputError(f"{option} is {value}", "Give a time of 0 or more.")
    return options.positive(value, option)


def steady(model: Model) -> bool:
    """Whether the rates are the same at all times, as in a seasonal model whose amplitude is 0."""
    system = model._system
    if not clock_of(system).signals:
        return True
    period = forcing_period(model)
    if period is None:
        return False
    arrays = Arrays(system, model._inputs, np.arange(4099) * (period / 4099))
    return all(
        np.ndim(value) == 0 or not np.ptp(value, axis=-1).any() for value in arrays(clock_of(system).signals)
    )


def season(model: Model) -> float | None:
    """The period of what drives the model, or None if nothing does."""
    repeating = any(trigger.every is not None for trigger in model._system.triggers)
    return forcing_period(model) if repeating or not steady(model) else None


class Rest(NamedTuple):
    """An equilibrium as a whole ``state``. In ``shown``, compartments that have no value at rest are NaN.

    ``present`` names the infected compartments that hold anyone, which tells one strain's branch from another's.
    """

    state: Floats
    shown: Floats
    kind: str
    stability: str
    verdict: str
    eigenvalues: NDArray[np.complex128]
    present: tuple[str, ...]

    @property
    def growing(self) -> int:
        """In how many directions a disturbance grows."""
        return int((self.eigenvalues.real > 0).sum())


def rests(model: Model) -> tuple[list[Rest], list[str]]:
    """The equilibria, and what must be said about them."""
    if "rests" not in model._memo:
        model._memo["rests"] = _rests(model)
    return model._memo["rests"]  # type: ignore[no-any-return]


def _rests(model: Model) -> tuple[list[Rest], list[str]]:
    if obstacle := equilibria_obstacle(baseline_of(model)):
        return [], [obstacle]
    system, found, notes = model._system, [], []
    for each in find_equilibria(model):
        shown, real = each._vector.copy(), each.eigenvalues.real
        for name in system.blocks:
            shown[system.states(name)] += 0 * each.state[name]
        if each.stable:
            stability = "stable" if len(real) and real[0] < 0 else "neutral"
        else:
            stability = "saddle" if each.verdict == "saddle" else "unstable"
        present = tuple(name for name in model.infected if each.state[name] > 0)
        found.append(
            Rest(each._vector, shown, each.kind or "", stability, each.verdict, each.eigenvalues, present)
        )
        if each.continuum:
            notes = [
                "The equilibria form a continuum, as in any closed epidemic, and one stands for them all."
            ]
    if found and not steady(model):
        notes.append("The equilibria are those of the rates averaged over their period.")
    if found and system.triggers:
        notes.append("The equilibria are those before any intervention.")
    return found, notes


def natural_wave(model: Model) -> complex | None:
    """The eigenvalue of the slowest oscillation about an equilibrium, a stable and endemic one if possible."""
    found = reversed(rests(model)[0])
    for each in sorted(
        found, key=lambda each: (each.stability == "saddle", each.kind != "endemic", each.growing)
    ):
        if wave := slowest_wave(each.eigenvalues, each.kind != "disease-free"):
            return wave
    return None


def conserved(model: Model, *, from_start: bool = False) -> Floats:
    """Independent rows of weights, whose sums over the state do not change.

    A total that only tends to a level is among them, unless it must hold ``from_start`` and does not.
    """
    base, system = baseline_of(model), model._system
    hosts = np.array([base.roles.states(host) for host in base.roles.hosts], float)
    if system.n_states > MAX_STATES:  # too many to search: each host keeps its size
        return hosts[[len(host) > 1 for host in base.roles.hosts]]
    search = Search(base)
    rows, gaps = search.laws.weights, search.laws.weights @ search.initial - search.laws.levels
    if from_start:
        rows = rows[np.abs(gaps) <= 1e-6 * np.abs(search.laws.levels)]
    # Those laws leave out the compartments that no rate reads, such as R in a closed epidemic.
    changes = tallies(system)[0].dense()
    strengths, vectors = np.linalg.eigh(changes @ changes.T)
    rows = np.vstack([rows, vectors.T[strengths < 1e-10]])
    _, strengths, basis = np.linalg.svd(rows, full_matrices=False)
    return np.where(np.abs(basis) > 1e-12, basis, 0)[strengths > 1e-7]
