"""``backtest``: forecasts as they would have been made in the past, and their scores."""

from __future__ import annotations

import copy
import itertools
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, KermackError
from kermack.base.files import PathLike
from kermack.base.options import spelled_out
from kermack.engines.running import farmed
from kermack.formats.loading import ModelLike
from kermack.inference.evaluation.hub_files import TASK, read_forecasts, spelled_alike
from kermack.inference.evaluation.scores import Scores
from kermack.inference.fitting import FitOptions, Places, Request, all_failed, attempted, fitted, gathered
from kermack.inference.forecasts import MAX_HORIZON, Forecast, future, hub_table, no_change, written
from kermack.model.model import Model
from kermack.tables.shapes import Data, Source
from kermack.tables.time import Times, as_date

if TYPE_CHECKING:
    import pandas as pd

MAX_FITS = 100_000
NO_CHANGE = "no change"
_FORM = "Write FROM:TO, such as 2024-11-23:2025-05-31; either may be left out. FROM:TO:4 takes every fourth."


class Backtest(Scores):
    """The scores of a model's past forecasts. ``failed`` says why any place and origin has none."""

    failed: dict[str, str]
    model: Model
    _own: pd.DataFrame

    def to_hub(self, path: PathLike | None = None) -> pd.DataFrame:
        """The forecasts in the hubverse's columns, which are also written to ``path`` if one is given."""
        return written(self._own, path)

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | {
            "origins": sorted(set(self._own["reference_date"])),
            "failed": self.failed,
        }


def _origins(given: Any, source: Source, whole: Data) -> list[np.datetime64]:
    """The revisions within a range, or in a table with none, the rows' dates; or else the dates that are listed."""
    if not whole._clock.dated:
        raise InputError(
            "a backtest needs dated rows",
            "Give the file a column of dates, or score one forecast with fit --holdout.",
        )
    texts = [
        text
        for each in ([] if given is None else np.ravel(np.array(given, object)))
        for text in str(each).split(",")
    ]
    known, found = np.array(source.revisions or whole.time, "datetime64[D]"), list[np.datetime64]()
    for text in texts:
        if (date := as_date(text)) is not None:
            found.append(date.astype("datetime64[D]"))
            continue
        *ends, stride = [*text.split(":"), "1"][:3]
        dates = (
            [as_date(end) if end.strip() else usual for end, usual in zip(ends, known[[0, -1]], strict=True)]
            if len(ends) == 2 and ":" in text
            else [None]
        )
        if any(each is None for each in dates) or not stride.strip().isdecimal() or not int(stride):
            raise InputError(f'--origins "{text:.60}" cannot be read', _FORM)
        found += list(known[(dates[0] <= known) & (known <= dates[1])][:: int(stride)])
    if not found:
        held = "revisions" if source.revisions else "rows"
        raise InputError(
            f"there is no origin to forecast from: the {held} run from {known[0]} to {known[-1]}",
            f"Give --origins. {_FORM}",
        )
    return sorted(set(found))


def _known_at(
    places: Places, label: str | None, origin: np.datetime64, revised: bool
) -> tuple[Data, list[Data]]:
    """The rows as they were then. Without revisions, a row is known only after its date."""
    return (
        places.tables(label, as_of=origin, to=origin)
        if revised
        else places.tables(label, to=origin - np.timedelta64(1, "D"))
    )


def _forecast(
    request: Request, tables: tuple[Data, list[Data]], model: Model, label: str | None, origin: np.datetime64
) -> tuple[pd.DataFrame, list[str], dict[str, Any]]:
    """The model's forecasts and those of no change; the fit's warnings; and the columns that each target adds up."""
    import pandas as pd

    clock, last = tables[0]._clock, tables[0].time[-1]
    late = next(
        (steps for steps in range(MAX_HORIZON) if clock.shifted(last, steps + 1) >= origin), MAX_HORIZON
    )
    own, reference = copy.copy(request), origin if last >= origin else clock.shifted(last, late + 1)
    own.asked = request.asked._replace(horizon=request.asked.horizon + late)
    fit = fitted(own, *tables, model)
    seen, labels = fit._problem.seen, {**request.asked.hub, "reference_date": reference}
    labels |= {} if label is None else {"location": label}
    ours, levels, rng = fit._hub_rows(**labels), labels.pop("levels"), np.random.default_rng(request.seed)
    plain = {
        past.column: Forecast(
            ahead.time, dict(zip(levels, no_change(seen, past, ahead, rng, levels), strict=True))
        )
        for past, ahead in zip(seen.series, future(seen, own.asked.horizon), strict=True)
    }
    both = pd.concat(
        [ours.assign(model=model.name), hub_table(seen, plain, **labels).assign(model=NO_CHANGE)]
    )
    targets = {
        name: (each.meaning.sources, each.differenced)
        for name, each in zip(ours["target"].unique(), seen.series, strict=True)
    }
    return both[both["horizon"] >= 0], fit.warnings, targets


