"""Keeping what is derived from a model or a system with that object, so that both are freed together."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def kept(derive: F) -> F:
    """Work out ``derive(owner, *keys)`` once for each owner, which has a ``_memo``, and each set of keys."""

    @functools.wraps(derive)
    def recalled(owner: Any, *keys: Any) -> Any:
        key = derive, *keys
        if key not in owner._memo:
            owner._memo[key] = derive(owner, *keys)
        return owner._memo[key]

    return cast(F, recalled)
