"""The page's choices, as the options of ``data``, ``likelihood`` and ``fit``."""

from __future__ import annotations

import kermack as km
from kermack.web.messages import STEPPING, Fields, Json, Run, limits, written

_READING = (
    *("time", "to", "count", "sheet", "encoding", "separator", "decimal", "date_order", "weeks"),
    *("year", "by", "as_of", "data_unit", "interval"),
)
_LAWS = ("", "poisson", "negbin", "normal", "lognormal", "student", "rounded")


def _parts(text: str) -> list[str]:
    return [part.strip() for part in text.split(";") if part.strip()]


def reading_options(request: Fields) -> Json:
    """The options of ``data`` that are given."""
    given = request.part("reading")
    options: Json = {key: given.text(key) for key in _READING}
    options |= {"from_": given.text("from"), "sum": given.flag("sum"), "censored": given.flag("censored")}
    options |= {key: _parts(given.text(key)) for key in ("where", "missing")}
    if options["year"].isdecimal():
        options["year"] = int(options["year"])
    return {key: value for key, value in options.items() if value}


def _observation(measure: str, column: Fields) -> str:
    """What a column measures, within its delay, its days of the week and its law."""
    delay = Fields({"delay": {key: column.given.get(key) for key in ("delay", "spread")}}).values("delay")
    if "delay" in delay:
        measure = f"delay({measure}, {written(delay['delay'])}, {written(delay.get('spread', 0))})"
    elif delay:
        raise km.InputError("a delay has a spread but no mean", "Give its mean under “Delay”.")
    measure = f"weekday({measure})" if column.flag("weekday") else measure
    law = column.choice("law", _LAWS)
    return f"{law}({measure})" if law else measure


def scoring_options(request: Fields) -> Json:
    """The options that ``likelihood`` and ``fit`` share. A random method gives way to its deterministic counterpart."""
    run, observe, columns = Run.of(request), request.part("observe"), request.part("columns")
    options: Json = {key: request.text(key) for key in ("param", "noise", "start", "difference", "negative")}
    options["observe"] = {
        name: _observation(observe.text(name), columns.part(name)) for name in observe.given
    }
    options |= {"method": "discrete", "dt": run.dt} if run.method in STEPPING else {}
    return {key: value for key, value in options.items() if value}


def fit_options(request: Fields) -> Json:
    """The options of ``fit`` that are given."""
    options, drift, knots = scoring_options(request), request.text("drift"), request.number("knots")
    options |= {
        "free": request.texts("free"),
        "drift": f"{drift} every {written(knots)}" if knots and drift not in ("", "none") else drift,
        "forecast": request.whole("forecast", 0, 0, limits.FORECAST),
        "bounds": _parts(request.text("bounds")),
        "prior": _parts(request.text("prior")),
    }
    if chance := request.choice("chance", ("", "binomial", "exact")):
        options |= {
            "method": chance,
            "dt": chance == "binomial" and options.get("dt"),
            "particles": request.whole("particles", 0, 10, limits.PARTICLES),
            "seed": request.whole("seed", 1, 0, 2**53),
        }
    return {key: value for key, value in options.items() if value}


def for_model(options: Json, model: km.Model) -> Json:
    """Without ``noise`` where each column has a law of its own, since the page always has one chosen."""
    laws = tuple(f"{law}(" for law in (*_LAWS[1:], "binomial", "betabinomial"))
    own = all(
        text in model.observations or text.startswith(laws) for text in options.get("observe", {}).values()
    )
    return {key: value for key, value in options.items() if key != "noise" or not own}
