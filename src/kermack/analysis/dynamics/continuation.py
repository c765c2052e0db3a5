"""Equilibria followed along a parameter, and the bifurcations at which they meet or change their stability."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.analysis.equilibria import Rest, rests
from kermack.base.arrays import Floats
from kermack.base.errors import KermackError
from kermack.base.progress import part
from kermack.model.equations import Arrays
from kermack.model.model import Model

_MOST_CHANGES = 40  # that are located
_PRECISION = 3e-7  # of a bifurcation, as a share of its value
_CLEAR = 1e-3  # of the spacing: this far past a bifurcation, the equilibria can be told apart again


class Branch(NamedTuple):
    """A stretch of equilibria of one ``kind`` that are all ``stable``, all not, or all neutral (None)."""

    kind: str
    stable: bool | None
    values: Floats
    levels: Floats


class Change(NamedTuple):
    """A bifurcation: "transcritical", "fold", "Hopf" or "other", at this ``value`` and ``level``."""

    kind: str
    value: float
    level: float


class _Sample(NamedTuple):
    value: float
    found: list[Rest]
    levels: list[float]

    @property
    def pattern(self) -> list[tuple[str, int, tuple[str, ...]]]:
        return sorted((each.kind, each.growing, each.present) for each in self.found)


def _pairs(before: _Sample, after: _Sample) -> dict[int, int]:
    """For each equilibrium that goes on, the one that it was."""
    from scipy.optimize import linear_sum_assignment

    if not before.found or not after.found:
        return {}
    scale = np.abs([each.state for each in before.found + after.found]).max(axis=0) + 1e-300
    costs = np.array(
        [
            [
                np.abs((a.state - b.state) / scale).mean()
                + 10 * (a.kind != b.kind)
                + (a.present != b.present)
                + 0.1 * np.any((a.state == 0) != (b.state == 0))
                + 0.1 * (a.growing != b.growing)
                for a in before.found
            ]
            for b in after.found
        ]
    )
    return {
        int(new): int(old)
        for new, old in zip(*linear_sum_assignment(costs), strict=True)
        if costs[new, old] < 10
    }


def _classified(before: _Sample, after: _Sample) -> tuple[str, float]:
    """The kind and the level of the bifurcation between two close samples."""
    pairs = _pairs(before, after)
    loose = [level for i, level in enumerate(before.levels) if i not in pairs.values()]
    loose += [level for i, level in enumerate(after.levels) if i not in pairs]
    for new, old in pairs.items():
        if turned := abs(after.found[new].growing - before.found[old].growing):
            eigenvalues = before.found[old].eigenvalues
            crossing = eigenvalues[np.abs(eigenvalues.real).argmin()]
            circling = turned == 2 and not loose and abs(crossing.imag) > abs(crossing.real)
            return "Hopf" if circling else "transcritical" if turned == 1 else "other", before.levels[old]
    return "fold" if len(loose) == 2 else "other", float(np.mean(loose or before.levels))


class Continuation:
    """Every equilibrium is found afresh at each value, so that branches which touch no other are not missed."""

    def __init__(self, model: Model, name: str, of: str) -> None:
        self.model, self.name = model._with_inputs([name]), name
        self.of = of
        self.failures: list[tuple[float, KermackError]] = []
        self.notes: dict[str, None] = {}

    def _sample(self, value: float) -> _Sample:
        model = self.model.set({self.name: value})
        found, notes = rests(model)
        self.notes |= dict.fromkeys(notes)
        graph, nodes = model._system.observe([self.of], "--of")
        arrays = (
            Arrays(model._system, model._inputs, 0.0, each.shown[:, None], graph=graph) for each in found
        )
        return _Sample(value, found, [float(np.ravel(each(nodes)[0])[0]) for each in arrays])

    def _last_like(self, left: _Sample, right: float) -> tuple[list[_Sample], float]:
        """By bisection: samples up to the last with the pattern of ``left``, and the value at which it ends."""
        kept, least = [left], 1e-3 * (right - left.value)
        while right - kept[-1].value > _PRECISION * max(abs(right), least):
            middle = self._sample((kept[-1].value + right) / 2)
            if middle.pattern == left.pattern:
                kept.append(middle)
            else:
                right = middle.value
        return kept[1:], (kept[-1].value + right) / 2

    def __call__(self, values: Floats) -> tuple[list[Branch], list[Change]]:
        samples: list[_Sample] = []
        changes: dict[int, Change] = {}  # by the index of the sample that follows
        for done, value in enumerate(values.tolist()):
            with part("Following the equilibria", done / len(values)):
                try:
                    if not samples or value > samples[-1].value:
                        self._advance(samples, changes, self._sample(value), float(values[-1]))
                except KermackError as error:
                    self.failures.append((value, error))
        return _joined(samples, changes), list(changes.values())

    def _advance(self, samples: list[_Sample], changes: dict[int, Change], goal: _Sample, end: float) -> None:
        """Add ``goal``, after locating each bifurcation on the way to it."""
        spacing = goal.value - samples[-1].value if samples else 0.0
        while samples and samples[-1].value < goal.value and samples[-1].pattern != goal.pattern:
            if len(changes) >= _MOST_CHANGES:
                self.notes[f"Only the first {_MOST_CHANGES} bifurcations are located."] = None
                break
            left = samples[-1]
            closer, value = self._last_like(left, goal.value)
            samples += closer
            beyond = self._sample(min(value + _CLEAR * spacing, end))
            # At the very ends of the range, a pattern can differ without any change of a branch.
            if beyond.pattern != left.pattern and (closer or len(samples) > 1) and beyond.value < end:
                kind, level = _classified(samples[-1], beyond)
                changes[len(samples)] = Change(kind, float(f"{value:.7g}"), level)
            samples.append(beyond)
            for share in (0.05, 0.3):  # a branch leaves a fold steeply
                if value + share * spacing < goal.value:
                    step = self._sample(value + share * spacing)
                    samples += [step] * (step.pattern == beyond.pattern)
        if not samples or samples[-1].value < goal.value:
            samples.append(goal)


def _joined(samples: list[_Sample], changes: dict[int, Change]) -> list[Branch]:
    """Chain the equilibria into stretches. Those that begin or end at a bifurcation reach right up to it."""
    stretches: list[list[tuple[float, float, Rest | None]]] = []
    going: dict[int, list[tuple[float, float, Rest | None]]] = {}
    for index, sample in enumerate(samples):
        pairs = _pairs(samples[index - 1], sample) if index else {}
        change = changes.get(index)
        meeting = [(change.value, change.level, None)] if change and change.kind != "other" else []
        before, going = going, {}
        for i, (each, level) in enumerate(zip(sample.found, sample.levels, strict=True)):
            if i in pairs and bool(samples[index - 1].found[pairs[i]].growing) == bool(each.growing):
                going[i] = before.pop(pairs[i])
            else:
                going[i] = [*meeting]
                stretches.append(going[i])
            going[i].append((sample.value, level, each))
        for points in before.values():
            points += meeting
    branches = []
    for points in stretches:
        members = [each for _, _, each in points if each]
        stable = None if all(each.stability == "neutral" for each in members) else not members[0].growing
        branches.append(Branch(members[0].kind, stable, *np.array([point[:2] for point in points]).T))
    return branches
