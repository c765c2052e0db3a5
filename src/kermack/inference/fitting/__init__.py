"""The commands ``fit`` and ``compare_fits``, with their results and warnings."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .likelihood import Likelihood as Likelihood
    from .places import (
        Fits as Fits,
        Places as Places,
        all_failed as all_failed,
        attempted as attempted,
        gathered as gathered,
        place_key as place_key,
    )
    from .ranking import Ranking as Ranking
    from .request import FitOptions as FitOptions, Request as Request
    from .solving import Fit as Fit, fitted as fitted
else:
    __getattr__ = on_demand(__name__)
