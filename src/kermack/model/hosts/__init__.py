"""Who can be infected, who is a person, and what is a case."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .census import Host as Host, census_of as census_of
    from .links import groups as groups, linked as linked, reach as reach
    from .transmission import Roles as Roles, roles_of as roles_of, vanishing as vanishing
else:
    __getattr__ = on_demand(__name__)
