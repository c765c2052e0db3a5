"""From a file or a Python object to a table of cells."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .delimited import NUMBERED as NUMBERED, is_value as is_value, kind as kind
    from .grid import File as File, Grid as Grid, read_grid as read_grid
    from .headers import (
        Table as Table,
        gives_units as gives_units,
        is_remark as is_remark,
        unique_names as unique_names,
    )
    from .sources import BUILT_IN as BUILT_IN, as_table as as_table, from_columns as from_columns
else:
    __getattr__ = on_demand(__name__)
