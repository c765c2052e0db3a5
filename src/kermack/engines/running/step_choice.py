"""The step of the chain binomial when none is given: one so short that the runs are those of the exact method.

A step lengthens every wait by about half of itself, and near the threshold that changes an outbreak many times over.
So the means are followed at ever shorter steps, until the bias, which is in proportion to the step, is small.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from kermack.base.arrays import Floats
from kermack.engines.protocol import Layout
from kermack.engines.running.batch import LONG_STEP
from kermack.engines.running.runner import Runner
from kermack.model.model import Model

_BIAS = 0.01  # of a flow's total; on the way there, twice as much
_CHANCE = 0.08  # of the root of a count: so small a bias is lost in the scatter of runs
_MOST_STEPS, _MOST_OPERATIONS = 500_000, 5e9  # in one run
_PILOTS = 16


def default_step(
    model: Model,
    until: float,
    every: float,
    vary: Sequence[str] = (),
    values: Floats | None = None,
    start: float = 0.0,
) -> tuple[float, bool]:
    """The longest round part of ``every`` that will do, and whether one within the limit of work did."""
    if values is not None:
        ends = [
            values.argmin(axis=0),
            values.argmax(axis=0),
            np.linspace(0, len(values) - 1, _PILOTS).astype(int),
        ]
        values = values[np.unique(np.concatenate(ends))]
    longest = every / math.ceil(every - 1e-9)
    span = until - start
    times = np.append(start + np.arange(0, span - longest, longest * math.ceil(span / longest / 32)), until)
    earlier: tuple[float, Floats, bool] | None = None
    for parts in (digit * 10**power for power in range(12) for digit in (1, 2, 5)):
        dt = float(f"{longest / parts:.15g}")
        runner = Runner(
            model,
            times,
            vary=vary,
            start=start,
            method="binomial",
            dt=dt,
            history=True,
            peaks=2,
            wide=False,
            fractions=True,
        )
        if earlier and span / dt > min(_MOST_STEPS, _MOST_OPERATIONS / runner.kernel.cost):
            return earlier[0], False
        batch = runner.run(values, means=True)
        if not batch.ok.any():  # the runs themselves will say why
            return dt, True
        counts = batch.series[:, :, model._system.n_states : batch.layout.n_values]
        brief = not (batch.summary[batch.ok, Layout.DETAIL] > LONG_STEP).any()
        if earlier:
            slope = np.nan_to_num(np.abs(counts - earlier[1]) / (earlier[0] - dt))
            totals = np.nan_to_num(counts[:, -1:])
            allowed = (_BIAS * totals + _CHANCE * np.sqrt(totals + 1)) * np.where(times < until, 2, 1)[
                :, None
            ]
            for step, short in ((earlier[0], earlier[2]), (dt, brief)):
                if short and (slope * step <= allowed).all():
                    return step, True
        earlier = dt, counts, brief
    return dt, False
