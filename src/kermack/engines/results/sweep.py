"""``sweep``: a grid of runs, with a summary of each."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError
from kermack.base.options import listed, spelled_out
from kermack.base.summary import Cell, Section
from kermack.engines.results.ensemble import ManyRuns, fits_in_memory
from kermack.engines.results.outcomes import Tally, tally_of
from kermack.engines.results.trajectory import MOST_ROWS, clipped
from kermack.engines.results.troughs import trough_among
from kermack.engines.running import MAX_RUNS, MAX_VALUES, Plan, RunOptions, apart, make_plan
from kermack.formats.changes import prepared
from kermack.formats.loading import ModelLike
from kermack.model.language import assignment
from kermack.model.moments import time_cell, undated, with_dates
from kermack.tables.time import Calendar

if TYPE_CHECKING:
    import pandas as pd

_FORM = (
    "Write a list, beta=0.8,1.5,2, or a range as first:last:count, beta=0.5:4:100 (add :log for even ratios)."
)


def _levels(name: str, given: Any) -> Floats:
    try:
        if isinstance(given, str) and ":" in given:
            first, last, count, *scale = (piece.strip() for piece in given.split(":"))
            if (
                scale not in ([], ["log"])
                or not 1 <= int(count) <= MAX_RUNS
                or (scale and float(first) * float(last) <= 0)
            ):
                raise ValueError
            with np.errstate(all="ignore"):
                given = (np.geomspace if scale else np.linspace)(float(first), float(last), int(count))
        values = np.atleast_1d(np.asarray(given.split(",") if isinstance(given, str) else given, float))
    except (ValueError, TypeError, OverflowError):
        raise InputError(f'the values to vary "{name}" over cannot be read: {given!s:.60}', _FORM) from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f'the values to vary "{name}" over are not a list of finite numbers', _FORM)
    return values


def varied(vary: Any, calendar: Calendar | None = None) -> dict[str, Floats]:
    """The values of each name in a mapping, a DataFrame, or texts such as ``beta=0.5:4:100``."""
    table = isinstance(vary, Mapping) or hasattr(vary, "columns")
    pairs = list(vary.items()) if table else [assignment(text) for text in listed(vary, "--vary")]
    found = {str(name): _levels(name, undated(given, calendar, "--vary")) for name, given in pairs}
    if len(found) < max(len(pairs), 1):
        raise InputError(
            "a name is varied twice" if pairs else "nothing is varied", f"Give each name once. {_FORM}"
        )
    return found


class Sweep(ManyRuns):
    """A run for each set of ``values``. A run that ``failed`` has NaN in place of its results."""

    _view = "plots.sweep:draw_sweep"

    def __init__(self, plan: Plan, tally: Tally, grid: dict[str, Floats] | None) -> None:
        super().__init__(plan, tally)
        assert plan.values is not None
        self.values = dict(zip(plan.vary, plan.values.T, strict=True))
        self.failed: Flags = ~tally.ok
        self._grid = grid  # each name's levels, if they were crossed; the last name varies fastest
        self.warnings += filter(None, [trough_among(plan)])
        for run in np.flatnonzero(self.failed)[:1].tolist():
            where = ", ".join(f"{name} = {values[run]:g}" for name, values in self.values.items())
            self.warnings.append(
                f"{self.failed.sum():,} of {self.runs:,} runs failed. The first, with {where}: {tally.error(run)}."
            )

    def _table(self) -> list[tuple[str, Any]]:
        columns = list(self.values.items())
        columns += [(f"{kind}_{name}", values) for (kind, name), values in self._outcomes.columns.items()]
        if calendar := self.model._calendar:
            timed = {"peak_time": "peak_date", "fired": "fired_date"}
            columns += [
                (f"{timed[kind]}_{name}", calendar.dates(values).astype("datetime64[D]"))
                for (kind, name), values in self._outcomes.columns.items()
                if kind in timed
            ]
        errors = np.full(self.runs, "", object)
        errors[self.failed] = [self._tally.error(run) for run in np.flatnonzero(self.failed).tolist()]
        return [*columns, ("failed", self.failed), ("error", errors)]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each run: what was varied, then final values, peaks, totals, first firings and any error."""
        import pandas as pd

        names, columns = zip(*self._table(), strict=True)
        return pd.DataFrame(dict(enumerate(columns))).set_axis(list(names), axis=1)

    def _fields(self) -> dict[str, Any]:
        final, peaks, totals, fired = self.final, self.peaks, self.totals, self._column("fired")

        def entry(run: int) -> dict[str, Any]:
            return {
                "values": {name: values[run] for name, values in self.values.items()},
                "final": {name: values[run] for name, values in final.items()},
                "peaks": {
                    name: with_dates(self.model, {"time": peak.time[run], "value": peak.value[run]})
                    for name, peak in peaks.items()
                },
                "totals": {name: values[run] for name, values in totals.items()},
                "interventions": [
                    with_dates(self.model, {"name": name, "time": times[run]})
                    for name, times in fired.items()
                    if times[run] == times[run]
                ],
                "failed": self.failed[run],
                "error": self._tally.error(run),
            }

        return {"runs": self.runs, "rows": [entry(run) for run in range(self.runs)], **self._seed_field()}

    def _sections(self) -> list[Section]:
        columns: list[tuple[str, Any]] = list(self.values.items())
        for name in self.model.infected[-2:] or list(self.peaks)[:3]:
            columns += [
                (f"peak of {name}", self.peaks[name].value),
                (
                    f"on {self.model.time_unit}",
                    [time_cell(self.model, t) for t in self.peaks[name].time[:MOST_ROWS]],
                ),
            ]
        columns += [(f"infections{host}", size) for host, size in self._sizes().items()]
        columns += [(f"{name} at the end", values) for name, values in list(self.final.items())[:3]]
        shown = range(min(self.runs, MOST_ROWS))
        rows: list[list[Cell]] = [[values[run] for _, values in columns] for run in shown]
        for run in np.flatnonzero(self.failed[: len(shown)]):
            rows[run][len(self.values)] = "failed"
        return [
            self._heading(f"{self.runs:,} runs"),
            clipped("Runs", [label for label, _ in columns], rows, self.runs),
        ]


