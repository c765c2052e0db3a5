"""The commands that describe one model: ``show``, ``analyze``, ``course`` and ``calibrate``."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .analyze import Analysis as Analysis
    from .course import Course as Course
    from .show import Description as Description
else:
    __getattr__ = on_demand(__name__)
