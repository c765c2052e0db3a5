"""The runs behind a sweep's small plots, with output often enough to draw."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, KermackError
from kermack.base.progress import part, tell
from kermack.engines.results import Firing, Simulation, finer, one_run
from kermack.model.default_series import per_interval
from kermack.views.canvas import Series, axes as shared
from kermack.views.plots.response import Cells

_POINTS = 600
_REPEATS = 20
_MOST_STARTS = 200
_FIRINGS = 256


class Drawn(NamedTuple):
    """A cell's series, each with its times, a row for each of the first runs and how to join the points."""

    traces: dict[str, tuple[Floats, Floats, dict[str, Any]]]
    firings: list[Firing]


def curves_of(cells: Cells, series: list[Series]) -> list[Drawn]:
    sweep, plan = cells.sweep, cells.sweep._plan
    even = plan.times
    if plan.method in ("ode", "exact"):
        even = np.union1d(even, np.linspace(0, even[-1], _POINTS + 1))
    counted = {each.text: per_interval(plan.model, each.text) for each in series}
    usual = plan.runner(history=True, log=_FIRINGS)
    dense = plan._replace(times=even).runner(history=True, log=_FIRINGS)
    found: list[Drawn] = []
    for runs in cells.members(_MOST_STARTS if cells.pooled else _REPEATS):
        tell("Drawing", len(found) / len(cells))
        pieces = [plan.piece(run, run + 1) for run in runs.tolist()]
        fine, runners = even, {coarse: usual if coarse else dense for coarse in set(counted.values())}
        if plan.method == "ode" and False in runners:
            fine = _smooth(cells, runs[~sweep.failed[runs]], even)
            runners[False] = plan._replace(times=fine).runner(history=True, log=_FIRINGS)
        batches = {coarse: [piece.run(runner) for piece in pieces] for coarse, runner in runners.items()}
        repeated = len(runs) > 1 and (plan.random or not cells.pooled)
        faint = {"linewidth": 0.6, "alpha": 0.5, "marker": ""} if repeated else {}
        traces = {}
        for text, coarse in counted.items():
            values = np.concatenate([batch.series_of(text) for batch in batches[coarse]])
            times, values, manner = shared.trace(sweep, text, values)
            traces[text] = times if coarse else fine, values, {"linewidth": 1.5, **manner, **faint}
        first = next(iter(batches.values()))[0]
        marked = len(runs) == 1 and first.ok.all()
        found.append(Drawn(traces, Simulation(pieces[0], first).interventions if marked else []))
    return found


def _smooth(cells: Cells, runs: Any, times: Floats) -> Floats:
    """The times, with more wherever one of these runs bends sharply."""
    for run in runs[:: 1 + len(runs) // _REPEATS].tolist():
        try:
            times = np.union1d(times, finer(one_run(cells.sweep._plan.piece(run, run + 1))).time)
        except KermackError:  # it ran in the sweep, so the even times will do
            continue
    return times


def portraits_of(cells: Cells, series: list[Series], starts: Any) -> list[list[Any]]:
    """For each cell, the trajectories that ``phase`` finds from these starts; none for a cell that failed."""
    from kermack.analysis.dynamics import portrait

    sweep = cells.sweep
    if sweep.method != "ode":
        raise InputError(
            f"further starts are run by the ode method, and this sweep used {sweep.method}",
            'Vary the initial values in the sweep, and give --starts "varied".',
        )
    found: list[list[Any]] = []
    for run, failed in zip(cells.first, cells.failed, strict=True):
        values = {name: float(values[run]) for name, values in sweep.values.items()}
        with part("Drawing", len(found) / len(cells)):
            of = [each.text for each in series]
            paths = (
                []
                if failed
                else portrait(sweep.model.set(values), of, starts, sweep.time[-1], True).trajectories
            )
        found.append(paths)
    return found