@spelled_out(RunOptions)
def sweep(model: ModelLike, vary: Any, **options: Unpack[RunOptions]) -> Sweep:
    """Run a model for many values of its parameters or initial values. The options are those of ``simulate``.

    ``vary`` is a dictionary, whose lists are crossed, or a DataFrame with a row for each run. With a stochastic
    method, ``runs`` repeats each. A run that fails is marked, and the others go on.
    """
    running, changes = apart(options)
    ready = prepared(model, **changes)
    levels = varied(vary, ready._calendar)
    plan = make_plan(ready, running)
    repeats, scheduler = plan.runs, running.get("scheduler")
    crossed = not hasattr(vary, "columns")
    count = repeats * (math.prod(map(len, levels.values())) if crossed else len(vary))
    if count > MAX_RUNS or count * len(levels) > MAX_VALUES:
        raise InputError(f"the sweep has {count:,} runs, over the limit of {MAX_RUNS:,}", "Use fewer values.")
    columns = np.meshgrid(*levels.values(), indexing="ij") if crossed else levels.values()
    values = np.column_stack([column.ravel() for column in columns]).repeat(repeats, axis=0)
    names = tuple(str(ready._find(name)[1]) for name in levels)
    plan = plan._replace(model=ready._with_inputs(names), runs=count, vary=names, values=values)
    if plan.method == "binomial" and "dt" not in running:
        plan = plan.stepped()
    # Asking for output times suggests that the series are wanted. Whatever is skipped is found when it is used.
    series = "every" in running and scheduler is None and fits_in_memory(plan, MAX_VALUES // 4)
    tally = tally_of(plan, "series" if series else "nothing", not series, scheduler)
    return Sweep(
        plan, tally, dict(zip(names, levels.values(), strict=True)) if crossed else None
    )._announced()
