"""Forecasts in the hubverse's format for model output: a row for each task and quantile."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from kermack.base.errors import ComputationError, InputError
from kermack.base.files import PathLike
from kermack.base.result import as_csv
from kermack.inference.forecasts.scoring import Forecast
from kermack.inference.observing import Observations
from kermack.tables.time import Calendar, Times, as_date, days_in

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)


def hub_table(
    seen: Observations,
    forecasts: Mapping[str, Forecast],
    target: Any = None,
    location: Any = None,
    reference_date: Any = None,
) -> pd.DataFrame:
    """Horizons count usual steps from the reference date, which is by default that of the first row to come."""
    import pandas as pd

    line, frames = seen.line, []
    if not forecasts:
        raise InputError("there is no forecast to write", "Fit with --forecast 4.")
    if target is not None and len(forecasts) > 1:
        raise InputError(
            "--target names one target, but several columns are forecast",
            "Leave it out, and each has its observation's name.",
        )
    if not (line.dated or line.calendar):
        raise InputError(
            "a hub's file has dates, but the data's times are numbers",
            "Give the date of time 0 with --start.",
        )

    def dates(times: Any) -> Times:
        return np.asarray(
            times if line.dated else cast(Calendar, line.calendar).dates(line.model_time(times)),
            "datetime64[D]",
        )

    reference = dates(line.clock.shifted(seen.last, 1)) if reference_date is None else as_date(reference_date)
    if reference is None:
        raise InputError(f'--reference-date is "{reference_date!s:.40}"', "Write year-month-day: 2025-01-11.")
    days = line.spacing * days_in(line.unit)
    for series, (time, quantiles) in zip(seen.series, forecasts.values(), strict=True):
        steps = (dates(time) - reference) / np.timedelta64(1, "D") / days
        if (np.abs(steps - steps.round()) > 0.12).any():
            raise InputError(
                f"--reference-date {reference} is not a whole number of steps from "
                f"the forecast's dates, such as {dates(time)[0]}",
                "A hub's target_end_date is the reference date plus the horizon: give a date on the same day of the week.",
            )
        values, own = np.transpose(list(quantiles.values())), series.meaning
        if not np.isfinite(values).all():
            raise ComputationError(
                f'the forecast of "{series.column}" is not finite', "Forecast fewer rows, or check the fit."
            )
        columns = (
            str(reference),
            str(target or (series.column if own.within else own.observation.name)),
            steps.round().astype(int).repeat(len(quantiles)),
            dates(time).astype(str).repeat(len(quantiles)),
            "all" if location is None else str(location),
            "quantile",
            np.tile(list(quantiles), len(time)),
            np.sort(values).ravel().astype(np.int64 if series.law.counts else float),
        )
        frames.append(pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))))
    return pd.concat(frames, ignore_index=True)


def written(table: pd.DataFrame, path: PathLike | None) -> pd.DataFrame:
    if path is not None:
        as_csv([table], path)
    return table
