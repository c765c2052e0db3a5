"""The years of dates that are written without one."""

from __future__ import annotations

import numpy as np

from kermack.base.arrays import Indices

_YEAR = 366
_NEAR = 100  # days: a quarter, and some slack
_SEASON = 200


def years_passed(days: Indices, series: Indices | None) -> Indices | None:
    """How many New Years lie before each row, from its day of a leap year. None if the order does not tell.

    ``series`` tells the rows of a long table apart. Unless one series has a date twice, a date is the
    same day wherever it stands, so a table that starts again for each place does not move on a year.
    """
    if series is None or len(np.unique(series * _YEAR + days)) < len(days):
        return _rolled(days)
    firsts = days[np.sort(np.unique(days, return_index=True)[1])]
    passed = _rolled(firsts)
    if passed is None:
        return None
    by_day = np.zeros(_YEAR, np.intp)
    by_day[firsts] = passed
    return by_day[days]


def _rolled(days: Indices) -> Indices | None:
    steps = np.diff(days)
    nearest = (steps + _YEAR // 2) % _YEAR - _YEAR // 2
    if (np.abs(nearest) <= _NEAR).all():
        passed = np.append(0, np.cumsum((nearest - steps) // _YEAR))
        return np.asarray(passed - passed.min())
    if (steps >= 0).all() or (steps <= 0).all():
        return np.zeros(len(days), np.intp)
    ordered = np.unique(days)
    gaps = np.diff(ordered, prepend=ordered[-1] - _YEAR)
    return (days < ordered[np.argmax(gaps)]).astype(np.intp) if _YEAR - gaps.max() <= _SEASON else None
