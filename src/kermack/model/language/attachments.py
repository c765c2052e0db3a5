"""Values that a model keeps in files. They are read once, and from then on the model holds them itself."""

from __future__ import annotations

import bisect
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.errors import suggest
from kermack.model.language import fields
from kermack.model.language.quantities import indexing
from kermack.model.language.strata import Strata, read_strata
from kermack.model.origin import Origin, Place

if TYPE_CHECKING:
    from kermack.tables.shapes import Labelled

_FILE_KEYS = ("file", "column", "time", "start", "scale", "combine")
_NO_FILES = "Write the values into the model itself."


def inline_files(document: dict[str, Any], origin: Origin, folder: Path | None) -> None:
    """Replace each ``file = ...`` by its values. With no ``folder``, the model may not read files."""
    for section, kind in (
        ("strata", "dimension"),
        ("compartments", "compartment"),
        ("parameters", "parameter"),
    ):
        entries = document.get(section)
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            if not (isinstance(entry, dict) and "file" in entry):
                continue
            place = Place(f'{kind} "{name}"', (section, name), origin)
            if folder is None:
                raise place.error("reads a file, which a model given as text may not do", _NO_FILES)
            if entry.keys() & {"value", "values", "times"}:
                raise place.error("has both a file and values", "Remove one of them.")
            path = folder / fields.text(entry["file"], place.at("file"))
            if not _is_file(path):
                raise place.at("file").error(
                    f'names "{entry["file"]}", which is not a file',
                    "Give its path from the model file's folder.",
                )
            document[section][name] = _contents(document, section, entry, path, place)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def _contents(document: dict[str, Any], section: str, entry: dict[str, Any], path: Path, place: Place) -> Any:
    from kermack.tables.shapes import read_labelled

    if section == "strata":
        fields.table(entry, place, ["file"])
        table = read_labelled(path)
        labels = table.row_labels if len(table.values) > 1 else table.column_labels
        if labels is None:
            raise place.error(
                f"takes its levels from {path.name}, which has no labels", "List the levels in the model."
            )
        return labels
    kept = {key: value for key, value in entry.items() if key not in _FILE_KEYS}
    scale = fields.number(entry.get("scale", 1), place.at("scale"))
    if "by" in entry:
        strata = read_strata(document.get("strata", {}), Place("[strata]", ("strata",), place.origin))
        return {**kept, "value": (scale * _by_strata(read_labelled(path), entry, place, strata)).tolist()}
    timing, values = _over_time(path, entry, place)
    return {**kept, **timing, "values": (scale * values).tolist()}


def _over_time(path: Path, entry: dict[str, Any], place: Place) -> tuple[dict[str, Any], Any]:
    from kermack.tables.shapes import read_data
    from kermack.tables.time import labels

    data = read_data(path, time=fields.text(entry["time"], place.at("time")) if "time" in entry else None)
    if data._counted and "column" not in entry:
        raise place.error(
            f"reads {path.name}, which has times but no values",
            'Add a column of values to the file. Or, to count its rows, write column = "count".',
        )
    names = [*data.columns, *data._faulty]
    if "column" not in entry and len(names) != 1:
        raise place.error(
            f"could mean several columns of {path.name}", f"Add column = one of: {', '.join(names)}"
        )
    values = data[fields.text(entry.get("column", next(iter(data.columns), "")), place.at("column"))]
    given = ~np.isnan(values)
    if not given.any():
        raise place.error(
            f"reads a column of {path.name} that has no values", "Fill it, or name another column."
        )
    if not data._clock.dated:
        return {"times": data.time[given].tolist()}, values[given]
    begins = times = data._period_starts()
    if entry.get("interpolation") == "linear":  # a period's value is that at its middle
        times = begins + (data.time - begins) // 2
    origin = data._moment(entry["start"]) if "start" in entry else begins[0]
    own = {"start": str(origin)} if origin != times[given][0] else {}
    return {"times": labels(times[given]), **own}, values[given]


def _by_strata(table: Labelled, entry: dict[str, Any], place: Place, strata: Strata) -> Any:
    dimensions = [strata.names[axis % strata.rank] for axis in indexing(entry, place, strata)]
    values: Any = table.values
    labels = [table.row_labels, table.column_labels]
    if len(dimensions) == 1:
        if "column" in entry:
            column, known = fields.text(entry["column"], place.at("column")), table.column_labels or []
            if column not in known:
                raise place.error(
                    f'names the column "{column}", which its file lacks', suggest(column, known, "columns")
                )
            values = values[:, [known.index(column)]]
        if 1 not in values.shape:
            raise place.error("could mean several columns of its file", 'Add column = "..." to choose one.')
        values, labels = values.ravel(), labels[:1] if values.shape[1] == 1 else labels[1:]
    elif len(dimensions) != 2:
        raise place.error("has a file, which holds values by one or two dimensions", _NO_FILES)
    elif dimensions[0] == dimensions[1]:
        labels = [labels[0] or labels[1], labels[1] or labels[0]]
    combine = "combine" in entry and bool(fields.text(entry["combine"], place.at("combine"), ["sum"]))
    if combine and len(dimensions) == 2:
        raise place.error(
            "sums a matrix", "Contacts cannot be added up over rows. Give the matrix for the model's levels."
        )
    for axis, dimension in enumerate(dimensions):
        levels = strata.levels[dimension]
        found = labels[axis]
        if found is None and values.shape[axis] != len(levels):
            raise place.error(
                f"has {values.shape[axis]} values in its file, where {dimension} has {len(levels)} levels",
                "Give one for each level.",
            )
        groups = (
            [[i] for i in range(len(levels))] if found is None else _matched(levels, found, combine, place)
        )
        values = np.stack([values.take(group, axis).sum(axis) for group in groups], axis)
    if np.isnan(values).any():
        raise place.error("has a missing value in its file", "Fill every cell.")
    return values


def _matched(levels: tuple[str, ...], labels: list[str], combine: bool, place: Place) -> list[list[int]]:
    """For each level, its labels in the file. To ``combine``, each label joins the band its first number is in."""
    from kermack.tables.cells import label_key

    if not combine:
        keys, wanted = list(map(label_key, labels)), list(map(label_key, levels))
        if not set(wanted) <= set(keys):  # a spreadsheet drops the zero of 05
            keys, wanted = ([re.sub(r"^0+(?=[0-9]+$)", "", key) for key in each] for each in (keys, wanted))
        groups = [[i for i, key in enumerate(keys) if key == level] for level in wanted]
        for level, group in zip(levels, groups, strict=True):
            if len(group) != 1:
                raise place.error(
                    f'finds the level "{level}" {len(group)} times in its file, whose labels are: {", ".join(labels[:8])}'
                    + ", ..." * (len(labels) > 8),
                    'Use the same labels in both. To add a population\'s age bands up into the levels, write combine = "sum".',
                )
        return groups
    lows, starts = (
        [float(m[0]) if (m := re.search(r"[0-9]+", x)) else -1.0 for x in each] for each in (levels, labels)
    )
    if min(lows + starts) < 0 or lows != sorted(set(lows)) or not set(lows) <= set(starts):
        raise place.error(
            "cannot add its file's bands up into the levels",
            "Every label needs a number (remove any total), the levels must ascend, and each must start where a band does.",
        )
    top = re.fullmatch(r"\D*[0-9]+\D+([0-9]+)\D*", label_key(levels[-1]))
    bands = [
        bisect.bisect_right(lows, start) - 1 if not top or start <= float(top[1]) else -1 for start in starts
    ]
    return [[i for i, band in enumerate(bands) if band == level] for level in range(len(levels))]
