"""The levels of a long table, each as a series of its own."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.base.errors import InputError
from kermack.base.options import split_outside_brackets
from kermack.tables.cells import DataOptions, Ranges, column_named, limits, listed, matching
from kermack.tables.files import Table, unique_names
from kermack.tables.shapes.selection import Labels, in_order
from kermack.tables.shapes.series import Families
from kermack.tables.shapes.sums import Column


def by_names(options: DataOptions, known: Sequence[str]) -> list[str]:
    """The names that --by gives. Commas part them, unless a column has a comma in its name."""
    given = options.get("by") or []
    texts = [given] if isinstance(given, str) else given
    whole = [
        [text] if "," in text and matching(text, known) else split_outside_brackets(text, ",")
        for text in texts
    ]
    return [name for names in whole for name in names]


def by_columns(options: DataOptions, table: Table) -> tuple[str, ...]:
    """The columns that --by names."""
    names = by_names(options, list(table.columns))
    return tuple(dict.fromkeys(column_named(name, table.columns, table.name) for name in names))


class Levels:
    """The combinations of labels that some rows have, in the file's order. Without --by there is one."""

    def __init__(self, labels: Labels, by: Sequence[str], rows: Indices) -> None:
        self._by, self._file = by, labels.table.name
        self.codes = np.zeros(len(rows), np.intp)
        self.labels: list[tuple[str, ...]] = [()]
        if by:
            order = np.argsort(rows)
            firsts, self.codes[order] = in_order(labels.combined(by, rows[order]))
            self._check(len(firsts), 1)
            columns = [labels[name] for name in by]
            self.labels = [
                tuple(texts[codes[row]] for texts, codes in columns) for row in rows[order][firsts]
            ]

    def _check(self, series: int, times: int) -> None:
        if series > limits.MAX_COLUMNS or series * times > limits.MAX_CELLS:
            raise InputError(
                f"--by {listed(self._by)} gives {series:,} series, which is too many",
                "Choose a column with fewer labels, or keep some with --where.",
                file=self._file,
            )

    def spread(
        self, columns: dict[str, Column], times: Indices, levels: Indices, count: int, absent: float = np.nan
    ) -> tuple[dict[str, Floats], dict[str, Ranges], Families]:
        """A column of ``count`` rows for each level of each, from values at these ``times`` and ``levels``."""
        if self._by:
            self._check(len(columns) * len(self.labels), count)

        def grid(values: Floats) -> Floats:
            result = np.full((len(self.labels), count), absent)
            result[levels, times] = values
            return result

        titles = [f"{name}[{', '.join(level)}]" for name in columns for level in self.labels]
        names = iter(unique_names(titles) if self._by else columns)
        series: dict[str, Floats] = {}
        ranges: dict[str, Ranges] = {}
        families: Families = {}
        for name, column in columns.items():
            family = {level: next(names) for level in self.labels}
            series.update(zip(family.values(), grid(column.values), strict=True))
            if column.ranges:
                for title, low, high in zip(family.values(), *map(grid, column.ranges), strict=True):
                    if not np.isnan(low).all():
                        ranges[title] = low, high
            if self._by:
                families[name] = family
        return series, ranges, families
