"""What a fit estimates, and the scale on which it searches.

A value is ``centre + scale * sinh(u)``. With a tiny scale this is the log scale of a positive number, on which 0
can still be reached; with a large one it is the plain scale of a time or of a number of either sign.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.options import parted
from kermack.engines.observing import SIZES
from kermack.inference.observing import Group, Observations
from kermack.inference.search.priors import Prior, Range, read_priors, within_support
from kermack.inference.search.walks import Walk
from kermack.model.bounds import is_date, read_bounds, timings
from kermack.model.model import Model
from kermack.tables.time import Calendar

MAX_FREE = 50
_REACH = 1e12  # how many times its usual size a value may grow
SPREAD_KINDS = ("size", "sd")


class Unknown(NamedTuple):
    """``kind`` is "people", "time", "positive", "signed", "R0", "factor", "walk", or for a law's spread "size" or "sd"."""

    name: str
    kind: str
    value: float
    low: float
    high: float
    centre: float
    scale: float
    usual: float  # its order of magnitude


class Space:
    """The unknowns' coordinates, the model's first and then any of the noise. A point is a row."""

    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = list(unknowns)
        self.names = [each.name for each in unknowns]
        self.used = sum(each.kind not in SPREAD_KINDS for each in unknowns)
        values, low, high, self.centre, self.scale, usual = (
            np.array([each[2:] for each in unknowns]).reshape(-1, 6).T
        )
        self.least = np.maximum(low, np.minimum(high, 0) - _REACH * usual)
        self.most = np.minimum(high, np.maximum(low, 0) + _REACH * usual)
        self.low, self.high = self.points(self.least), self.points(self.most)
        self.first = self.clip(self.points(values))
        self.capped = np.zeros(len(unknowns), bool)

    def cap(self, index: int, high: float) -> None:
        """End the search along a coordinate short of the unknown's own bound."""
        self.high[index], self.capped[index] = high, True
        self.first = self.clip(self.first)

    def values(self, points: Floats) -> Floats:
        return np.asarray(
            np.minimum(np.maximum(self.centre + self.scale * np.sinh(points), self.least), self.most)
        )

    def points(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh((values - self.centre) / self.scale))

    def slopes(self, points: Floats) -> Floats:
        """How fast each value changes with its coordinate."""
        return np.asarray(self.scale * np.cosh(points))

    def clip(self, points: Floats) -> Floats:
        return np.asarray(np.minimum(np.maximum(points, self.low), self.high))


def free_names(free: Any, model: Model, anyway: Collection[str] = ()) -> list[str]:
    """The names to estimate, in the model's spelling. R0 and the start need not be names of the model."""
    given = sorted(free, key=str) if isinstance(free, set | frozenset) else free
    words = [w for w in parted(given, "--free") if w not in anyway]
    names = list(
        dict.fromkeys(
            word if word == "R0" or frees_start([word], model) else str(model._find(word)[1])
            for word in words
        )
    )
    if len(names) > MAX_FREE:
        raise InputError(
            f"--free names {len(names)} values, over the limit of {MAX_FREE}", "Fix some of them."
        )
    for name in names:
        if "[" in name and (whole := name.partition("[")[0]) in names:
            raise InputError(
                f"--free names both {whole} and {name}", f"Name each stratum of {whole}, or none."
            )
    return names


def frees_start(free: Any, model: Model) -> bool:
    words = parted(list(free) if isinstance(free, set | frozenset) else free, "--free")
    return "start" in words and model._system.declared.kinds.get("start") not in ("parameter", "compartment")


def constraints(
    given: Mapping[str, Any], usual: Mapping[str, Any], names: Sequence[str], calendar: Calendar | None
) -> tuple[dict[str, Prior], dict[str, Range]]:
    """The priors and the bounds. The ``usual`` ones of the model hold where none are given, for what is free."""
    priors = read_priors(usual.get("prior"), names, calendar, strict=False) | read_priors(
        given.get("prior"), names, calendar
    )
    bounds = read_bounds(usual.get("bounds"), names, calendar, strict=False) | read_bounds(
        given.get("bounds"), names, calendar
    )
    return priors, within_support(bounds, priors)


