"""Reading a request, none of which is trusted to have the right type."""

from __future__ import annotations

import base64
import re
from collections.abc import Collection
from typing import Any

import kermack as km
from kermack.web.messages import limits

_SURROGATE = re.compile("[\ud800-\udfff]")


class Fields:
    """A JSON object. A key that is absent, null or empty takes its default."""

    def __init__(self, given: Any, what: str = "the request") -> None:
        if not isinstance(given, dict):
            raise _wrong(what, "an object")
        self.given = {key: value for key, value in given.items() if value is not None and value != ""}

    def with_(self, changes: dict[str, Any]) -> Fields:
        return Fields(self.given | changes)

    def text(self, key: str, default: str = "", most: int = 2000) -> str:
        return _text(self.given.get(key, default), key, most)

    def choice(self, key: str, choices: Collection[str]) -> str:
        """One of ``choices``, by default the first."""
        value = self.text(key, next(iter(choices)))
        if value not in choices:
            raise _wrong(f'"{key}"', f"one of {', '.join(choices)}")
        return value

    def flag(self, key: str) -> bool:
        value = self.given.get(key, False)
        if not isinstance(value, bool):
            raise _wrong(f'"{key}"', "true or false")
        return value

    def number(self, key: str) -> float | None:
        return _number(self.given[key], key) if key in self.given else None

    def whole(self, key: str, default: int, least: int, most: int) -> int:
        value = self.number(key)
        if value is not None and (value % 1 or not least <= value <= most):
            raise km.InputError(f"{key} is {value:g}", f"Here, give a whole number from {least} to {most:,}.")
        return default if value is None else int(value)

    def values(self, key: str) -> dict[str, float | str]:
        """Names with a number or an expression each. Never a table, as that could name a file to read."""
        return {
            _text(name, key): _text(value, name) if isinstance(value, str) else _number(value, name)
            for name, value in self.part(key).given.items()
        }

    def texts(self, key: str, most: int = 1000) -> list[str]:
        return [_text(item, key) for item in self._list(key, most)]

    def part(self, key: str) -> Fields:
        return Fields(self.given.get(key, {}), f'"{key}"')

    def parts(self, key: str, most: int) -> list[Fields]:
        return [Fields(item, f'each of "{key}"') for item in self._list(key, most)]

    def content(self, key: str) -> bytes:
        """A file, which is sent in base 64."""
        value = self.given.get(key, "")
        try:
            raw = base64.b64decode(value, validate=True)
        except (TypeError, ValueError):
            raise _wrong(f'"{key}"', "a file in base 64") from None
        if len(raw) > limits.UPLOAD_BYTES:
            raise km.InputError(
                f"the file is over the explorer's limit of {limits.UPLOAD_BYTES / 1e6:g} MB",
                "The command line reads larger ones.",
            )
        return raw

    def _list(self, key: str, most: int) -> list[Any]:
        value = self.given.get(key, [])
        if not isinstance(value, list):
            raise _wrong(f'"{key}"', "a list")
        if len(value) > most:
            raise km.InputError(f"the explorer takes at most {most} {key}", "Remove some.")
        return value


def _text(value: Any, key: str, most: int = 2000) -> str:
    if not isinstance(value, str):
        raise _wrong(f'"{key:.40}"', "text")
    if len(value) > most:
        raise km.InputError(
            f"the {key:.40} is over the explorer's limit of {most:,} characters",
            "Shorten it, or use the command line.",
        )
    return _SURROGATE.sub("\ufffd", value)


def _number(value: Any, key: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
        raise km.InputError(
            f"{key:.40} is {value!r:.40}, which is not a number", "Give a number, such as 0.5."
        )
    return float(value)


def _wrong(what: str, wanted: str) -> km.InputError:
    return km.InputError(
        f"{what} should be {wanted}", "If the address was edited, remove what follows its #."
    )
