"""Multiple shooting (Bock and Plitt 1984): each span between knots starts from a state of its own.

A long epidemic is too sensitive to its early days for a search to follow one run. Spans that need not meet until the end
are nearly linear in the logarithms, and a handful of runs gives the derivatives of them all.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import sparse

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.errors import InputError
from kermack.compiler.lowering import trigger_nodes
from kermack.engines.observing import places_in
from kermack.engines.running import Batch, Steer, Trace
from kermack.inference.search import Expectation, Knots, Objective, Problem, Read, Runs, stacked, steering_of
from kermack.model.hosts import roles_of

MAX_STATES = 400
_STEP = 1e-5
_PIECE = 2_000_000


class Guess(NamedTuple):
    """By run: a point of the unknowns, the ``logs`` of all walks end to end, and ``states`` by knot and coordinate.

    The state at the first knot is the model's own, and that entry is not used.
    """

    points: Floats
    logs: Floats
    states: Floats


class Linear(NamedTuple):
    """About one guess. Changes are of all states, then all logs, then the unknowns.

    ``rows`` has a sparse matrix for each argument of each group. ``spans`` has, by span and coordinate, how its end
    moves with its own state, the logs at its two knots and the unknowns; the ``gaps`` are what its end exceeds the
    next state by.
    """

    read: Read
    rows: list[list[Any]]
    spans: Floats
    gaps: Floats


class Spans(Trace):
    """Runs whose counts begin anew at each knot, and so are kept as what each interval adds."""

    def __init__(self, batch: Batch, knots: Floats, begun: Floats) -> None:
        super().__init__(batch.system, batch.times, batch.series, batch.inputs, batch.vary)
        self.source, first = batch, batch.system.n_states
        counts = batch.series[:, :, first : first + begun.shape[2]]
        before, places = (
            np.concatenate([counts[:, :1], counts[:, :-1]], axis=1),
            np.arange(len(batch.times))[places_in(batch.times, knots)],
        )
        inner = places < len(batch.times) - 1
        before[:, places[inner] + 1] = begun[:, inner]
        self.added = counts - before

    @property
    def failed(self) -> Flags | None:
        return cast(Batch, self.source).failed

    def _added(self, columns: slice) -> Floats:
        return self.added[:, :, columns.start - self.system.n_states : columns.stop - self.system.n_states]

    def counted(self, columns: slice, at: Any, since: Any) -> Floats:
        added, places = self._added(columns), np.arange(len(self.times))
        ends, begins = places[at], places[since]
        if (ends - begins == 1).all():
            return added[:, at]
        edges = np.column_stack([begins, ends]).ravel() + 1
        padded = np.concatenate([added, added[:, :1]], axis=1)
        return np.asarray(np.add.reduceat(padded, edges, axis=1)[:, ::2] * (ends > begins)[:, None])


class _Patched(Spans):
    """The first run, with every so many spans taken from another. Rows look back less far, so each sees one at most."""

    def __init__(self, whole: Spans, runs: Indices, taken: Flags) -> None:
        vars(self).update(vars(whole))
        self.others, self.taken = runs, taken[:, :, None]

    @property
    def runs(self) -> int:
        return len(self.others)

    @property
    def failed(self) -> None:
        return None

    def recorded(self, columns: slice, at: Any) -> Floats:
        own = self.series[:, :, columns][:, at]
        return np.where(self.taken[:, at], own[self.others], own[:1])

    def _added(self, columns: slice) -> Floats:
        own = super()._added(columns)
        return np.where(self.taken, own[self.others], own[:1])


class Shooting:
    """A state's coordinate is its logarithm if it is infected, and otherwise its share of the population."""

    def __init__(self, problem: Problem) -> None:
        assert problem.knots
        self.problem, self.knots, system = problem, problem.knots, problem.running._system
        roots = [channel.rate for channel in system.channels] + [
            n for t in system.triggers for n in trigger_nodes(t)
        ]
        graph = problem.graph
        nodes = graph.beneath([*roots, *(node for each in problem.measures for node in each.nodes)])
        totals = {system.counted[graph[n].data] for n in nodes if graph[n].op == "count"}
        counts = [
            system.n_states + np.arange(system.n_counts)[system.counts(name)] for name in sorted(totals)
        ]
        self.columns = np.concatenate([np.arange(system.n_states), *counts])
        if len(self.columns) > MAX_STATES:
            raise InputError(
                f"the model has {len(self.columns):,} states, over the limit of {MAX_STATES} for --drift",
                "Use fewer strata or stages.",
            )
        extra = np.zeros(len(self.columns) - system.n_states, bool)
        self.signed = np.append(system.signed_states(), extra)
        self.logged = np.append(roles_of(system).states(system.declared.infected), extra) & ~self.signed
        self.expected = self.expectation(problem.expected)
        first = self.expected.run(problem.space.first[None])
        self.scale = float(np.nan_to_num(np.abs(first.states[0, 0]).sum())) or problem.model.population or 1.0
        self.floor = 1e-15 * self.scale
        self.sizes = [len(own) for own in self.knots.own]
        self.spread = self._spread(self.knots)

    @staticmethod
    def _spread(knots: Knots) -> Any:
        """From the walks' own logs to those by knot and walk."""
        count = len(knots.walks)
        whole = sparse.block_diag([knots.spread(index) for index in range(count)], "csr")
        return whole[np.arange(whole.shape[0]).reshape(count, -1).T.ravel()]

    def expectation(self, like: Expectation) -> Expectation:
        """One whose runs are recorded at the knots too."""
        knots = self.knots.times[self.knots.times <= like.times[-1] + 1e-9]
        return Expectation(self.problem, like.series, also=np.append(like.times, knots), **like.running)

    def coordinates(self, values: Floats) -> Floats:
        return np.where(self.logged, np.log(np.abs(values) + self.floor), values / self.scale)

    def _values(self, states: Floats) -> Floats:
        values = np.where(self.logged, np.exp(np.minimum(states, 700)), states * self.scale)
        return np.where(self.signed, values, np.maximum(values, 0))

    def moved(self, guess: Guess, changes: Floats) -> Guess:
        """A guess for each row of changes. What may not be negative falls ever more slowly as it nears 0."""
        space, (states, logs) = self.problem.space, (guess.states[0].size, guess.logs.shape[1])
        steps = changes[:, :states].reshape(len(changes), *guess.states.shape[1:])
        held = np.maximum(guess.states, 1e-300)
        falling = (steps < -held / 2) & ~self.logged & ~self.signed
        slowed = held / 2 * np.exp(np.clip(2 * steps / held + 1, -30, 0))
        points = guess.points.repeat(len(changes), axis=0)
        points[:, : space.used] += changes[:, states + logs :]
        return Guess(
            space.clip(points),
            guess.logs + changes[:, states : states + logs],
            np.where(falling, slowed, guess.states + steps),
        )

    def run(
        self, expected: Expectation, guess: Guess, knots: Knots | None = None, nudges: Floats | None = None
    ) -> Runs:
        """Beyond the fitted knots, the runs go on unbroken. ``nudges`` are added to the logs at the spans' two ends."""
        problem, system, count = self.problem, self.problem.running._system, len(guess.points)
        knots, values = knots or self.knots, self.problem.space.values(guess.points)
        logs = ((self.spread if knots is self.knots else self._spread(knots)) @ guess.logs.T).T.reshape(
            count, len(knots.times), -1
        )
        ends = logs[:, :-1], logs[:, 1:]
        left, right = ends if nudges is None else (ends[0] + nudges[0], ends[1] + nudges[1])
        left, right = (np.minimum(each, problem.ceilings(values)[:, None] - 1e-9) for each in (left, right))
        first, inner = 1 + knots.still, slice(1 + knots.still, guess.states.shape[1])
        states = np.full((count, len(knots.times) - 1, system.n_states + system.n_counts), np.nan)
        states[:, inner] = 0
        states[:, inner, self.columns] = self._values(guess.states[:, first:])
        steer = Steer(
            knots.times[:-1], np.concatenate([steering_of(knots.times, left, right), states], axis=2)
        )
        batch = expected.runner.run(problem.settings(values), threads=problem.threads, steer=steer)
        trace = Spans(batch, knots.times[inner], states[:, inner, system.n_states :])
        return Runs(trace, {**batch.inputs, **problem.factors(values)}, problem.spreads(values))

    def linear(self, guess: Guess) -> Linear:
        problem, expected, used = self.problem, self.expected, self.problem.space.used
        (spans, size), walks = guess.states.shape[1:], len(self.sizes)
        local, count = size + 2 * walks, 1 + size + 2 * walks + used
        many = Guess(*(each.repeat(count, axis=0) for each in guess))
        steps = np.concatenate([np.where(self.logged, _STEP, _STEP / 100), np.full(2 * walks + used, _STEP)])
        steps[local:] = Objective(problem).steps.clip(_STEP)
        steps[local:] *= np.where(guess.points[0, :used] + steps[local:] > problem.space.high[:used], -1, 1)
        nudges = np.vstack([np.zeros(len(steps)), np.diag(steps)])
        many.states[:] += nudges[:, None, :size]
        many.points[:, :used] += nudges[:, local:]
        runs = self.run(expected, many, nudges=np.array(np.split(nudges[:, None, size:local], 2, axis=2)))
        trace = cast(Spans, runs.trace)
        read = expected.read(trace, runs.inputs)
        ends = self.coordinates(
            trace.series[:, places_in(trace.times, self.knots.times[1:])][:, :, self.columns]
        )
        moves = np.moveaxis((ends[1:] - ends[0]) / steps[:, None, None], 0, -1)
        gaps = ends[0, :-1] - guess.states[0, 1:]
        if self.knots.still:  # the first two spans are one, which starts from the model's own state
            moves[0], gaps[0] = 0, 0
        base = [[arg[:1] for arg in args] for args in read]
        if not (np.isfinite(moves).all() and all(np.isfinite(arg).all() for args in read for arg in args)):
            return Linear(base, [], moves, np.full_like(gaps, np.nan))
        blocks = self._local_rows(
            trace,
            {name: x[:1] if np.ndim(x) == 1 else x for name, x in runs.inputs.items()},
            base,
            steps[:local],
        )
        rows = [
            [
                sparse.hstack(
                    [
                        own[:, : spans * size],
                        own[:, spans * size :] @ self.spread,
                        ((arg[1 + local :] - arg[0]) / steps[local:, None]).T,
                    ],
                    "csr",
                )
                for own, arg in zip(owns, args, strict=True)
            ]
            for owns, args in zip(blocks, read, strict=True)
        ]
        return Linear(base, rows, moves, gaps)

    def _local_rows(
        self, trace: Spans, inputs: Mapping[str, Any], base: Read, steps: Floats
    ) -> list[list[Any]]:
        """How each row moves with the states and with the logs at each knot."""
        problem, expected, times = self.problem, self.expected, self.knots.times
        spans, walks, local = len(times) - 1, len(self.sizes), len(steps)
        size = local - 2 * walks

        def span_of(moments: Floats) -> Indices:
            return np.asarray(
                np.clip(times.searchsorted(moments - 1e-9 * (1 + np.abs(moments))) - 1, 0, spans - 1)
            )

        last = np.concatenate([span_of(each.rows.end) for each in expected.readings])
        single = _Patched(trace, np.zeros(1, int), np.zeros((1, len(trace.times)), bool))
        first = np.concatenate(
            [
                span_of(each.rows.end - each.reach(single, inputs) + 1e-6 * problem.line.spacing)
                for each in expected.readings
            ]
        )
        if problem.delayed:  # the polynomial of a row's last cell reads to that cell's end
            last = np.concatenate(
                [
                    span_of(each.rows.end + expected.observer.grid.step * (1 - 1e-6))
                    for each in expected.readings
                ]
            )
        colours = min(int(np.maximum(last - first, 0).max()) + 1, spans)
        direction, colour = np.divmod(np.arange(local * colours), colours)
        piece, reads = max(_PIECE // (len(trace.times) * trace.system.strata.size), 1), []
        for some in (slice(start, start + piece) for start in range(0, len(colour), piece)):
            taken = span_of(trace.times) % colours == colour[some, None]
            reads.append(expected.read(_Patched(trace, 1 + direction[some], taken), inputs))
        span = last - (last - colour[:, None]) % colours
        knot, walk = np.divmod(direction - size, walks)
        column = np.where(
            (direction < size)[:, None],
            span * size + direction[:, None],
            spans * size + (span + knot[:, None]) * walks + walk[:, None],
        )
        found = []
        for rows, changed, args in zip(problem.rows, stacked(reads), base, strict=True):
            slopes = [
                (after - before) / steps[direction, None] for after, before in zip(changed, args, strict=True)
            ]
            kept = [
                np.nonzero((span[:, rows] >= 0) & (np.abs(each) > 1e-11 * np.abs(arg)))
                for each, arg in zip(slopes, args, strict=True)
            ]
            shape = args[0].shape[1], spans * size + (spans + 1) * walks
            found.append(
                [
                    sparse.csr_array((each[at], (at[1], column[:, rows][at])), shape)
                    for each, at in zip(slopes, kept, strict=True)
                ]
            )
        return found
