"""Answers and errors as strict JSON."""

from __future__ import annotations

import json
import math
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import kermack as km
from kermack.base import advice
from kermack.web.messages.controls import CONTROLS, FIT_CONTROLS
from kermack.web.messages.fields import Fields

Json = dict[str, Any]


def attempt(task: Callable[[], Json], request: Fields | None = None) -> Json:
    """What the task returns, or else its failure. Advice in either names the controls of the request's view."""
    with advice.spoken(FIT_CONTROLS if request and request.given.get("view") == "fit" else CONTROLS):
        return _outcome(task)


def _outcome(task: Callable[[], Json]) -> Json:
    try:
        return task()
    except km.KermackError as error:
        return failure(error)
    except MemoryError:
        return failure(km.ComputationError("there is not enough memory for this", "Ask for less at once."))
    except Exception as error:
        traceback.print_exc()
        return failure(
            km.ComputationError(
                f"kermack met a fault of its own ({type(error).__name__})",
                "Please report it, with the details printed where the server runs.",
            )
        )


def failure(error: km.KermackError) -> Json:
    return {"error": {key: getattr(error, key) for key in ("message", "hint", "line", "excerpt", "span")}}


def encoded(reply: Json) -> bytes:
    """One line of JSON, with null for each number that is not finite."""
    return json.dumps(_plain(reply), allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _for_drawing(values: Any) -> Any:
    """An array to eight digits of each value, or of its range if that is narrower: half the text, and quicker."""
    known = np.isfinite(values)
    with np.errstate(all="ignore"):
        size = np.minimum(np.abs(values), np.ptp(values[known]) if known.any() else 0)
        scale = 10.0 ** np.clip(7 - np.floor(np.log10(size)), 0, 22)
        short = np.where((size > 1e-15) & (size < 1e15), np.round(values * scale) / scale, values)
    return (short if known.all() else np.where(known, short.astype(object), np.array(None))).tolist()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return _for_drawing(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
