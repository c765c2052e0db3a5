"""A run's series between its output times, for drawing it and for finding the peak of an expression."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kermack.base.arrays import Floats
from kermack.engines.results.ensemble import Ensemble, ManyRuns
from kermack.engines.results.simulate import many_runs
from kermack.engines.results.trajectory import Simulation, one_run
from kermack.model.default_series import per_interval

_POINTS = 1000
_BAND_POINTS = 200
_MOST_POINTS = 100_000
_MOST_VALUES = 10_000_000
_SMOOTH = 0.002  # of a curve's range: how far a point may lie from the chord of its neighbours


def finer(run: Simulation) -> Simulation:
    """The same run, with output often enough to show its shape. A run in steps has no more to show."""
    system, end = run.model._system, run.time[-1]
    most = min(_MOST_POINTS, _MOST_VALUES // (system.n_states + system.n_counts))
    if run.method not in ("ode", "exact") or len(run.time) + _POINTS > most:
        return run
    jumps = np.array([t for each in run.interventions[:_POINTS] for t in each[1:] if t is not None])
    peaks = [peak.time for name, peak in run.peaks.items() if name in system.blocks]
    marks: list[ArrayLike] = [
        np.linspace(0, end, _POINTS + 1),
        run.time,
        peaks,
        jumps,
        jumps - 1e-9 * end,
        jumps + 1e-9 * end,
    ]
    times = np.unique(np.concatenate(marks).clip(0, end))
    fine = one_run(run._plan._replace(times=times))
    if run.method == "exact":  # stopping more often must not have drawn another outbreak
        same = np.array_equal(fine._batch.states[0, np.searchsorted(times, run.time)], run._batch.states[0])
        return fine if same else run
    for _ in range(3):
        rough = _rough(times, np.array([fine[name] for name in system.blocks]))
        added = (times[rough, None] + np.diff(times)[rough, None] * np.arange(1, 6) / 6).ravel()
        if not len(added) or len(times) + len(added) > most:
            break
        times = np.union1d(times, added)
        fine = one_run(run._plan._replace(times=times))
    return fine


def finer_ensemble(ensemble: Ensemble) -> Ensemble:
    """The same exact runs with more output times, if they have few and are quick to repeat."""
    model, times = ensemble.model, ensemble.time
    work = ensemble.runs * max(model.population, _BAND_POINTS * model._system.n_states)
    if ensemble.method != "exact" or 2 * len(times) > _BAND_POINTS or work > _MOST_VALUES:
        return ensemble
    fine = many_runs(
        ensemble._plan._replace(times=np.union1d(times, np.linspace(0, times[-1], _BAND_POINTS + 1)))
    )
    same = all(np.array_equal(counts, fine.totals[flow]) for flow, counts in ensemble.totals.items())
    return fine if same else ensemble


def _rough(times: Floats, curves: Floats) -> NDArray[np.intp]:
    """The intervals beside a point at which some curve bends sharply."""
    gaps = np.diff(times)
    share = gaps[:-1] / (gaps[:-1] + gaps[1:])
    chord = curves[:, :-2] + share * (curves[:, 2:] - curves[:, :-2])
    span = np.ptp(curves, axis=1, keepdims=True) + 1e-9 * np.abs(curves).max(axis=1, keepdims=True)
    bent = np.flatnonzero((np.abs(curves[:, 1:-1] - chord) > _SMOOTH * span).any(axis=0))
    beside = np.union1d(bent, bent + 1)
    return np.extract(gaps[beside] > 1e-8 * times[-1], beside)


def peak_of(run: Simulation, text: str) -> tuple[float, float]:
    """The time and the height of the peak of a compartment or an expression."""
    if text in run.peaks:
        return run.peaks[text]
    counted = per_interval(run.model, text)
    fine = run if counted else finer(run)
    values = fine[text]
    if np.isnan(values).all():
        return np.nan, np.nan
    top = int(np.nanargmax(values))
    if run.method == "ode" and not counted:
        times = np.linspace(fine.time[max(top - 1, 0)], fine.time[min(top + 1, len(values) - 1)], 201)
        fine = one_run(run._plan._replace(times=np.union1d(times, [fine.time[top], run.time[-1]])))
        values = fine[text]
        top = int(np.nanargmax(values))
    return float(fine.time[top]), float(values[top])


def outline(runs: ManyRuns, text: str) -> Floats:
    """Rows of the peak time, the peak and the last value of each run. An expression's are read off the output times."""
    if text in runs.peaks:
        return np.array([*runs.peaks[text], runs.final[text]])
    found, plan = np.empty((3, runs.runs)), runs._plan
    for piece, batch in plan.batches(plan.runner(history=True)):
        series = batch.series_of(text)
        top = np.where(np.isnan(series), -np.inf, series).argmax(axis=1)
        values = runs.time[top], series[np.arange(len(top)), top], series[:, -1]
        found[:, piece] = np.where(batch.ok, values, np.nan)
    return found
