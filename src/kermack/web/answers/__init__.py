"""The answer to each of the page's requests."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import describe as describe, exports as exports, lessons as lessons, running as running
    from .fits.fitted import fit as fit
    from .fits.reading import read as read
    from .starting.carrying import carried as carried
    from .starting.opening import first_scenario as first_scenario, opened as opened
else:
    __getattr__ = on_demand(__name__)
