"""Parameters and initial values: numbers, expressions, arrays over strata, and tables over time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kermack.base.arrays import Floats
from kermack.base.errors import suggest
from kermack.model.language import fields
from kermack.model.language.expression import Formula, parse
from kermack.model.language.strata import Axes, Selection, Strata
from kermack.model.origin import Place
from kermack.tables.time import Calendar, Times

MAX_ELEMENTS = 4_000_000
TABLE_KEYS = ("times", "values", "interpolation", "start")
_KEYS = ("value", "min", "max", "doc", "by", *TABLE_KEYS)


class TimeTable(NamedTuple):
    """Values at ascending times. The first holds before them, and the last after.

    A dated table has an ``origin``, which is its time 0 in a run with no calendar.
    """

    times: Times
    values: Floats
    linear: bool
    origin: Any = None

    def on(self, calendar: Calendar | None, unit: str) -> TimeTable:
        """This table in a model's time."""
        if self.origin is None:
            return self
        return TimeTable((calendar or Calendar(self.origin, unit)).time(self.times), self.values, self.linear)

    def segments(self) -> Floats:
        """Rows of start, value at the start, slope and end; row i covers times after i knots."""
        slopes = np.diff(self.values) / np.diff(self.times) * self.linear
        columns: tuple[list[ArrayLike], ...] = (
            [self.times[:1], self.times],
            [self.values[:1], self.values],
            [[0.0], slopes, [0.0]],
            [self.times, [math.inf]],
        )
        return np.column_stack([np.concatenate(column) for column in columns])


class Patch(NamedTuple):
    """A value for some strata only. A number is an input of the system, named ``key``."""

    key: str
    selection: Selection
    value: float | Formula


@dataclass
class Quantity:
    """A parameter, or a compartment's initial value. An array is padded to every axis, plus one."""

    name: str
    place: Place
    value: float | Floats | Formula | TimeTable
    axes: Axes = ()
    low: float = -math.inf
    high: float = math.inf
    doc: str = ""
    patches: list[Patch] = field(default_factory=list)

    def formulas(self) -> list[Formula]:
        return [v for v in (self.value, *(patch.value for patch in self.patches)) if isinstance(v, Formula)]


def read_quantities(section: Any, place: Place, kind: str, strata: Strata) -> dict[str, Quantity]:
    """The entries of ``[compartments]`` or ``[parameters]``."""
    quantities: dict[str, Quantity] = {}
    narrowed = []
    for key, entry in fields.table(section, place).items():
        here = place.at(key, f'{kind} "{key}"')
        target = fields.target(key, here)
        if target.levels:
            narrowed.append((target, entry, here))
        elif target.name in quantities:
            raise here.error("is declared twice", "Remove one of them.")
        else:
            quantities[target.name] = _quantity(target.name, entry, here, strata)
    for target, entry, here in narrowed:
        if target.name not in quantities:
            raise here.error("has no value for the other strata", f"Also declare {target.name} itself.")
        quantity = quantities[target.name]
        selection = strata.select(target.levels, here.error, quantity.axes)
        quantity.patches.append(Patch(str(target), selection, _scalar(entry, here)))
    return quantities


def _scalar(value: Any, place: Place) -> float | Formula:
    return parse(value, place) if isinstance(value, str) else fields.number(value, place)


def _quantity(name: str, entry: Any, place: Place, strata: Strata) -> Quantity:
    entry = fields.table(entry, place, _KEYS) if isinstance(entry, dict) else {"value": entry}
    quantity = Quantity(name, place, 0.0, doc=fields.text(entry.get("doc", ""), place.at("doc")))
    if entry.get("min", -math.inf) != -math.inf:
        quantity.low = fields.number(entry["min"], place.at("min"))
    if entry.get("max", math.inf) != math.inf:
        quantity.high = fields.number(entry["max"], place.at("max"))
    if quantity.low > quantity.high:
        raise place.error("has a min above its max", "Swap them.")
    by = indexing(entry, place, strata)
    quantity.axes = tuple(sorted(by))
    if any(key in entry for key in TABLE_KEYS):
        quantity.value = _time_table(entry, place)
    elif "value" not in entry:
        raise place.error("has no value", "Add value = ...")
    elif not isinstance(entry["value"], list | dict):
        quantity.value = _scalar(entry["value"], place.at("value"))
    elif not by:
        raise place.error(
            "has several values, but does not say what they vary by",
            'Write { by = "age", value = [...] } for strata, or { times = [...], values = [...] } for time.',
        )
    else:
        array = np.zeros(strata.extents(by))
        _fill(array, entry["value"], (), by, quantity, strata)
        quantity.value = array.transpose(np.argsort(by)).reshape(*strata.padded(quantity.axes), 1)
    return quantity


