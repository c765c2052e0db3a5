"""Adding up the rows that share a time, and the reasons to doubt such a sum."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kermack.base.arrays import Floats, Indices
from kermack.tables.cells import Ranges, as_counts, distinct, quoted
from kermack.tables.shapes.parsed import Parsed
from kermack.tables.shapes.selection import paired


class Column(NamedTuple):
    """A column's values, NaN where missing or a range; its ranges; and whether it holds whole counts."""

    values: Floats
    ranges: Ranges | None = None
    whole: bool = False

    def ends(self) -> Ranges:
        """The least and the most that each row can add to a sum."""
        if self.ranges is None:
            return self.values, self.values
        low, high = self.ranges
        if self.whole:
            low, high = as_counts(low, high)
        elif not (self.values < 0).any():
            low = np.where(np.isinf(low) & (high >= 0), 0.0, low)
        return np.where(np.isnan(low), self.values, low), np.where(np.isnan(high), self.values, high)


def summed(column: Column, starts: Indices) -> Column:
    """The sum of each run of rows. With a missing part it is missing, and otherwise with a range a range."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.add.reduceat(column.values, starts)
        if column.ranges is None:
            return Column(values)
        low, high = (np.add.reduceat(end, starts) for end in column.ends())
    alone = np.diff(starts, append=len(column.values)) == 1
    low, high = (
        np.where(alone, column.ranges[0][starts], low),
        np.where(alone, column.ranges[1][starts], high),
    )
    ranged = np.isnan(values) & (np.isfinite(low) | np.isfinite(high))
    return Column(values, (np.where(ranged, low, np.nan), np.where(ranged, high, np.nan)), column.whole)


def parting(parsed: Parsed, rows: Indices, groups: Indices) -> list[str]:
    """The columns of labels that differ within some group. The rows are in order of their groups."""
    together = groups[1:] == groups[:-1]

    def differs(name: str) -> bool:
        return bool((np.diff(parsed.labels[name][1][rows]) != 0)[together].any())

    if found := [name for name in parsed.label_names if differs(name)]:
        return found
    size = np.bincount(groups).max()  # a column of codes has no more values than a group has rows
    codes = [name for name in list(parsed.numbers)[:-1] if differs(name)]
    return [name for name in codes if len(np.unique(parsed.labels[name][1][rows])) <= size][:1]


def doubts_about_sum(parsed: Parsed, rows: Indices, starts: Indices, levels: Indices) -> list[str]:
    """Reasons why adding up the runs of rows may count people twice, or miss some."""
    doubts = []
    sizes = np.diff(starts, append=len(rows))
    fullest = np.zeros(levels.max() + 1, np.intp)
    np.maximum.at(fullest, levels[starts], sizes)
    if short := int((sizes < fullest[levels[starts]]).sum()):
        doubts.append(f"{short:,} of {len(sizes):,} sums have fewer rows than the fullest ({sizes.max():,}).")
    identity = groups = np.repeat(np.arange(len(sizes)), sizes)
    for name, cells in parsed.table.columns.items():
        dates = name in parsed.dates and name not in parsed.time_names
        if identity.max() + 1 == len(rows) and not dates:
            continue
        codes = (
            distinct(cells[rows])[1]
            if cells.dtype == object
            else np.unique(cells[rows], return_inverse=True)[1]
        )
        identity = paired(identity, codes)
        if dates and paired(groups, codes).max() > groups.max():
            doubts.append(
                f"The rows summed differ in the dates of {quoted(name)}. If those are revisions of one row, "
                'call the column "as_of" and give --as-of.'
            )
    if copies := len(rows) - int(identity.max()) - 1:
        doubts.append(f"{copies:,} of the rows summed are exact copies of others, so may count twice.")
    return doubts
