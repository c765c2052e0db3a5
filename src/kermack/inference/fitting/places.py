"""A fit for each place in a file."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from kermack.base import options
from kermack.base.errors import ComputationError, InputError, KermackError, suggest
from kermack.base.files import PathLike
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.running import farmed
from kermack.inference.fitting.request import Request
from kermack.inference.fitting.solving import Fit, fitted
from kermack.inference.forecasts import written
from kermack.model.model import Model
from kermack.tables.cells import DataOptions, label_key
from kermack.tables.shapes import Data, Source

if TYPE_CHECKING:
    import pandas as pd

T = TypeVar("T")

MAX_PLACES = 5000
_SHOWN = 80


class Fits(Result):
    """``fits[label]`` is that place's fit, and iterating gives the labels. ``failed`` says why each other has none."""

    _view = "fits.places:draw_fits"

    def __init__(self, column: str, found: Mapping[str, Fit | str]) -> None:
        self._column, self._fits = (
            column,
            {label: each for label, each in found.items() if isinstance(each, Fit)},
        )
        self.failed = {label: each for label, each in found.items() if isinstance(each, str)}
        self.warnings = gathered(
            [(label, f"No fit: {why}") for label, why in self.failed.items()]
            + [(label, text) for label, each in self._fits.items() for text in each.warnings],
            len(found),
        )

    def __getitem__(self, label: str) -> Fit:
        if label not in self._fits:
            hint = self.failed.get(label) or suggest(str(label), self._fits, "places")
            raise InputError(f'there is no fit for "{label}"', hint)
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def to_pandas(self) -> pd.DataFrame:
        """The table of each fit, led by its label."""
        import pandas as pd

        frames = [each.to_pandas() for each in self._fits.values()]
        for label, frame in zip(self._fits, frames, strict=True):
            frame.insert(0, self._column, label, allow_duplicates=True)
        return pd.concat(frames, ignore_index=True)

    def to_hub(self, path: PathLike | None = None) -> pd.DataFrame:
        """All the forecasts in the hubverse's columns, which are also written to ``path`` if one is given."""
        import pandas as pd

        tables = [each._hub_rows(location=label) for label, each in self._fits.items()]
        latest = max(table["reference_date"][0] for table in tables)
        # A hub's file has one reference date. A place that is late with its rows has lower horizons.
        for table in tables:
            if len(steps := table["horizon"][table["target_end_date"] == latest]):
                table["reference_date"], table["horizon"] = latest, table["horizon"] - steps.iloc[0]
        return written(pd.concat(tables, ignore_index=True), path)

    def _fields(self) -> dict[str, Any]:
        return {
            "each": self._column,
            "fits": {label: each.to_dict() for label, each in self._fits.items()},
            "failed": self.failed,
        }

    def _sections(self) -> list[Section]:
        first = next(iter(self._fits.values()))
        names, column = list(first.estimates)[:4], next(iter(first.forecast), None)
        rows: list[list[Cell]] = []
        for place, each in list(self._fits.items())[:_SHOWN]:
            rows.append(
                [place, *(each.estimates[name].value if name in each.estimates else None for name in names)]
            )
            rows[-1].append(each.Rt and "{} ({} to {})".format(*(number(x[-1], 3) for x in each.Rt[1:])))
            if column:
                middle = each.forecast[column].quantiles
                rows[-1].append(middle[min(middle, key=lambda level: abs(level - 0.5))][0])
        header = [self._column, *names, "Rt at the last row", *[f"next {column}"] * bool(column)]
        notes = [f"... and {len(self) - _SHOWN:,} more."] * (len(self) > _SHOWN) + [
            "--json and --out give each fit in full."
        ]
        failures = Section("Not fitted", rows=list(self.failed.items())[:_SHOWN])
        title = (
            f"{first._problem.model.name} fitted to {len(self):,} of {len(self) + len(self.failed):,} places"
        )
        return [Section(title, header, rows, notes), *[failures] * bool(self.failed)]


