"""Whole runs that agree with the data: the ancestors of particles that survive a pass, and their futures."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError, InputError
from kermack.base.progress import tell
from kermack.engines.running import Trace
from kermack.inference.particles.filter import Filter
from kermack.inference.particles.passes import FEWEST, MAX_NUMBERS, Passes, Share
from kermack.inference.search import Runs

_EACH = 10  # runs from one pass. They share their early days, and differ in the last and in the future.
_HELD = 10_000_000  # numbers that a batch keeps, if it can


def _traced(share: Share, each: int) -> tuple[Floats, Floats]:
    """The points at which the pass got through, and runs by point and copy, time and column."""
    particles, filter_ = share.particles(), share.filter
    history = [(particles.record, particles.ancestors) for _ in particles.sweep()]
    through = np.flatnonzero(np.isfinite(particles.log_likelihood))
    chosen = (through * share.size + share.rng.integers(share.size, size=(each, len(through)))).T.ravel()
    series = np.empty((len(chosen), len(filter_.times), particles.record.shape[1]))
    if len(chosen):
        particles.choose(chosen)
    for place, (record, ancestors) in reversed(list(enumerate(history))):
        chosen = chosen if ancestors is None else ancestors[chosen]
        series[:, place] = record[chosen]
    for place in range(len(history), len(filter_.times)) if len(chosen) else ():
        tell("Forecasting")
        particles.advance(place)
        series[:, place] = particles.record
        series[particles.swarm.failed, place] = np.nan
    return share.points[through], series


def smoothed(passes: Passes, points: Floats, size: int, times: Floats) -> Runs:
    """Runs at these points, recorded at these times and more."""
    problem, filter_ = passes.problem, Filter(passes.problem, times)
    layout = filter_.runner.kernel.layout
    kept = len(filter_.times) * (layout.size + 1)
    if kept * FEWEST > MAX_NUMBERS:
        raise InputError(
            f"the particles' paths would hold {kept * FEWEST:,} numbers, over the limit of {MAX_NUMBERS:,}",
            "Use fewer rows, strata or stages.",
        )
    size, each = min(size, MAX_NUMBERS // kept), int(np.clip(_HELD // kept // len(points), 1, _EACH))
    parts = passes.shared(
        _traced, points, size, "Finding bands", each, filter_=filter_, batch=min(8192, _HELD // kept)
    )
    points, series = (np.concatenate(own) for own in zip(*parts, strict=True))
    if not len(points):
        raise ComputationError(
            "no pass of the filter got through the rows, so there are no bands", "Use more --particles."
        )
    # The first runs are one from each pass, for those who can afford only a few.
    series = series.reshape(len(points), each, *series.shape[1:]).swapaxes(0, 1).reshape(series.shape)
    values = np.tile(problem.space.values(points), (each, 1))
    inputs = filter_.runner.inputs(problem.settings(values))
    trace = Trace(problem.running._system, filter_.times, series, inputs, filter_.runner.vary)
    return Runs(trace, {**inputs, **problem.factors(values)}, problem.spreads(values))


def some_of(runs: Runs, chosen: slice) -> Runs:
    trace = runs.trace
    inputs = {
        name: each[chosen]
        if np.ndim(each) == 1 and (name in trace.vary or name not in trace.inputs)
        else each
        for name, each in runs.inputs.items()
    }
    own = {name: inputs[name] for name in trace.inputs}  # not those that only observations read
    return Runs(
        Trace(trace.system, trace.times, trace.series[chosen], own, trace.vary), inputs, runs.spreads[chosen]
    )
