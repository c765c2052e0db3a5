"""Solutions of a seasonal model that repeat with its period, found by shooting, so unstable ones too."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kermack.analysis.equilibria.steady_states import Equilibrium, Search
from kermack.analysis.threshold import Baseline, Invasion, Seasons, Steps
from kermack.base.arrays import Floats
from kermack.base.progress import tell
from kermack.engines.results import by_name
from kermack.engines.running import Runner

_NUDGE = 1e-6
_STARTS = 24


@dataclass(frozen=True, eq=False)
class Orbit:
    """An endemic cycle of one ``period``: its ``state`` at time 0, and each compartment's ``series`` at ``time``.

    It is stable when all its Floquet ``multipliers`` lie within the unit circle.
    """

    period: float
    state: dict[str, float]
    stable: bool
    verdict: str
    multipliers: NDArray[np.complex128]
    time: Floats = field(repr=False)
    series: dict[str, Floats] = field(repr=False)

    def _fields(self) -> dict[str, Any]:
        fields = {key: getattr(self, key) for key in ("period", "state", "stable", "verdict")}
        return fields | {"multipliers": [[value.real, value.imag] for value in self.multipliers]}


class Shooting:
    """Runs through one period without interventions."""

    def __init__(self, search: Search) -> None:
        self.search, self.laws, model = search, search.laws, search.base.model
        self.period = float(search.base.timing.edges[-1])
        self.model = model.replace(interventions=None) if search.system.triggers else model

    def path(self, states: Floats, times: Any) -> Floats:
        """Run, time, state, from each column of ``states``."""
        return Runner(self.model, times, rtol=1e-11, effort=0.001).run(initial=states.T).states

    def closed(self, starts: Floats) -> Floats | None:
        """A state that returns to itself, by damped Newton steps in the logs of the free states that are present."""
        laws, home = self.laws, starts[:, :1]
        free = laws.free[home[laws.free, 0] > 0]
        if (home[laws.free] < 0).any():
            return None

        def states(logs: Floats) -> Floats:
            whole = np.repeat(home, len(logs), axis=1)
            whole[free] = np.exp(logs).T
            return laws.completed(whole)

        def miss(logs: Floats) -> Floats:
            flat = logs.reshape(-1, len(free))
            begin, ends = states(flat), np.full(flat.shape, np.nan)
            legal = (begin >= -1e-12 * self.search.sizes[:, None]).all(axis=0) & np.isfinite(begin).all(
                axis=0
            )
            if legal.any():
                ends[legal] = np.log(self.path(begin[:, legal], [self.period])[:, 0, free])
            return np.where(np.isfinite(ends - flat), ends - flat, 1e6).reshape(logs.shape)

        if not len(free):
            return home
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(starts[free].T, 1e-250))
            nudges, fractions = _NUDGE * np.eye(len(free) + 1, len(free), -1), 0.4 ** np.arange(7)
            for _ in range(40):
                tell("Finding the periodic orbit")
                misses = miss(logs[:, None] + nudges)
                errors = np.linalg.norm(misses[:, 0], axis=1)
                if (errors < 1e-9).any():
                    return states(logs[errors < 1e-9][:1])
                slopes = (misses[:, 1:] - misses[:, :1]).transpose(0, 2, 1) / _NUDGE
                change = -(np.linalg.pinv(slopes, rcond=1e-10) @ misses[:, 0, :, None])[:, None, :, 0]
                trials = logs[:, None] + fractions[:, None] * change
                after = np.linalg.norm(miss(trials), axis=2)
                logs = trials[np.arange(len(logs)), after.argmin(axis=1)][after.min(axis=1) < errors]
                if not len(logs):
                    break
        return None

    def orbit(self, around: Equilibrium) -> Orbit | None:
        """The cycle into which the seasons turn an equilibrium of the averaged model."""
        search, centre = self.search, around._vector[:, None]
        state = self.closed(centre)
        if state is None:  # strong seasons take it far away: try where runs go, and fewer cases at the start
            visited = self.path(centre, self.period * np.arange(200, 200 + _STARTS))[0].T
            fewer = centre * np.where(search.infected[:, None], 0.2 ** np.arange(_STARTS), 1)
            state = self.closed(np.hstack([fewer, visited[:, np.isfinite(visited).all(axis=0)]]))
        if state is None or not (state[search.infected] > 1e-240).any():
            return None
        steps = Steps(search.base.timing, around.jacobian)
        matrices = self.laws.jacobian(search.field.at(steps.times), self.path(state, steps.times)[0].T)
        with np.errstate(all="ignore"):
            matrix, scale = steps.monodromy(matrices)
            matrix = matrix * np.exp(scale)
        if not np.isfinite(matrix).all():
            return None
        values = np.linalg.eigvals(matrix).astype(complex)
        values = values[np.lexsort((-values.imag, -np.abs(values)))]
        time = np.linspace(0, self.period, 201)
        series = by_name(search.system, self.path(state, time)[0])
        series = {name: x if np.isfinite(around.state[name]) else x * np.nan for name, x in series.items()}
        stable = bool(abs(values[0]) <= 1 + 1e-7)
        way = "oscillating" if values[0].imag else "period doubling" if values[0].real < 0 else "saddle"
        first = {name: float(x[0]) for name, x in series.items()}
        return Orbit(
            self.period, first, stable, "stable" if stable else f"unstable ({way})", values, time, series
        )


def seasons_of(base: Baseline, invasion: Invasion) -> Seasons | None:
    """A few cases through one period. None if the infection-free population has seasons but no cycle is found."""
    generation, state = invasion.generation, invasion.state
    f, v = (matrix[0] for matrix in generation.matrices())
    steps = Steps(base.timing, f / max(float(invasion.number[0]), 1) - v)
    path = np.repeat(state, len(steps.times), axis=1)
    net, gross = (each[base.roles.read] for each in base.field.at(steps.times).balance(path))
    if invasion.steady[0] and (np.abs(net) > 1e-11 * gross).any():
        shooting = Shooting(Search(base))
        start = shooting.closed(state)
        if start is None:
            return None
        path = shooting.path(start, steps.times)[0].T
    return Seasons(generation, steps, base.field.at(steps.times), path)
