"""The results of many runs: what ensembles and sweeps share, and the ensemble itself."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.summary import Cell, Section, number
from kermack.engines.results.drawing import observed, series_of
from kermack.engines.results.outcomes import Tally, tally_of
from kermack.engines.results.trajectory import Peak, Runs, clipped, frame_of
from kermack.engines.running import Plan, check_size
from kermack.model.hosts import census_of
from kermack.model.moments import time_cell, with_dates

if TYPE_CHECKING:
    import pandas as pd

KEPT_VALUES = 25_000_000  # series up to this size are kept; larger ones are summarised as they stream past
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


def fits_in_memory(plan: Plan, most: int | None = None) -> bool:
    return plan.runs * (len(plan.times) + 1) * plan.model._system.n_states <= (most or KEPT_VALUES)


class ManyRuns(Runs):
    """Arrays here have an entry for each run. What was not kept is found by running again, with the same seed."""

    def __init__(self, plan: Plan, tally: Tally) -> None:
        super().__init__(plan, list(tally.warnings.values()))
        self.runs = plan.runs
        self._tally = tally

    def __getitem__(self, name: str) -> Floats:
        """A compartment or an expression, as an array of runs by times."""
        tally, system = self._tally, self.model._system
        if tally.states is None and name in system.blocks and fits_in_memory(self._plan):
            tally.states = self._plan.run(self._plan.runner()).states
        stored = self._stored(tally.states, name)
        return series_of(self._plan, name) if stored is None else stored

    @functools.cached_property
    def _outcomes(self) -> Tally:
        return self._tally if self._tally.outcomes else tally_of(self._plan, "nothing", True, None)

    def _column(self, kind: str) -> dict[str, Floats]:
        return {name: values for (which, name), values in self._outcomes.columns.items() if which == kind}

    @property
    def final(self) -> dict[str, Floats]:
        """Each compartment's value at the end."""
        return self._column("final")

    @property
    def totals(self) -> dict[str, Floats]:
        """How many took each flow."""
        return self._column("total")

    @property
    def peaks(self) -> dict[str, Peak]:
        """The time and the value of each compartment's peak."""
        return {
            name: Peak(self._column("peak_time")[name], values)
            for name, values in self._column("peak").items()
        }

    @property
    def final_size(self) -> Floats | None:
        """Infections of people after the start; None if the model does not say which flows those are."""
        return np.sum([self.totals[name] for name in self.model.cases], axis=0) if self.model.cases else None

    def _sizes(self) -> dict[str, Floats]:
        """The infections to show, each under its title."""
        return {
            title: np.sum([self.totals[name] for name in flows], axis=0)
            for title, flows in census_of(self.model._system).counted().items()
        }


