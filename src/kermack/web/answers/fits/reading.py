"""Reading the user's data."""

from __future__ import annotations

import base64
import io
from typing import Any

import numpy as np

import kermack as km
from kermack.web.answers.fits.asking import reading_options
from kermack.web.answers.lessons import example
from kermack.web.answers.panels import INK, layer, panel, thinned
from kermack.web.messages import Fields, Json, limits

_LIGHT = 100_000  # bytes; a larger file is not sent again with each move of a slider
_COLUMNS = 60
_FIRST_ROWS, _FIRST_COLUMNS = 5, 8
_DOTTED = 400  # rows; more are joined by a line


class _Upload(io.BytesIO):
    """Bytes, with a name for the reader's messages."""

    name: str


def data_of(name: str, content: bytes, options: Json) -> Any:
    """An upload, or with no content, the built-in data or a lesson's of that name."""
    content = content or example(name)
    source: Any = name
    if content:
        source = _Upload(content)
        source.name = name or "data"
    elif name not in km.models().to_dict()["data"]:
        raise km.InputError(
            f'this page does not hold the file "{name}"', "Drop it here, and the choices are kept."
        )
    return km.data(source, **options)


def across(time: Any) -> Any:
    """Numbers as they are, and dates as days since 1970."""
    return (time - np.datetime64(0, "D")) / np.timedelta64(1, "D") if time.dtype.kind == "M" else time


def _axis(time: Any, label: str) -> Json:
    return {"label": label, "dates": time.dtype.kind == "M", "free": True, "tight": True}


def axis_of(time: Any, model: km.Model) -> Json:
    return _axis(time, "Date" if time.dtype.kind == "M" else f"Time ({model.time_unit}s)")


def observed(time: Any, values: Any, **more: Any) -> Json:
    kind = "points" if len(time) <= _DOTTED else "line"
    return layer(kind, *thinned(across(time), values), INK, width=1, **more)


def read(request: Fields) -> Json:
    """How the data were understood, with a chart of each column."""
    content, options = request.content("content"), reading_options(request)
    data = data_of(request.text("data"), content, options)
    if request.flag("csv"):
        return {"csv": data.to_csv()}
    names, frame = list(data.columns)[:_COLUMNS], data.to_pandas()
    clock, count = str(frame.columns[0]), len(data.time)
    rows = list(dict.fromkeys([*range(min(count, _FIRST_ROWS)), count - 1]))
    times = (
        frame.iloc[rows, 0].astype(str).tolist() if data.time.dtype.kind == "M" else data.time[rows].tolist()
    )
    table = [
        [time, *(data.columns[name][row] for name in names[:_FIRST_COLUMNS])]
        for time, row in zip(times, rows, strict=True)
    ]
    if count > len(rows):
        table.insert(-1, ["…"] + [""] * len(table[0][1:]))
    return {
        "rows": count,
        "columns": [
            {
                "name": name,
                "most": np.nan_to_num(data.columns[name]).max(),
                "panel": panel(
                    name,
                    _axis(data.time, clock),
                    {"label": ""},
                    [observed(data.time, data.columns[name], reads=name)],
                    readout=clock,
                    about="data",
                ),
            }
            for name in names
        ],
        "header": [clock, *names[:_FIRST_COLUMNS]],
        "first_rows": table,
        "summary": repr(data).partition("\n\nWarnings")[0],
        "warnings": data.warnings,
        "extract": _extract(data, options) if len(content) > _LIGHT else None,
    }


def _extract(data: Any, options: Json) -> Json | None:
    """The rows that were chosen, as a small file that stands in for the large one when fitting by hand."""
    table = data.to_csv().encode()
    if options.keys() & {"by", "censored"} or len(table) > limits.BY_HAND_BYTES:
        return None
    reading = {key: options[key] for key in ("data_unit", "interval") if key in options}
    return {"content": base64.b64encode(table).decode(), "reading": reading}
