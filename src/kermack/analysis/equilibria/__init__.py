"""Where a model rests or repeats, and whether it stays there."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .bistability import persists_below_threshold as persists_below_threshold
    from .orbits import Orbit as Orbit, Shooting as Shooting, seasons_of as seasons_of
    from .stability import (
        Rest as Rest,
        natural_wave as natural_wave,
        rests as rests,
        season as season,
        steady as steady,
    )
    from .steady_states import (
        MAX_STATES as MAX_STATES,
        Equilibrium as Equilibrium,
        Search as Search,
        equilibria_obstacle as equilibria_obstacle,
    )
else:
    __getattr__ = on_demand(__name__)
