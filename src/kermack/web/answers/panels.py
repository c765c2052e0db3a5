"""Charts as the page draws them: panels with axes, and layers of numbers."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.messages import Json

INK, MUTED, FAINT = "#1B2733", "#5B6876", "#C3CAD2"
_MARKS = 60
_LONGEST_LABEL = 40


class Drawing(NamedTuple):
    panels: list[Json]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def panel(title: str, x: Json, y: Json, layers: Iterable[Json], **more: Any) -> Json:
    """``small`` panels share a row. With a ``readout``, the name of x, the pointer reads the layers' values.

    ``about`` chooses its help, and on a ``timeline`` interventions can be dragged.
    """
    return {"title": title, "x": x, "y": y, "layers": list(layers), **more}


def layer(kind: str, x: Any, y: Any, colour: str, **more: Any) -> Json:
    """A ``label`` puts it in the legend, a ``name`` lets the user hide it, and ``reads`` names it in the readout.

    With ``pinned``, it stays on the chart when its scenario is pinned.
    """
    return {"kind": kind, "x": x, "y": y, "colour": colour, **more}


def moment(at: float, text: str = "", colour: str = MUTED, until: float | None = None) -> Json:
    text = text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"
    return {"kind": "moment", "at": at, "until": until, "text": text, "colour": colour}


def firings(fired: Sequence[Any], named: bool = True) -> list[Json]:
    """A mark for each firing of an intervention, and its name beside the first."""
    first = {each.name: each.time for each in reversed(fired)}
    return [
        moment(each.time, each.name if named and first[each.name] == each.time else "", until=each.until)
        for each in fired[:_MARKS]
    ]


def time_axis(model: km.Model) -> Json:
    """With a calendar, the ticks are dates. The values stay times, which ``origin`` and ``unit`` convert."""
    axis = {"label": f"Time ({model.time_unit}s)", "tight": True}
    if model.start is None or model.time_unit in ("hour", "minute", "second"):
        return axis
    origin = (model.start - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return axis | {"label": "Date", "origin": origin, "unit": model.time_unit}


def people(model: km.Model) -> str:
    if model.to_dict().get("signed"):
        return "Amount"
    return "Fraction of the population" if abs(model.population - 1) < 0.02 else "People"


def thinned(x: Any, y: Any, most: int = 2000) -> tuple[Any, Any]:
    """A long series cut down to the lowest and the highest point of each stretch, which draws the same."""
    if len(x) <= most:
        return x, y
    size = -(-2 * len(x) // most)
    rows = np.pad(y, (0, -len(y) % size), "edge").reshape(-1, size)
    lowest = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1)
    highest = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1)
    starts = size * np.arange(len(rows))
    kept = np.unique(np.minimum(np.r_[0, starts + lowest, starts + highest, len(x) - 1], len(x) - 1))
    return x[kept], y[kept]


def overlaid(drawing: Drawing, pinned: Sequence[tuple[str, Drawing]]) -> Drawing:
    """The drawing with the main curves of the pinned scenarios, each of which has its own dashes."""
    panels = []
    for own in map(dict, drawing.panels):
        for dash, (name, other) in enumerate(pinned, 1):
            for theirs in (each for each in other.panels if each["title"] == own["title"]):
                look = {"dash": dash, "width": 1.5, "label": None}
                curves = [
                    each | look | {"reads": each.get("reads") and f"{each['reads']}, {name}"}
                    for each in theirs["layers"]
                    if each.get("pinned")
                ]
                key = [] if own.get("small") else [layer("line", [], [], INK) | look | {"label": name}]
                own["layers"] = [*own["layers"], *curves, *key]
                own |= {axis: _spanning(own[axis], theirs[axis]) for axis in "xy"}
        panels.append(own)
    return drawing._replace(panels=panels)


def _spanning(axis: Json, other: Json) -> Json:
    if "min" not in axis:
        return axis
    return axis | {"min": min(axis["min"], other["min"]), "max": max(axis["max"], other["max"])}
