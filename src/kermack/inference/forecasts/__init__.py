"""Bands about a fitted curve, forecasts, and their scores."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .bands import LEVELS as LEVELS, Band as Band, Curve as Curve, bands_at as bands_at, smooth as smooth
    from .hub import COLUMNS as COLUMNS, hub_table as hub_table, written as written
    from .plausible import uncertainty_of as uncertainty_of
    from .scoring import (
        MAX_HORIZON as MAX_HORIZON,
        Forecast as Forecast,
        Score as Score,
        future as future,
        holdout_score as holdout_score,
        no_change as no_change,
    )
    from .trends import Trend as Trend, effective_trend as effective_trend, trend_of as trend_of
else:
    __getattr__ = on_demand(__name__)
