"""The model language: a document is read, and every name in it checked."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import fields as fields
    from .attachments import inline_files as inline_files
    from .declarations import (
        FORMAT as FORMAT,
        NO_CALENDAR as NO_CALENDAR,
        SECTIONS as SECTIONS,
        TIME_UNITS as TIME_UNITS,
        Declarations as Declarations,
        check_format as check_format,
        no_calendar as no_calendar,
    )
    from .expression import (
        COMPARISONS as COMPARISONS,
        MAX_LENGTH as MAX_LENGTH,
        MAX_NESTING as MAX_NESTING,
        NAME as NAME,
        RESERVED as RESERVED,
        Expr as Expr,
        Formula as Formula,
        parse as parse,
    )
    from .fields import as_target as as_target
    from .flows import End as End, Flow as Flow, Move as Move
    from .interventions import (
        MAX_ACTIONS as MAX_ACTIONS,
        MAX_INTERVENTIONS as MAX_INTERVENTIONS,
        Intervention as Intervention,
        assignment as assignment,
        from_shorthand as from_shorthand,
        read_interventions as read_interventions,
    )
    from .observations import (
        LAWS as LAWS,
        Observation as Observation,
        has_law as has_law,
        read_observation as read_observation,
        with_values as with_values,
    )
    from .quantities import MAX_ELEMENTS as MAX_ELEMENTS, Quantity as Quantity, TimeTable as TimeTable
    from .strata import Axes as Axes, Blame as Blame, Selection as Selection, Strata as Strata
    from .writing import entries as entries, to_toml as to_toml
else:
    __getattr__ = on_demand(__name__)
