"""The answer to each of the page's requests."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import (
        describe as describe,
        exports as exports,
        fitting as fitting,
        opening as opening,
        running as running,
    )
    from .opening import first_scenario as first_scenario
else:
    __getattr__ = on_demand(__name__)