def indexing(entry: dict[str, Any], place: Place, strata: Strata) -> Axes:
    """The axes that an entry's ``by`` names, in its order."""
    axes: list[int] = []
    for name in fields.texts(entry.get("by", []), place.at("by")):
        axis = strata.axis(name, place.at("by").error)
        if axis + strata.rank in axes:
            raise place.error(f'is indexed by "{name}" three times', "A matrix has two indices.")
        axes.append(axis + strata.rank if axis in axes else axis)
    if strata.count(axes) > MAX_ELEMENTS:
        raise place.error(f"has more than the limit of {MAX_ELEMENTS:,} values", "Use fewer levels.")
    return tuple(axes)


def _fill(array: Floats, value: Any, at: Axes, by: Axes, quantity: Quantity, strata: Strata) -> None:
    """Copy nested lists, or tables by label, into ``array``. An expression among them becomes a patch."""
    place = quantity.place.at("value")
    if len(at) == len(by):
        element = _scalar(value, place)
        if isinstance(element, float):
            array[at] = element
        else:
            selection = tuple(sorted((axis, (level,)) for axis, level in zip(by, at, strict=True)))
            quantity.patches.append(Patch("", selection, element))
        return
    dimension = strata.names[by[len(at)] % strata.rank]
    levels = strata.levels[dimension]
    if isinstance(value, dict):
        for label in sorted(value.keys() - set(levels)):
            raise place.error(
                f'has a value for "{label}", not a level of {dimension}', suggest(label, levels, "levels")
            )
        for label in sorted(set(levels) - value.keys()):
            raise place.error(f'has no value for "{label}"', f"Give one for each level of {dimension}.")
        value = [value[label] for label in levels]
    if not isinstance(value, list) or len(value) != len(levels):
        found = len(value) if isinstance(value, list) else 1
        raise place.error(
            f"has {found} values where {dimension} has {len(levels)} levels", "Give one for each level."
        )
    if len(at) + 1 == len(by) and fields.all_floats(value) and np.isfinite(value).all():
        array[at] = value
        return
    for level, item in enumerate(value):
        _fill(array, item, (*at, level), by, quantity, strata)


def _time_table(entry: dict[str, Any], place: Place) -> TimeTable:
    times, values = entry.get("times"), entry.get("values")
    if "value" in entry or not (
        isinstance(times, list) and isinstance(values, list) and len(times) == len(values) > 0
    ):
        raise place.error(
            "is not a table of times and values",
            "Give times = [...] and values = [...], equally long, and no value.",
        )
    at_times, at_values = place.at("times"), place.at("values")
    kind = fields.text(entry.get("interpolation", "step"), place.at("interpolation"), ("step", "linear"))
    dated = isinstance(times[0], str)
    if "start" in entry and not dated:
        raise place.at("start").error('has a "start", but its times are not dates', "Remove it.")
    moments: list[Any] = [(fields.date if dated else fields.number)(time, at_times) for time in times]
    table = TimeTable(
        np.array(moments),
        np.array([fields.number(value, at_values) for value in values]),
        kind == "linear",
        fields.date(entry.get("start", times[0]), place.at("start")) if dated else None,
    )
    for row in np.flatnonzero(table.times[1:] <= table.times[:-1]):
        raise at_times.error(
            f"has time {times[row + 1]} after {times[row]}", "List the times in ascending order, once each."
        )
    with np.errstate(all="ignore"):
        if not np.isfinite(table.on(None, "day").segments()[:, 2]).all():
            raise at_values.error(
                "changes too steeply to compute", "Use smaller values, or times further apart."
            )
    return table
