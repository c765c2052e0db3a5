"""Where the data's times lie in the model's."""

from __future__ import annotations

from typing import Any

from kermack.base.arrays import Floats
from kermack.model.model import Model
from kermack.tables.time import Calendar, Clock, Times


class Timeline:
    """The initial state holds at ``start``, a time of the data, which is the model's time ``origin``.

    ``spacing`` is the rows' usual step in the model's unit. Numeric times may have a ``calendar`` too.
    """

    def __init__(self, model: Model, clock: Clock, start: Any) -> None:
        self.clock, self.unit, self.start = clock, model.time_unit, start
        self.dated, self.spacing = clock.dated, clock.spacing(model.time_unit)
        self.origin = 0.0 if clock.dated else float(clock.elapsed(start, 0.0, self.unit))
        self.calendar = model._calendar
        if clock.dated:
            own = model._system.declared.dated or model._calendar is not None
            self.calendar = Calendar.of(start, self.unit) if own else clock.calendar(start, self.unit)

    def model_time(self, times: Any) -> Floats:
        return (
            self.calendar.time(times)
            if self.dated and self.calendar
            else self.clock.elapsed(times, 0.0, self.unit)
        )

    def data_time(self, times: Any) -> Times:
        return (
            self.calendar.dates(times)
            if self.dated and self.calendar
            else self.clock.after(0.0, times, self.unit)
        )

    def before(self, times: Any) -> Any:
        """One usual step earlier."""
        return self.clock.shifted(times, -1)
