"""How runs are observed: laws of noise, delays, and reading rows from a run."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .delays import Grid as Grid
    from .laws import (
        LAW_NAMED as LAW_NAMED,
        LEAST_MEAN as LEAST_MEAN,
        LEGAL as LEGAL,
        NORMAL as NORMAL,
        SIZES as SIZES,
        Law as Law,
        Pull as Pull,
        drawn_from as drawn_from,
    )
    from .readings import (
        Observer as Observer,
        Reading as Reading,
        Rows as Rows,
        known_values as known_values,
        merged_times as merged_times,
        places_in as places_in,
        weekday_shares as weekday_shares,
    )
    from .streaming import Recent as Recent, Schedule as Schedule, Stream as Stream
    from .weights import Weights as Weights
else:
    __getattr__ = on_demand(__name__)
