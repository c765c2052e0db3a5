"""What passes between the page and the server, and its limits."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import limits as limits
    from .fields import Fields as Fields
    from .replies import Json as Json, attempt as attempt, encoded as encoded, failure as failure
    from .scenario import (
        STEPPING as STEPPING,
        Run as Run,
        Scenario as Scenario,
        Source as Source,
        actions as actions,
        bare as bare,
        main_compartment as main_compartment,
        pins as pins,
        states as states,
        written as written,
    )
else:
    __getattr__ = on_demand(__name__)
