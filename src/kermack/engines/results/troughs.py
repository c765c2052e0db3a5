"""Waves that rise again from a fraction of a person, which only a deterministic run allows (Mollison 1991)."""

from __future__ import annotations

import numpy as np

from kermack.base.memo import kept
from kermack.base.summary import number
from kermack.engines.running import Batch, Plan
from kermack.model.equations import System
from kermack.model.hosts import roles_of, vanishing
from kermack.model.model import Model
from kermack.model.moments import time_text

FEWEST = 50  # a smaller population is taken to be in fractions, or in thousands


@kept
def _may_rebound(system: System) -> bool:
    """Whether something can renew an outbreak, and nothing brings it in from outside."""
    roles, graph = roles_of(system), system.graph
    silent = vanishing(system, roles.infected)
    moved = [
        move.targets[0].name for each in system.declared.interventions for move in each.moves if move.targets
    ]
    moved += [target.name for each in system.declared.interventions for target, _ in each.sets]
    imported = set(moved) & set(roles.infected) or not all(
        silent[channel.rate] for channel in system.channels if channel.flow in system.declared.infecting
    )
    fed = {*roles.back, *(name for names in roles.arrivals.values() for name in names)}
    timed = any(graph.reads(channel.rate, ["time"]) for channel in system.channels)
    return bool(roles.infected and not imported and (timed or system.triggers or fed & set(roles.naive)))


def trough_among(plan: Plan) -> str | None:
    """A warning of an empty trough in the first, the middle or the last run of a sweep."""
    if plan.stochastic or not _may_rebound(plan.model._system) or plan.model.population < FEWEST:
        return None
    runner = plan.runner()
    batches = (plan.piece(run, run + 1).run(runner) for run in sorted({0, plan.runs // 2, plan.runs - 1}))
    return next((trough[1] for batch in batches if (trough := empty_trough(plan.model, batch))), None)


def empty_trough(model: Model, batch: Batch) -> tuple[float, str] | None:
    """The time of the first trough of the first run that holds less than one case, and a warning of it."""
    if not _may_rebound(model._system) or model.population < FEWEST:
        return None
    cases = batch.states[0][:, roles_of(model._system).carriers].sum(axis=1)
    present = np.flatnonzero(cases >= 1)
    for gap in np.flatnonzero(np.diff(present) > 1).tolist():
        lowest = present[gap] + int(cases[present[gap] : present[gap + 1]].argmin())
        if cases[lowest] < 0.5 and cases[lowest:].max() > 2:
            return float(batch.times[lowest]), (
                f"The trough near {time_text(model, batch.times[lowest], 3)} holds less than one person "
                f"({number(cases[lowest], 2)}). A real outbreak would most likely end there, and the later waves "
                "need a new introduction. Add a small rate of importation, or use --method exact."
            )
    return None
