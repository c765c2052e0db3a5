"""Checking the options that runs share."""

from __future__ import annotations

import math
import numbers
import os
from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.engines.protocol import METHODS

MAX_TIMES = 10_000_000
MAX_THREADS = 1024
_OTHER_NAMES = {"gillespie": "exact", "ssa": "exact", "euler": "discrete", "tau": "binomial", "rk45": "ode"}


def positive(value: Any, option: str, most: float = 1e15) -> float:
    if type(value) not in (int, float) and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
        raise InputError(f"{option} is {value!r:.40}, which is not a number", "Give a number above 0.")
    if not 1e-100 < value <= most:
        raise InputError(f"{option} is {value!s:.40}", f"Give a number above 0, up to {most:g}.")
    return float(value)


def whole(value: Any, option: str, most: int, least: int = 1) -> int:
    numeric = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
    if not numeric or not least <= value <= most or value % 1:
        raise InputError(f"{option} is {value!r:.40}", f"Give a whole number from {least} to {most:,}.")
    return int(value)


def method_named(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        known = _OTHER_NAMES.get(str(method).lower().split("-")[0], str(method))
        raise InputError(f'there is no method "{method}"', suggest(known, METHODS, "methods"))
    return method


def seed_from(seed: Any) -> int:
    """The seed given, or a fresh one that is short enough to type."""
    return int.from_bytes(os.urandom(4)) if seed is None else whole(seed, "--seed", 2**64 - 1, 0)


def thread_count(threads: Any) -> int | None:
    return None if threads is None else whole(threads, "--threads", MAX_THREADS)


def round_step(span: float, points: int = 200) -> float:
    """The largest of 1, 2 or 5 times a power of ten that gives at least half as many points."""
    power = 10.0 ** math.floor(math.log10(2 * span / points))
    return next(
        float(f"{factor * power:.1g}") for factor in (5, 2, 1) if factor * power <= 2.000001 * span / points
    )


def output_times(until: float, every: float) -> np.ndarray:
    """0, every, 2 every, ... and ``until`` itself. Decimal steps give the decimals one would write."""
    count = until / every
    if count > MAX_TIMES:
        raise InputError(
            f"--until {until:g} with --every {every:g} makes {count:,.0f} output times, over the limit of {MAX_TIMES:,}",
            "Use a larger --every.",
        )
    times = np.arange(math.ceil(count * (1 - 1e-12)) + 1.0) * every
    if every % 1 and round(every, 6) == every and until < 1e9:
        times = times.round(6)
    times[-1] = until
    times.flags.writeable = False  # results share it
    return times
