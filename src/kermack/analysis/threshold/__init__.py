"""Whether an infection invades: R0, its formula, herd immunity, extinction and the final size."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import floquet as floquet
    from .extinction import (
        extinction_chances as extinction_chances,
        holds_as_cases_grow as holds_as_cases_grow,
    )
    from .floquet import Seasons as Seasons, Steps as Steps
    from .formula import MAX_INFECTED as MAX_INFECTED, Formula as Formula, formula_of as formula_of
    from .immunity import (
        follows_r0 as follows_r0,
        herd_immunity as herd_immunity,
        herd_threshold as herd_threshold,
        periodic_threshold as periodic_threshold,
        threshold_of as threshold_of,
    )
    from .infection_free import returned as returned, settle as settle
    from .long_run import Fate as Fate, fates as fates
    from .outbreak import (
        Outbreak as Outbreak,
        exhaustible as exhaustible,
        first_wave as first_wave,
        follow as follow,
        is_closed as is_closed,
    )
    from .pulses import under_pulses as under_pulses
    from .reproduction import (
        ENDLESS as ENDLESS,
        Baseline as Baseline,
        Invasion as Invasion,
        baseline_of as baseline_of,
        basic_reproduction as basic_reproduction,
        standing as standing,
        structural_obstacle as structural_obstacle,
    )
else:
    __getattr__ = on_demand(__name__)
