"""How long to run: long enough that no scenario has more to show."""

from __future__ import annotations

import contextlib
import functools
from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.messages import Fields, Scenario, Source, main_compartment, pins

_LONGEST = {"day": 1500, "week": 200, "month": 100, "year": 30, "generation": 100}
_ROUND_TIMES = (1, 2, 5, *(factor * 10**power for power in range(12) for factor in (10, 15, 20, 30, 50)))
_MARGIN = 1.25
_AT_REST = 0.01  # of the largest distance from the last state
_AT_REST_CHANGED = 0.001  # where something intervenes, and a second wave may be small
_FURTHER = 10  # times as long, for a slow outbreak that does end


class Outlook(NamedTuple):
    """The time that a scenario needs, and the highest peak within it."""

    until: float
    peak: Any = None


def until(request: Fields) -> float:
    """The model's usual horizon, or a longer one if the scenario or a pinned one needs it."""
    times = [usual(Source.of(request))]
    for each in (request, *pins(request)):
        with contextlib.suppress(km.KermackError):  # the run itself reports it
            times.append(outlook(Scenario.of(each)).until)
    return max(times)


def usual(source: Source) -> float:
    """A round time that shows the whole outbreak of the model as written, or several waves of one that goes on."""
    return outlook(Scenario(source, (), "[]")).until or min(100, _LONGEST.get(source.load().time_unit, 1000))


@functools.lru_cache(maxsize=256)
def outlook(scenario: Scenario) -> Outlook:
    def impatient(task: str, fraction: float | None) -> None:
        raise km.ComputationError("a model this slow is given the usual horizon")

    model, found = scenario.model(), Outlook(0)
    times = [entry.get(key) for entry in scenario.interventions for key in ("at", "until")]
    longest = max([_LONGEST.get(model.time_unit, 1000), *(2 * t for t in times if isinstance(t, float))])
    with contextlib.suppress(km.KermackError), km.progress(impatient):
        found = _look(model, longest)
        if found.until >= longest and km.analyze(model).final_size is not None:
            found = _look(model, _FURTHER * longest)
    return found


def _look(model: km.Model, longest: float) -> Outlook:
    run = km.simulate(model, until=longest, every=longest / 500)
    away = np.max([np.abs(run[name] - run[name][-1]) for name in model.compartments], axis=0)
    moving = run.time[away > (_AT_REST_CHANGED if run.interventions else _AT_REST) * away.max()]
    first = {each.name: each.until or each.time for each in reversed(run.interventions)}
    if not len(moving) and not first:
        return Outlook(0)
    needed = min(_MARGIN * max([*moving[-1:], *first.values(), longest / 500]), longest)
    rounded = next((time for time in _ROUND_TIMES if time >= needed), _ROUND_TIMES[-1])
    return Outlook(rounded, run.peaks[main_compartment(model)])
