"""What reading and writing share: fresh names, units of time, and kermack's annotation."""

from __future__ import annotations

from collections.abc import Iterable

ANNOTATION = "urn:kermack:sbml:1"
SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
    "week": 7 * 86400.0,
    "month": 365.25 * 86400.0 / 12,
    "year": 365.25 * 86400.0,
}


class Names:
    """Hands out names that differ from each other and from those already ``taken``."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)
        self._tried: dict[str, int] = {}

    def fresh(self, wish: str) -> str:
        name = wish
        while name in self._taken:
            self._tried[wish] = self._tried.get(wish, 1) + 1
            name = f"{wish}_{self._tried[wish]}"
        self._taken.add(name)
        return name
