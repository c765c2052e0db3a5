"""How complete the newest rows are, from how much those of earlier revisions later grew."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from kermack.base.arrays import Floats
from kermack.inference.observing.observations import Observations
from kermack.tables.shapes import Data

MAX_REVISIONS, _AGES = 26, 4
_SETTLING = 2  # rows that must have come after one, for its value to count as final
_FEWEST = 3.0  # the weight of "no revision", in revisions


def newest_shares(seen: Observations, earlier: Sequence[Data]) -> dict[str, Floats]:
    """For each column, from the newest row back. Each is a mean of log ratios, weighted by their precision."""
    now, found = seen.data, {}
    for meaning in seen.meanings:
        final = np.sum([now.columns[name] for name in meaning.sources], axis=0)
        sums, weights = np.zeros(_AGES), np.full(_AGES, _FEWEST)
        for then in earlier:
            if not set(meaning.sources) <= set(then.columns):
                continue
            values = np.sum([then.columns[name] for name in meaning.sources], axis=0)[::-1][:_AGES]
            for age, (value, row) in enumerate(
                zip(values, now.time.searchsorted(then.time[::-1]), strict=False)
            ):
                settled = row < len(final) - age - _SETTLING and now.time[row] == then.time[-1 - age]
                if settled and value >= 0 and final[row] > 0:
                    weight = final[row] / (final[row] + 30)
                    sums[age] += weight * np.clip(np.log((value + 0.5) / (final[row] + 0.5)), -0.7, 0.7)
                    weights[age] += weight
        found[meaning.column] = np.exp(sums / weights)
    return found
