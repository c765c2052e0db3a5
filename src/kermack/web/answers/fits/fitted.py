"""The best fit: its estimates, its curves, its paths over time and its forecast."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.web.answers.describe import quantities
from kermack.web.answers.fits.asking import fit_options, for_model, reading_options
from kermack.web.answers.fits.reading import across, axis_of, data_of, observed
from kermack.web.answers.panels import INK, MUTED, layer, moment, panel
from kermack.web.messages import Fields, Json, Scenario, main_compartment

_TITLES = {"R0": "R₀", "herd_immunity": "vaccination threshold"}
_PATH = "#7A3E9D"


def fit(request: Fields) -> Json:
    """The estimates, the fitted curves, and the values to ``set`` the sliders to."""
    model = Scenario.of(request).model()
    options = for_model(fit_options(request), model)
    if "observe" not in options:
        raise km.InputError("no column is used", "Say what one of them measures, such as I.")
    if "free" not in options and options.get("drift", "none") == "none":
        raise km.InputError("there is nothing to estimate", "Tick a parameter or an initial value.")
    data = data_of(request.text("data"), request.content("content"), reading_options(request))
    result: Any = km.fit(model, data, **options)
    found = result.estimates | {k: v for k, v in result.derived.items() if k not in result.estimates}
    settable = {
        each["name"] for each in quantities(model) if each["name"] in result.estimates or not each["written"]
    }
    return {
        "estimates": [
            {"name": name if name in result.estimates else _TITLES.get(name, name), **each._asdict()}
            for name, each in found.items()
        ],
        "set": {name: float(f"{each.value:.6g}") for name, each in found.items() if name in settable},
        "panels": [*(_column(result, column, model) for column in result.observed), *_paths(result, model)],
        "sse": result.sse,
        "log_likelihood": result.log_likelihood,
        "forecast": _forecast(result),
        "notes": _notes(result, options, model),
        "warnings": result.warnings,
        "drifting": list(result.drift),
        "csv": result.to_csv(),
    }


def _column(result: Any, column: str, model: km.Model) -> Json:
    seen, curve, colours = result.observed[column], result.curves[column], km.colours(model)
    x, colour = across(curve.time), colours.get(seen.expression, colours[main_compartment(model)])
    wide = {"high": curve.prediction_high, "opacity": 0.13, "label": "95% prediction"}
    layers = [
        *([moment(across(seen.time)[-1], "forecast", until=x[-1])] if column in result.forecast else []),
        layer("band", x, curve.prediction_low, colour, **wide),
        layer("band", x, curve.low, colour, high=curve.high, opacity=0.3, label="95% confidence"),
        layer("line", x, curve.fitted, colour, label="fit", reads="fit"),
        observed(seen.time, seen.value, label="data", reads="nearest row"),
    ]
    more = {"readout": model.time_unit, "about": "fit", "column": column}
    return panel(f"{column} = {seen.expression}", axis_of(seen.time, model), {"label": ""}, layers, **more)


def _paths(result: Any, model: km.Model) -> list[Json]:
    """Rt, and each parameter that drifts."""
    trends = [("Rt", "Rt", result.Rt), *((name, "drift", each) for name, each in result.drift.items())]
    panels = []
    for name, about, trend in trends:
        if trend is None:
            continue
        x = across(trend.time)
        layers = [
            layer("band", x, trend.low, _PATH, high=trend.high, opacity=0.25, label="95%"),
            *[layer("level", [], [1], MUTED)] * (about == "Rt"),
            layer("line", x, trend.value, INK, reads=name),
        ]
        more = {"readout": model.time_unit, "small": True, "about": about}
        panels.append(panel(name, axis_of(trend.time, model), {"label": ""}, layers, **more))
    return panels


def _forecast(result: Any) -> list[Json]:
    rows = []
    for column, ahead in result.forecast.items():
        low, median, high = (ahead.quantiles[level] for level in (0.025, 0.5, 0.975))
        dated = ahead.time.dtype.kind == "M"
        times = (
            [str(t).removesuffix("T00:00:00") for t in ahead.time.astype("M8[s]")] if dated else ahead.time
        )
        rows += [
            {"column": column, "time": time, "value": median[i], "low": low[i], "high": high[i]}
            for i, time in enumerate(times)
        ]
    return rows


def _notes(result: Any, options: Json, model: km.Model) -> list[str]:
    error = f" ± {result.standard_error:.2f}" if result.standard_error else ""
    notes = [
        f"Sum of squares {result.sse:,.6g}; log-likelihood {result.log_likelihood:,.2f}{error}; "
        f"AIC {result.aic:,.2f}."
    ]
    if result.chance_growing is not None and result.drift:
        notes.append(f"The chance that Rt is above 1 at the last row is {result.chance_growing:.0%}.")
    if model.start is None and result.model.start is not None:
        notes.append(
            f"The fit starts on {result.model.start}. Give that as the “Start date”, and the other views will too."
        )
    if "seed" in options:
        notes.append(f"Chance is allowed for by a particle filter, with the {options['method']} method.")
    return notes
