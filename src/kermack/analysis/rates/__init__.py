"""A model's rates as a vector field: their derivatives, their period, and their symbols."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .seasons import (
        Timing as Timing,
        clock_of as clock_of,
        season as season,
        steady as steady,
        steady_field as steady_field,
        timing_of as timing_of,
    )
    from .symbolic import exact as exact, expressions as expressions, symbol as symbol, within as within
    from .vector_field import (
        STEP as STEP,
        Field as Field,
        RateSums as RateSums,
        rightmost as rightmost,
        solved as solved,
        tallies as tallies,
        unit_vectors as unit_vectors,
    )
else:
    __getattr__ = on_demand(__name__)
