"""The commands ``score`` and ``backtest``: how good forecasts turned out to be."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .scores import Scores as Scores
else:
    __getattr__ = on_demand(__name__)
