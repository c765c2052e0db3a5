"""Checking the options that commands share."""

from __future__ import annotations

import inspect
import numbers
import os
from collections.abc import Callable, Collection, Iterable
from typing import Any, TypeVar

import numpy as np

from kermack.base.errors import InputError, suggest

F = TypeVar("F", bound=Callable[..., Any])

MAX_THREADS = 1024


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


def seed_from(seed: Any) -> int:
    """The seed given, or a fresh one that is short enough to type."""
    return int.from_bytes(os.urandom(4)) if seed is None else whole(seed, "--seed", 2**64 - 1, 0)


def thread_count(threads: Any) -> int | None:
    return None if threads is None else whole(threads, "--threads", MAX_THREADS)


def not_negative(value: Any, option: str) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and not float(value) > 0:
        if value == 0:
            return 0.0
        raise InputError(f"{option} is {value}", "Give a time of 0 or more.")
    return positive(value, option)


def switch(value: Any, option: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{option} is {value!r:.40}", "Give True or False.")
    return bool(value)


def listed(given: Any, option: str) -> list[str]:
    """An option that can be repeated, as a list of texts."""
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str) for item in items):
        raise InputError(f"{option} is {given!r:.60}", "Give text, or a list of texts.")
    return items


def parted(given: Any, option: str) -> list[str]:
    """The same, where one text may also hold several with commas between."""
    return [part for text in listed(given, option) for part in split_outside_brackets(text, ",") if part]


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split at the separators that no bracket encloses."""
    parts, depth, start = [], 0, 0
    for column, sign in enumerate(text):
        depth += (sign in "([") - (sign in ")]")
        if sign in separators and depth == 0:
            parts.append(text[start:column].strip())
            start = column + 1
    return [*parts, text[start:].strip()]


def only_known(given: Iterable[str], known: Collection[str]) -> None:
    for key in sorted(set(given) - set(known)):
        raise InputError(f'there is no option "{key}"', suggest(key, known, "options"))


def spelled_out(keywords: Any) -> Callable[[F], F]:
    """Let ``help`` and completion list the keys of the TypedDict that a function takes as ``**options``."""

    def signed(function: F) -> F:
        signature = inspect.signature(function)
        more = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None)
            for key in keywords.__annotations__
        ]
        vars(function)["__signature__"] = signature.replace(
            parameters=[*list(signature.parameters.values())[:-1], *more]
        )
        return function

    return signed
