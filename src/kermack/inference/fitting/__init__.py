"""The commands ``fit`` and ``compare_fits``, with their results and warnings."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .fit import Fit as Fit
    from .likelihood import Likelihood as Likelihood
    from .ranking import Ranking as Ranking
else:
    __getattr__ = on_demand(__name__)
