"""Reading single fields of a model document, with errors at their place."""

from __future__ import annotations

import datetime
import math
import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from kermack.base.errors import suggest
from kermack.model.language.expression import NAME, RESERVED, Formula, parse, split_levels
from kermack.model.origin import Place
from kermack.tables.time import as_date

_MAX_DEPTH = 12
_TARGET = re.compile(rf"({NAME})\s*(\[[^\[\]]*\])?")


class Target(NamedTuple):
    """A name, perhaps narrowed to some strata: ``I`` or ``I[20-39]``."""

    name: str
    levels: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.name}[{', '.join(self.levels)}]" if self.levels else self.name


def as_target(text: object) -> Target | None:
    match = _TARGET.fullmatch(text.strip()) if isinstance(text, str) else None
    return Target(match[1], split_levels(match[2]) if match[2] else ()) if match else None


def target(text: object, place: Place) -> Target:
    """A name that may be declared."""
    found = as_target(text)
    if found is None:
        raise place.error("is not a valid name", "Use letters, digits and _, and do not start with a digit.")
    if found.name in RESERVED:
        raise place.error("is a reserved word", f"Rename it; these are taken: {', '.join(sorted(RESERVED))}.")
    return found


def all_floats(items: list[Any]) -> bool:
    """A quick test that spares the rows of a large matrix a visit to each element."""
    return set(map(type, items)) == {float}


def plain(value: Any, place: Place, depth: int = 0) -> Any:
    """A private copy in TOML's types. Arrays become lists, and pandas objects tables by label."""
    if depth > _MAX_DEPTH:
        raise place.error(f"is nested deeper than the limit of {_MAX_DEPTH}", "Flatten it.")
    if type(value) in (str, int, float, bool):
        return value
    if isinstance(value, datetime.date | np.datetime64):
        return str(value if (day := as_date(value)) is None else day)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M":
        dates = np.asarray(value, "datetime64[s]")
        return plain(list(dates) if dates.ndim else dates[()], place, depth + 1)
    if hasattr(value, "to_dict") and hasattr(value, "index"):
        value = value.to_dict("index") if hasattr(value, "columns") else value.to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, place, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list) and all_floats(value):
        return list(value)
    if isinstance(value, list | tuple | range):
        return [plain(item, place, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value


def table(value: object, place: Place, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A table, with no key outside ``keys``."""
    if not isinstance(value, dict):
        raise place.error(f"is {_described(value)}, not a table", "Write it as name = value entries.")
    for key in value:
        if keys is not None and key not in keys:
            raise place.at(key).error(f'has an unknown key "{key}"', suggest(key, keys, "keys"))
    return value


def number(value: object, place: Place) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise place.error(f"has {_described(value)} where a number belongs", "Write a number, such as 0.5.")
    if abs(value) > 1.79e308 or math.isnan(value):
        raise place.error("is not a finite number", "Give it a finite value.")
    return float(value)


def whole(value: object, place: Place, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or not 1 <= value <= most:
        raise place.error(
            f"has {place.path[-1]} = {_described(value)}", f"Use a whole number from 1 to {most:,}."
        )
    return value


def text(value: object, place: Place, choices: Collection[str] | None = None) -> str:
    if not isinstance(value, str):
        raise place.error(f"has {_described(value)} where text belongs", "Write text, in quotes.")
    if choices is not None and value not in choices:
        raise place.error(f'has an unknown {place.path[-1]}, "{value}"', suggest(value, choices, "choices"))
    return value


def date(value: object, place: Place) -> np.datetime64:
    found = as_date(value)
    if found is None:
        raise place.error(f"has {_described(value)} where a date belongs", "Write year-month-day: 2020-03-01")
    return found


def texts(value: object, place: Place) -> tuple[str, ...]:
    """A list of texts; a single one may stand alone."""
    return tuple(text(item, place) for item in (value if isinstance(value, list) else [value]))


def flag(value: object, place: Place) -> bool:
    if not isinstance(value, bool):
        raise place.error(
            f"has {place.path[-1]} = {_described(value)}", "Write true or false, without quotes."
        )
    return value


def formula(value: object, place: Place) -> Formula:
    """A number or an expression, as a formula."""
    return parse(value if isinstance(value, str) else repr(number(value, place)), place)


def _described(value: object) -> str:
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > 1e40:
        return "a huge number"
    return f'"{value[:40]}"' if isinstance(value, str) else str(value)[:40]
