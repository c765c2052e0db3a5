"""Priors, and sampling the posterior."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .arviz_tree import data_tree as data_tree
    from .sampled import Sampled as Sampled
else:
    __getattr__ = on_demand(__name__)
