"""The options that say how a table is to be read."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast

import numpy as np

from kermack.base.errors import InputError
from kermack.base.options import listed, only_known, whole

Moment = str | float | dt.date | np.datetime64
Where = str | Sequence[str] | Mapping[str, Any]


class DataOptions(TypedDict, total=False):
    """The keywords of ``data``. Each is also a flag, such as ``--from`` and ``--date-order``."""

    time: str | None
    where: Where | None
    from_: Moment | None
    to: Moment | None
    sum: bool
    count: str | None
    sheet: str | int | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    missing: str | float | Sequence[str | float] | None
    date_order: str | None
    weeks: str | None
    year: int | None
    by: str | Sequence[str] | None
    as_of: Moment | None
    censored: bool
    data_unit: str | None
    interval: str | None


_CHOICES = {
    "count": {"day": "day", "week": "week", "month": "month"},
    "decimal": {"point": ".", "comma": ",", ".": ".", ",": ","},
    "date_order": {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"},
    "weeks": {"iso": "iso", "mmwr": "mmwr"},
    "data_unit": {unit: unit for unit in ("day", "week", "month", "year", "hour", "minute", "second")},
    "interval": {"usual": "usual", "since-last": "since-last"},
}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "bar": "|"}


def checked(options: Mapping[str, Any]) -> DataOptions:
    """The options that were given, each in one spelling."""
    only_known(options, DataOptions.__annotations__)
    given = {name: value for name, value in options.items() if value is not None and value is not False}
    for name in ("where", "missing", "by"):
        if isinstance(given.get(name), list | tuple | dict) and not given[name]:
            del given[name]
    for name, choices in _CHOICES.items():
        if name in given:
            word = str(given[name]).strip().lower().replace("_", "-")
            choice = choices.get(word.removesuffix("s") if name == "data_unit" else word)
            if choice is None:
                words = " or ".join(each for each in choices if each[0].isalpha())
                raise InputError(f'--{name.replace("_", "-")} cannot be "{given[name]}"', f"Give {words}.")
            given[name] = choice
    for name, kind, wanted in (
        ("time", str, "the name of a column"),
        ("encoding", str, "a name such as cp1252"),
        ("separator", str, "one character"),
        ("sheet", str | int, "a sheet's name or number"),
        ("sum", bool | np.bool_, "True or False"),
        ("censored", bool | np.bool_, "True or False"),
    ):
        if name in given and not isinstance(given[name], kind):
            raise InputError(f"--{name} cannot be {given[name]!r}", f"Give {wanted}.")
    if "year" in given:
        given["year"] = whole(given["year"], "--year", 9000, 1000)
    if "by" in given:
        given["by"] = listed(given["by"], "--by")
    if "separator" in given:
        mark = given["separator"] = _SEPARATORS.get(given["separator"].lower(), given["separator"])
        if len(mark) != 1 or mark in '"\r\n\0':
            raise InputError(
                f"--separator cannot be {mark!r}",
                "Give one character, or comma, semicolon, tab, space or bar.",
            )
    if given.get("sum") and "count" in given:
        raise InputError("--sum adds up rows and --count counts them", "Give one of the two.")
    return cast(DataOptions, given)
