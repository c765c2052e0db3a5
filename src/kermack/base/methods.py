"""The ways to run a model."""

from __future__ import annotations

from typing import Any

from kermack.base.errors import InputError, suggest

METHODS = ("ode", "discrete", "exact", "binomial")
STOCHASTIC = ("exact", "binomial")
STEPPING = ("discrete", "binomial")

_OTHER_NAMES = {"gillespie": "exact", "ssa": "exact", "euler": "discrete", "tau": "binomial", "rk45": "ode"}


def method_named(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        known = _OTHER_NAMES.get(str(method).lower().split("-")[0], str(method))
        raise InputError(f'there is no method "{method}"', suggest(known, METHODS, "methods"))
    return method
