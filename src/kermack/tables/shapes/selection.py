"""Choosing rows by what a column holds."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from kermack.base.arrays import Indices
from kermack.base.errors import InputError, suggest
from kermack.tables.cells import as_text, column_named, distinct, listed, matching, number, quoted
from kermack.tables.files import Table

Conditions = dict[str, list[str]]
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


def selected(table: Table, wanted: Conditions) -> Indices:
    """The rows that meet every condition."""
    keep = np.ones(len(table.lines), bool)
    for name, values in wanted.items():
        texts, codes = distinct(table.columns[name])
        found = {text for value in values for text in _equal(value, texts, name, table.name)}
        keep &= np.array([text in found for text in texts])[codes]
    asked = " and ".join(f"{quoted(name)} is {' or '.join(map(quoted, v))}" for name, v in wanted.items())
    if not keep.any():
        raise InputError(f"there is no row where {asked}", "Leave out one --where.", file=table.name)
    if wanted:
        table.notes.append(f"Kept {keep.sum():,} of {len(keep):,} rows, where {asked}.")
    return np.flatnonzero(keep)


def _equal(value: str, texts: list[str], name: str, file: str) -> list[str]:
    """The cells that mean ``value``: the same number, or the same text in any case and spacing."""
    if not math.isnan(amount := number(value, ".")):
        found = [value] if value in texts else [text for text in texts if number(text, ".") == amount]
    else:
        found = [text for text in texts if text.casefold() == value.casefold()] or matching(value, texts)
    if not found:
        hint = suggest(value, [text[:200] for text in texts[:5000]], "values")
        if "," in value and all(matching(part, texts) for part in value.split(",")):
            hint = f"Repeat --where for each of {listed(value.split(','))}."
        raise InputError(f"no row has {quoted(value)} in column {quoted(name)}", hint, file=file)
    return found