class Ensemble(ManyRuns):
    """Many stochastic runs of one model."""

    _view = "plots.time_series:draw_ensemble"

    def quantiles(self, name: str, /, levels: Sequence[float] = LEVELS) -> Floats:
        """Bands of a compartment or an expression: an array of levels by times."""
        shares = np.atleast_1d(np.asarray(levels, float))
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(
                f"the levels are {levels}", "Give shares from 0 to 1, such as (0.025, 0.5, 0.975)."
            )
        histogram, cells = self._tally.histogram, self._cells(name)
        if histogram and cells:
            return np.array([histogram.quantile(share)[cells] for share in shares])
        return np.asarray(np.quantile(self[name], shares, axis=0, method="inverted_cdf"))

    def mean(self, name: str, /) -> Floats:
        """The mean over runs of a compartment or an expression, at each time."""
        histogram, cells = self._tally.histogram, self._cells(name)
        means: Floats = histogram.sums[cells] / self.runs if histogram and cells else self[name].mean(axis=0)
        return means

    def _cells(self, name: str) -> slice | None:
        names, count = list(self.model._system.blocks), len(self.time)
        return slice(names.index(name) * count, (names.index(name) + 1) * count) if name in names else None

    @property
    def _minor(self) -> int:
        """The most infections in an outbreak that never took off.

        Minor outbreaks stay below the order of N^(2/3) even at the threshold (Martin-Löf 1998).
        """
        people = self.model.population
        return int(min(people / 10, people ** (2 / 3) + 1e-6))

    @property
    def extinction(self) -> float | None:
        """The share of runs in which the infection died out early; None if the model has no ``infected``."""
        sizes = list(self._sizes().values())
        if not sizes or not self.model.infected:
            return None
        size = np.sum(sizes, axis=0)
        gone = np.sum([self.final[name] for name in self.model.infected], axis=0) == 0
        return float(np.mean(gone & (size <= self._minor)))

    def to_pandas(self) -> pd.DataFrame:
        """``run``, ``time``, the compartments, then each flow's count since the row before."""
        import pandas as pd

        system = self.model._system
        check_size(self.runs * len(self.time) * (system.n_states + system.n_counts))
        return pd.concat(self._frames(), ignore_index=True)

    def _frames(self) -> Iterator[pd.DataFrame]:
        for runs, batch in self._plan.batches(self._plan.runner(history=True)):
            piece = self._plan.piece(runs.start, runs.stop)
            yield frame_of(self.model, batch, observed(piece) if self.model.observations else {}, runs.start)

    def _firings(self) -> list[dict[str, Any]]:
        times = {name: first[~np.isnan(first)] for name, first in self._column("fired").items()}
        return [
            with_dates(self.model, {"name": name, "time": np.median(t), "share": len(t) / self.runs})
            for name, t in times.items()
            if len(t)
        ]

    def _fields(self) -> dict[str, Any]:
        def spread(values: Floats) -> Floats:
            return np.quantile(values, LEVELS, method="inverted_cdf")

        peaks, size = self.peaks, self.final_size
        return {
            "final": {name: values.mean() for name, values in self.final.items()},
            "peaks": {
                name: with_dates(self.model, {"time": peak.time.mean(), "value": peak.value.mean()})
                for name, peak in peaks.items()
            },
            "totals": {name: values.mean() for name, values in self.totals.items()},
            "interventions": self._firings(),
            "runs": self.runs,
            **self._seed_field(),
            "extinction": self.extinction,
            "quantiles": {
                "levels": LEVELS,
                "final": {name: spread(values) for name, values in self.final.items()},
                "peaks": {
                    name: {"time": spread(peak.time), "value": spread(peak.value)}
                    for name, peak in peaks.items()
                },
                "totals": {name: spread(values) for name, values in self.totals.items()},
                "final_size": None if size is None else spread(size),
            },
        }

    def _sections(self) -> list[Section]:
        def row(label: str, values: Floats) -> list[Cell]:
            return [label, values.mean(), *np.quantile(values, LEVELS, method="inverted_cdf")]

        unit, peaks = self.model.time_unit, self.peaks
        rows = [row(f"final size{host}", size) for host, size in self._sizes().items()]
        for name in self.model.infected or peaks:
            rows += [
                row(f"peak of {name}", peaks[name].value),
                timing := row(f"  on {unit}", peaks[name].time),
            ]
            if calendar := self.model._calendar:
                rows.append(["  that is", *(calendar.label(cast(float, time)) for time in timing[1:])])
        rows += [row(f"{name} at the end", values) for name, values in self.final.items()]
        rows += [row(f"total {name}", values) for name, values in self.totals.items()]
        sections = [
            self._heading(f"{self.runs:,} runs"),
            clipped("Over the runs", ("", "mean", "2.5%", "25%", "median", "75%", "97.5%"), rows),
        ]
        if (share := self.extinction) is not None:
            error = np.sqrt(share * (1 - share) / self.runs)
            note = f"{share:.1%} (± {100 * error:.1f}) of runs died out after at most {number(self._minor)} further infections."
            sections.append(Section("Early extinction", notes=[note]))
        if firings := [
            (each["name"], f"{each['share']:.1%}", time_cell(self.model, each["time"]))
            for each in self._firings()
        ]:
            sections.append(
                clipped("Interventions", ("", "share of runs", f"first on {unit} (median)"), firings)
            )
        return sections
