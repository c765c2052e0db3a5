"""Choosing rows by what a column holds."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

import numpy as np

from kermack.base.arrays import Flags, Indices
from kermack.base.errors import InputError, suggest
from kermack.tables.cells import (
    as_text,
    column_named,
    distinct,
    label_key,
    listed,
    matching,
    number,
    quoted,
    words,
)
from kermack.tables.files import Table

Conditions = dict[str, list[str]]
_LABEL_WORDS = {
    "age", "ages", "agegroup", "agegrp", "alter", "altersgruppe", "edad", "sex", "gender", "group", "band",
    "location", "place", "region", "state", "county", "country", "province", "district", "city", "town",
    "area", "site", "ward", "geo", "fips", "zip", "postcode", "code", "id", "stratum", "level", "season",
    "target", "signal", "disease", "pathogen", "variant", "category",
}  # fmt: skip
_LABEL_DETAILS = {"name", "value", "type", "years", "yrs", "in", "range", "class", "case", "patient", "no"}
_FORM = "Write it as COLUMN=VALUE, such as --where country=Italy."


def conditions(where: object, table: Table) -> Conditions:
    """The values asked of each column. A column named twice may hold either value."""
    pairs: list[tuple[object, object]] = []
    if isinstance(where, Mapping):
        for name, values in where.items():
            several = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
            if not several:
                raise InputError(f"--where gives no value for {quoted(name)}", _FORM)
            pairs += [(name, value) for value in several]
    elif where is not None:
        for text in where if isinstance(where, list | tuple) else [where]:
            if not isinstance(text, str) or "=" not in text:
                raise InputError(f"--where cannot be {quoted(text)}", _FORM)
            cuts = [(text[:i].strip(), text[i + 1 :]) for i, c in enumerate(text[:1000]) if c == "="]
            name, value = next((cut for cut in cuts if matching(cut[0], table.columns)), text.split("=", 1))
            if name.endswith(("!", "<", ">")) and name not in table.columns:
                raise InputError(
                    "--where only tests for equality", _FORM + " For times, use --from and --to."
                )
            pairs.append((name, value))
    wanted: Conditions = {}
    for name, given in pairs:
        wanted.setdefault(column_named(name, table.columns, table.name), []).append(as_text(given))
    return wanted


class Labels:
    """The distinct labels of a table's columns, each found once. "North" and "north" are one label."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._found: dict[str, tuple[dict[str, int], list[str], Indices]] = {}

    def __getitem__(self, name: str) -> tuple[list[str], Indices]:
        """The labels as first written, and each row's index among them."""
        return self._column(name)[1:]

    def _column(self, name: str) -> tuple[dict[str, int], list[str], Indices]:
        if name not in self._found:
            texts, codes = distinct(self.table.columns[name])
            keys: dict[str, int] = {}
            merged = np.array([keys.setdefault(label_key(text), len(keys)) for text in texts])
            firsts = np.unique(merged, return_index=True)[1]
            self._found[name] = keys, [texts[i] for i in firsts], merged[codes]
        return self._found[name]

    def among(self, name: str, rows: Indices) -> list[str]:
        """The labels of some rows, in order of appearance."""
        texts, codes = self[name]
        return [texts[code] for code in codes[rows[in_order(codes[rows])[0]]]]

    def combined(self, names: Iterable[str], rows: Indices) -> Indices:
        """A number for each of the rows, which is equal where their labels in all these columns are."""
        codes = np.zeros(len(rows), np.intp)
        for name in names:
            codes = paired(codes, self[name][1][rows])
        return codes

    def holding(self, name: str, values: list[str]) -> Flags:
        """Which rows mean one of the values: the same label, or else the same number or the same words."""
        keys, texts, codes = self._column(name)
        chosen = np.zeros(len(texts), bool)
        for value in values:
            if (key := label_key(value)) in keys:
                chosen[keys[key]] = True
            else:
                chosen[[keys[label_key(text)] for text in _like(value, texts, name, self.table.name)]] = True
        return chosen[codes]


def paired(first: Indices, second: Indices) -> Indices:
    """A number from 0 for each distinct pair of codes."""
    return np.unique(first * (int(second.max(initial=0)) + 1) + second, return_inverse=True)[1]


def in_order(codes: Indices) -> tuple[Indices, Indices]:
    """Where each distinct code first appears, and the codes numbered again in that order."""
    _, firsts, inverse = np.unique(codes, return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[inverse]


def selected(labels: Labels, wanted: list[Conditions], notes: list[str]) -> Indices:
    """The rows that meet every condition."""
    keep = np.ones(len(labels.table.lines), bool)
    pairs = [pair for each in wanted for pair in each.items()]
    for name, values in pairs:
        keep &= labels.holding(name, values)
    asked = " and ".join(f"{quoted(name)} is {' or '.join(map(quoted, v))}" for name, v in pairs)
    if not keep.any():
        raise InputError(f"there is no row where {asked}", "Leave out one --where.", file=labels.table.name)
    if pairs:
        notes.append(f"Kept {np.count_nonzero(keep):,} of {len(keep):,} rows, where {asked}.")
    return np.flatnonzero(keep)


def _like(value: str, texts: list[str], name: str, file: str) -> list[str]:
    if not math.isnan(amount := number(value, ".")):
        found = [text for text in texts if number(text, ".") == amount]
    else:
        found = matching(value, texts)
    if not found:
        hint = suggest(value, [text[:200] for text in texts[:5000]], "values")
        if "," in value and all(matching(part, texts) for part in value.split(",")):
            hint = f"Repeat --where for each of {listed(value.split(','))}."
        raise InputError(f"no row has {quoted(value)} in column {quoted(name)}", hint, file=file)
    return found


def names_labels(name: str) -> bool:
    """Whether a column is called as labels are, such as "age" and "fips", even if they are numbers."""
    tokens = set(words(name))
    return bool(tokens & _LABEL_WORDS) and tokens <= _LABEL_WORDS | _LABEL_DETAILS