@spelled_out(FitOptions)
def backtest(
    model: ModelLike,
    data: Any,
    *,
    origins: Any = None,
    against: Any = None,
    baseline: str | None = None,
    **keywords: Unpack[FitOptions],
) -> Backtest:
    """Fit at each of the ``origins`` to what was known then, forecast, and score against the latest data.

    ``origins`` is "FROM:TO", or a list of dates. In a table of revisions, each uses the rows as they were on that date;
    otherwise, the rows before it. ``against`` adds other forecasts, as ``score`` reads them, and ``baseline`` names
    the model to compare with: by default one of those that is called so, or else a forecast of no change. The other
    options are those of ``fit``.
    """
    import pandas as pd

    for key in (key for key in ("holdout", "as_of", "reference_date", "of") if keywords.get(key) is not None):
        raise InputError(
            f"a backtest takes no --{key.replace('_', '-')}",
            "Each of its --origins sets what is known, and the reference date.",
        )
    request = Request(model, {**keywords, "intervals": False, "holdout": 0}, FitOptions.__annotations__)
    if not request.asked.horizon:
        raise InputError("a backtest needs to know how far to forecast", "Add --forecast 4.")
    source = Source(data, **request.reading)
    others = None if against is None else read_forecasts(against, request.reading.get("date_order"))
    places, given, revised = Places(request, source), request.given, bool(source.revisions)
    latest = {label: attempted(places.latest, label) for label in places.labels}
    readable = [each for each in latest.values() if isinstance(each, Data)]
    if not readable:
        raise all_failed(cast(list[KermackError], list(latest.values())), places.labels[0])
    dates = _origins(origins, source, max(readable, key=lambda each: len(each.time)))
    tasks = list(itertools.product(places.labels, dates))
    if len(tasks) > MAX_FITS:
        raise InputError(
            f"the backtest has {len(tasks):,} fits, over the limit of {MAX_FITS:,}",
            "Use fewer origins or places.",
        )
    models = {label: attempted(places.model, label) for label in places.labels}
    calls = (
        (
            _forecast,
            request.portable(),
            attempted(_known_at, places, label, date, revised),
            models[label],
            label,
            date,
        )
        for label, date in tasks
    )
    found: list[Any] = list(
        farmed(
            attempted,
            calls,
            len(tasks),
            "Backtesting",
            options.thread_count(given.get("threads")),
            given.get("scheduler"),
        )
    )
    names = [" at ".join(filter(None, [label, str(date)])) for label, date in tasks]
    done = {name: each for name, each in zip(names, found, strict=True) if not isinstance(each, KermackError)}
    if not done:
        raise all_failed(found, names[0])
    failed = {
        name: f"{each.message}. {each.hint}"
        for name, each in zip(names, found, strict=True)
        if name not in done
    }
    texts = [(name, f"No forecast: {why}") for name, why in failed.items()] + [
        (name, text) for name, each in done.items() for text in each[1]
    ]
    table, targets = (
        pd.concat([each[0] for each in done.values()], ignore_index=True),
        {k: v for each in done.values() for k, v in each[2].items()},
    )

    def truth(target: str, place: str) -> tuple[Times, Floats]:
        whole, (sources, differenced) = cast(Data, latest[place if places.column else None]), targets[target]
        values = np.sum([whole.columns[name] for name in sources], axis=0)
        return (whole.time[1:], np.diff(values)) if differenced else (whole.time, values)

    both = table.drop(columns="output_type")
    if others is not None:
        both = pd.concat([both, _same_tasks(others[0], table)], ignore_index=True)
    if both.duplicated(["model", *TASK, "output_type_id"]).any():
        raise InputError(
            f'--against has a model called "{request.model.name}" or "{NO_CHANGE}", as the backtest has',
            'Give it another name, in its column "model" or in the name of its file.',
        )
    usual = next((name for name in both["model"].unique() if "baseline" in name.lower()), NO_CHANGE)
    result = Backtest(
        both, truth, baseline or usual, [*gathered(texts, len(tasks)), *(others[1] if others else ())]
    )
    result.failed, result.model = failed, request.model
    result._own = table[table["model"] != NO_CHANGE].drop(columns="model").reset_index(drop=True)
    if "hub" in given:
        result.to_hub(given["hub"])
    return result._announced()


def _same_tasks(others: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """Those of the others' forecasts that ours has too. Two lone targets are the same; so is a place with no name."""
    others = others.assign(location=spelled_alike(others["location"], ours["location"].unique()))
    for key in ("target", "location"):
        named = key == "location" and "all" not in (others[key].iloc[0], ours[key].iloc[0])
        if others[key].nunique() == 1 == ours[key].nunique() and not named:
            others = others.assign(**{key: ours[key].iloc[0]})
    shared = others.merge(ours[TASK].drop_duplicates(), on=TASK)
    if shared.empty:
        raise InputError(
            "--against has none of the backtest's tasks",
            "Check that the reference dates, the locations and the --target agree.",
        )
    return shared
