"""Fitting the paths of parameters that drift, at a cost in proportion to their knots."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .drifting import Drifting as Drifting
else:
    __getattr__ = on_demand(__name__)
