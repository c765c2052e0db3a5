"""A fit's draws as changes to its fitted model, for scenarios and policies."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from kermack.analysis.policy import Uncertainty
from kermack.base.arrays import Floats
from kermack.engines.observing import places_in
from kermack.inference.search import Expectation, Problem, Runs, Solution
from kermack.model.equations import START

_DRAWS = 200


def _factors(problem: Problem, runs: Runs, knots: Floats) -> Floats:
    """By run, knot and walk, the log of each drifting parameter, but for a constant."""
    system, trace, found = problem.running._system, runs.trace, []
    for name, control in zip(problem.handles.drifting, system.steered, strict=True):
        first = system.n_states + system.n_counts + control.offset
        line = trace.recorded(slice(first, first + 2), places_in(trace.times, knots))
        level = np.reshape(runs.inputs[name], (-1, 1)) if name in problem.vary else 1.0
        found.append(np.log((line[:, :, 0] + line[:, :, 1] * knots) * level))
    return np.stack(found, axis=2)


def uncertainty_of(solution: Solution, estimates: Mapping[str, float], until: float) -> Uncertainty:
    """For the model that holds the ``estimates``, whose time 0 is the fit's start. A drift goes on ``until`` a time."""
    problem, space = solution.problem, solution.problem.space
    origin = estimates["start"] if problem.floats else problem.line.origin
    best, drift = np.array([estimates[name] for name in space.names]), Uncertainty()
    values = space.values(solution.draws.points[:_DRAWS])
    settings = problem.numbers(np.vstack([best, values]))
    if problem.knots:
        knots = problem.knots.extended(origin + until).times
        pieces = list(
            solution.plausible(Expectation(problem, (), also=knots, effort=30 * problem.effort), _DRAWS)
        )
        logs = np.concatenate([_factors(problem, each, knots) for each in pieces])
        fitted = [
            np.interp(knots, *solution.path(name))
            * (settings[0, problem.vary.index(name)] if name in problem.vary else 1)
            for name in problem.handles.drifting
        ]
        logs = np.nan_to_num(logs - np.log(np.column_stack(fitted)))
        drawn = [
            np.concatenate([each.inputs[name] for each in pieces])
            for name in [*problem.vary, *[START] * problem.floats]
        ]
        values = np.reshape(drawn, (-1, len(logs))).T
        settings = np.vstack([settings[0], values[:, : len(problem.vary)]])
        drift = Uncertainty(
            drifting=problem.handles.drifting, knots=knots - origin, logs=np.concatenate([0 * logs[:1], logs])
        )
    names = list(problem.vary)
    if problem.floats:
        shifts = np.append(0, values[:, len(names)] - origin)[:, None]
        # Each draw's moments count from its own start, and the model's from that of the estimate.
        moments = [
            each.kind == "time" and problem.handles.start == "clock" for each in space.unknowns[: len(names)]
        ]
        names, settings = [*names, START], np.hstack([settings + shifts * moments, shifts])
    kept = [name == START or name.partition("[")[0] not in problem.handles.drifting for name in names]
    return drift._replace(names=tuple(np.array(names, object)[kept]), values=settings[:, kept])
