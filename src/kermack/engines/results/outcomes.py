"""What is kept of many runs: a few numbers from each, and their series or else a histogram of them."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.engines.running import Batch, Plan, check_size

_MOST_BINS = 20_000_000
_MOST_EXPLAINED = 1000


class Histogram:
    """Counts of whole numbers in each cell. Bins hold one number up to 2^(bits + 1), and widen in step above."""

    def __init__(self, cells: int) -> None:
        self.bits = min(9, (_MOST_BINS // (32 * cells)).bit_length() - 1)
        if self.bits < 3:
            raise InputError(
                "there are too many output times to summarise so many runs", "Use a larger --every."
            )
        self.counts = np.zeros((1, cells), np.int32)
        self.sums = np.zeros(cells)

    def _widen(self, bins: int) -> None:
        if bins > len(self.counts):
            self.counts = np.pad(self.counts, ((0, bins - len(self.counts)), (0, 0)))

    def add(self, values: Floats) -> None:
        """``values`` has a row for each run."""
        self.sums += values.sum(axis=0)
        bins = np.maximum(values, 0).astype(np.int64)
        if bins.max() >= 2 << self.bits:
            leading = (values.view(np.int64) >> (52 - self.bits)) - ((1022 + self.bits) << self.bits)
            bins = np.where(bins < 2 << self.bits, bins, leading)
        self._widen(bins.max() + 1)
        bins *= len(self.sums)
        bins += np.arange(len(self.sums))
        np.add.at(self.counts.ravel(), bins.ravel(), np.int32(1))

    def merge(self, other: Histogram) -> None:
        self._widen(len(other.counts))
        self.counts[: len(other.counts)] += other.counts
        self.sums += other.sums

    def quantile(self, share: float) -> Floats:
        cumulative = self.counts.cumsum(axis=0, dtype=np.int32)
        bins = (cumulative >= np.maximum(share * cumulative[-1], 1)).argmax(axis=0)
        middle = (
            (bins + ((1022 + self.bits) << self.bits) << (52 - self.bits)) + (1 << (51 - self.bits))
        ).view(float)
        return np.asarray(np.where(bins < 2 << self.bits, bins, np.floor(middle)))


class Tally:
    """The outcome of a plan's runs. ``keep`` is "series", "histogram" or "nothing".

    With ``outcomes``, ``columns`` holds for each run its final values, peaks, totals and first firings.
    """

    def __init__(self, plan: Plan, keep: str, outcomes: bool = True) -> None:
        system = plan.model._system
        self.keep, self.outcomes, self.first_run = keep, outcomes, plan.first_run
        keys = [(kind, name) for kind in ("final", "peak", "peak_time") for name in system.blocks]
        keys += [("total", name) for name in system.counted] + [
            ("fired", each.name) for each in system.triggers
        ]
        check_size(plan.runs * len(keys))
        self.columns: dict[tuple[str, str], Floats] = {key: np.empty(plan.runs) for key in keys if outcomes}
        self.ok: Flags = np.ones(plan.runs, bool)
        self.errors: dict[int, str] = {}
        self.warnings: dict[str, str] = {}
        self.states: Floats | None = None  # run, time, state
        self.histogram = Histogram(len(plan.times) * len(system.blocks)) if keep == "histogram" else None

    def _add(self, runs: slice, batch: Batch) -> None:
        system = batch.system
        self.ok[runs] = batch.ok
        for run in sorted(batch.explanations)[: max(0, _MOST_EXPLAINED - len(self.errors))]:
            self.errors[self.first_run + runs.start + run] = batch.error(run).message
        self.warnings = batch.warnings() | self.warnings
        for (kind, name), column in self.columns.items():
            column[runs] = batch.outcome(kind, name)
        if self.histogram:
            totals = [batch.states[:, :, system.states(name)].sum(axis=2) for name in system.blocks]
            self.histogram.add(np.concatenate(totals, axis=1))

    def merge(self, other: Tally) -> None:
        """Take in the tally of a piece of the plan. Pieces must come in order."""
        runs = slice(other.first_run - self.first_run, other.first_run - self.first_run + len(other.ok))
        self.ok[runs] = other.ok
        self.errors.update(list(other.errors.items())[: max(0, _MOST_EXPLAINED - len(self.errors))])
        self.warnings = other.warnings | self.warnings
        for key, column in self.columns.items():
            column[runs] = other.columns[key]
        if other.states is not None:
            if self.states is None:
                self.states = np.empty((len(self.ok), *other.states.shape[1:]))
            self.states[runs] = other.states
        if self.histogram and other.histogram:
            self.histogram.merge(other.histogram)

    def error(self, run: int) -> str | None:
        return None if self.ok[run] else self.errors.get(run, "failed")


def tally_here(plan: Plan, keep: str, outcomes: bool) -> Tally:
    """Run a plan on this machine."""
    tally = Tally(plan, keep, outcomes)
    runner = plan.runner(record=keep != "nothing", counts=outcomes, peaks=int(outcomes))
    if keep == "series":
        batch = plan.run(runner)
        tally._add(slice(0, plan.runs), batch)
        tally.states = batch.states
    else:
        for runs, batch in plan.batches(runner):
            tally._add(runs, batch)
    return tally


def tally_of(plan: Plan, keep: str, outcomes: bool, scheduler: Any) -> Tally:
    """Run a plan, on a Dask cluster if one is given."""
    if scheduler is None:
        return tally_here(plan, keep, outcomes)
    from kermack.engines.running import spread

    plan.runner(
        record=keep != "nothing", counts=outcomes, peaks=int(outcomes)
    )  # bad options fail here, and at once
    tally = Tally(plan, keep, outcomes)
    for piece in spread(plan, scheduler, tally_here, keep, outcomes):
        tally.merge(piece)
    return tally
