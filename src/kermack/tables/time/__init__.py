"""Dates as people write them, and the clock of a series."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .calendar import (
        DAYS as DAYS,
        ISO_DATE as ISO_DATE,
        Calendar as Calendar,
        Times as Times,
        as_date as as_date,
        days_in as days_in,
    )
    from .clock import Clock as Clock, label as label, labels as labels
    from .dates import WEEK_WORDS as WEEK_WORDS, DateReader as DateReader
    from .gaps import looks_pooled as looks_pooled
    from .spellings import month_number as month_number, spelled as spelled
    from .weeks import LAST_DAY as LAST_DAY
else:
    __getattr__ = on_demand(__name__)
