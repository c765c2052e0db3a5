"""A model's times as people give and read them: numbers, or with a calendar, dates."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from kermack.base.errors import InputError
from kermack.base.summary import Cell, number
from kermack.model.language import NO_CALENDAR
from kermack.model.model import Model
from kermack.tables.time import ISO_DATE, Calendar, as_date

_DATE = re.compile(rf"(?<![\w.]){ISO_DATE}")
_ONLY_A_DATE = re.compile(r"\s*[0-9]+([-/.])[0-9]+\1[0-9]+\s*")


def undated(value: Any, calendar: Calendar | None, option: str) -> Any:
    """An option's value with a time in place of each date: on its own, in a list, or within a text."""
    if isinstance(value, list | tuple) or (np.ndim(value) and np.asarray(value).dtype.kind in "MOU"):
        return [undated(each, calendar, option) for each in value]
    date = as_date(value)
    if date is not None:
        if calendar is None:
            raise InputError(f"{option} has the date {date}, but the run has no calendar", NO_CALENDAR)
        return float(calendar.time(date))
    if not isinstance(value, str):
        return value
    if _ONLY_A_DATE.fullmatch(value) or _DATE.fullmatch(value):
        raise InputError(
            f'{option} is "{value:.40}"', "Write a date of the calendar as year-month-day: 2020-03-16."
        )
    return _DATE.sub(lambda match: repr(undated(match[0], calendar, option)), value)


def time_given(model: Model, value: Any, option: str) -> Any:
    """An option that is one time of a run."""
    time = undated(value, model._calendar, option)
    if time is not value and isinstance(time, float) and time <= 0:
        raise InputError(
            f"{option} is {value}, which is not after the start, {model.start}", "Give a later date."
        )
    return time


def time_cell(model: Model, time: Any, digits: int = 4) -> Cell:
    """A time for a summary's table."""
    date = model._calendar.label(time) if model._calendar and time is not None else None
    return f"{number(time, digits)} ({date})" if date else time


def time_text(model: Model, time: float, digits: int = 4) -> str:
    """A time for a sentence: "day 12", and its date."""
    cell = time_cell(model, time, digits)
    return f"{model.time_unit} {cell if isinstance(cell, str) else number(time, digits)}"


def with_dates(model: Model, entry: Mapping[str, Any]) -> dict[str, Any]:
    """A JSON object or a row, with a "date" beside each "time"."""
    calendar, found = model._calendar, dict(entry)
    for key in [key for key in entry if key.endswith(("time", "until"))] if calendar else ():
        time, name = entry[key], key.removesuffix("time") + "_" * key.endswith("until") + "date"
        if calendar and time is not None:
            found[name] = [*map(calendar.label, time)] if np.ndim(time) else calendar.label(time)
    return found


def add_dates(model: Model, frame: Any, after: str = "time") -> Any:
    """A table with a column of dates, if the model has a calendar. It is "date", unless the model has its own."""
    if model._calendar:
        place = list(frame.columns).index(after)
        name = "calendar_date" if "date" in frame.columns else "date"
        frame.insert(
            place + 1, name, model._calendar.column(frame.iloc[:, place].to_numpy()), allow_duplicates=True
        )
    return frame
