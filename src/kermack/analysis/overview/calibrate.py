"""``calibrate``: the model with one parameter changed so that it has a given R0."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from kermack.analysis.overview.analyze import Analysis
from kermack.analysis.threshold import baseline_of, structural_obstacle
from kermack.base import options
from kermack.base.errors import InputError, suggest
from kermack.base.progress import tell
from kermack.base.summary import number
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.language import fields
from kermack.model.model import Model


def _times(entry: Any, factor: float) -> Any:
    """Numbers and expressions, in lists or in tables by label, each multiplied."""
    if isinstance(entry, list):
        return [_times(item, factor) for item in entry]
    if isinstance(entry, dict):
        return {label: _times(item, factor) for label, item in entry.items()}
    return f"{factor!r} * ({entry})" if isinstance(entry, str) else entry * factor


def _scaled(model: Model, name: str, factor: float) -> Model:
    parameters = dict(model._document["parameters"])
    for key, entry in parameters.items():
        if (target := fields.as_target(key)) and target.name == name:
            if isinstance(entry, dict):
                parameters[key] = entry | {
                    k: _times(entry[k], factor) for k in entry.keys() & {"value", "values"}
                }
            else:
                parameters[key] = _times(entry, factor)
    return model.replace(parameters=parameters)


def _root(miss: Callable[[float], float], start: float, bounds: list[float]) -> float | None:
    """A value at which ``miss`` is 0: R0 is most often a power of it, and otherwise a root is bracketed."""
    first, second = miss(start), miss(start / 2)
    if math.isfinite(first - second) and first != second:
        guess = start * 2 ** min(max(first / (second - first), -200), 200)
        if abs(miss(guess)) < 1e-11:
            return float(f"{guess:.14g}")
    from scipy.optimize import brentq

    tried = [start]
    for value in [
        *bounds,
        *(start * 2.0 ** (sign * k) for k in (*range(1, 8), 10, 14, 20, 30) for sign in (1, -1)),
    ]:
        tried = sorted(x for x in {*tried, value} if not math.isnan(miss(x)))
        for low, high in itertools.pairwise(tried):
            if np.tanh(miss(low)) * np.tanh(miss(high)) <= 0:
                root = brentq(
                    lambda x: np.nan_to_num(np.tanh(miss(x))), low, high, xtol=1e-300, rtol=1e-13, disp=False
                )
                if abs(miss(root)) < 1e-8:
                    return float(root)
    return None


def calibrate(model: ModelLike, *, R0: float, by: str = "beta", **changes: Unpack[Changes]) -> Model:
    """The model with the parameter ``by`` changed so that ``analyze`` gives this ``R0``.

    A parameter that is an expression, a table over time or an array over strata is multiplied as a whole.
    """
    ready, target = prepared(model, **changes), options.positive(R0, "R0", 1e9)
    parameters = ready._system.declared.parameters
    if not isinstance(by, str) or by not in parameters:
        raise InputError(
            f'"{by}" is not a parameter of {ready.name}', suggest(str(by), parameters, "parameters")
        )
    if obstacle := structural_obstacle(ready._system):
        raise InputError(obstacle)
    quantity = parameters[by]
    plain = isinstance(quantity.value, float) and not quantity.patches
    reached = []

    def changed(value: float) -> Model:
        return ready.set({by: value}) if plain else _scaled(ready, by, value)

    @functools.cache
    def miss(value: float) -> float:
        tell("Calibrating")
        try:
            found = Analysis(baseline_of(changed(value)), 1.0, (None, None, None)).R0
        except InputError:  # the value is out of the parameter's range
            return math.nan
        if found is None:
            return math.nan
        reached.append(found)
        return math.log(found / target) if found > 0 else -math.inf

    bounds = [x for x in (quantity.low, quantity.high) if plain and abs(x) < 1e300]
    root = _root(miss, (float(ready._inputs[by]) or 1.0) if plain else 1.0, bounds)
    if root is not None:
        return changed(root)
    if not reached:
        raise InputError(baseline_of(ready).obstacle or f"R0 cannot be computed for {ready.name}")
    low, high = number(min(reached)), number(max(reached))
    raise InputError(
        f'R0 does not depend on "{by}"'
        if low == high
        else f'no value of "{by}" gives R0 = {target:g}: it runs from {low} to {high}',
        "Choose a parameter that multiplies all transmission.",
    )
