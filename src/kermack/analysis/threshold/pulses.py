"""The threshold under interventions that repeat, such as pulse vaccination (Shulgin, Stone and Agur 1998).

Without infection the population settles on a cycle, along which a few cases are followed as through seasons.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kermack.analysis.threshold.floquet import MAX_STATES, Seasons, Steps
from kermack.analysis.threshold.reproduction import Baseline, Invasion
from kermack.base.arrays import Floats
from kermack.base.progress import tell
from kermack.engines.running import Batch, Runner
from kermack.model.equations import Arrays
from kermack.model.model import Model
from kermack.model.rates import Field, Timing, forcing_period, unit_vectors

_SETTLED = 1e-9
_MOST_PERIODS = 1 << 19
_TRACE = 1e-30


def _lasting(model: Model) -> Model:
    """The model with only what acts for ever on schedule: repeating interventions, and changes never put back."""
    entries = zip(model._document["interventions"], model._system.triggers, strict=True)
    return model.replace(
        interventions=[
            entry
            for entry, each in entries
            if each.endless
            or (each.at is not None and not (each.temporary or each.moves or each.assignments))
        ]
    )


def under_pulses(base: Baseline, invasion: Invasion) -> Seasons | str:
    """A few cases through one round of the interventions, or else why they cannot be followed."""
    period, generation = forcing_period(base.system, base.model._inputs), invasion.generation
    if period is None:
        return "they and the rates have no period in common"
    if generation.size > MAX_STATES:
        return f"there are over {MAX_STATES} infected states"
    model, read = _lasting(base.model), base.roles.read
    firsts = Arrays(model._system, model._inputs)(
        [
            time
            for each in model._system.triggers
            for time in (each.at, each.last, *each.later)
            if time is not None
        ]
    )
    rounds = settled = max(math.ceil(float(np.max(firsts)) / period), 0) + 16

    def run(times: Any, state: Floats, start: float = 0.0, log: int = 0) -> Batch:
        runner = Runner(
            model, times, start=start, history=True, rtol=1e-11, effort=0.1, log=log, cycling=True
        )
        return runner.run(initial=state.T)

    while True:
        tell("Following the pulses")
        batch = run((np.array([rounds // 2, rounds]) - 1e-7) * period, invasion.state)
        earlier, later = batch.states[0]
        if not batch.ok[0] or rounds > _MOST_PERIODS:
            return "without infection the population settles on no cycle"
        if later[generation.carriers].any():
            return "they bring infection in"
        if (np.abs(later - earlier) <= _SETTLED * np.abs(later) + 1e-13 * np.abs(later[read]).sum())[
            read
        ].all():
            break
        rounds *= 4
    # The cycle is the same in any later round, and an early one keeps the clock precise.
    origin, state = settled * period, later[:, None]
    start = origin - 1e-7 * period
    fired = {time - origin for time, _, _ in run([origin + period], state, start, 4000).firings(0)}
    moments = sorted(
        time
        for time in {max(time, 0.0) for time in fired if time > -1e-9 * period}
        if time < period * (1 - 1e-9)
    )
    own = base.timing.period or period
    seasons = base.timing.edges[:-1] + own * np.arange(round(period / own))[:, None]
    f, v = (matrix[0] for matrix in generation.matrices())
    edges = np.unique(np.concatenate([[0, period], moments, np.ravel(seasons)]))
    steps = Steps(Timing(True, period, edges), f / max(float(invasion.number[0]), 1) - v)
    along = run(origin + steps.times, state, start)
    jumps = {}
    for moment in moments:
        before = run([origin + moment - 1e-9 * period], state, start).states[0].T
        seeded = before + _TRACE * unit_vectors(len(before), generation.carriers)
        after = run([origin + moment + 1e-9 * period], seeded, origin + moment - 1e-9 * period).states[:, 0]
        jumps[int(np.abs(steps.starts - moment).argmin())] = after[:, generation.carriers].T / _TRACE
    return Seasons(generation, steps, Field.of(along.arrays()), along.states[0].T, jumps)
