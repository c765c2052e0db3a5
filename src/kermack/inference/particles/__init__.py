"""Likelihoods and fits where chance drives the outbreak itself: the particle filter, and what is built on it."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .chance import about_chance as about_chance
    from .filtered import Filtered as Filtered, filtered_likelihood as filtered_likelihood
    from .passes import MAX_PARTICLES as MAX_PARTICLES, MAX_REPLICATES as MAX_REPLICATES, Sizes as Sizes
else:
    __getattr__ = on_demand(__name__)
