"""The graph as SymPy expressions, built node by node, and a time limit for work on them."""

from __future__ import annotations

import inspect
import operator
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import sympy

from kermack.model.equations import ARITHMETIC, LOGICAL, Arrays, Node, System

T = TypeVar("T")

_ARITHMETIC: Mapping[str, Callable[..., Any]] = {
    **ARITHMETIC,
    "whole": operator.pos,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
}


def symbol(name: str) -> Any:
    return sympy.Symbol(name, positive=True)


def exact(value: float) -> Any:
    """A number as it was written: a fraction if it is a short one, and otherwise a decimal."""
    if value == np.pi:
        return sympy.pi
    fraction = sympy.Rational(repr(float(value)))
    return fraction if abs(fraction.p) <= 10**9 and fraction.q <= 1000 else sympy.Float(repr(float(value)))


def expressions(
    system: System,
    roots: list[int],
    state: list[Any],
    when: Any,
    near: Arrays,
    known: Mapping[int, Any] | None = None,
) -> list[Any]:
    """The nodes of a model without strata, at ``state`` and time ``when``, before any intervention.

    Each parameter is a symbol of its name. A switch takes the branch that it has in ``near``, an evaluator at one
    point, so the expressions hold around that point.
    """
    graph = system.graph

    def value(node: int) -> complex:
        return complex(np.ravel(near([node])[0])[0])

    def rule(node: Node, args: list[Any]) -> Any:
        op = node.op
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*args)
        if op == "pow":  # an exact power of a huge exponent could not be interrupted
            huge = args[1].is_number and abs(args[1]) > 50
            return args[0] ** (sympy.Float(args[1]) if huge else args[1])
        if op == "input":
            return symbol(node.data)
        if op == "state":
            return state[node.data]
        if op == "time":
            return when
        here = value(graph.rebuilt(node, node.args))
        if op == "where":
            return args[1] if value(node.args[0]).real else args[2]
        if op in ("min", "max", "abs"):
            return args[0] if value(node.args[0]) == here else -args[0] if op == "abs" else args[1]
        if op == "mod":
            return args[0] - args[1] * int(np.floor((value(node.args[0]) / value(node.args[1])).real))
        return sympy.Integer(int(here.real)) if op in LOGICAL else exact(here.real)

    values = graph.evaluate(graph.beneath(roots), rule, known)
    return [values[root] for root in roots]


class _Expired(BaseException):
    """Not an Exception, so that no handler inside SymPy catches it."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """``work()``, or None if it takes more processor time, so that a busy machine gives the same answer.

    The work stops at its next Python call, in any thread and on any system.
    """
    earliest, allowed, previous = time.monotonic() + seconds, time.thread_time() + seconds, sys.getprofile()

    def watch(frame: Any, event: str, _: Any) -> None:
        if event == "call" and time.monotonic() > earliest and time.thread_time() > allowed:
            code = frame.f_code
            # An exception in a finaliser would be swallowed, and one in an import would leave a module half made.
            if (
                code.co_name != "__del__"
                and not code.co_flags & inspect.CO_GENERATOR
                and not _importing(frame)
            ):
                raise _Expired

    try:
        sys.setprofile(watch)
        try:
            return work()
        finally:
            sys.setprofile(previous if callable(previous) else None)
    except _Expired:
        return None


def _importing(frame: Any) -> bool:
    """Whether an import has begun since ``within`` was called."""
    while frame is not None and frame.f_code is not within.__code__:
        if "importlib" in frame.f_code.co_filename:
            return True
        frame = frame.f_back
    return False
