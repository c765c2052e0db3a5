"""Priors, and sampling the posterior."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .arviz_tree import data_tree as data_tree
    from .proposals import shaped_like as shaped_like
    from .sampled import Sampled as Sampled, posterior_of as posterior_of
    from .sampling import Walkers as Walkers, mixing as mixing, progress_of as progress_of
else:
    __getattr__ = on_demand(__name__)
