"""What single cells mean, and the options and limits of reading them."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import limits as limits
    from .limits import MAX_LABELS as MAX_LABELS, MAX_ROWS as MAX_ROWS, check_size as check_size
    from .numbers import Marks as Marks, Numbers as Numbers, is_number as is_number, number as number
    from .options import DataOptions as DataOptions, Moment as Moment, checked as checked
    from .ranges import (
        Ranges as Ranges,
        as_counts as as_counts,
        range_text as range_text,
        written_range as written_range,
    )
    from .text import (
        MISSING as MISSING,
        TOTAL as TOTAL,
        Cells as Cells,
        all_trimmed as all_trimmed,
        as_text as as_text,
        blank as blank,
        column_named as column_named,
        distinct as distinct,
        label_key as label_key,
        listed as listed,
        matching as matching,
        on_lines as on_lines,
        quoted as quoted,
        spread as spread,
        trimmed as trimmed,
        words as words,
    )
else:
    __getattr__ = on_demand(__name__)
