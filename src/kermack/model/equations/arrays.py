"""Evaluating the graph with NumPy, for many points at once.

A value has one axis for each strata axis (of length 1 where it does not vary), and a last one for the
points. Values may be complex, which gives exact derivatives by the complex step, or objects such as SymPy's.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from kermack.base.memo import kept
from kermack.model.equations.graph import ARITHMETIC, Graph, Node
from kermack.model.equations.system import System
from kermack.model.language import Axes


def _compare(test: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: test(np.real(a), np.real(b)) * np.float64(1)


def _power(base: Any, exponent: Any) -> Any:
    if np.iscomplexobj(base) and np.ndim(exponent) == 0 and exponent == np.real(exponent):
        exponent = np.real(exponent)
    return np.power(base, exponent)


@kept
def _beneath_start(system: System) -> list[int]:
    return system.graph.beneath(system.start[name] for name in system.blocks)


class Arrays:
    """Values of nodes at given inputs, time and state.

    ``state``, ``counts``, ``new`` and ``controls`` have a row per element and a column per point. Counts
    default to zero, and controls to no intervention. An input is a number, or has one value per point.
    """

    OPERATIONS: ClassVar[Mapping[str, Callable[..., Any]]] = {
        **ARITHMETIC,
        "pow": _power,
        "mod": lambda a, b: a - b * np.floor(np.real(a / b)),
        "floor": lambda a: np.floor(np.real(a)),
        "whole": lambda a: a,
        # Complex numbers are ordered by real part and then by imaginary, which gives one-sided derivatives.
        "min": np.minimum,
        "max": np.maximum,
        "abs": lambda a: np.maximum(a, -a),
        "exp": np.exp,
        "log": np.log,
        "sqrt": np.sqrt,
        "sin": np.sin,
        "cos": np.cos,
        "tanh": np.tanh,
        "lt": lambda a, b: np.less(a, b) * np.float64(1),
        "le": lambda a, b: np.less_equal(a, b) * np.float64(1),
        "eq": lambda a, b: np.equal(a, b) * np.float64(1),
        "ne": lambda a, b: np.not_equal(a, b) * np.float64(1),
        "and": _compare(np.logical_and),
        "or": _compare(np.logical_or),
        "not": lambda a: (np.real(a) == 0) * np.float64(1),
        "where": lambda condition, a, b: np.where(np.real(condition) != 0, a, b),
    }

    def __init__(
        self,
        system: System,
        inputs: Mapping[str, Any],
        time: Any = 0.0,
        state: NDArray[Any] | None = None,
        *,
        counts: NDArray[Any] | None = None,
        new: NDArray[Any] | None = None,
        controls: NDArray[Any] | None = None,
        graph: Graph | None = None,
    ) -> None:
        self.system, self.strata, self.graph = system, system.strata, graph or system.graph
        self.inputs = inputs
        self.time = np.float64(time) if isinstance(time, int | float) else time
        self.vectors = {"state": state, "count": counts, "new": new, "control": controls}
        self.known: dict[int, Any] = {}

    def __call__(self, roots: Sequence[int], order: Sequence[int] | None = None) -> list[Any]:
        """The roots' values. ``order`` saves finding ``graph.beneath(roots)`` again."""
        with np.errstate(all="ignore"):
            order = self.graph.beneath(roots, self.known.__contains__) if order is None else order
            self.known = self.graph.evaluate(order, self.rule, self.known)
        return [self.known[root] for root in roots]

    def flat(self, value: Any, axes: Axes, points: int | None = None) -> NDArray[Any]:
        """A value as a row per element of ``axes`` and a column per point."""
        value = np.asarray(value)
        points = points or (value.shape[-1] if value.ndim else 1)
        return np.broadcast_to(value, (*self.strata.padded(axes), points)).reshape(-1, points)

    def rates(self) -> NDArray[Any]:
        """Every channel's rates, a row each, in the order of ``System.stoichiometry``."""
        channels = self.system.channels
        values = self([channel.rate for channel in channels])
        shapes = [getattr(value, "shape", ()) for value in (*values, self.vectors["state"])]
        points = max(shape[-1] if shape else 1 for shape in shapes)
        return np.concatenate([self.flat(v, c.axes, points) for v, c in zip(values, channels, strict=True)])

    def initial_state(self, points: int = 1) -> NDArray[Any]:
        """The initial values, with everyone in the first stage of their compartment."""
        system, size = self.system, self.strata.size
        roots = [system.start[name] for name in system.blocks]
        values = self(roots, _beneath_start(system))
        kinds = {getattr(value, "dtype", object) for value in values}
        state = np.zeros((system.n_states, points), np.result_type(float, *kinds))
        for blocks, value in zip(system.blocks.values(), values, strict=True):
            first = blocks.start * size
            state[first : first + size] = (
                self.flat(value, self.strata.axes, points) if self.strata.rank else value
            )
        return state

    def rule(self, node: Node, args: list[Any]) -> Any:
        operation = self.OPERATIONS.get(node.op)
        if operation is not None:
            return operation(*args)
        if node.op == "input":
            return self.inputs[node.data]
        if node.op == "const":
            return self.constant(node.data)
        if node.op == "time":
            return self.time
        if node.op in self.vectors:
            return self._vector(node)
        if node.op == "lookup":
            segments = self.system.tables[node.data[0]]
            return segments[np.searchsorted(segments[:-1, 3], np.real(args[0]), side="right"), node.data[1]]
        if node.op == "sum":
            return self._sum(node, args[0])
        return self._contract(node, *args) if node.op == "contract" else self._pattern(node)

    def constant(self, value: float) -> Any:
        return np.float64(value)

    def _vector(self, node: Node) -> Any:
        vector, size = self.vectors[node.op], self.strata.count(node.axes)
        if vector is None:
            scales = [control.offset for control in self.system.controls.values()]
            return self.constant(float(node.op == "control" and node.data in scales))
        first = node.data if node.op == "control" else node.data * size
        return vector[first : first + size].reshape(*self.strata.padded(node.axes), -1)

    def _pattern(self, node: Node) -> Any:
        coordinates = self.strata.coordinates(node.axes)
        if node.op == "level":
            pattern = coordinates[node.axes[0]]
        else:
            pattern = np.all([np.isin(coordinates[axis], levels) for axis, levels in node.data], axis=0)
        return pattern.astype(float).reshape(*self.strata.padded(node.axes), 1)

    def _full(self, value: Any, axes: Axes) -> NDArray[Any]:
        return self.flat(value, axes).reshape(*self.strata.padded(axes), -1)

    def _sum(self, node: Node, value: Any) -> Any:
        axes = self.graph[node.args[0]].axes
        value = self._full(value, axes)
        for axis, levels in node.data:
            if axis in axes:
                chosen = value if len(levels) == value.shape[axis] else value.take(levels, axis)
                value = chosen.sum(axis, keepdims=True)
            else:
                value = value * len(levels)
        return value

    def _contract(self, node: Node, matrix: Any, vector: Any) -> Any:
        rank, points = self.strata.rank, 2 * self.strata.rank
        left, right = (self.graph[arg].axes for arg in node.args)
        matrix = self.flat(matrix, left).reshape(*self.strata.extents(left), -1)
        vector = self.flat(vector, right).reshape(*self.strata.extents(right), -1)
        met = [axis + rank if axis + rank in left else axis for axis in right]
        fast = object not in (matrix.dtype, vector.dtype) and vector.size > 1000
        result = np.einsum(
            matrix, [*left, points], vector, [*met, points], [*node.axes, points], optimize=fast
        )
        return result.reshape(*self.strata.padded(node.axes), -1)
