"""Matplotlib's ticks for dates, on an axis whose numbers are a model's time."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from matplotlib import dates, ticker

from kermack.tables.time import Calendar

_DATES: Any = dates  # it has no annotations


class DatePlaces(ticker.Locator):
    def __init__(self, calendar: Calendar) -> None:
        self.calendar, self.own = calendar, _DATES.AutoDateLocator(minticks=3, maxticks=8)

    def __call__(self) -> Any:
        assert self.axis is not None
        ends = self.calendar.dates(self.axis.get_view_interval())
        ends = ends.clip(np.datetime64("0002-01-01"), np.datetime64("9000-01-01"))
        if np.isnat(ends).any() or ends[0] == ends[1]:
            return []
        days = self.own.tick_values(*(end.replace(tzinfo=datetime.UTC) for end in ends.tolist()))
        seconds = np.round(np.asarray(days) * 86400).astype("timedelta64[s]")
        return self.calendar.time(np.array(_DATES.get_epoch(), "datetime64[s]") + seconds)


class DateWords(ticker.Formatter):
    def __init__(self, places: DatePlaces) -> None:
        self.calendar, self.own = places.calendar, _DATES.ConciseDateFormatter(places.own)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.calendar.label(x) or ""

    def format_ticks(self, values: Any) -> Any:
        return self.own.format_ticks(_DATES.date2num(self.calendar.dates(values))) if len(values) else []

    def get_offset(self) -> str:
        return str(self.own.get_offset())