def gathered(texts: Iterable[tuple[str, str]], among: int) -> list[str]:
    """Warnings that differ only in their numbers, once each, with where they arose."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for where, text in texts:
        kinds.setdefault(re.sub(r"[-0-9.,e]*[0-9]", "", text)[:70], []).append((where, text))
    found = []
    for alike in kinds.values():
        places = list(dict.fromkeys(where for where, _ in alike))
        others = f" (and {len(places) - 1:,} more of {among:,}: {', '.join(places[1:6])}{', ...' * (len(places) > 6)})"
        found.append(f"In {alike[0][0]}{others * (len(places) > 1)}: {alike[0][1]}")
    return found


class Places:
    """The labels of the column ``each``, or one None without it; and the data and the model of each."""

    def __init__(self, request: Request, source: Source) -> None:
        self.request, self.source, self.column = request, source, request.given.get("each")
        if self.column is None:
            self.labels: Sequence[str | None] = [None]
            return
        if not isinstance(self.column, str):
            raise InputError(f"--each is {self.column!r:.40}", "Give the name of a column.")
        self.labels = source.labels(self.column)
        if len(self.labels) > MAX_PLACES:
            raise InputError(
                f'"{self.column}" has {len(self.labels):,} labels, over the limit of {MAX_PLACES:,}',
                "Choose some with --where.",
            )
        self._values = self._table(request.given["values"]) if "values" in request.given else None

    def _table(self, table: Source) -> dict[str, dict[str, Callable[[], float]]]:
        """By label, what reads each value, so that a bad cell costs only its place."""
        declared = self.request.model._system.declared
        columns = {
            name: name for name in table.columns if declared.kinds.get(name) in ("parameter", "compartment")
        }
        if not (columns := columns | self.request.own_values):
            raise InputError(
                "--values has no column for any parameter",
                f"Say which to take, as in --set N=population. {suggest('', table.columns, 'columns')}",
                file=table.name,
            )
        cells = {name: table.texts(column) for name, column in columns.items()}
        found: dict[str, dict[str, str]] = {}
        rows = {}
        for row, label in enumerate(table.texts(str(self.column))):
            texts = {name: own[row] for name, own in cells.items()}
            rows[place_key(label)] = row
            if found.setdefault(place_key(label), texts) != texts:
                raise InputError(
                    f'--values has two rows for "{label}", which differ',
                    "Keep one row for each place.",
                    file=table.name,
                    line=table.line(row),
                )
        decimal = self.request.given.get("decimal")
        readers = {name: table.numbers(column, decimal) for name, column in columns.items()}
        return {
            key: {name: functools.partial(read, row) for name, read in readers.items()}
            for key, row in rows.items()
        }

    def model(self, label: str | None) -> Model:
        if label is None or self._values is None:
            return self.request.model
        if place_key(label) not in self._values:
            raise InputError(
                f'--values has no row for "{label}"', "Add one, or leave the place out with --where."
            )
        values = {name: read() for name, read in self._values[place_key(label)].items()}
        for name in (name for name, value in values.items() if math.isnan(value)):
            raise InputError(f'--values has no {name} for "{label}"', "Fill in its cell.")
        return self.request.model.set(values)

    def tables(self, label: str | None, **more: Any) -> tuple[Data, list[Data]]:
        return self.request.tables(self.source, **more, **self._where(label))

    def latest(self, label: str | None) -> Data:
        return self.source.read(**self._where(label) | self.source.latest)

    def _where(self, label: str | None) -> DataOptions:
        return {} if label is None else {"where": {str(self.column): label}}


def place_key(label: str) -> str:
    """A spreadsheet drops the zero of 06."""
    return re.sub(r"^0+(?=[0-9]+$)", "", label_key(label))


def attempted(task: Callable[..., T], *args: Any) -> T | KermackError:
    """The task's result, or the error that it ended with. An error among the arguments is passed on."""
    try:
        return next((each for each in args if isinstance(each, KermackError)), None) or task(*args)
    except KermackError as error:
        return error
    except np.linalg.LinAlgError:
        return ComputationError("the data leave the fit undetermined", "Free fewer values, or give priors.")


def all_failed(errors: Sequence[KermackError], where: str | None) -> KermackError:
    """When nothing could be fitted, the first error is the answer."""
    error = errors[0]
    error.message = (
        f"in {where}, {error.message}"
        + f" (and none of the other {len(errors) - 1:,} could be fitted)" * (len(errors) > 1)
        if where
        else error.message
    )
    return error


def _finished(request: Request, tables: tuple[Data, list[Data]], model: Model) -> Fit:
    """With the costly parts of its result made, where the work is spread."""
    fit = fitted(request, *tables, model)
    _ = fit.forecast, fit.Rt
    return fit


def fit_each(request: Request, source: Source) -> Fits:
    places, given = Places(request, source), request.given
    labels = cast(list[str], places.labels)
    calls = (
        (_finished, request.portable(), attempted(places.tables, label), attempted(places.model, label))
        for label in labels
    )
    threads = options.thread_count(given.get("threads"))
    found: list[Any] = list(farmed(attempted, calls, len(labels), "Fitting", threads, given.get("scheduler")))
    if all(isinstance(each, KermackError) for each in found):
        raise all_failed(found, labels[0])
    reasons = [
        " ".join(filter(None, [f"{each.message}.", each.hint])) if isinstance(each, KermackError) else each
        for each in found
    ]
    return Fits(str(places.column), dict(zip(labels, reasons, strict=True)))
