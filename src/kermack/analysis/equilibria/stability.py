"""A model's equilibria as its diagrams show them: stable or not, and with what natural period."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.equilibria.steady_states import equilibria_obstacle, find_equilibria, slowest_wave
from kermack.analysis.threshold import baseline_of
from kermack.base.arrays import Floats
from kermack.base.memo import kept
from kermack.model.equations import Arrays
from kermack.model.model import Model
from kermack.model.rates import clock_of, forcing_period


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


@kept
def rests(model: Model) -> tuple[list[Rest], list[str]]:
    """The equilibria, and what must be said about them."""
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


def steady(model: Model) -> bool:
    """Whether the rates are the same at all times, as in a seasonal model whose amplitude is 0."""
    system = model._system
    if not clock_of(system).signals:
        return True
    period = forcing_period(model._system, model._inputs)
    if period is None:
        return False
    arrays = Arrays(system, model._inputs, np.arange(4099) * (period / 4099))
    return all(
        np.ndim(value) == 0 or not np.ptp(value, axis=-1).any() for value in arrays(clock_of(system).signals)
    )


def season(model: Model) -> float | None:
    """The period of what drives the model, or None if nothing does."""
    repeating = any(trigger.endless for trigger in model._system.triggers)
    return forcing_period(model._system, model._inputs) if repeating or not steady(model) else None
