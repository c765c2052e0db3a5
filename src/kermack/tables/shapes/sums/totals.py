"""Warnings for rows that are totals of other rows, with the --where that counts everyone once."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices
from kermack.tables.cells import TOTAL, listed, quoted, spread
from kermack.tables.shapes.parsed import Parsed
from kermack.tables.shapes.selection import in_order
from kermack.tables.shapes.sums.adding import Column, parting
from kermack.tables.shapes.sums.wholes import Panel

_MOST_COLUMNS = 20
_MOST_CELLS = 300_000  # of each column; a larger table is judged by some of its times
_MOST_LEVELS = 6  # as nation, region, county and district are four
_MOST_NAMED = 12


def totals_among(parsed: Parsed, rows: Indices, times: Indices, columns: dict[str, Column]) -> list[str]:
    """A warning for each label that is a total of others. ``times`` numbers the rows' times in order."""
    if not (names := parting(parsed, rows, times)):
        return []
    counts = [column for name, column in columns.items() if name not in (*names, *parsed.label_names)]
    with np.errstate(all="ignore"):
        return _Series(parsed, rows, times, names, counts[:_MOST_COLUMNS]).warnings()


class _Series:
    """The rows as a series for each combination of labels, in the file's order."""

    def __init__(
        self, parsed: Parsed, rows: Indices, times: Indices, names: list[str], columns: list[Column]
    ) -> None:
        order, series = np.argsort(rows), np.empty(len(rows), np.intp)
        firsts, series[order] = in_order(parsed.labels.combined(names, rows[order]))
        self.by = parsed.by
        self.texts = {name: parsed.labels[name][0] for name in names}
        self.codes = {name: parsed.labels[name][1][rows[order][firsts]] for name in names}
        sample = spread(int(times.max()) + 1, max(3, min(1000, _MOST_CELLS // len(firsts))))
        taken = np.isin(times, sample)
        cells = series[taken] * len(sample) + np.searchsorted(sample, times[taken])
        absent = np.bincount(cells, minlength=len(firsts) * len(sample)) == 0

        def grid(values: Floats) -> Floats:
            sums = np.bincount(cells, values[taken], len(absent))
            return np.where(absent, np.nan, sums).reshape(len(firsts), -1)

        self.panels = [Panel(*map(grid, column.ends())) for column in columns]

    def warnings(self) -> list[str]:
        """One for each column that has a total of the whole, or else one for totals of some rows."""
        warnings: list[str] = []
        reported: list[Flags] = []
        for name, codes in self.codes.items():
            if not (found := self._adding(name) or self._called(name)):
                continue
            level, what = found
            whole = codes == level
            if any(not (whole & ~other).any() for other in reported):
                continue  # the same rows, by their code and by their name
            reported.append(whole)
            other = "" if "level" in what else ", or repeat --where for each of the others"
            warnings.append(
                f"{quoted(self.texts[name][level])} in column {quoted(name)} {what}, so {self._effect(name)} "
                f"counts {'twice' if other else 'people more than once'}. Keep it alone with "
                f"{self._where(name, [level])}{other}."
            )
        return warnings or self._subtotals()

    def _effect(self, name: str) -> str:
        return "using every level" if name in self.by else "the sum"

    def _where(self, name: str, levels: list[int]) -> str:
        return " ".join(f"--where {quoted(f'{name}={self.texts[name][level]}')}" for level in levels)

    def _largest(self, name: str, panel: Panel) -> list[int]:
        """The labels with the largest sums. Of equal ones, that with the fewest series comes first."""
        members = np.bincount(self.codes[name])
        levels = np.flatnonzero(members)
        sizes = np.bincount(self.codes[name], panel.sizes)[levels]
        return list(levels[np.lexsort((members[levels], -sizes))[:_MOST_LEVELS]].tolist())

    def _adding(self, name: str) -> tuple[int, str] | None:
        """The label whose numbers show it to be a total of the whole, and what to say of it."""
        codes = self.codes[name]
        for panel in self.panels:
            levels = self._largest(name, panel)
            for level in sorted(levels, key=lambda level: np.count_nonzero(codes == level)):
                whole = codes == level
                size, others = int(whole.sum()), int((~whole).sum())
                if others < max(2, size):
                    continue
                if (excess := panel.excess(whole, ~whole, near=others > size)) is not None:
                    return level, f"{_is(excess)} the others"
                for finer in levels:  # a column that tells nations from regions
                    parts = codes == finer
                    if parts.sum() > size and (excess := panel.excess(whole, parts)) is not None:
                        return level, f"{_is(excess)} the level {quoted(self.texts[name][finer])}"
                if level == levels[0]:  # nations and regions that nothing tells apart
                    for copies in range(2, min(_MOST_LEVELS, others // size // 2 + 1)):
                        if (excess := panel.excess(whole, ~whole, copies)) is not None:
                            return level, f"{_is(excess)} each of {copies} levels among the others"
        return None

    def _called(self, name: str) -> tuple[int, str] | None:
        """The label that is called a total, unless its numbers show that it is a place."""
        codes = self.codes[name]
        for level in np.unique(codes).tolist():
            text = self.texts[name][level]
            if (TOTAL.match(text) or text == "World") and (
                "total" in text.lower()
                or not (self.panels and all(panel.too_small(codes == level) for panel in self.panels))
            ):
                return level, "looks like a total"
        return None

    def _subtotals(self) -> list[str]:
        """The warning for series that are the sum of only some others, as regions are among districts."""
        for panel in self.panels[:3]:
            groups = [
                codes == level for name, codes in self.codes.items() for level in self._largest(name, panel)
            ]
            if not (found := panel.subtotals([group for group in groups if group.sum() > 1])):
                continue
            whole, parts = next(iter(found.items()))
            name = max(self.codes, key=lambda name: len(np.unique(self.codes[name])))
            texts, codes = self.texts[name], self.codes[name]
            totals = np.isin(np.arange(len(codes)), list(found))
            remedy = self._keeping([~np.any(list(found.values()), axis=0), ~totals])
            return [
                f"{quoted(texts[codes[whole]])} in column {quoted(name)} is the sum of "
                f"{listed(texts[code] for code in codes[parts])}, so {self._effect(name)} counts twice. {remedy}"
            ]
        return []

    def _keeping(self, choices: list[Flags]) -> str:
        """How to keep one of these choices of series, with the fewest options."""
        ways = [
            (name, levels)
            for kept in choices
            for name, codes in self.codes.items()
            if np.array_equal(np.isin(codes, levels := np.unique(codes[kept]).tolist()), kept)
        ]
        if not ways:
            return "No --where parts such totals from the rest, so delete their rows."
        name, levels = min(ways, key=lambda way: len(way[1]))
        if len(levels) > _MOST_NAMED:
            return f"Repeat --where for each place that is no part of another, as in {self._where(name, levels[:2])}."
        return f"Count everyone once with {self._where(name, levels)}."


def _is(excess: float) -> str:
    if excess >= 0.02:
        return f"moves like a total, {excess:.0%} above the known sum of"
    return "is nearly the sum of" if excess else "is the sum of"
