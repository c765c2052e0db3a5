"""Tables that hold each row as it was published on several dates."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Indices
from kermack.base.errors import InputError
from kermack.tables.cells import MISSING, DataOptions, Marks, Numbers, as_text, listed, quoted, spread, words
from kermack.tables.files import Table
from kermack.tables.shapes.selection import Labels, names_labels, paired
from kermack.tables.shapes.time_column import COUNT_WORDS, holds_dates, read_axis
from kermack.tables.time import Clock, Times, label

_CERTAIN = {"asof", "issue", "issued", "version", "vintage", "revision", "snapshot", "datenstand"}
_POSSIBLE = {"release", "released", "published", "publication", "update", "updated", "revised", "downloaded"}
_FILLER = {"date", "data", "last", "on", "at", "time", "timestamp"}
_REMARKS = {"status", "note", "notes", "comment", "comments", "flag", "provisional", "preliminary", "final"}
_REMARKS |= {"name", "remark", "remarks"}


def _stem(name: str) -> str:
    return "".join(word for word in words(name) if word not in _FILLER).removesuffix("date")


def is_certain(name: str) -> bool:
    """Whether a column's name means a revision and nothing else, as "as_of" does and "released" does not."""
    return _stem(name) in _CERTAIN


def revision_column(table: Table) -> str | None:
    """The column that may say when each row was published."""
    found = [
        name
        for name, cells in table.columns.items()
        if (stem := _stem(name)) in _CERTAIN | _POSSIBLE
        and (holds_dates(cells) or (stem in _CERTAIN and Numbers(cells[:1000]).numeric))
    ]
    return min(found, key=lambda name: (_stem(name) != "asof", not is_certain(name)), default=None)


