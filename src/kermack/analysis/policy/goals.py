"""An objective and its constraints: expressions about a whole run, worked out for many plans at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.analysis.policy.uncertainty import Uncertainty
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.options import listed
from kermack.engines.running import Batch, Plan, Runner
from kermack.model.language import COMPARISONS, Expr, Formula, parse
from kermack.model.origin import Place

MAX_CONSTRAINTS = 100
_POINTS = 1000  # at which a peak is sought, before it is refined
_FIRINGS, _ORDER = 200, 4
_PIECE = 4_000_000


class Constraint(NamedTuple):
    """``sign`` times (left - right) may not be above 0; or with no sign, must be 0."""

    text: str
    left: Formula
    right: Formula
    sign: int


def read_goal(given: Any, option: str) -> Formula:
    if not isinstance(given, str):
        raise InputError(
            f"{option} is {given!r:.40}", "Give an expression, such as 'total(infection)' or 'peak(I)'."
        )
    formula = parse(given, Place(option))
    if formula.tree.kind == "chain" and formula.tree.words[0] in COMPARISONS:
        raise formula.error("is a comparison", "Give the quantity alone. A limit goes in --subject-to.")
    return formula


def read_constraints(given: Any) -> list[Constraint]:
    found = []
    for text in dict.fromkeys(listed(given, "--subject-to")):
        formula = parse(text, Place("--subject-to"))
        tree = formula.tree
        if tree.kind != "chain" or not set(tree.words) <= set(COMPARISONS) - {"!="}:
            raise formula.error(
                "is not a limit",
                "Write two sides with <=, >= or == between: 'peak(I) <= 0.1'. Give each limit its own --subject-to.",
            )
        for word, left, right in zip(tree.words, tree.args, tree.args[1:], strict=False):
            own = (
                f"{text[slice(*left.span)]} {word} {text[slice(*right.span)]}"
                if len(tree.words) > 1
                else text.strip()
            )
            if not any(left.names()) and left.kind == "number":  # the quantity comes first
                left, right, word = right, left, {"<": ">", ">": "<"}.get(word[0], "=")
            found.append(
                Constraint(
                    own,
                    formula._replace(tree=left),
                    formula._replace(tree=right),
                    {"<": 1, ">": -1, "=": 0}[word[0]],
                )
            )
    if len(found) > MAX_CONSTRAINTS:
        raise InputError(
            f"there are more than the limit of {MAX_CONSTRAINTS} constraints", "Join some with max(...)."
        )
    return found


def final_names(tree: Expr) -> Iterator[Expr]:
    """The names that stand for their value at the end: those outside peak(...), integral(...) and total(...)."""
    if tree.kind == "name":
        yield tree
    elif tree.kind != "call" or tree.words[0] not in ("peak", "integral", "total"):
        for arg in tree.args:
            yield from final_names(arg)


def heights(times: Floats, values: Floats, breaks: Floats) -> Floats:
    """By run, the highest that a series gets about each of its even ``times``.

    A smooth top is found by a parabola. At each of a run's ``breaks``, the series is carried on from either side.
    """
    last, runs, tops = len(times) - 1, np.arange(len(values))[:, None], values.copy()
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    top = np.nonzero((here >= before) & (here > after))
    tops[:, 1:-1][top] += (after[top] - before[top]) ** 2 / (8 * (2 * here[top] - before[top] - after[top]))
    places = np.sort((breaks - times[0]) / (times[1] - times[0]), axis=1)
    places = np.sort(np.where(np.diff(places, axis=1, prepend=-np.inf) > 1e-6, places, np.nan), axis=1)
    places, gaps = (
        np.nan_to_num(places, nan=-9),
        np.nan_to_num(np.diff(places, axis=1, prepend=0, append=last), nan=last),
    )
    under = np.ceil(places - 1e-7).astype(int) - 1  # a row at the very time shows what follows it
    known = (under >= 0) & (under < last)
    owners = np.broadcast_to(runs, under.shape)[known]
    for near in (under[known], under[known] + 1):
        tops[owners, near] = values[owners, near]
    for near, sign, room in ((under, -1, gaps[:, :-1]), (under + 1, 1, gaps[:, 1:])):
        gap, terms = (
            np.abs(places - near),
            np.array([values[runs, np.clip(near + sign * k, 0, last)] for k in range(_ORDER + 1)]),
        )
        carried, weight = terms[0].copy(), np.ones(gap.shape)
        for order in range(1, _ORDER + 1):  # Newton's backward differences, as far as the next break allows
            terms, weight = terms[:-1] - terms[1:], weight * (gap + order - 1) / order
            carried += np.where(gap + order < room - 1e-6, weight * terms[0], 0)
        np.maximum.at(tops, (owners, near[known]), carried[known])
    return tops


class Goals:
    """The ``formulas`` for a ``model`` whose ``vary`` are given, whose ``scheduled`` follow steps from ``knots``,
    and which is run for each draw of an uncertainty. ``peaks`` names those that the formulas read.
    """

    def __init__(
        self,
        plan: Plan,
        formulas: Sequence[Formula],
        unsure: Uncertainty,
        vary: Sequence[str] = (),
        scheduled: Sequence[str] = (),
        knots: Floats | None = None,
    ) -> None:
        model, until = plan.model._with_inputs(vary), float(plan.times[-1])
        self.unsure, self.threads, self.knots = unsure, plan.threads, np.zeros(0) if knots is None else knots
        summaries = model._system.goals(formulas)[2]
        self.peaks = [name for name, (kind, _) in summaries.items() if kind == "peak"]
        self.integrals = [name for name in summaries if name not in self.peaks]
        running = model._with_handles(
            unsure.handles(scheduled, [summaries[name][1] for name in self.integrals])
        )
        self.graph, self.nodes, _ = running._system.goals(formulas)
        self._within, self._series = running._system.observe([summaries[name][1] for name in self.peaks])
        corners = np.concatenate([self.knots, *(table[:, 0] for table in running._system.tables)])
        self._corners = np.unique(corners[(corners > 0) & (corners < until)])[:_POINTS]
        self._stepping, count = plan.method == "discrete", _POINTS if self.peaks else 1
        if self._stepping:
            times, start = (
                np.append(np.arange(0, until - 1e-9, plan.dt) if self.peaks else 0, until),
                np.floor(unsure.start / (plan.dt or 1)) * (plan.dt or 1),
            )
        else:  # with many steps, each has several points of its own
            times, start = (
                np.linspace(0, until, max(count, 8 * len(self._corners) * bool(self.peaks)) + 1),
                unsure.start,
            )
        self.runner = Runner(
            running, times, vary=[*vary, *unsure.inputs], start=start, method=plan.method, dt=plan.dt,
            rtol=None if self._stepping else plan.rtol or 1e-10, history=True, log=_FIRINGS * bool(self.peaks), effort=0.05,
        )  # fmt: skip

    def _heights(self, batch: Batch) -> Floats:
        """By run, peak and time."""
        found = np.array(batch.observe(self._within, self._series)).reshape(
            len(self.peaks), batch.runs, len(batch.times)
        )
        if self._stepping or not self.peaks:
            return found.swapaxes(0, 1)
        breaks = np.hstack([batch.firing_times(), np.tile(self._corners, (batch.runs, 1))])
        return np.stack([heights(batch.times, each, breaks) for each in found], axis=1)

    def run(self, values: Floats, table: Floats) -> Batch:
        """Each plan with each draw in turn."""
        draws = self.unsure.values
        given = np.hstack([values.repeat(len(draws), axis=0), np.tile(draws, (len(values), 1))])
        return self.runner.run(
            given, runs=len(given), steer=self.unsure.steer(self.knots, table), threads=self.threads
        )

    def __call__(self, values: Floats, table: Floats, tops: Floats | None = None) -> tuple[Floats, Floats]:
        """By plan and draw: each formula, and the heights of each peak over time. NaN where a run fails.

        The formulas read any ``tops`` that are numbers, by plan and peak, in place of the peaks themselves.
        """
        draws, runner = len(self.unsure.values), self.runner
        piece = max(_PIECE // (draws * len(runner.times) * runner.kernel.layout.columns), 1)
        tops = np.full((len(values), len(self.peaks)), np.nan) if tops is None else tops
        if len(values) > piece:
            parts = [
                self(*(each[first : first + piece] for each in (values, table, tops)))
                for first in range(0, len(values), piece)
            ]
            return np.concatenate([each[0] for each in parts]), np.concatenate([each[1] for each in parts])
        batch = self.run(values, table)
        arrays, found, tops = (
            batch.arrays([-1], graph=self.graph),
            self._heights(batch),
            tops.repeat(draws, axis=0),
        )
        known = dict(zip(self.peaks, np.where(np.isnan(tops), found.max(axis=2), tops).T, strict=True))
        arrays.inputs = {**arrays.inputs, **known, **{name: batch.total(name) for name in self.integrals}}
        results = np.column_stack(
            [np.broadcast_to(np.ravel(each), batch.runs) for each in arrays(self.nodes)]
        )
        results[~batch.ok] = np.nan
        return results.reshape(len(values), draws, -1), found.reshape(len(values), draws, *found.shape[1:])
