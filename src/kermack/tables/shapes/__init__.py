"""From a table of any shape to a series, or to a labelled matrix."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .matrices import Labelled as Labelled, read_labelled as read_labelled
    from .read import Source as Source, read_data as read_data
    from .series import Data as Data
else:
    __getattr__ = on_demand(__name__)
