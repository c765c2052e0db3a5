"""A run, an ensemble and a sweep, and the commands that make them."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .dense_output import (
        finer as finer,
        finer_ensemble as finer_ensemble,
        outline as outline,
        peak_of as peak_of,
    )
    from .drawing import series_of as series_of
    from .ensemble import (
        KEPT_VALUES as KEPT_VALUES,
        LEVELS as LEVELS,
        Ensemble as Ensemble,
        fits_in_memory as fits_in_memory,
    )
    from .outcomes import tally_of as tally_of
    from .simulate import many_runs as many_runs
    from .sweep import Sweep as Sweep, varied as varied
    from .trajectory import (
        Firing as Firing,
        Peak as Peak,
        Runs as Runs,
        Simulation as Simulation,
        by_name as by_name,
        clipped as clipped,
        one_run as one_run,
    )
    from .troughs import FEWEST as FEWEST, empty_trough as empty_trough
else:
    __getattr__ = on_demand(__name__)
