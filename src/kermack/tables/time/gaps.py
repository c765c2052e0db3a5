"""Whether the rows after a series' gaps hold the counts of those gaps too."""

from __future__ import annotations

import math

import numpy as np

from kermack.base.arrays import Flags, Floats

_LONG = 1.3  # usual steps; months differ by less
_FEWEST = 4  # below this level, a zero is a count and not a gap


def looks_pooled(times: Floats, values: Floats, ranged: Flags) -> bool:
    """Whether rows after absent, blank or zero rows stand above their neighbours as the gaps' lengths predict.

    A prevalence, a running total and a series with lost rows all carry on smoothly after a gap.
    """
    reported = ranged | (np.nan_to_num(values) != 0)
    times, values = times[reported], values[reported]
    if len(times) < 5:
        return False
    steps = np.diff(times)
    lengths, counts = np.unique(np.round(steps / steps.min(), 3), return_counts=True)
    spans = np.append(np.nan, steps / steps.min() / lengths[np.argmax(counts)])
    plain, after = (spans < _LONG) & (values > 0), (spans >= _LONG) & (values > 0)
    if plain.sum() < 3 or not after.any():
        return False
    known, logs = times[plain], np.log(values[plain] / spans[plain])
    level = np.interp(times, known, logs)
    after &= (known[0] < times) & (times < known[-1]) & (level >= math.log(_FEWEST))
    if not after.any():
        return False
    excess, predicted = np.log(values[after]) - level[after], np.log(spans[after])
    # How far the other rows stray from the line through their own neighbours, and no less than counts must.
    share = (known[1:-1] - known[:-2]) / (known[2:] - known[:-2])
    strays = logs[1:-1] - logs[:-2] - share * (logs[2:] - logs[:-2])
    noise = max(1.5 * np.median(np.abs(strays)), math.exp(-np.median(level[after]) / 2))
    most = (excess > predicted / 2).mean() >= 0.6
    return bool(most and np.median(excess) * math.sqrt(len(excess)) > 3 * noise)
