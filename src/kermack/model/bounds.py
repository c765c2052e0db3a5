"""What a search may be told of a model's numbers: their bounds, and which of them are moments."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from kermack.base.errors import InputError, suggest
from kermack.base.memo import kept
from kermack.base.options import parted
from kermack.model.equations import System
from kermack.model.language import Formula, as_target
from kermack.model.model import Model
from kermack.model.moments import undated
from kermack.tables.time import Calendar


def read_bounds(
    bounds: Any, names: Sequence[str], calendar: Calendar | None, strict: bool = True
) -> dict[str, tuple[float, float]]:
    """``{"beta": (0, 5)}`` or ``beta=0:5``. An end that is left out is NaN."""
    if isinstance(bounds, Mapping):
        pairs = list(bounds.items())
    else:
        parts = parted(bounds, "--bounds")
        pairs = [part.partition("=")[::2] for part in parts]
    found = {}
    for key, given in pairs:
        name = str(as_target(key) or key)
        if name not in names and not strict:
            continue
        given = undated(given, calendar, "--bounds")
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


@kept
def timings(system: System) -> set[str]:
    """The numbers that are moments: when an intervention begins or ends, or what ``t`` is held against."""
    graph = system.graph
    pending = [
        node
        for each in system.triggers
        for node in (each.at, each.end, each.last, *each.later)
        if node is not None
    ]
    for node in graph.nodes:
        if node.op in ("lt", "le", "sub", "min", "max") and graph.time in node.args:
            pending += node.args
    found, visited = set(), set()
    while pending:
        index = pending.pop()
        node = graph[index]
        if node.op == "input":
            found.add(node.data.partition("[")[0])
        elif node.op in ("add", "sub", "min") and index not in visited:
            visited.add(index)
            pending += node.args
    return found


def is_date(name: str, model: Model) -> bool:
    """Whether a parameter is written as a date."""
    quantity = model._system.declared.parameters.get(name)
    return bool(quantity and isinstance(quantity.value, Formula) and quantity.value.tree.kind == "date")
