"""Reading the user's data, and fitting the scenario to them."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

import kermack as km
from kermack.web.answers.describe import quantities
from kermack.web.answers.panels import INK, layer, panel, thinned
from kermack.web.messages import STEPPING, Fields, Json, Run, Scenario, main_compartment

_READING = ("time", "to", "count", "sheet", "encoding", "separator", "decimal", "date_order", "weeks")
_COLUMNS = 60
_FIRST_ROWS, _FIRST_COLUMNS = 5, 8
_DOTTED = 400  # rows; more are joined by a line


class _Upload(io.BytesIO):
    """Bytes, with a name for the reader's messages."""

    name: str


def reading_options(request: Fields) -> Json:
    """The options of ``data`` that are given."""
    given = request.part("reading")
    options: Json = {key: given.text(key) for key in _READING}
    options |= {"from_": given.text("from"), "sum": given.flag("sum")}
    for key in ("where", "missing"):
        options[key] = [part.strip() for part in given.text(key).split(";") if part.strip()]
    return {key: value for key, value in options.items() if value}


def fit_options(request: Fields) -> Json:
    """The options of ``fit`` that are given. A stochastic method is fitted by its deterministic counterpart."""
    run, observe = Run.of(request), request.part("observe")
    options: Json = {key: request.text(key) for key in ("param", "noise", "start", "difference", "negative")}
    options |= {
        "observe": {name: observe.text(name) for name in observe.given},
        "free": request.texts("free"),
    }
    options |= {"method": "discrete", "dt": run.dt} if run.method in STEPPING else {}
    return {key: value for key, value in options.items() if value}


def _data(request: Fields) -> Any:
    name, content = request.text("data"), request.content("content")
    source: Any = name
    if content:
        source = _Upload(content)
        source.name = name or "data"
    elif name not in km.models().to_dict()["data"]:
        raise km.InputError(
            f'this page does not hold the file "{name}"', "Drop it here, and the choices are kept."
        )
    return km.data(source, **reading_options(request))


def _across(time: Any) -> Any:
    """Numbers as they are, and dates as days since 1970."""
    return (time - np.datetime64(0, "D")) / np.timedelta64(1, "D") if time.dtype.kind == "M" else time


def _axis(time: Any, label: str) -> Json:
    return {"label": label, "dates": time.dtype.kind == "M", "free": True, "tight": True}


def _observed(time: Any, values: Any, **more: Any) -> Json:
    kind = "points" if len(time) <= _DOTTED else "line"
    return layer(kind, *thinned(_across(time), values), INK, width=1, **more)


def read(request: Fields) -> Json:
    """How the data were understood, with a chart of each column."""
    data = _data(request)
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
                    [_observed(data.time, data.columns[name], reads=name)],
                    readout=clock,
                ),
            }
            for name in names
        ],
        "header": [clock, *names[:_FIRST_COLUMNS]],
        "first_rows": table,
        "summary": repr(data).partition("\n\nWarnings")[0],
        "warnings": data.warnings,
    }


def fit(request: Fields) -> Json:
    """The estimates, the fitted curves, and the values to ``set`` the sliders to."""
    model, options = Scenario.of(request).model(), fit_options(request)
    for key, problem, hint in (
        ("observe", "no column is used", "Say what one of them measures, such as I."),
        ("free", "there is nothing to estimate", "Tick a parameter or an initial value."),
    ):
        if key not in options:
            raise km.InputError(problem, hint)
    result = km.fit(model, _data(request), **options)
    colours, panels = km.colours(model), []
    for column, seen in result.observed.items():
        curve, colour = result.curves[column], colours.get(seen.expression, colours[main_compartment(model)])
        x = _across(curve.time)
        layers = [
            layer(
                "band",
                x,
                curve.prediction_low,
                colour,
                high=curve.prediction_high,
                opacity=0.13,
                label="95% prediction",
            ),
            layer("band", x, curve.low, colour, high=curve.high, opacity=0.3, label="95% confidence"),
            layer("line", x, curve.fitted, colour, label="fit", reads="fit"),
            _observed(seen.time, seen.value, label="data", reads="nearest row"),
        ]
        axis = _axis(seen.time, "Date" if seen.time.dtype.kind == "M" else f"Time ({model.time_unit}s)")
        panels.append(
            panel(f"{column} = {seen.expression}", axis, {"label": ""}, layers, readout=model.time_unit)
        )
    titles = {"R0": "R₀", "herd_immunity": "vaccination threshold"}
    estimates = [(name, each) for name, each in result.estimates.items()]
    estimates += [
        (titles.get(name, name), each)
        for name, each in result.derived.items()
        if name not in result.estimates
    ]
    sliders = {each["name"] for each in quantities(model)}
    return {
        "estimates": [{"name": name, **each._asdict()} for name, each in estimates],
        "set": {
            name: float(f"{each.value:.6g}") for name, each in result.estimates.items() if name in sliders
        },
        "panels": panels,
        "notes": [
            f"Sum of squares {result.sse:,.6g}; log-likelihood {result.log_likelihood:,.2f}; AIC {result.aic:,.2f}."
        ],
        "warnings": result.warnings,
        "csv": result.to_csv(),
    }
