"""Timing two things in turn, so that a change in the machine's speed falls on both."""

import statistics
import time


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def in_turn(ours, peer, rounds=7, calls=1):
    """Median seconds a call for each, and the median ratio. Our first call, which compiles, is timed apart."""
    first, _ = timed(ours)
    peer()

    def each(work):
        return timed(lambda: [work() is None for _ in range(calls)])[0] / calls

    pairs = [(each(ours), each(peer)) for _ in range(rounds)]
    mine, theirs = (statistics.median(column) for column in zip(*pairs, strict=True))
    return {
        "ours": mine,
        "peer": theirs,
        "ratio": statistics.median(b / a for a, b in pairs),
        "compile": max(first - mine, 0),
    }


def per(figures, units):
    """The same figures for one of ``units`` runs or events."""
    return figures | {"ours": figures["ours"] / units, "peer": figures["peer"] / units}


def agree(what, error, most):
    if not error <= most:
        raise SystemExit(f"{what}: the answers differ by {error:.3g}, more than {most:.3g}")
    return float(error)
