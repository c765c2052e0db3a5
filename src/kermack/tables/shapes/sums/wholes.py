"""Telling from the numbers alone whether some series are the total of others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from kermack.base.arrays import Flags, Floats, Indices

_NEARLY = 0.02  # rounding, or a few cases that belong to no region
_UNASSIGNED = 0.3  # the most by which a total exceeds its parts, if all are known
_CERTAIN = 14.0  # of evidence: a chance of about one in a million
_MOST_TOTALS = 60
_MOST_SOLVED = 150


class Panel:
    """One column's least and greatest values, with a row for each series and NaN where it has none."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self.unknown = ~(np.isfinite(low) & np.isfinite(high))
        self.low = np.where(np.isfinite(low), low, 0.0)
        self.high = np.where(self.unknown, self.low, high)
        self.middle = (self.low + self.high) / 2
        self.sizes = self.middle.sum(axis=1)

    def excess(self, whole: Flags, parts: Flags, copies: int = 1, near: bool = True) -> float | None:
        """The share by which ``whole`` exceeds ``parts`` if it is their total: 0 if exactly, None if it is not.

        The parts may count everyone ``copies`` times, as regions and their districts do twice.
        """
        size, rest = self.sizes[whole].sum(), self.sizes[parts].sum() / copies
        if not rest / 3 <= size <= 4 * rest:
            return None
        total = self.low[whole].sum(axis=0)
        least, most = self.low[parts].sum(axis=0) / copies, self.high[parts].sum(axis=0) / copies
        gaps, count = self.unknown[parts].sum(axis=0), int(parts.sum())
        telling = ~self.unknown[whole].all(axis=0) & (total == self.high[whole].sum(axis=0))
        telling &= (total + least > 0) & (most - least <= total / 2) & (count - gaps > 1)
        if total[telling].sum() < 10:
            return None
        miss = np.maximum(least - total, total - most)
        exact = miss <= 1e-9 * total
        plain = copies == 1 and count + whole.sum() == len(whole) and whole.sum() < count
        if exact[telling].mean() >= 0.9 and (plain or _evidence(total[telling & exact]) >= _CERTAIN / 2):
            return 0.0
        if (total >= (1 - _NEARLY) * least)[telling].mean() < 0.9:
            return None
        complete = telling & (gaps == 0) & ~self.unknown[whole].any(axis=0)
        if _evidence(total[complete & exact]) >= (5 if plain else 10) and exact[complete].mean() >= 0.9:
            return 0.0
        for times in (complete, telling) if near else ():
            if times.sum() < 3 or least[times].sum() <= 0:
                continue
            values = self.middle[parts][:, times]
            ratio = total[times].sum() / values.sum()
            share = float(ratio * copies - 1)
            scatter, usual = _scatter(total[times], values.sum(axis=0)), _usual_scatter(values)
            close = plain and (miss <= _NEARLY * total)[times].mean() >= 0.8
            if close and scatter[0] <= 0.1 * max(usual[0], 1):
                return share
            if share > _UNASSIGNED + 1.5 * (gaps[times] / (count - gaps[times])).mean():
                continue
            # Even a place with no noise of its own scatters by ratio / (1 + ratio), from that of the parts.
            if (usual > 0).all() and (relative := (scatter / usual).max()) <= 0.5 * ratio / (1 + ratio):
                chance = (relative * np.exp(1 - relative)) ** ((times.sum() - 1) / 2)  # Chernoff's bound
                if chance <= (1e-3 if plain else 1e-5):
                    return share
        return None

    def too_small(self, whole: Flags) -> bool:
        """Whether some series are mostly under half of the others, and so cannot be their total."""
        given = ~self.unknown[whole].all(axis=0)
        short = self.high[whole].sum(axis=0) < self.low[~whole].sum(axis=0) / 2
        return bool(short[given].sum() > given.sum() / 2)

    def subtotals(self, groups: Sequence[Flags]) -> dict[int, Flags]:
        """The series that are exactly the sum of some others, largest first, each with its parts."""
        known = ~self.unknown & (self.low == self.high)
        times = known[known.any(axis=1)].all(axis=0)
        values = self.low[:, times]
        found: dict[int, Flags] = {}
        sizes = values.sum(axis=1)
        for whole in np.argsort(-sizes, kind="stable")[:_MOST_TOTALS].tolist():
            total = values[whole]
            if _evidence(total) < _CERTAIN:
                continue
            for parts in _possible_parts(values, sizes, whole, groups):
                if (
                    not parts[whole]
                    and np.isclose(sizes[parts].sum(), sizes[whole], rtol=1e-9)
                    and np.allclose(values[parts].sum(axis=0), total, rtol=1e-9)
                    and np.count_nonzero(sizes[parts]) > 1
                ):
                    found[whole] = found.get(whole, parts) | parts
        return found


def _possible_parts(values: Floats, sizes: Floats, whole: int, groups: Sequence[Flags]) -> Iterator[Flags]:
    """Series that share a label, that stand just under or over ``whole``, or that least squares picks."""
    index = np.arange(len(sizes))
    for group in groups:
        yield group & (index != whole)
    for run in (index[whole + 1 :], index[:whole][::-1]):
        for end in np.flatnonzero(np.isclose(np.cumsum(sizes[run]), sizes[whole], rtol=1e-9))[:1]:
            yield np.isin(index, run[: end + 1])
    smaller = np.flatnonzero((sizes > 0) & (sizes < sizes[whole]) & (values <= values[whole]).all(axis=1))
    if 1 < len(smaller) <= _MOST_SOLVED and (basis := _independent(values, smaller)):
        weights = np.linalg.lstsq(values[basis].T, values[whole], rcond=None)[0]
        yield np.isin(index, np.array(basis)[weights > 0.5])


def _independent(values: Floats, among: Indices) -> list[int]:
    """The series that are no combination of smaller ones. There are none if the times are too few to tell."""
    among = among[np.argsort(values[among].sum(axis=1))]
    axes, basis = np.empty((0, values.shape[1])), []
    for series in among.tolist():
        rest = values[series] - (axes @ values[series]) @ axes
        if (length := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(values[series]):
            axes = np.vstack([axes, rest / length])
            basis.append(series)
    return basis if len(basis) + 2 <= values.shape[1] else []


def _evidence(totals: Floats) -> float:
    """Minus the log of the chance that other counts hit all these. A repeated value counts once."""
    return float(np.log(4 * np.pi * np.unique(totals[totals >= 1])).sum() / 2)


def _scatter(one: Floats, other: Floats) -> Floats:
    """How far series stray from a fixed ratio, and how far that jumps between times: 1 for Poisson counts.

    The jumps matter for running totals, whose ratio may drift little by chance.
    """
    ratio = one.sum(axis=-1, keepdims=True) / other.sum(axis=-1, keepdims=True)
    errors = (one - ratio * other) / np.sqrt(ratio * np.maximum(np.abs(one + other), 1e-12))
    sums = [(errors**2).sum(axis=-1), (np.diff(errors) ** 2).sum(axis=-1) / 2]
    return np.asarray(np.array(sums) / (one.shape[-1] - 1))


def _usual_scatter(values: Floats) -> Floats:
    """The scatter of a typical part about the other parts. A total scatters less, since it shares their noise."""
    sizes = values.sum(axis=1)
    largest = np.argsort(-sizes)[:20]
    largest = largest[(sizes[largest] > 0) & (sizes[largest] < sizes.sum())]
    if not largest.size:
        return np.zeros(2)
    return np.asarray(np.median(_scatter(values[largest], values.sum(axis=0) - values[largest]), axis=1))
