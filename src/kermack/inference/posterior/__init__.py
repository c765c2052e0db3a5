"""Priors, and sampling the posterior."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import sampling as sampling
    from .priors import (
        Prior as Prior,
        Priors as Priors,
        read_priors as read_priors,
        within_support as within_support,
    )
else:
    __getattr__ = on_demand(__name__)
