"""For each event of the jump process, what it changes and what must then be worked out again."""

from __future__ import annotations

from collections import Counter
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.base.errors import InputError
from kermack.compiler.frames import REDUCTIONS
from kermack.compiler.lowering import Program, layout
from kermack.compiler.stoichiometry import Stoichiometry
from kermack.engines.protocol import Layout, Variant
from kermack.model.equations import STATEFUL, Node
from kermack.model.language import Axes

MAX_ENTRIES = 30_000_000
_WORTH_KEEPING = 6  # operations


class Table(IntEnum):
    """The tables of a plan, which starts with where each of them does. Edges delimit rows."""

    TASK_EDGES, TASKS, CHANGE_EDGES, INDICES, AMOUNTS, CHANNELS, PRODUCT_EDGES, MATRIX, VECTOR = range(9)


class _Effect(NamedTuple):
    """A sparse matrix of elements by events. If ``exact``, it holds the changes themselves, which can cancel."""

    matrix: Any
    axes: Axes
    exact: bool


class Dependencies:
    """A *task* works out one element of a ``kept`` node or of a channel's rate.

    Row e of the tasks follows event e. Two more rows redo ``everything``, and what is ``timed``.
    """

    def __init__(self, program: Program, ceilings: list[int], summary: Layout, variant: Variant) -> None:
        self.program, self.ceilings, self.summary, self.variant = program, ceilings, summary, variant
        self.graph, self.strata = graph, strata = program.graph, program.strata
        self.flows = Stoichiometry(program, program.channels)
        self.everything, self.timed = self.flows.size, self.flows.size + 1
        roots = [*ceilings, *program.rates]
        self.order = [n for n in graph.beneath(roots, lambda n: not program.live(n)) if program.live(n)]
        uses = Counter(arg for n in self.order for arg in set(graph[n].args))
        operands = {arg for n in self.order if graph[n].op == "contract" for arg in graph[n].args}
        self.kept: list[int] = []
        work: dict[int, int] = {}
        for n in self.order:
            work[n] = 1 + sum(work.get(arg, 0) for arg in graph[n].args)
            shared = uses[n] > 1 and work[n] > _WORTH_KEEPING and not graph.reads(n, ["time"])
            if graph[n].args and (graph[n].op in REDUCTIONS or n in operands or shared):
                self.kept.append(n)
                work[n] = 1
        self.product_rows: dict[int, int] = {}
        rows = 0
        for n in self.kept:
            if graph[n].op == "contract":
                self.product_rows[n] = rows
                rows += strata.count(graph[n].axes)
        self._latest: tuple[bytes, Indices] | None = None

    def plan(self, rows: Floats) -> Indices:
        """The tables for runs with these input rows, whose matrices decide which strata meet."""
        patterns: dict[int, Any] = {}
        for node in self.product_rows:
            matrix = self.graph[node].args[0]
            size, first = self.strata.count(self.graph[matrix].axes), self.program.constants.get(matrix)
            patterns[node] = (
                np.ones(size, bool) if first is None else rows[:, first : first + size].any(axis=0)
            )
        key, latest = b"".join(pattern.tobytes() for pattern in patterns.values()), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._tables(patterns)
        return latest[1]

    def _positions(self, axes: Axes, coordinates: dict[int, Indices], count: int) -> Indices:
        return self.strata.position(coordinates, layout(self.strata, axes), count)

    def _grid(self, axes: Axes) -> tuple[dict[int, Indices], int]:
        count = self.strata.count(axes)
        _limit(count)
        return self.strata.coordinates(layout(self.strata, axes)), count

    def _spread(self, effect: _Effect, axes: Axes) -> Any:
        if effect.axes == axes:
            return effect.matrix
        _limit(effect.matrix.nnz * self.strata.count(axes) // effect.matrix.shape[0])
        return effect.matrix[self._positions(effect.axes, *self._grid(axes))]

    def _entries(self, node: Node, pattern: Flags) -> tuple[Indices, Indices, Indices]:
        """For each term of ``C @ x``: its element of the result, of C, and of x."""
        rank, (left, right) = self.strata.rank, (self.graph[arg].axes for arg in node.args)
        at, count = self._grid(tuple({*node.axes, *left}))
        met = {axis: at[axis + rank if axis + rank in left else axis] for axis in right}
        out, matrix, vector = (
            self._positions(*pair, count) for pair in ((node.axes, at), (left, at), (right, met))
        )
        order = np.flatnonzero(pattern[matrix])
        order = order[np.argsort(out[order], kind="stable")]
        return out[order], matrix[order], vector[order]

    def _changes(self) -> Any:
        """What each event adds to the state, the counts and the tracks."""
        from scipy import sparse

        system, size, parts = self.program.system, self.strata.size, []
        for channel, first in zip(self.flows.channels, self.flows.offsets, strict=True):
            for term in self.flows.counted(channel) if self.variant.counts else channel.terms:
                parts.append(
                    (np.full(len(term.index), term.change), term.index, first + np.arange(len(term.index)))
                )
        amounts, indices, events = map(np.concatenate, zip(*parts, strict=True))
        owners = np.repeat(
            np.arange(len(system.blocks)), [len(blocks) * size for blocks in system.blocks.values()]
        )
        people = indices < system.n_states
        owner, stratum = owners[indices[people]], indices[people] % size
        tracks = [owner, len(system.blocks) + owner * size + stratum][: self.variant.peaks]
        amounts, events = (np.concatenate([a, *[a[people]] * len(tracks)]) for a in (amounts, events))
        indices = np.concatenate([indices, *(self.summary.n_values + track for track in tracks)])
        shape = (self.summary.n_values + len(self.summary.tracks), self.flows.size)
        return _tidy(sparse.csr_array((amounts, (indices, events)), shape=shape))

    def _effects(
        self, changes: Any, products: dict[int, tuple[Indices, Indices, Indices]]
    ) -> dict[int, _Effect]:
        from scipy import sparse

        graph, size, effects = self.graph, self.strata.size, dict[int, _Effect]()

        def gathered(out: Indices, source: Indices, effect: _Effect, axes: Axes) -> Any:
            _limit(len(out) * (effect.matrix.nnz // effect.matrix.shape[0]) // 8)
            shape = (self.strata.count(axes), effect.matrix.shape[0])
            return sparse.csr_array((np.ones(len(out)), (out, source)), shape=shape) @ abs(effect.matrix)

        for n in (n for n in self.order if graph.reads(n, STATEFUL)):
            node = graph[n]
            found = [effects.get(arg) for arg in node.args]
            exact = node.op in ("add", "sub") and all(effect is None or effect.exact for effect in found)
            if node.op in STATEFUL:
                first = node.data * size + (self.program.system.n_states if node.op == "count" else 0)
                terms, exact = [changes[first : first + size]], True
            elif node.op == "contract":
                out, *sources = products[n]
                terms = [gathered(out, s, e, node.axes) for s, e in zip(sources, found, strict=True) if e]
            elif node.op == "sum" and found[0]:
                at, count = self._grid(found[0].axes)
                chosen = np.flatnonzero(
                    np.all([np.ones(count), *(np.isin(at[a], ls) for a, ls in node.data if a in at)], axis=0)
                )
                out, shape = (
                    self._positions(node.axes, at, count)[chosen],
                    (self.strata.count(node.axes), count),
                )
                exact = found[0].exact and all(axis in at for axis, _ in node.data)
                terms = [sparse.csr_array((np.ones(len(out)), (out, chosen)), shape=shape) @ found[0].matrix]
            else:
                signs = [1, -1 if node.op == "sub" else 1, 1]
                terms = [
                    self._spread(e, node.axes) * sign for e, sign in zip(found, signs, strict=False) if e
                ]
            terms = terms if exact else [abs(term).sign() for term in terms]
            effects[n] = _Effect(_tidy(sum(terms[1:], terms[0])), node.axes, exact)
        return effects

    def _tables(self, patterns: dict[int, Flags]) -> Indices:
        graph, flows = self.graph, self.flows
        products = {node: self._entries(graph[node], pattern) for node, pattern in patterns.items()}
        changes = self._changes()
        effects = self._effects(changes, products)
        kinds = [(n, graph[n].axes) for n in self.kept]
        kinds += [(n, channel.axes) for n, channel in zip(self.ceilings, flows.channels, strict=True)]
        rows, tasks = [], []
        for kind, (node, axes) in enumerate(kinds):
            every = (kind << 32) + np.arange(self.strata.count(axes))
            for row in (self.everything, self.timed) if graph.reads(node, ["time"]) else (self.everything,):
                rows.append(np.full(len(every), row))
                tasks.append(every)
            if node in effects and not graph.reads(node, ["time"]):
                entries = self._spread(effects[node], axes).tocoo()
                rows.append(entries.col)
                tasks.append(every[entries.row])
        _limit(sum(map(len, rows)))
        row_of, by_event = np.concatenate(rows), changes.tocsc()
        outs = [out + self.product_rows[node] for node, (out, _, _) in products.items()]
        n_outs = sum(self.strata.count(graph[node].axes) for node in products)
        nothing = np.zeros(0, np.int64)
        tables = [
            _edges(row_of, self.timed + 1),
            np.concatenate(tasks)[np.argsort(row_of, kind="stable")],
            by_event.indptr,
            by_event.indices,
            by_event.data,
            np.repeat(np.arange(len(flows.sizes)), flows.sizes),
            _edges(np.concatenate([nothing, *outs]), n_outs),
            *(np.concatenate([nothing, *(entries[i] for entries in products.values())]) for i in (1, 2)),
        ]
        starts = np.cumsum([len(Table), *map(len, tables[:-1])])
        return np.concatenate([starts, *tables]).astype(np.int64)


def _edges(rows: Indices, count: int) -> Indices:
    return np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=count))])


def _tidy(matrix: Any) -> Any:
    matrix.eliminate_zeros()
    return matrix


def _limit(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(
            f"this model's flows depend on each other in more than {MAX_ENTRIES:,} ways, the exact method's limit",
            "Use --method binomial.",
        )
