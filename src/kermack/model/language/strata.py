"""The dimensions that divide a population, and the axes that values vary along.

With D dimensions, axis d is dimension d, and axis D + d is the second index of a matrix over it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError, suggest
from kermack.model.language import fields
from kermack.model.origin import Place

MAX_DIMENSIONS = 6
MAX_STRATA = 50_000

Axes = tuple[int, ...]
Selection = tuple[tuple[int, tuple[int, ...]], ...]  # (axis, its chosen levels), ascending by axis
Blame = Callable[[str, str], InputError]


class Strata:
    """Named dimensions and their levels. A model without strata has no dimension and one stratum."""

    def __init__(self, levels: Mapping[str, tuple[str, ...]]) -> None:
        self.levels = dict(levels)
        self.names = tuple(levels)
        self._places = [{level: i for i, level in enumerate(each)} for each in levels.values()]
        self.shape = tuple(map(len, levels.values()))
        self.size = math.prod(self.shape)
        self.rank = len(self.shape)
        self.axes: Axes = tuple(range(self.rank))

    def extent(self, axis: int) -> int:
        return self.shape[axis % self.rank]

    def extents(self, axes: Iterable[int]) -> tuple[int, ...]:
        return tuple(map(self.extent, axes))

    def count(self, axes: Iterable[int]) -> int:
        """How many elements a value with these axes has."""
        return math.prod(self.extents(axes))

    def padded(self, axes: Axes) -> tuple[int, ...]:
        """The shape of a value with these axes, with 1 for every axis it lacks."""
        return tuple(self.extent(axis) if axis in axes else 1 for axis in range(2 * self.rank))

    def labels(self, name: str, axes: Axes | None = None) -> list[str]:
        """The names of a value's elements, in storage order: ``I[0-19]``, ``I[20-39]``, ..."""
        dimensions = [self.names[axis % self.rank] for axis in (self.axes if axes is None else axes)]
        spelled = [[self._spelled(d, level) for level in self.levels[d]] for d in dimensions]
        return [str(fields.Target(name, levels)) for levels in itertools.product(*spelled)]

    def _spelled(self, dimension: str, level: str) -> str:
        shared = sum(level in places for places in self._places) > 1
        return f"{dimension}={level}" if shared else level

    def axis(self, name: str, blame: Blame) -> int:
        if name not in self.names:
            hint = suggest(name, self.names, "dimensions") if self.names else "Declare it under [strata]."
            raise blame(f'uses "{name}", which is not a dimension of the strata', hint)
        return self.names.index(name)

    def select(self, labels: Iterable[str], blame: Blame, axes: Axes = ()) -> Selection:
        """The levels that a subscript names. In a matrix, two labels of a dimension are row and column."""
        chosen: dict[int, list[int]] = {}
        for label in labels:
            axis, level = self._find(label, blame)
            if axis in chosen and axis + self.rank in axes:
                axis += self.rank
            chosen.setdefault(axis, []).append(level)
        return tuple((axis, tuple(sorted(set(levels)))) for axis, levels in sorted(chosen.items()))

    def _find(self, label: str, blame: Blame) -> tuple[int, int]:
        dimension, _, level = (part.strip() for part in label.rpartition("="))
        among = [self.axis(dimension, blame)] if dimension else self.axes
        holders = [axis for axis in among if level in self._places[axis]]
        if not holders:
            known = [known for axis in among for known in self.levels[self.names[axis]]]
            hint = suggest(level, known, "levels") if known else "The model has no [strata]; group with ( )."
            raise blame(f'uses "{level[:40]}", which is not a level of the strata', hint)
        if len(holders) > 1:
            raise blame(
                f'uses "{level}", a level of several dimensions', f"Write {self.names[holders[0]]}={level}."
            )
        return holders[0], self._places[holders[0]][level]

    def coordinates(self, axes: Axes) -> dict[int, Indices]:
        """For each axis, the level of every element of a value with these axes."""
        grid = np.indices(self.extents(axes), dtype=np.int64).reshape(len(axes), self.count(axes))
        return dict(zip(axes, grid, strict=True))

    def position(self, coordinates: Mapping[int, Indices], axes: Axes, count: int) -> Indices:
        """Where ``count`` elements with these coordinates lie in a value with ``axes``."""
        flat = np.zeros(count, np.int64)
        for axis in axes:
            flat = flat * self.extent(axis) + coordinates[axis]
        return flat


def read_strata(section: Any, place: Place) -> Strata:
    levels = {}
    if len(fields.table(section, place)) > MAX_DIMENSIONS:
        raise place.error(f"has more than the limit of {MAX_DIMENSIONS} dimensions", "Merge some of them.")
    for name, entry in section.items():
        here = place.at(name, f'dimension "{name}"')
        if fields.target(name, here).levels:
            raise here.error("is not a valid name", "Leave the brackets out.")
        if not isinstance(entry, list):
            entry = list(range(1, fields.whole(entry, here, MAX_STRATA) + 1))
        labels = tuple(str(x) if type(x) is int else fields.text(x, here).strip() for x in entry)
        if not labels or len(set(labels)) < len(labels):
            raise here.error("has no levels, or has one twice", "List each level once.")
        for label in labels:
            if not label or set(label) & set(",[]=") or label != label.strip("\"'"):
                raise here.error(
                    f'has the level "{label}"', "A level is not empty, and has none of , [ ] = or quotes."
                )
        levels[name] = labels
    strata = Strata(levels)
    if strata.size > MAX_STRATA:
        raise place.error(
            f"makes {strata.size:,} strata, over the limit of {MAX_STRATA:,}", "Use fewer levels."
        )
    return strata
