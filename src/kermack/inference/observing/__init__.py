"""How data meet a model: the laws of noise, and the rows that a run must explain."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .groups import (
        Censored as Censored,
        Group as Group,
        groups_of as groups_of,
        plausible_spreads as plausible_spreads,
        pooled_deviation as pooled_deviation,
    )
    from .nowcast import MAX_REVISIONS as MAX_REVISIONS, newest_shares as newest_shares
    from .observations import (
        Holding as Holding,
        Observations as Observations,
        Observing as Observing,
        parts_of as parts_of,
    )
    from .series import Series as Series, listing as listing
    from .weekdays import weekdays_of as weekdays_of
else:
    __getattr__ = on_demand(__name__)
