"""Fitting by hand: the data against the curve of the sliders' values, and how far apart they are."""

from __future__ import annotations

import functools
import json
from typing import Any

import numpy as np

import kermack as km
from kermack.web.answers.fits.asking import for_model, reading_options, scoring_options
from kermack.web.answers.fits.reading import across, axis_of, data_of, observed
from kermack.web.answers.panels import MUTED, layer, panel, thinned
from kermack.web.messages import Fields, Json, limits, main_compartment

_STICKS = 120  # rows; more are not joined to the curve
_HEADROOM = 2  # times the highest row
_BETWEEN = 8  # points of the curve for each row, where the rows are few


@functools.lru_cache(maxsize=32)
def _kept(name: str, content: bytes, options: str) -> Any:
    """The key is the file itself, so only someone who has it gets it back."""
    return data_of(name, content, json.loads(options))


def by_hand(request: Fields, model: km.Model) -> Json:
    content = request.content("content")
    if len(content) > limits.BY_HAND_BYTES:
        raise km.InputError(
            f"the data are over the limit of {limits.BY_HAND_BYTES / 1e6:g} MB for fitting by hand",
            "Choose fewer rows under “How to read it”.",
        )
    data = _kept(request.text("data"), content, json.dumps(reading_options(request)))
    options = {"method": "ode", **for_model(scoring_options(request), model)}
    try:
        score, warnings = _scored(model, data, options)
        log_likelihood = score.log_likelihood
    except km.ComputationError as error:  # the law rules these values out, but the curve still helps
        plain = request.with_({"noise": "normal", "columns": _lawless(request)})
        score, _ = _scored(model, data, {"method": "ode", **for_model(scoring_options(plain), model)})
        log_likelihood, warnings = None, [f"{error.message}. {error.hint}"]
    rows, colours, panels = score.to_pandas(), km.colours(model), []
    names, times = rows["column"].to_numpy(), rows["time"].to_numpy()
    seen, expected = rows["observed"].to_numpy(float), rows["expected"].to_numpy(float)
    for column in dict.fromkeys(names):
        own, measure = names == column, options.get("observe", {}).get(column, "")
        x, colour = across(times[own]), colours.get(measure, colours[main_compartment(model)])
        misses = layer("sticks", x, seen[own], MUTED, high=expected[own], width=1, label="miss", name="miss")
        layers = [
            *[misses] * (len(x) <= _STICKS),
            layer("line", *_curve(x, expected[own]), colour, label="your curve", reads="your curve"),
            observed(times[own], seen[own], label="data", reads="nearest row"),
        ]
        title = f"{column} = {measure}" if measure not in ("", column) else column
        more = {"readout": model.time_unit, "about": "by hand", "column": column}
        panels.append(panel(title, axis_of(times, model), _upward(seen[own], expected[own]), layers, **more))
    return {
        "sse": np.nansum((seen - expected) ** 2),
        "log_likelihood": log_likelihood,
        "panels": panels,
        "warnings": warnings,
    }


def _scored(model: km.Model, data: Any, options: Json) -> tuple[Any, list[str]]:
    """Where ``likelihood`` cannot estimate the factors of ``weekday()``, they are taken as 1."""
    try:
        score = km.likelihood(model, data, **options)
        return score, score.warnings
    except ValueError as error:
        laws = {name: model.observations.get(text, text) for name, text in options.get("observe", {}).items()}
        weekly = {name: law.replace("weekday(", "(") for name, law in laws.items() if "weekday(" in law}
        if isinstance(error, km.KermackError) or not weekly:
            raise
    own = model.to_dict().get("observations", {})
    others = {name: entry for name, entry in own.items() if "weekday(" not in model.observations[name]}
    even = options | {"observe": options["observe"] | weekly}
    score = km.likelihood(model.replace(observations=others or None), data, **even)
    return score, [*score.warnings, "By hand, all days of the week are alike. The best fit tells them apart."]


def _upward(seen: Any, expected: Any) -> Json:
    """A curve that is far too high leaves the chart, so that it does not flatten the data."""
    top = _HEADROOM * np.nan_to_num(seen).max()
    return {"label": "", **({"max": top} if 0 < top < np.nan_to_num(expected).max() else {})}


def _lawless(request: Fields) -> Json:
    columns = request.part("columns")
    return {name: columns.part(name).given | {"law": None} for name in columns.given}


def _curve(x: Any, y: Any) -> tuple[Any, Any]:
    """Through what each row expects, without corners or overshoot."""
    if not 2 < len(x) <= _STICKS or not np.isfinite(y).all() or (np.diff(x) <= 0).any():
        return thinned(x, y)
    from scipy.interpolate import PchipInterpolator

    fine = np.interp(np.arange((len(x) - 1) * _BETWEEN + 1) / _BETWEEN, np.arange(len(x)), x)
    with np.errstate(all="ignore"):
        return fine, PchipInterpolator(x, y)(fine)
