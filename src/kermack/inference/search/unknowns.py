"""What a fit estimates, and the scale on which it searches.

A value is ``centre + scale * sinh(u)``. With a tiny scale this is the log scale of a positive number, on which 0
can still be reached; with a large one it is the plain scale of a time or of a number of either sign.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.memo import kept
from kermack.base.options import parted
from kermack.inference.observing import SIZES, Observations
from kermack.model.equations import System
from kermack.model.language import as_target
from kermack.model.model import Model

MAX_FREE = 50
_REACH = 1e12  # how many times its usual size a value may grow
Range = tuple[float, float]


class Unknown(NamedTuple):
    """``kind`` is "people", "time", "positive", "signed", "R0" or "size"."""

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
        self.used = sum(each.kind != "size" for each in unknowns)
        values, low, high, self.centre, self.scale, usual = np.array([each[2:] for each in unknowns]).T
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


def free_names(free: Any, model: Model, size: str | None) -> list[str]:
    """The names to estimate, in the model's spelling. R0 need not be a name of the model."""
    given = sorted(free, key=str) if isinstance(free, set | frozenset) else free
    words = [w for w in parted(given, "--free") if w != size]
    names = list(dict.fromkeys(word if word == "R0" else str(model._find(word)[1]) for word in words))
    if not names:
        known = suggest("", model._system.declared.parameters, "parameters")
        raise InputError(
            "the fit needs to know what to estimate", f"Name it, as in --free beta,gamma. {known}"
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


def size_name(model: Model) -> str:
    return "noise_size" if "size" in model._system.declared.kinds else "size"


def read_bounds(bounds: Any, names: Sequence[str]) -> dict[str, Range]:
    """``{"beta": (0, 5)}`` or ``beta=0:5``. An end that is left out is NaN."""
    if isinstance(bounds, Mapping):
        pairs = list(bounds.items())
    else:
        parts = parted(bounds, "--bounds")
        pairs = [part.partition("=")[::2] for part in parts]
    found = {}
    for key, given in pairs:
        name = str(as_target(key) or key)
        if name not in names:
            raise InputError(
                f'--bounds names "{name}", which is not free', suggest(name, names, "free values")
            )
        try:
            low, high = map(_end, given.split(":") if isinstance(given, str) else given)
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"the bounds of {name} are {given!r:.40}", f"Write {name}=LOW:HIGH, or in Python (low, high)."
            ) from None
        found[name] = low, high
    return found


def _end(given: Any) -> float:
    if given is None or (isinstance(given, str) and not given.strip()):
        return math.nan
    if isinstance(given, bool) or not isinstance(given, str | numbers.Real) or math.isnan(float(given)):
        raise ValueError(given)
    return float(given)


def describe(name: str, value: float, model: Model, seen: Observations, asked: Range | None) -> Unknown:
    """An unknown of the model. One that starts above 0 and has no stated minimum is taken to be positive."""
    system, base = model._system, name.partition("[")[0]
    quantity = system.declared.parameters.get(base) or system.declared.compartments.get(base)
    low, high = (quantity.low, quantity.high) if quantity else (0.0, math.inf)
    people = base == "N" or (base in system.blocks and base not in system.declared.signed)
    timing = base in _timings(system)
    low, high = _narrowed(name, (max(low, 0.0) if people else low, high), asked)
    stated = asked is not None and not math.isnan(asked[0])
    if low == -math.inf and value > 0 and high > 0 and not timing and not stated:
        low = 0.0
    if timing:
        span = max(float(seen.model_time(seen.last)) - seen.origin, seen.clock.spacing(seen.unit))
        return Unknown(
            name, "time", value, low, high, seen.origin + span / 2, span / 4, abs(seen.origin) + span
        )
    usual = min(max(abs(value), low), abs(high)) or min(0.1, (high - low) / 10)
    if low < 0:
        return Unknown(name, "signed", value, low, high, 0.0, usual if value else usual / 10, usual)
    kind = "people" if people else "R0" if name == "R0" else "positive"
    begin = value if low < value < high else min(max(value, low + usual / 100), high - usual / 100)
    return Unknown(name, kind, begin, low, high, 0.0, min(usual, 1.0) * 1e-12, max(usual, 1.0))


def describe_size(name: str, asked: Range | None) -> Unknown:
    return Unknown(name, "size", 5.0, *_narrowed(name, SIZES, asked), 0.0, 1e-12, 1.0)


def _narrowed(name: str, own: Range, asked: Range | None) -> Range:
    low, high = own if asked is None else (float(np.fmax(own[0], asked[0])), float(np.fmin(own[1], asked[1])))
    if not low < high:
        raise InputError(
            f"{name} has no room to vary: it must be at least {low:g} and at most {high:g}",
            "Widen its bounds, which lie within the model's own min and max, or take it out of --free.",
        )
    return low, high


@kept
def _timings(system: System) -> set[str]:
    """The numbers that are moments: when an intervention begins or ends, or what ``t`` is held against."""
    graph = system.graph
    pending = [node for each in system.triggers for node in (each.at, each.end) if node is not None]
    for node in graph.nodes:
        if node.op in ("lt", "le", "sub") and graph.time in node.args:
            pending += node.args
    found, visited = set(), set()
    while pending:
        index = pending.pop()
        node = graph[index]
        if node.op == "input":
            found.add(node.data.partition("[")[0])
        elif node.op in ("add", "sub") and index not in visited:
            visited.add(index)
            pending += node.args
    return found
