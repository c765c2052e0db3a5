"""A model document as TOML, laid out as people write it: one entry to a line."""

from __future__ import annotations

import re
from typing import Any

import tomli_w

from kermack.model.language.declarations import FORMAT, KEYS, SECTIONS
from kermack.tables.time import as_date


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(entries(value)) + " }"
    if isinstance(value, list):
        if value and isinstance(value[0], list | dict):
            return "[\n" + "".join(f"    {_value(row)},\n" for row in value) + "]"
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    if isinstance(value, str) and str(as_date(value)) == value:
        return value
    return tomli_w.dumps({"x": value})[4:-1]


def entries(table: dict[str, Any]) -> list[str]:
    """A ``key = value`` line for each entry."""
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items()]


def to_toml(document: dict[str, Any]) -> str:
    heading = {
        key: document[key] for key in KEYS if key in document and key not in (*SECTIONS, "interventions")
    }
    blocks = [entries({"format": FORMAT, **heading})]
    blocks += [[f"[{key}]", *entries(document[key])] for key in SECTIONS if document.get(key)]
    blocks += [["[[interventions]]", *entries(entry)] for entry in document.get("interventions", [])]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"
