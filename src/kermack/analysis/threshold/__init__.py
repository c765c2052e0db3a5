"""Whether an infection invades: R0, its formula, herd immunity, extinction and the final size."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import floquet as floquet
    from .extinction import extinction_chances as extinction_chances
    from .floquet import Seasons as Seasons, Steps as Steps
    from .formula import MAX_INFECTED as MAX_INFECTED, Formula as Formula, formula_of as formula_of
    from .infection_free import returned as returned, settle as settle
    from .next_generation import (
        MAX_DENSE as MAX_DENSE,
        Generation as Generation,
        effective_number as effective_number,
    )
    from .outbreak import (
        Outbreak as Outbreak,
        first_wave as first_wave,
        follow as follow,
        is_closed as is_closed,
    )
    from .reproduction import (
        ENDLESS as ENDLESS,
        Baseline as Baseline,
        Invasion as Invasion,
        baseline_of as baseline_of,
        basic_reproduction as basic_reproduction,
        herd_immunity as herd_immunity,
        herd_threshold as herd_threshold,
        standing as standing,
        structural_obstacle as structural_obstacle,
    )
else:
    __getattr__ = on_demand(__name__)
