"""Walks along the links between compartments."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping

Links = Mapping[str, Collection[str]]


def reach(links: Links, starts: Iterable[str], stops: Collection[str] = ()) -> set[str]:
    """All that lies one or more links from ``starts``, going to ``stops`` but not through them."""
    found: set[str] = set()
    pending = list(starts)
    while pending:
        fresh = set(links.get(pending.pop(), ())) - found
        found |= fresh
        pending += [name for name in fresh if name not in stops]
    return found


def linked(pairs: Iterable[tuple[str, str]]) -> dict[str, set[str]]:
    links: dict[str, set[str]] = {}
    for origin, end in pairs:
        links.setdefault(origin, set()).add(end)
    return links


def groups(names: Iterable[str], pairs: Collection[tuple[str, str]]) -> list[list[str]]:
    """The names, in order, divided into those that ``pairs`` join in either direction."""
    links = linked([*pairs, *((b, a) for a, b in pairs)])
    leaders: dict[str, str] = {}
    members: dict[str, list[str]] = {}
    for name in names:
        if name not in leaders:
            leaders |= dict.fromkeys({name, *reach(links, [name])}, name)
        members.setdefault(leaders[name], []).append(name)
    return list(members.values())
