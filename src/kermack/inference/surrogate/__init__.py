"""A smooth likelihood from noisy estimates of it, which the optimiser and the profiles can take as their objective."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .surface import Surface as Surface
else:
    __getattr__ = on_demand(__name__)
