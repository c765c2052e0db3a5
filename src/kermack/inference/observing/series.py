"""The rows of one observed column, and what is done with negative ones."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.summary import number
from kermack.engines.observing import LAW_NAMED, Law
from kermack.inference.observing.meanings import Meaning
from kermack.inference.observing.timeline import Timeline
from kermack.tables.time import Times, label

TREATMENTS = ("missing", "zero", "merge")
_BY_ROW = ("time", "since", "values", "low", "high")


class Series(NamedTuple):
    """Rows of one column, in the data's own times. A row's interval runs from ``since`` to ``time``.

    A row that is a range has its ends in ``low`` and ``high``, which are NaN elsewhere, and a value within it.
    """

    meaning: Meaning
    differenced: bool
    time: Times
    since: Times
    values: Floats
    low: Floats
    high: Floats

    @property
    def column(self) -> str:
        return self.meaning.column

    @property
    def expression(self) -> str:
        return self.meaning.observation.expression

    @property
    def incidence(self) -> bool:
        return self.meaning.incidence

    @property
    def law(self) -> Law:
        return LAW_NAMED[self.meaning.observation.law]

    def rows(self, chosen: Any) -> Series:
        return self._replace(**{key: getattr(self, key)[chosen] for key in _BY_ROW})

    def at(self, time: Times, since: Times) -> Series:
        """Rows at other times, of which nothing is known."""
        unknown = np.full(len(time), np.nan)
        return self._replace(time=time, since=since, values=unknown, low=unknown, high=unknown)

    def followed_by(self, *others: Series) -> Series:
        joined: dict[str, Any] = {
            key: np.concatenate([getattr(p, key) for p in (self, *others)]) for key in _BY_ROW
        }
        return self._replace(**joined)

    def lengths(self, line: Timeline) -> Floats:
        """How many usual intervals each row counts over; 1 where it counts over none."""
        if not self.incidence:
            return np.ones(len(self.time))
        return (line.model_time(self.time) - line.model_time(self.since)) / line.spacing

    def listed(self, chosen: Any) -> str:
        return listing(self.time[chosen], self.values[chosen])


def treated(series: Series, negative: str | None, file: str) -> tuple[Series, str | None]:
    """The series with its negative rows dealt with, and a warning if it had any."""
    below = series.values < 0
    if not below.any():
        return series, None
    found = f'"{series.column}" has negative {"differences" if series.differenced else "values"}: '
    found += series.listed(below)
    if negative is None:
        remedy = "Give --negative missing to leave them out, or --negative zero to count them as 0"
        remedy += ", or --negative merge to pool each with the rows before it." if series.incidence else "."
        if series.law.counts or series.law.name == "lognormal":
            raise InputError(found, remedy, file=file)
        return series, f"{found}. They are fitted as they are. {remedy}"
    if negative == "merge" and not series.incidence:
        raise InputError(
            f'--negative merge adds up intervals, but "{series.expression}" does not count over one',
            "Give --negative missing or --negative zero.",
        )
    if negative == "merge" and not np.isnan(series.low).all():
        raise InputError(
            f'--negative merge cannot add up the ranges in "{series.column}"', "Give --negative missing."
        )
    done = {"missing": "left out", "zero": "counted as 0", "merge": "pooled with the rows before them"}
    warning = f"{found}. They are {done[negative]}."
    if negative == "zero":
        return series._replace(values=np.maximum(series.values, 0)), warning
    return _merged(series) if negative == "merge" else series.rows(~below), warning


def check_possible(series: Series, file: str) -> None:
    """Refuse rows that the law rules out, whatever the model does."""
    law, column = series.law, series.column
    if law.name == "lognormal" and (zero := series.values <= 0).any():
        raise InputError(
            f'"{column}" has {series.listed(zero)}, but a log-normal is always above 0',
            "For counts use negbin. For a limit of detection, write such cells as <LIMIT and give --censored; "
            "or leave them out with --missing 0.",
            file=file,
        )
    fractions = np.abs(series.values - series.values.round()) > 1e-9 * (1 + series.values)
    if law.counts and not series.meaning.shared and fractions.any():
        raise InputError(
            f'"{column}" has {series.listed(fractions)}, but {law.name} is a law of whole counts',
            "Fit the counts themselves, not averages or rates; or use normal, lognormal or student.",
            file=file,
        )


def listing(times: Times, values: Floats) -> str:
    """Some rows, for a message."""
    shown = ", ".join(f"{number(v, 6)} at {label(t)}" for t, v in zip(times[:8], values, strict=False))
    return shown + (f" and {len(times) - 8:,} more" if len(times) > 8 else "")


def _merged(series: Series) -> Series:
    """Lengthen each negative row's interval backward until its count is not negative; drop it if none does."""
    since, values, kept = series.since.copy(), series.values.copy(), list[int]()
    for row in range(len(values)):
        while values[row] < 0 and kept and _adjoin(series.time[kept[-1]], since[row]):
            before = kept.pop()
            since[row], values[row] = since[before], values[row] + values[before]
        if values[row] >= 0:
            kept.append(row)
    return series._replace(since=since, values=values).rows(kept)


def _adjoin(end: Any, beginning: Any) -> bool:
    return bool(end == beginning if isinstance(end, np.datetime64) else np.isclose(end, beginning, 1e-12))
