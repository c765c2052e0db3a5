"""How data meet a model: the laws of noise, and the rows that a run must explain."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .laws import (
        LEAST_MEAN as LEAST_MEAN,
        NORMAL as NORMAL,
        SIZES as SIZES,
        Noise as Noise,
        noise_named as noise_named,
    )
    from .observations import Observations as Observations, Series as Series, listing as listing
    from .reading import Reading as Reading
else:
    __getattr__ = on_demand(__name__)
