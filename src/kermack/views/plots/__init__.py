"""A plot for each kind of result."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .compare import draw_comparison as draw_comparison
else:
    __getattr__ = on_demand(__name__)
