"""``score``: quantile forecasts against what was later reported."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import spelled_out
from kermack.base.result import Result
from kermack.base.summary import Cell, Section
from kermack.inference.evaluation.hub_files import TASK, read_forecasts
from kermack.inference.fitting import place_key
from kermack.tables.cells import DataOptions, matching
from kermack.tables.shapes import Source
from kermack.tables.time import Times

if TYPE_CHECKING:
    import pandas as pd

_FIGURES = ("tasks", "wis", "wis_log", "relative_wis", "relative_wis_log", "coverage_50", "coverage_95")
_TRUTHS = ("value", "observation", "oracle_value")
_SHOWN = 120

Truth = Callable[[str, str], tuple[Times, Floats]]
"""Gives the dates and the values of a target in a location."""
ByModel = dict[str, dict[str, float]]


class Scores(Result):
    """``scores`` has the figures of each model, and so has each entry of ``by_horizon``, ``by_location`` and ``by_season``.

    A relative score is the ratio of a model's mean to the ``baseline``'s, over the tasks that both forecast.
    """

    _view = "fits.scores:draw_scores"

    def __init__(
        self, forecasts: pd.DataFrame, truth: Truth, baseline: str | None, warnings: list[str]
    ) -> None:
        models = list(dict.fromkeys(forecasts["model"]))
        if baseline is not None and baseline not in models:
            raise InputError(
                f'--baseline names "{baseline}", which has no forecasts',
                suggest(str(baseline), models, "models"),
            )
        self.baseline = baseline or next((name for name in models if "baseline" in name.lower()), None)
        self._forecasts, self.warnings = forecasts, warnings
        self._truths = {
            key: truth(*key)
            for key in dict.fromkeys(zip(forecasts["target"], forecasts["location"], strict=True))
        }
        self._tasks = self._scored(forecasts)
        self.scores = self._figures(self._tasks)
        self.by_horizon, self.by_location, self.by_season = map(self._by, ("horizon", "location", "season"))

    def _scored(self, forecasts: pd.DataFrame) -> pd.DataFrame:
        import pandas as pd

        known = [
            pd.DataFrame(
                {
                    "target": target,
                    "location": place,
                    "target_end_date": dates.astype("datetime64[D]").astype(str),
                    "observed": values,
                }
            )
            for (target, place), (dates, values) in self._truths.items()
        ]
        rows = forecasts.merge(pd.concat(known).dropna(), on=["target", "location", "target_end_date"])
        keys = ["model", *TASK]
        if lacking := len(forecasts[keys].drop_duplicates()) - len(rows[keys].drop_duplicates()):
            if rows.empty:
                raise InputError(
                    "no forecast is of a date and a location that the data have",
                    f"Check that the labels agree. The first is of {forecasts['location'][0]} "
                    f"on {forecasts['target_end_date'][0]}.",
                )
            self.warnings.append(
                f"{lacking:,} forecasts are of rows that the data do not have, and are not scored."
            )
        level, value, seen = (rows[key].to_numpy(float) for key in ("output_type_id", "value", "observed"))
        for key, (x, y) in {
            "wis": [value, seen],
            "wis_log": list(np.log1p(np.maximum([value, seen], 0))),
        }.items():
            rows[key] = 2 * ((y < x) - level) * (x - y)
        for key, tail in (("coverage_50", 0.25), ("coverage_95", 0.025)):
            inside = np.where(level < 0.5, value <= seen, seen <= value)
            rows[key] = np.where(np.isclose(np.minimum(level, 1 - level), tail), inside, np.nan)
        groups = rows.groupby(keys, sort=False)
        tasks = groups[["horizon", "observed", "wis", "wis_log"]].mean()
        for key in ("coverage_50", "coverage_95"):
            tasks[key] = groups[key].min().where(groups[key].count() == 2)
        if groups.size().nunique() > 1:
            self.warnings.append(
                "The forecasts do not all have the same levels, so their scores compare only roughly."
            )
        tasks = tasks.reset_index()
        year = tasks["reference_date"].str[:4].astype(int) - (tasks["reference_date"].str[5:7] < "08")
        tasks["season"] = [f"{each}-{(each + 1) % 100:02}" for each in year]
        usual = tasks[tasks["model"] == self.baseline][[*TASK, "wis", "wis_log"]]
        return tasks.merge(usual, "left", TASK, suffixes=("", "_baseline"))

    @staticmethod
    def _figures(tasks: pd.DataFrame) -> ByModel:
        found = {}
        for model, own in tasks.groupby("model", sort=False):
            shared = own.dropna(subset="wis_baseline")
            means = {key: float(own[key].mean()) for key in _FIGURES if key in own}
            for key in ("wis", "wis_log"):
                usual = shared[f"{key}_baseline"].sum()
                means[f"relative_{key}"] = float(shared[key].sum() / usual) if usual else math.nan
            found[model] = {key: means.get(key, len(own)) for key in _FIGURES}
        return found

    def _by(self, column: str) -> dict[str, ByModel]:
        return {
            f"{key:g}" if column == "horizon" else key: self._figures(own)
            for key, own in self._tasks.groupby(column)
        }

    def to_pandas(self) -> pd.DataFrame:
        """A row for each model and task, with what was observed and the scores."""
        return self._tasks.drop(columns=["wis_baseline", "wis_log_baseline"]).astype({"horizon": int})

    def _fields(self) -> dict[str, Any]:
        return {
            key: getattr(self, key)
            for key in ("scores", "baseline", "by_horizon", "by_location", "by_season")
        }

    def _sections(self) -> list[Section]:
        def row(name: str, own: dict[str, float]) -> list[Cell]:
            shares = [None if math.isnan(own[key]) else f"{own[key]:.1%}" for key in _FIGURES[-2:]]
            return [name, *(own[key] for key in _FIGURES[:-2]), *shares]

        header = [
            "model",
            "tasks",
            "WIS",
            "on log scale",
            "relative",
            "on log scale",
            "within 50%",
            "within 95%",
        ]
        against = (
            f' Relative scores are against "{self.baseline}".'
            if self.baseline
            else " For relative scores, give --baseline."
        )
        notes = ["WIS is the weighted interval score; lower is better." + against]
        sections = [Section("Scores", header, [row(*each) for each in self.scores.items()], notes)]
        for key in ("horizon", "season", "location"):
            parts: dict[str, ByModel] = getattr(self, f"by_{key}")
            rows = [
                [value, *row(*each)]
                for value, own in parts.items()
                for each in own.items()
                if each[0] != self.baseline or len(own) == 1
            ]
            more = [f"... and {len(rows) - _SHOWN:,} more."] * (len(rows) > _SHOWN)
            sections += [Section(f"By {key}", [key, *header], rows[:_SHOWN], more)] * (len(parts) > 1)
        return sections


def _truth_in(source: Source, of: str | None, forecasts: pd.DataFrame) -> Truth:
    placed, several = matching("location", source.columns), forecasts["target"].nunique() > 1
    labels = {place_key(label): label for label in source.labels(placed[0])} if placed else {}
    if not placed and forecasts["location"].nunique() > 1:
        raise InputError(
            'has no column "location", but the forecasts are of several',
            "Name the column of places so.",
            file=source.name,
        )
    if placed and len(labels) == 1 == forecasts["location"].nunique():
        labels = (
            {place_key(forecasts["location"][0]): next(iter(labels.values()))}
            if forecasts["location"][0] == "all"
            else labels
        )
    targets = set(source.labels("target")) if matching("target", source.columns) else set()

    def truth(target: str, place: str) -> tuple[Times, Floats]:
        where = ({placed[0]: labels[place_key(place)]} if place_key(place) in labels else {}) | (
            {"target": target} if target in targets else {}
        )
        if (placed and place_key(place) not in labels) or (several and targets and target not in targets):
            return np.zeros(0, "datetime64[D]"), np.zeros(0)
        data = source.read(**source.latest | {"where": where})
        if not data._clock.dated:
            raise InputError(
                "has numbers for its times, but forecasts are of dates",
                "Choose the column of dates with --time.",
                file=source.name,
            )
        names = (
            [of] if of else [name for name in (target, *_TRUTHS) if name in data][:1] or list(data.columns)
        )
        if len(names) > 1 or (several and not targets and names != [target]):
            hint = (
                f"Score one at a time, with --target. {suggest('', forecasts['target'].unique(), 'targets')}"
                if several
                else f"Name it with --of. {suggest('', data.columns, 'columns')}"
            )
            raise InputError(f'does not say which column is "{target}"', hint, file=source.name)
        return data.time, data[names[0]]

    return truth


@spelled_out(DataOptions)
def score(
    forecasts: Any,
    data: Any,
    *,
    baseline: str | None = None,
    of: str | None = None,
    target: str | None = None,
    **reading: Unpack[DataOptions],
) -> Scores:
    """Score quantile forecasts in the hubverse's format: a file, a DataFrame, a fit, or a list of those.

    ``data`` has what was later reported, in the column ``of``, by date and "location"; the options of ``data`` apply.
    ``baseline`` names the model to compare with, and ``target`` keeps the forecasts of one target.
    """
    source = Source(data, **reading)
    table, warnings = read_forecasts(forecasts, reading.get("date_order"))
    if target is not None:
        if target not in (targets := list(table["target"].unique())):
            raise InputError(f'there is no target "{target}"', suggest(str(target), targets, "targets"))
        table = table[table["target"] == target].reset_index(drop=True)
    return Scores(table, _truth_in(source, of, table), baseline, warnings)._announced()
