"""Finding the best fit and its intervals."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .derived import Derived as Derived
    from .local import Local as Local, Priors as Priors
    from .multistart import (
        ITERATIONS as ITERATIONS,
        MAX_STARTS as MAX_STARTS,
        Found as Found,
        search as search,
        unscorable as unscorable,
    )
    from .objective import Objective as Objective, Penalty as Penalty
    from .optimiser import Minima as Minima, covariance as covariance, minimise as minimise
    from .problem import (
        Expectation as Expectation,
        Posing as Posing,
        Problem as Problem,
        Read as Read,
        Runs as Runs,
        stacked as stacked,
    )
    from .profiles import Profile as Profile, Profiler as Profiler, normal_profiles as normal_profiles
    from .solution import (
        Draws as Draws,
        Mixing as Mixing,
        Posterior as Posterior,
        Scored as Scored,
        Solution as Solution,
        best_fit as best_fit,
        cutoff_of as cutoff_of,
        draw_count as draw_count,
    )
    from .unknowns import SPREAD_KINDS as SPREAD_KINDS, Space as Space, frees_start as frees_start
    from .walks import (
        Knots as Knots,
        read_walks as read_walks,
        steering_of as steering_of,
        transitions as transitions,
    )
else:
    __getattr__ = on_demand(__name__)
