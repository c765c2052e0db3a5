"""What a fit minimises: -2 log-likelihood, with any penalty, at many points at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.engines.observing import NORMAL, Law
from kermack.inference.observing import Censored, Group, pooled_deviation
from kermack.inference.search.local import Local
from kermack.inference.search.problem import Problem, Read
from kermack.model.equations import LOGICAL

_FORWARD_STEP, _CENTRAL_STEP = 1e-6, 2e-5  # of a coordinate
_PIECE = 4_000_000

Penalty = Callable[[Floats, Any], Local]
"""Takes points, and which lanes of the search they belong to."""


class Objective:
    """``observed`` is one row of values, or a row for each lane. Through a ``lens``, which transforms them and the
    laws' centres alike, the objective is that of least squares.

    ``central`` differences take twice the runs, and can follow a much narrower valley.
    """

    walled = False
    """Whether it has a value everywhere, so that what stops a profile short is a limit of the model."""

    def __init__(
        self,
        problem: Problem,
        *,
        observed: Floats | None = None,
        lens: Callable[[Floats], Floats] | None = None,
        penalty: Penalty | None = None,
        central: bool = False,
    ) -> None:
        self.problem, self.space = problem, problem.space
        self.lens, self.penalty, self.central = lens, penalty, central
        self.groups, self.rows = problem.groups, problem.rows
        self.scorers: Sequence[Law | Censored] = (
            problem.scorers if observed is None else [group.law for group in self.groups]
        )
        observed = problem.seen.values if observed is None else observed
        self.observed = lens(observed) if lens else observed
        if lens:
            self.groups, self.rows, self.scorers = (
                [Group(NORMAL, range(0), None, True)],
                [slice(None)],
                [NORMAL],
            )
        self._spreads = list(
            itertools.accumulate((bool(g.spread) for g in self.groups), initial=self.space.used)
        )
        self.steps = np.full(self.space.used, _CENTRAL_STEP if central else _FORWARD_STEP)
        for index, each in enumerate(self.space.unknowns):
            if each.kind == "time" and problem.method == "discrete" and stepwise(each.name, problem):
                self.steps[index] = (
                    problem.expected.runner.dt / each.scale
                )  # less than a step changes nothing
        self._nudges = np.eye(self.space.used, len(self.space.names))

    def pulled(self, penalty: Penalty) -> Objective:
        """This objective with a penalty, which may make its valley narrow."""
        return Objective(self.problem, penalty=penalty, central=True)

    def read(self, points: Floats) -> Read:
        expected = self.problem.expected
        return [[self.lens(expected.centres(expected(points)))]] if self.lens else expected(points)

    def arguments(self, points: Floats, read: Read, observed: Floats | None = None) -> list[list[Any]]:
        """All those of each group's law."""
        observed, found = self.observed if observed is None else observed, []
        values = self.space.values(points) if self._spreads[-1] > self.space.used else points
        for group, rows, index, args in zip(self.groups, self.rows, self._spreads, read, strict=False):
            spread = (
                pooled_deviation(observed[..., rows], args[0])
                if group.pooled
                else values[:, index : index + 1]
            )
            found.append(group.arguments(args, spread))
        return found

    def log_densities(self, arguments: list[list[Any]], observed: Floats | None = None) -> Floats:
        """By point and row."""
        observed = self.observed if observed is None else observed
        parts = [
            scorer.log_density(observed[..., rows], *args)
            for scorer, rows, args in zip(self.scorers, self.rows, arguments, strict=True)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _score(self, arguments: list[list[Any]], observed: Floats | None = None) -> Floats:
        return np.asarray(np.fmin(-2 * np.add.reduce(self.log_densities(arguments, observed), 1), np.inf))

    def deviance(self, points: Floats) -> Floats:
        """-2 log-likelihood. It is infinite where the model cannot be run."""
        size, values = max(_PIECE // self.observed.shape[-1], 1), []
        for first in range(0, len(points), size):
            piece = points[first : first + size]
            values.append(self._score(self.arguments(piece, self.read(piece))))
        return np.concatenate(values)

    def value(self, points: Floats) -> Floats:
        """With the priors, where their mode is sought; but without the penalty."""
        priors = self.problem.penalty
        return self.deviance(points) - (2 * priors.log_densities(points).sum(axis=1) if priors else 0)

    def local(self, points: Floats, lanes: Any = slice(None)) -> Local:
        """The value, with its slope and Fisher's information from differences, in one batch of runs."""
        observed = self.observed[lanes] if self.observed.ndim > 1 else self.observed
        size = max(_PIECE // (observed.shape[-1] * (2 * self.space.used + 1)), 1)
        if len(points) <= size:
            found = self._local(points, observed)
        else:
            cuts = [slice(first, first + size) for first in range(0, len(points), size)]
            pieces = [self._local(points[c], observed[c] if observed.ndim > 1 else observed) for c in cuts]
            found = Local(*map(np.concatenate, zip(*pieces, strict=True)))
        for penalty in (self.problem.penalty and self.problem.penalty.penalty, self.penalty):
            if penalty:
                found = Local(*map(np.add, found, penalty(points, lanes)))
        return found

    def _differences(self, points: Floats) -> tuple[Read, Read]:
        """What is read, by point and row; and its derivatives by point, coordinate and row."""
        (count, width), used = points.shape, self.space.used
        room = self.space.high[:used] - points[:, :used]
        nudged = points[:, None].repeat(1 + used * (1 + self.central), axis=1)
        if self.central:
            ahead = np.minimum(self.steps, room)[:, :, None]
            behind = np.minimum(self.steps, points[:, :used] - self.space.low[:used])[:, :, None]
            nudged[:, used + 1 :] -= self._nudges * behind
        else:
            ahead = np.copysign(self.steps, room - self.steps)[:, :, None]
        nudged[:, 1 : used + 1] += self._nudges * ahead
        read = [
            [arg.reshape(count, nudged.shape[1], -1) for arg in args]
            for args in self.read(nudged.reshape(-1, width))
        ]

        def slopes(runs: Floats) -> Floats:
            if self.central:
                return np.asarray((runs[:, 1 : used + 1] - runs[:, used + 1 :]) / (ahead + behind))
            return np.asarray((runs[:, 1:] - runs[:, :1]) / ahead)

        return [[runs[:, 0] for runs in args] for args in read], [
            [slopes(runs) for runs in args] for args in read
        ]

    def _local(self, points: Floats, observed: Floats) -> Local:
        (count, width), used = points.shape, self.space.used
        read, derivatives = self._differences(points)
        arguments = self.arguments(points, read, observed)
        slope, curvature = np.zeros((count, width)), np.zeros((count, width, width))
        for index, group in enumerate(self.groups):
            scorer, y, args, jacobians = (
                self.scorers[index],
                observed[..., self.rows[index]],
                arguments[index],
                derivatives[index],
            )
            moving = [place for place, each in enumerate(jacobians) if len(jacobians) == 1 or each.any()]
            for weights, score, information in scorer.pulls(moving, y, args):
                jacobian = _combined(jacobians, weights)
                weighted = jacobian * _by_coordinate(information**0.5)
                if (
                    not np.vdot(weighted, weighted) < 1e200
                ):  # a run failed, or a value is out of all proportion
                    jacobian, weighted, score = (
                        np.where(np.abs(x) < 1e100, x, 0.0) for x in (jacobian, weighted, score)
                    )
                if getattr(score, "ndim", 0):
                    slope[:, :used] -= np.vecdot(jacobian, score[:, None])
                curvature[:, :used, :used] += weighted @ weighted.mT
            if group.spread:  # it is orthogonal to the centre, and changing it takes no run
                own, place = self._spreads[index], group.law.located
                for weights, score, information in scorer.pulls([place], y, args):
                    rate = np.broadcast_to(weights[place] * self.space.slopes(points)[:, [own]], score.shape)
                    slope[:, own] -= np.nan_to_num((rate * score).sum(axis=1), posinf=0, neginf=0)
                    curvature[:, own, own] += np.nan_to_num((rate * rate * information).sum(axis=1), posinf=0)
        return Local(self._score(arguments, observed), slope, curvature)


def _combined(jacobians: Sequence[Floats], weights: dict[int, Any]) -> Any:
    terms = [
        jacobians[place]
        if type(weight) is float and weight == 1
        else jacobians[place] * _by_coordinate(weight)
        for place, weight in weights.items()
    ]
    return sum(terms[1:], terms[0])


def _by_coordinate(values: Any) -> Any:
    return values[:, None] if getattr(values, "ndim", 0) == 2 else values


def stepwise(name: str, problem: Problem) -> bool:
    """Whether a moment counts only by the step that it falls in, as that of a switch does; a ramp's does not."""
    system, graph = problem.model._system, problem.model._system.graph
    if name not in system.start:
        return True
    timed = [
        node
        for each in system.triggers
        for node in (each.at, each.end, each.last, *each.later)
        if node is not None
    ]
    switches = [n for n, node in enumerate(graph.nodes) if node.op in LOGICAL or node.op == "floor"]
    return system.start[name] in graph.beneath(timed + switches)
