"""Finding the best fit and its intervals."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import unknowns as unknowns
    from .derived import Derived as Derived
    from .multistart import (
        ITERATIONS as ITERATIONS,
        MAX_STARTS as MAX_STARTS,
        Found as Found,
        search as search,
        settle as settle,
    )
    from .objective import Local as Local, Objective as Objective
    from .optimiser import covariance as covariance, minimise as minimise
    from .problem import Expectation as Expectation, Problem as Problem
    from .profiles import Profile as Profile, Profiler as Profiler
    from .unknowns import Range as Range, Space as Space
else:
    __getattr__ = on_demand(__name__)
