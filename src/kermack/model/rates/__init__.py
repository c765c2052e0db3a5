"""A model's rates as a vector field: their derivatives, their period, and the next-generation matrix."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .next_generation import (
        MAX_DENSE as MAX_DENSE,
        Fault as Fault,
        Generation as Generation,
        effective_number as effective_number,
        split as split,
        spread as spread,
    )
    from .seasons import (
        Timing as Timing,
        clock_of as clock_of,
        forcing_period as forcing_period,
        steady_field as steady_field,
        timing_of as timing_of,
    )
    from .vector_field import (
        STEP as STEP,
        Field as Field,
        rightmost as rightmost,
        solved as solved,
        tallies as tallies,
        unit_vectors as unit_vectors,
    )
else:
    __getattr__ = on_demand(__name__)