def describe(name: str, value: float, model: Model, seen: Observations, asked: Range | None) -> Unknown:
    """An unknown of the model. One that starts above 0 and has no stated minimum is taken to be positive."""
    system, base = model._system, name.partition("[")[0]
    quantity = system.declared.parameters.get(base) or system.declared.compartments.get(base)
    low, high = (quantity.low, quantity.high) if quantity else (0.0, math.inf)
    people = base == "N" or (base in system.blocks and base not in system.declared.signed)
    timing = base in timings(system) or is_date(name, model)
    low, high = _narrowed(name, (max(low, 0.0) if people else low, high), asked)
    stated = asked is not None and not math.isnan(asked[0])
    if low == -math.inf and value > 0 and high > 0 and not timing and not stated:
        low = 0.0
    if timing:
        origin, span = seen.line.origin, seen.span
        return Unknown(name, "time", value, low, high, origin + span / 2, span / 4, abs(origin) + span)
    usual = min(max(abs(value), low), abs(high)) or min(0.1, (high - low) / 10)
    if low < 0:
        return Unknown(name, "signed", value, low, high, 0.0, usual if value else usual / 10, usual)
    kind = "people" if people else "R0" if name == "R0" else "positive"
    begin = value if low < value < high else min(max(value, low + usual / 100), high - usual / 100)
    return Unknown(name, kind, begin, low, high, 0.0, min(usual, 1.0) * 1e-12, max(usual, 1.0))


def describe_start(seen: Observations, asked: Range | None, dt: float | None) -> Unknown:
    """It lies before the first row that is not 0, and unless bounds say otherwise, within the data's own span of it."""
    line = seen.line
    latest = min(
        float(line.model_time((each.since if each.incidence else each.time)[np.argmax(each.values != 0)]))
        for each in seen.series
    )
    earliest = min(line.origin, latest) - max(seen.span, 30 * line.spacing)
    low, high = _narrowed(
        "start", (earliest if asked is None or math.isnan(asked[0]) else -math.inf, latest), asked
    )
    step = dt or line.spacing  # the runs' steps and cells count from the lowest start
    low = line.origin + step * math.floor((low - line.origin) / step + 1e-9)
    if line.dated and not dt:
        low = float(line.model_time(line.data_time(low).astype("datetime64[D]")))
    return Unknown(
        "start",
        "time",
        min(max(line.origin, low), high),
        low,
        high,
        high,
        seen.span / 4,
        abs(low) + abs(high) + seen.span,
    )


def describe_factor(name: str, value: float, asked: Range | None) -> Unknown:
    return Unknown(name, "factor", max(value, 1e-9), *_narrowed(name, (0.0, 7.0), asked), 0.0, 1e-12, 1.0)


def tuning_of(walks: Sequence[Walk], seen: Observations) -> list[tuple[str, float, Range]]:
    """The name, a first value and the range of each step, and of each memory that is to be estimated."""
    gaps = [walk.every or seen.line.spacing for walk in walks]
    steps = [
        (f"step[{walk.name}]", 0.1 / gap**0.5, (0.0, 3 / gap**0.5))
        for walk, gap in zip(walks, gaps, strict=True)
        if walk.step is None
    ]
    return steps + [
        (f"memory[{walk.name}]", max(seen.span / 8, 2 * gap), (gap, 10 * max(seen.span, gap)))
        for walk, gap in zip(walks, gaps, strict=True)
        if walk.memory is None
    ]


def describe_tuning(name: str, value: float, own: Range, asked: Range | None) -> Unknown:
    return Unknown(name, "walk", value, *_narrowed(name, own, asked), 0.0, 1e-12 * value, value)


def describe_spread(group: Group, seen: Observations, asked: Range | None) -> Unknown:
    name, values = str(group.spread), seen.values[group.rows(seen.parts)]
    known = seen.series[group.members.start].meaning.observation.values.get(name)
    if group.law.sized:
        return Unknown(name, "size", known or 5.0, *_narrowed(name, SIZES, asked), 0.0, 1e-12, 1.0)
    usual = 1.0 if group.law.name == "lognormal" else float(values.std() or np.abs(values).max() or 1.0)
    limits = _narrowed(name, (1e-9 * usual, math.inf), asked)
    return Unknown(name, "sd", known or usual / 3, *limits, 0.0, 1e-12 * usual, usual)


def _narrowed(name: str, own: Range, asked: Range | None) -> Range:
    low, high = own if asked is None else (float(np.fmax(own[0], asked[0])), float(np.fmin(own[1], asked[1])))
    if not low < high:
        raise InputError(
            f"{name} has no room to vary: it must be at least {low:g} and at most {high:g}",
            "Widen its bounds, which lie within the model's own min and max, or take it out of --free.",
        )
    return low, high
