"""What all pictures share: colours, figures and axes."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import axes as axes, style as style
    from .axes import Series as Series
else:
    __getattr__ = on_demand(__name__)