class Revisions:
    """Which rows are revisions of one another, and when each was published.

    ``times`` is equal for rows of one time, and ``others`` are the columns that may tell such rows apart.
    Only the rows that are ``timed`` need a date of publication.
    """

    def __init__(
        self,
        labels: Labels,
        name: str,
        times: Indices,
        others: list[str],
        by: Sequence[str],
        options: DataOptions,
        timed: Flags | bool = True,
    ) -> None:
        self.name, self._timed = name, timed
        self._labels, self._table, self._options, self._times = labels, labels.table, options, times
        self._editions = labels[name][1]
        self._keys, self._remarks = self._keyed(others, by)

    def _keyed(self, others: list[str], by: Sequence[str]) -> tuple[Indices, list[str]]:
        """Each row's key: its time, its evident labels, and whatever else parts the rows of one revision.

        A status may change between revisions, so not every column of text belongs to the key.
        """
        samples = {name: self._table.columns[name][spread(len(self._times), 2000)] for name in others}
        numeric = [name for name in others if Numbers(samples[name], ranges=True).numeric]
        values = [name for name in numeric if not names_labels(name)]
        remarks = [name for name in others if _REMARKS & set(words(name)) or holds_dates(samples[name])]
        evident = [name for name in others if names_labels(name) and name not in remarks]
        texts = [name for name in others if name not in (*values, *evident, *remarks)]
        codes = [name for name in values[:-1] if not COUNT_WORDS & set(words(name))]
        keys = paired(self._times, self._labels.combined([*by, *evident], np.arange(len(self._times))))
        parted = paired(keys, self._editions).max()
        for name in (*texts, *remarks, *codes):
            if parted + 1 == len(keys):
                break
            finer = paired(keys, self._labels[name][1])
            if (more := paired(finer, self._editions).max()) > parted:
                keys, parted = finer, more
        return keys, [name for name in texts if paired(keys, self._labels[name][1]).max() > keys.max()]

    @functools.cached_property
    def _published(self) -> tuple[Times, Clock]:
        """When each row was published, and the clock that reads --as-of in the same way."""
        table, cells = self._table, self._table.columns[self.name]
        alone = Table(table.name, {self.name: cells}, table.lines)
        given: DataOptions = {
            "date_order": self._options.get("date_order"),
            "weeks": self._options.get("weeks"),
        }
        axis = read_axis(alone, [self.name], given, Marks([], ".", None), MISSING)
        undated = np.isnan(axis.times)
        if (bad := np.flatnonzero(undated & (self._timed | undated.all()))).size:
            raise InputError(
                f"{quoted(as_text(cells[bad[0]]))} in column {quoted(self.name)} is not a date",
                "Give every row the date of its revision.",
                file=table.name,
                line=int(table.lines[bad[0]]),
            )
        order, weeks = (axis.reader.order, axis.reader.weeks) if axis.reader else (None, None)
        stamps = np.where(undated, axis.times[~undated].min(), axis.times)
        return stamps, Clock(stamps[:1], order, weeks)

    def dates(self, rows: Indices) -> list[np.datetime64]:
        """The days on which the rows were published. One date throughout only says when the file was made."""
        if not self._editions.any() or not (is_certain(self.name) or self._differ(self._editions, rows)):
            return []
        stamps, clock = self._published
        return list(np.unique(stamps[rows].astype("datetime64[D]"))) if clock.dated else []

    def _differ(self, codes: Indices, rows: Indices) -> bool:
        """Whether any two of the rows have one key but different codes."""
        keys, last = self._keys[rows], np.empty(self._keys.max() + 1, np.intp)
        last[keys] = codes[rows]
        return bool((last[keys] != codes[rows]).any())

    def known(self, rows: Indices, as_of: object, notes: list[str], warnings: list[str]) -> Indices:
        """For each key, its latest row on or before ``as_of``. Without that, no key may have two."""
        if as_of is None:
            if self._differ(self._editions, rows):
                raise InputError(
                    f"is a table of revisions: it holds the same rows for several dates in {quoted(self.name)}",
                    f"Choose one with --as-of. The latest is --as-of {self._end(rows, np.max)}.",
                    file=self._table.name,
                )
            return rows
        stamps, clock = self._published
        last = clock.moment(as_of, "--as-of")
        known = rows[(stamps[rows].astype(last.dtype) if clock.dated else stamps[rows]) <= last]
        if not known.size:
            raise InputError(
                f"no row was known as of {label(last)}",
                f"The revisions run from {self._end(rows, np.min)} to {self._end(rows, np.max)}.",
                file=self._table.name,
            )
        if changing := [name for name in self._remarks if self._differ(self._labels[name][1], known)]:
            warnings.append(
                f"Rows that differ in {listed(changing)} are taken for revisions of one row. "
                "If they are separate series, give --by or --where."
            )
        keys, ages = self._keys[known], stamps[known].astype(float)
        latest = np.full(keys.max() + 1, -np.inf)
        np.maximum.at(latest, keys, ages)
        kept: Indices = known[ages == latest[keys]]
        notes.append(
            f"The rows are as known on {label(last)}; the latest are from {self._end(kept, np.max)}."
        )
        if self._overfull(known, kept):
            warnings.append(
                f"As of {label(last)}, some times have more rows than in any one revision. If a label was "
                f"changed, its rows count twice: keep one revision with --where {self.name}=DATE."
            )
        return kept

    def _overfull(self, known: Indices, kept: Indices) -> bool:
        """Whether a revision as full as any before it leaves older rows standing, as a renamed place would."""
        times, editions = self._times[kept], self._editions[kept]
        if paired(times, editions).max() + 1 == len(np.unique(times)):
            return False
        sizes = np.bincount(groups := paired(self._times[known], self._editions[known]))
        fullest = np.zeros(times.max() + 1, np.intp)
        np.maximum.at(fullest, self._times[known], sizes[groups])
        return bool(((np.bincount(times) > fullest) & (fullest > 1)).any())

    def _end(self, rows: Indices, which: Callable[[Times], Any]) -> str:
        stamps, clock = self._published
        end = which(stamps[rows])
        return label(end.astype("datetime64[D]") if clock.dated else end)
