"""What a seasonal model settles on: runs looked at once a period, for many values and starts at once."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kermack.analysis.dynamics.initial_states import scattered
from kermack.analysis.dynamics.lyapunov import PeriodMap
from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.errors import KermackError
from kermack.base.progress import part
from kermack.engines.running import Batch, Runner
from kermack.model.default_series import needs_history
from kermack.model.equations import Graph
from kermack.model.hosts import roles_of
from kermack.model.model import Model

LONGEST_CYCLE = 32  # periods
_RTOL = 1e-7
_SETTLED = 1e-4  # a run repeats when its states come back to within this share of themselves
_SAME = 1e-2  # points closer than this are one
_GONE = 1e-10  # of the population: a state that keeps falling below this is dying out
_UNDERFLOW = 1e-220  # the solver no longer follows a state much smaller than this
_CHAOS = 0.02  # a period: a larger exponent is not the noise of a short average
_WAITS = (1, 4, 16)  # a run that has not settled is given longer
_PIECE = 4_000_000  # numbers held at once


class Attractor(NamedTuple):
    """Where runs settle at one ``value`` of the parameter.

    ``levels`` are once a period, ``cycle`` is how many periods they take to repeat (None if they do not),
    ``lyapunov`` is the largest exponent per unit of time, ``trough`` the lowest level between them, and
    ``starts`` how many starts led here.
    """

    value: float
    cycle: int | None
    lyapunov: float
    trough: float
    starts: int
    levels: Floats


def upstream(model: Model, graph: Graph, node: int) -> Flags:
    """The states that can influence the infection or ``node``. The others, such as a tally, need never settle."""
    system = model._system

    def read(graph: Graph, roots: Iterable[int]) -> set[int]:
        return {graph[n].data for n in graph.beneath(roots) if graph[n].op == "state"}

    if system.triggers or not model.infected or graph.reads(node, ["count", "new"]):
        roots = [c.rate for c in system.channels] + [
            c.rate for trigger in system.triggers for move in trigger.moves for c in move
        ]
        blocks = read(system.graph, roots) | read(graph, [node])
    else:
        links = [
            ({int(term.index[0]) // system.strata.size for term in c.terms}, read(system.graph, [c.rate]))
            for c in system.channels
        ]
        blocks = read(graph, [node]) | {block for name in model.infected for block in system.blocks[name]}
        while more := set().union(*(causes for changed, causes in links if changed & blocks)) - blocks:
            blocks |= more
    return np.isin(np.arange(system.n_states) // system.strata.size, list(blocks))


def _distance(a: Floats, b: Floats) -> Floats:
    """The largest relative difference along the last axis."""
    return np.asarray((np.abs(a - b) / (np.maximum(np.abs(a), np.abs(b)) + 1e-300)).max(axis=-1, initial=0))


def cycle_lengths(states: Floats) -> Indices:
    """For states by run, period and state: how many periods each run takes to repeat, or 0.

    A run that closes in on a cycle from alternate sides repeats sooner after two turns than after one. So a
    length is cut down to any divisor at which the run nearly repeats.
    """
    runs, periods, _ = states.shape
    lengths = np.zeros(runs, np.int64)
    for length in range(1, min(LONGEST_CYCLE, periods // 2) + 1):
        earliest = max((periods - 1) // length // 2, 1) * length
        gaps = _distance(states[:, -1 - earliest : -1 : length], states[:, -1:]).max(axis=1)
        lengths[(lengths == 0) & (gaps < _SETTLED)] = length
    for length in range(1, int(lengths.max(initial=0)) // 2 + 1):
        close = _distance(states[:, -1 - length], states[:, -1]) < _SAME
        lengths[(lengths > length) & (lengths % length == 0) & close] = length
    return lengths


class _Ends(NamedTuple):
    """By run: the states and ``of`` once a period, the cycle length or 0, and the exponent of runs with none."""

    states: Floats
    levels: Floats
    cycles: Indices
    exponents: Floats


class Strobe:
    """Runs are looked at after each of ``looks`` periods. If ``patient``, those still settling go on for longer."""

    def __init__(
        self,
        model: Model,
        name: str,
        of: str,
        period: float,
        looks: range,
        laws: Floats,
        *,
        starts: int,
        patient: bool,
        threads: int | None,
    ) -> None:
        self.model, self.name, self.of, self.period, self.looks = model, name, of, period, looks
        self.laws, self.starts, self.patient, self.threads = laws, starts, patient, threads
        graph, (node,) = model._system.observe([of], "--of")
        self.active = upstream(model, graph, node)
        self.map = PeriodMap(model, name, period, looks.start * period, self.active, laws, threads)
        self.failures: list[tuple[float, KermackError]] = []
        self._errors: dict[float, KermackError] = {}
        self.notes: dict[str, str] = {}

    def __call__(self, values: Floats) -> list[Attractor]:
        each = self.starts * len(self.looks) * (self.model._system.n_states + self.model._system.n_counts)
        size, found = max(min(_PIECE // each, 128), 1), []
        for first in range(0, len(values), size):
            with part(
                "Following the seasons", first / len(values), min(size, len(values) - first) / len(values)
            ):
                found += self._attractors(values[first : first + size])
        reached = {each.value for each in found}
        self.failures = [(value, error) for value, error in self._errors.items() if value not in reached]
        for value in sorted(reached & self._errors.keys())[:1]:
            self.notes["starts"] = (
                f"Some starts are left out. At {self.name} = {value:g}: {self._errors[value].message}."
            )
        return found

    def _run(self, times: Floats, values: Floats, initial: Floats | None) -> Batch:
        history = needs_history(self.model, self.of)
        runner = Runner(self.model, times, vary=[self.name], rtol=_RTOL, history=history, cycling=True)
        batch = runner.run(values, initial=initial, threads=self.threads)
        self.notes |= batch.warnings()
        for run in np.flatnonzero(~batch.ok).tolist():
            if values[run] not in self._errors:
                self._errors[float(values[run])] = batch.error(run)
        return batch

    def _starts(self, values: Floats) -> tuple[Floats, Floats]:
        """Each value that can be run, once for each start, and the starting states."""
        phases = np.arange(48) * (math.sqrt(5) - 1) / 2  # these fall evenly over the seasons
        pilot = self._run(np.append(0, phases + min(self.looks.start, 50)) * self.period, values, None)
        states = pilot.states[pilot.ok]
        others = scattered(self.model, states[:, 1:].mean(axis=1), self.laws, self.starts - 1)
        initial = np.concatenate([states[:, :1], others], axis=1)
        return values[pilot.ok].repeat(self.starts), initial.reshape(-1, states.shape[2])

    def _ends(self, values: Floats, initial: Floats, wait: int) -> _Ends:
        first = self.looks.start * wait
        batch = self._run(
            np.arange(first - 1, first + len(self.looks)).clip(0) * self.period, values, initial
        )
        states = batch.states[:, 1:] * ~(np.abs(batch.states[:, 1:]) < _UNDERFLOW)
        sizes = np.abs(states)
        falling = (np.diff(sizes, axis=1) <= 0).all(axis=1) & (sizes[:, -1] <= 0.99 * sizes[:, 0])
        states *= ~(falling & (sizes[:, -1] < _GONE * sizes[:, -1].sum(axis=1, keepdims=True)))[:, None]
        levels = batch.series_of(self.of)[:, 1:]
        if self.of in self.model._system.blocks:
            levels = states[:, :, self.model._system.states(self.of)].sum(axis=2)
        cycles, exponents = cycle_lengths(states[:, :, self.active]), np.full(len(values), np.nan)
        wandering = batch.ok & (cycles == 0)
        exponents[wandering] = self.map.along(values[wandering], states[wandering])
        # With nobody infected, a positive exponent is the growth that an infection would have: it is not chaos.
        if len(carriers := roles_of(self.model._system).carriers):
            cycles[~states[:, :, carriers].any(axis=(1, 2)) & (exponents * self.period > _CHAOS)] = 1
        return _Ends(states, levels, cycles, exponents)

    def _attractors(self, values: Floats) -> list[Attractor]:
        with part("", 0, 0.1):
            values, initial = self._starts(values)
        if not len(values):
            return []
        with part("", 0.1, 0.5):
            ends = self._ends(values, initial, 1)
        for step, wait in enumerate(_WAITS[1:] if self.patient else ()):
            slow = (
                (ends.cycles == 0)
                & ~(ends.exponents * self.period > _CHAOS)
                & ~np.isnan(ends.states[:, 0, 0])
            )
            if not slow.any():
                break
            with part("", 0.6 + 0.15 * step, 0.15):
                for whole, later in zip(ends, self._ends(values[slow], initial[slow], wait), strict=True):
                    whole[slow] = later
        groups = [
            group
            for first in range(0, len(values), self.starts)
            for group in self._grouped(ends, range(first, first + self.starts))
        ]
        with part("", 0.9, 0.1):
            return self._described(values, ends, groups)

    def _grouped(self, ends: _Ends, runs: range) -> list[list[int]]:
        """The runs of one value, by where they ended. Those with no cycle are together if their ranges overlap."""

        def together(a: int, b: int) -> bool:
            length = ends.cycles[a]
            one, other = ends.states[a][:, self.active], ends.states[b][:, self.active]
            if length != ends.cycles[b]:
                return False
            if length:
                return bool(_distance(one[-length:], other[-1]).min() < _SAME)
            return bool(
                ((one.min(axis=0) <= other.max(axis=0)) & (other.min(axis=0) <= one.max(axis=0))).all()
            )

        groups: list[list[int]] = []
        for run in runs:
            if not np.isnan(ends.states[run, 0, 0]):
                home = next((group for group in groups if together(group[0], run)), None)
                if home is None:
                    groups.append([run])
                else:
                    home.append(run)
        return groups

    def _described(self, values: Floats, ends: _Ends, groups: list[list[int]]) -> list[Attractor]:
        leaders = np.array([group[0] for group in groups], np.int64)
        exponents = np.array([ends.exponents[group].mean() for group in groups])
        troughs = np.empty(len(groups))
        for length in np.unique(ends.cycles[leaders]).tolist():
            chosen = ends.cycles[leaders] == length
            runs = leaders[chosen]
            if length:
                exponents[chosen] = self.map.around(values[runs], ends.states[runs], length)
            troughs[chosen] = self.map.troughs(values[runs], ends.states[runs, -length:], self.of)
        found = [
            Attractor(
                float(values[run]), length or None, exponent, trough, len(group), ends.levels[run, -length:]
            )
            for group, run, length, exponent, trough in zip(
                groups,
                leaders,
                ends.cycles[leaders].tolist(),
                exponents.tolist(),
                troughs.tolist(),
                strict=True,
            )
        ]
        # A start with no infection stays on a cycle that repels. It is shown only if nothing else was found.
        real = {each.value for each in found if not repels(each, self.period)}
        return [each for each in found if not (each.value in real and repels(each, self.period))]


def repels(attractor: Attractor, period: float) -> bool:
    return attractor.cycle is not None and attractor.lyapunov * period > _CHAOS


def chaotic(attractor: Attractor, period: float) -> bool:
    return attractor.cycle is None and attractor.lyapunov * period > _CHAOS
