"""Who can be infected, who is a person, and what is a case."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .default_series import (
        foremost as foremost,
        needs_history as needs_history,
        per_interval as per_interval,
        prevalence as prevalence,
        subject as subject,
    )
    from .links import groups as groups, linked as linked, reach as reach
    from .transmission import Roles as Roles, roles_of as roles_of
else:
    __getattr__ = on_demand(__name__)
