"""Reading forecasts in the hubverse's format, from any team."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.errors import InputError
from kermack.inference.fitting import place_key
from kermack.inference.forecasts import COLUMNS
from kermack.tables.cells import matching, number as cell_number
from kermack.tables.shapes import Source
from kermack.tables.time import DateReader

if TYPE_CHECKING:
    import pandas as pd

TASK = ["reference_date", "target", "location", "target_end_date"]
_NAMES = {  # as hubs, and their forerunner for COVID-19, spell each
    "model": ("model", "model_id"),
    "reference_date": ("reference_date", "origin_date", "forecast_date"),
    "target": ("target",),
    "horizon": ("horizon",),
    "target_end_date": ("target_end_date", "target_date"),
    "location": ("location",),
    "output_type": ("output_type", "type"),
    "output_type_id": ("output_type_id", "quantile", "quantile_level"),
    "value": ("value", "predicted"),
}
_NEEDED = ("reference_date", "target_end_date", "output_type_id", "value")
_BLANK = ("", "na", "nan", "nat", "none", "null")


def read_forecasts(given: Any, date_order: str | None = None) -> tuple[pd.DataFrame, list[str]]:
    """The quantiles in a file, a table, a result, or a list of those; and warnings."""
    import pandas as pd

    parts = [_one(each, date_order) for each in (given if isinstance(given, list | tuple) else [given])]
    if not parts:
        raise InputError("there are no forecasts to score", "Give a hub's file.")
    table = pd.concat([frame for frame, _ in parts], ignore_index=True)
    table["location"] = spelled_alike(table["location"], table["location"])
    keys = ["model", *TASK, "output_type_id"]
    for _, row in table[table.duplicated(keys)].head(1).iterrows():
        raise InputError(
            f'"{row["model"]}" has level {row["output_type_id"]:g} twice for {row["location"]} on '
            f"{row['target_end_date']}, from {row['reference_date']}",
            'Give each model its own name in a column "model", and keep one forecast of each task.',
        )
    table = table.sort_values(keys, kind="stable", ignore_index=True)
    crossed = table.groupby(keys[:-1], sort=False)["value"].diff() < 0
    warnings = [text for _, texts in parts for text in texts]
    for model, count in table["model"][crossed].value_counts().items():
        warnings.append(
            f'{count:,} quantiles of "{model}" are below those of a lower level. They are scored as they are.'
        )
    return table, warnings


def spelled_alike(places: pd.Series, known: Iterable[str]) -> pd.Series:
    """Each place as the longest of the ``known`` labels that mean it, so that 6 is 06."""
    full = {place_key(label): label for label in sorted(dict.fromkeys(known), key=len)}
    return places.map({label: full.get(place_key(label), label) for label in places.unique()})


def _one(given: Any, date_order: str | None) -> tuple[pd.DataFrame, list[str]]:
    import pandas as pd

    source = Source(given.to_hub() if hasattr(given, "to_hub") else given)
    found = {
        key: next((c for name in names for c in matching(name, source.columns)), None)
        for key, names in _NAMES.items()
    }
    for key in (key for key in _NEEDED if not found[key]):
        raise InputError(
            f'has no column "{key}"', f"A hub's file has: {', '.join(COLUMNS)}.", file=source.name
        )
    stem = re.sub(
        r"^\d{4}-\d\d-\d\d-", "", PurePath(source.name).name.partition(".")[0]
    )  # as hubs name a team's file
    usual = {
        "model": stem if isinstance(given, str | os.PathLike) else "forecast",
        "target": "",
        "location": "all",
        "output_type": "quantile",
    }
    table = pd.DataFrame({key: source.texts(column) for key, column in found.items() if column})
    table = table.assign(**{key: value for key, value in usual.items() if key not in table})
    quantiles = table.pop("output_type").str.lower() == "quantile"
    dated = ~table["target_end_date"].str.lower().isin(_BLANK)  # a season's peak has no date
    warnings = [
        f"Rows of {source.name} that {why} are left out: {left.sum():,}, from line {source.line(int(left.argmax()))}."
        for why, left in (("are not quantiles", ~quantiles), ("have no target_end_date", quantiles & ~dated))
        if left.any()
    ]
    table = table[quantiles & dated].copy()
    if table.empty:
        raise InputError(
            "has no quantiles",
            'Only rows whose output_type is "quantile", and that have a target_end_date, can be scored.',
            file=source.name,
        )
    decimal = "," if table["output_type_id"].str.contains(",").any() else "."

    def convert(key: str, read: Callable[[str], Any], wanted: str) -> None:
        values = {text: read(text) for text in table[key].unique()}
        for text in (text for text, value in values.items() if value is None):
            line = source.line(int(table.index[table[key] == text][0]))
            raise InputError(
                f'"{found[key]}" is "{text:.40}"', f"Give {wanted}.", file=source.name, line=line
            )
        table[key] = table[key].map(values)

    def within(low: float, high: float) -> Callable[[str], float | None]:
        return lambda text: value if low < (value := cell_number(text, decimal)) < high else None

    written = pd.concat([table["reference_date"], table["target_end_date"]]).drop_duplicates()
    lines = np.array([source.line(row) for row in written.index])
    read = DateReader("the forecasts", source.name, date_order).read(written.to_numpy(object), lines)
    dates = {text: str(date)[:10] for text, date in zip(written, read, strict=True) if not np.isnat(date)}
    for key in ("reference_date", "target_end_date"):
        convert(key, dates.get, "year-month-day: 2025-01-11")
    convert("output_type_id", within(0, 1), "a level between 0 and 1")
    convert("value", within(-math.inf, math.inf), "a number")
    if "horizon" in table:
        convert("horizon", within(-math.inf, math.inf), "a number of steps")
    else:
        days = (pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])).dt.days
        table["horizon"] = days // 7 if (np.diff(days.unique()) % 7 == 0).all() else days
    return table, warnings
