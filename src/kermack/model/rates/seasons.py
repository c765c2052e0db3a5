"""How a model's rates change with time: not at all, with a period, or without one."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.memo import kept
from kermack.model.equations import LOGICAL, STATEFUL, Arrays, Graph, System
from kermack.model.rates.vector_field import Field

MAX_SWITCHES = 2000  # in one period
_GRID = 8192  # times in a period at which switches are sought
_PROBES = np.arange(1, 258) * 0.6180339887498949 % 1
_GAUSS = np.polynomial.legendre.leggauss(8)


class Clock(NamedTuple):
    """The nodes through which time reaches the rates."""

    graph: Graph  # a copy of the model's, which other threads may be reading, with some nodes added
    signals: list[int]  # the largest expressions that read time and no state
    cycles: (
        list[tuple[int, int | None]] | None
    )  # each wave's speed and modulus; None if time also gets past them
    switches: list[int]  # nodes that are constant between the moments when a rate jumps or bends
    inputs: frozenset[str]  # those that the period and these moments depend on


class Timing(NamedTuple):
    """``changing`` rates read time; with a ``period`` they repeat, and are smooth between the ``edges``."""

    changing: bool = False
    period: float | None = None
    edges: Floats = np.zeros(0)

    def steps(self, count: int) -> Floats:
        """About ``count`` steps through one period, none of which crosses an edge."""
        shares = np.ceil(count * np.diff(self.edges) / self.edges[-1]).astype(int)
        pieces = map(np.linspace, self.edges[:-1], self.edges[1:], shares + 1)
        return np.concatenate([[0.0], *(piece[1:] for piece in pieces)])


@kept
def clock_of(system: System) -> Clock:
    graph, rates = system.graph.copy(), [channel.rate for channel in system.channels]
    timed = [node for node in graph.beneath(rates) if graph.reads(node, ["time"])]
    pure = {node for node in timed if not graph.reads(node, STATEFUL)}
    signals = pure & {*rates, *(arg for node in timed if node not in pure for arg in graph[node].args)}
    waves: dict[int, tuple[int, int | None]] = {}
    switches = []
    for index in sorted(pure):
        op, args = graph[index][:2]
        if op in ("sin", "cos", "mod") and (line := graph.line(args[0], graph.time)):
            modulus = args[1] if op == "mod" else None
            if modulus not in pure:
                waves[index] = line[0], modulus
        if op in LOGICAL or op in ("floor", "lookup"):
            switches.append(index)
        elif op == "mod":
            switches.append(graph("floor", graph("div", *args)))
        elif op in ("min", "max", "abs"):
            switches.append(graph("lt", args[0], graph.zero if op == "abs" else args[1]))
    reached = graph.beneath(signals, waves.__contains__)
    cycles = None if graph.time in reached else [waves[node] for node in reached if node in waves]
    roots = [*switches, *(node for cycle in cycles or () for node in cycle if node is not None)]
    inputs = frozenset(graph[node].data for node in graph.beneath(roots) if graph[node].op == "input")
    return Clock(graph, sorted(signals), cycles, switches, inputs)


def _sampled(system: System, inputs: Mapping[str, Any], nodes: Sequence[int], times: Floats) -> Floats:
    arrays = Arrays(system, inputs, times, graph=clock_of(system).graph)
    rows = [
        arrays.flat(v, arrays.graph[n].axes, len(times)) for n, v in zip(nodes, arrays(nodes), strict=True)
    ]
    return np.concatenate(rows)


def _repeats(system: System, inputs: Mapping[str, Any], period: float, times: Floats) -> bool:
    """Whether the rates at ``times`` are the same ``period`` later."""
    now, later = (_sampled(system, inputs, clock_of(system).signals, times + t) for t in (0, period))
    with np.errstate(invalid="ignore"):
        return bool((np.abs(now - later) <= 1e-5 * np.abs(now).max(axis=1, keepdims=True)).all())


def _common(periods: Sequence[float]) -> float | None:
    """The least common multiple, unless it is over a hundred times the longest."""
    if not periods or not all(0 < period < math.inf for period in periods):
        return None
    longest, multiple = max(periods), 1
    for period in periods:
        ratio = Fraction(longest / period).limit_denominator(100)
        if not math.isclose(ratio, longest / period, rel_tol=1e-9):
            return None
        multiple = math.lcm(multiple, ratio.denominator)
    return longest * multiple if multiple <= 100 else None


def _own_period(system: System, inputs: Mapping[str, Any]) -> float | None:
    arrays, periods = Arrays(system, inputs, graph=clock_of(system).graph), []
    for speed, modulus in clock_of(system).cycles or ():
        turn = 2 * math.pi if modulus is None else arrays([modulus])[0]
        with np.errstate(all="ignore"):
            lengths = np.unique(np.abs(turn / arrays([speed])[0]))
        periods += lengths[lengths != np.inf].tolist()
    period = _common(periods)
    # A squared sine repeats twice in a turn. So does a wave of no amplitude, which keeps its whole period.
    if period and _repeats(system, inputs, period / 2, _PROBES * period):
        return period if _repeats(system, inputs, period * _PROBES[0], _PROBES * period) else period / 2
    return period


def _edges(system: System, inputs: Mapping[str, Any], period: float) -> Floats | None:
    """The ends of one period, and between them the moments at which a rate jumps or bends."""
    switches, found = clock_of(system).switches, [np.array([0, period])]
    if not switches:
        return found[0]
    grid = np.linspace(0, period, _GRID + 1)
    values = _sampled(system, inputs, switches, grid)
    cells = np.flatnonzero((values[:, 1:] != values[:, :-1]).any(axis=0))
    if len(cells) > MAX_SWITCHES:
        return None
    low, high, before = grid[cells], grid[cells + 1], values[:, cells]
    for _ in range(36 if len(cells) else 0):
        middle = (low + high) / 2
        same = (_sampled(system, inputs, switches, middle) == before).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.unique(np.concatenate([*found, high[(high > 1e-12 * period) & (high < (1 - 1e-12) * period)]]))


def timing_of(system: System, inputs: Mapping[str, Any], period: float | None = None) -> Timing:
    """How the rates depend on time, interventions apart. A ``period`` that is given is checked against them."""
    period = None if period is None else options.positive(period, "--period")
    if not clock_of(system).signals:
        return Timing()
    if period is None:
        period = _own_period(system, inputs)
    else:
        # A table holds its last value for ever, so it need repeat only as far as it goes.
        ends = [float(table[-2, 3]) for table in system.tables if len(table) > 1]
        span = min(ends) - period if ends else 20 * period
        last = np.array([span * (1 + 1e-12)] * bool(ends))
        if span > 0 and not _repeats(system, inputs, period, np.append(_PROBES * span, last)):
            own = _own_period(system, inputs)
            raise InputError(
                f"the rates do not repeat with --period {period:g}",
                f"Their period is {own:.10g}: leave --period out."
                if own
                else "Give their period, or leave it out.",
            )
    edges = _edges(system, inputs, period) if period else None
    return Timing(True) if edges is None else Timing(True, period, edges)


def forcing_period(system: System, inputs: Mapping[str, Any]) -> float | None:
    """The period with which the rates and the repeating interventions recur, or None if they have none."""
    repeats = [trigger.every for trigger in system.triggers if trigger.endless and trigger.every]
    periods = [float(np.ravel(value)[0]) for value in Arrays(system, inputs)(repeats)]
    if clock_of(system).signals:
        periods.append(_own_period(system, inputs) or math.inf)
    return _common(periods)


def steady_field(system: System, inputs: Mapping[str, Any], timing: Timing, start: float = 0.0) -> Field:
    """The field with time taken out: averaged over its period if it has one, and else held as at ``start``."""
    if timing.period is None:
        return Field(system, inputs).at(start)
    if len(timing.edges) > 2 or clock_of(system).switches:
        steps = timing.steps(8)
        halves = np.diff(steps)[:, None] / 2
        times, weights = steps[:-1, None] + halves * (1 + _GAUSS[0]), halves * _GAUSS[1] / timing.period
        return Field(system, inputs, times.reshape(-1, 1), weights.ravel())
    # The midpoint rule converges geometrically on smooth periodic functions. Squares allow for products of rates.
    count, signals = 6, clock_of(system).signals
    scalars = {name: value[:1] if np.ndim(value) == 1 else value for name, value in inputs.items()}
    varied = any(np.ndim(value) == 1 for value in inputs.values())
    with np.errstate(all="ignore"):
        fine = _sampled(system, scalars, signals, (np.arange(1536) + 0.5) * timing.period / 1536) ** 2
        while count < 1536 and not np.allclose(fine[:, :: 1536 // count].mean(1), fine.mean(1), 1e-11, 0):
            count *= 2
    count = max(count, 48) if varied else count
    times = (np.arange(count) + count / 3072) * timing.period / count
    return Field(system, inputs, times[:, None], np.full(count, 1 / count))
