"""Forecasts as quantiles, and their scores on rows that the fit did not see."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kermack.base.arrays import Floats
from kermack.inference.forecasts.bands import LEVELS
from kermack.inference.observing import Observations, Series
from kermack.tables.time import Times

MAX_HORIZON = 10_000
_PATHS = 4000


class Forecast(NamedTuple):
    """``quantiles`` has the predicted observations at ``time`` for each probability."""

    time: Times
    quantiles: dict[float, Floats]


class Score(NamedTuple):
    """Means over the held-out rows. A ``relative_wis`` below 1 beats the baseline."""

    rows: int
    wis: float
    baseline_wis: float
    relative_wis: float
    coverage_50: float
    coverage_95: float


def future(seen: Observations, horizon: int) -> list[Series]:
    """For each series, its held-out rows and then usual steps, to ``horizon`` rows after the last that was fitted."""
    held = seen.held or [series.rows(slice(0)) for series in seen.series]
    times = np.unique(np.concatenate([series.time for series in held]))
    more = np.asarray(
        seen.line.clock.shifted(
            times[-1] if len(times) else seen.last, np.arange(1, horizon - len(times) + 1)
        )
    )
    return [series.followed_by(series.at(more, seen.line.before(more))) for series in held]


def weighted_interval_score(observed: Floats, quantiles: Floats, levels: ArrayLike = LEVELS) -> Floats:
    """For each row, twice the mean pinball loss over the levels, which equals it (Bracher et al. 2021)."""
    return np.asarray(
        2 * (((observed < quantiles) - np.asarray(levels)[:, None]) * (quantiles - observed)).mean(axis=0)
    )


def no_change(
    seen: Observations, past: Series, held: Series, rng: np.random.Generator, levels: Sequence[float] = LEVELS
) -> Floats:
    """Quantiles for "no change": a random walk from the last value, by past changes of either sign."""
    spacing = seen.line.spacing
    rates = past.values / past.lengths(seen.line)
    gaps = np.diff(seen.line.model_time(np.concatenate([past.time, held.time]))) / spacing
    changes = np.diff(rates) / np.sqrt(gaps[: len(rates) - 1]) if len(rates) > 1 else np.zeros(1)
    walk, quantiles = np.zeros(_PATHS), []
    for gap in gaps[len(rates) - 1 :]:
        walk += np.sqrt(gap) * rng.choice(np.concatenate([changes, -changes]), _PATHS)
        quantiles.append(rates[-1] + np.quantile(np.concatenate([walk, -walk]), levels))
    found = np.transpose(quantiles) * held.lengths(seen.line)
    return np.asarray(np.maximum(found, 0) if past.values.min() >= 0 else found)


def holdout_score(
    seen: Observations, past: Series, held: Series, quantiles: Floats, rng: np.random.Generator
) -> Score:
    observed = held.values
    quantiles = quantiles[:, : len(observed)]
    ours = weighted_interval_score(observed, quantiles).mean()
    naive = weighted_interval_score(observed, no_change(seen, past, held, rng)).mean()

    def coverage(tail: float) -> float:
        place = LEVELS.index(tail)
        return float(((quantiles[place] <= observed) & (observed <= quantiles[-1 - place])).mean())

    return Score(
        len(observed), float(ours), float(naive), float(ours / naive), coverage(0.25), coverage(0.025)
    )
