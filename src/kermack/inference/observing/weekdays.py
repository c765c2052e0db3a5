"""Which factors of ``weekday()`` the rows can tell, and all seven from those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.engines.observing import weekday_shares
from kermack.inference.observing.observations import Observations
from kermack.inference.observing.series import Series


class Weekdays:
    """Days that always share a row share a factor, and those in no row keep 1. Since the mean is 1, that of the
    busiest follows from the others, which are ``free``.
    """

    def __init__(self, series: Sequence[Series], seen: Observations) -> None:
        observation = series[0].meaning.observation
        self.names, self.column = observation.weekdays, observation.name
        shares = np.concatenate(
            [
                weekday_shares(seen.rows(each), each.incidence, seen.line.calendar, seen.line.unit)
                for each in series
            ],
            axis=1,
        ).round(6)
        levels = np.concatenate([each.values / each.lengths(seen.line) for each in series])
        alike: dict[bytes, list[int]] = {}
        for day in np.flatnonzero(shares.any(axis=1)).tolist():
            alike.setdefault(shares[day].tobytes(), []).append(day)
        if np.ptp(shares, axis=1).max() < 0.1:  # rows of weeks or months
            alike = {b"": list(range(7))}
        self.classes = sorted(
            alike.values(), key=lambda days: shares[days[0]] @ levels / shares[days[0]].sum()
        )
        given = np.array([observation.values.get(name, 1.0) for name in self.names])
        self.free = {
            self.names[days[0]]: float(given[days].mean() / given.mean())
            for days in sorted(self.classes[:-1])
        }

    def factors(self, values: Mapping[str, Floats]) -> dict[str, Any]:
        """All seven, from the free ones. NaN where those leave the last below 0."""
        found: dict[str, Any] = dict.fromkeys(self.names, np.float64(1))
        rest: Any = np.float64(sum(map(len, self.classes)))
        for days in self.classes[:-1]:
            found |= dict.fromkeys((self.names[day] for day in days), values[self.names[days[0]]])
            rest = rest - len(days) * values[self.names[days[0]]]
        last = self.classes[-1]
        return found | dict.fromkeys(
            (self.names[day] for day in last), np.where(rest < 0, np.nan, rest / len(last))
        )

    @property
    def following(self) -> list[str]:
        """The factors that are estimated, though not free."""
        told = [self.names[day] for days in self.classes for day in days]
        return [name for name in self.names if name in told and name not in self.free] if self.free else []


def weekdays_of(seen: Observations) -> list[Weekdays]:
    owners: dict[str, list[Series]] = {}
    for series in seen.series:
        if series.meaning.observation.weekdays:
            owners.setdefault(series.meaning.observation.name, []).append(series)
    return [Weekdays(series, seen) for series in owners.values()]
