"""Bands about a fitted curve, forecasts, and their scores."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import bands as bands, scoring as scoring
    from .bands import LEVELS as LEVELS, Band as Band, Curve as Curve, Draws as Draws
    from .scoring import MAX_HORIZON as MAX_HORIZON, Forecast as Forecast, Score as Score
else:
    __getattr__ = on_demand(__name__)
