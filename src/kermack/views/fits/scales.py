"""The axis of an estimate: linear, logarithmic, or of dates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib import ticker

from kermack.inference.fitting import Fit
from kermack.tables.time import Calendar
from kermack.views.canvas import style

_WIDE = 30  # the ratio of the ends from which an axis is logarithmic
_WIDE_FOR_A_SPREAD = 4  # a law's size or sd is known only up to a factor
_HOURS = (1, 2, 3, 6, 12, 24, 48, 96, 168, 336, 672, 1344, 2688, 4380, 8760)


def scaled(fit: Fit, name: str, axis: Any, values: Any) -> bool:
    """Scale and tick the axis that holds these values of an estimate. Gives whether it is logarithmic."""
    if calendar := _calendar(fit, name):
        axis.set_major_locator(_FewDates(calendar))
        axis.set_major_formatter(_Days(calendar))
        return False
    spread = name in fit._problem.space.names[fit._problem.space.used :]
    wide = bool(values.min() > 0 and values.max() > (_WIDE_FOR_A_SPREAD if spread else _WIDE) * values.min())
    if wide:
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        axis.set_major_locator(_FewRatios())
        axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: _short(x, *axis.get_view_interval())))
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        style.thousands(axis)
        axis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3))
    return wide


def label(fit: Fit, name: str, values: Any) -> str:
    """An estimate's name; for a date, with the years of these values, which the ticks have no room for."""
    calendar = _calendar(fit, name)
    if not calendar:
        return style.text(name)
    years = calendar.dates([np.nanmin(values), np.nanmax(values)]).astype("datetime64[Y]")
    return f"{name} ({'–'.join(dict.fromkeys(map(str, years)))})"


def _calendar(fit: Fit, name: str) -> Calendar | None:
    return fit._problem.line.calendar if name == "start" and fit._problem.floats else None


def _short(value: float, low: float, high: float) -> str:
    if low > 1e-4 and high < 1e5:
        return f"{value:,g}"
    digit, power = f"{value:.0e}".split("e")
    return "$" + f"{digit}\\times" * (digit != "1") + f"10^{{{int(power)}}}$"


class _FewRatios(ticker.Locator):
    """Up to five round numbers on a logarithmic axis: as 1, 2, 5, 10, or as powers of ten."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for digits in ((1, 2, 3, 5), (1, 2, 5), (1, 3), (1,)):
            ticks = np.outer(powers, digits).ravel()
            ticks = ticks[(low <= ticks) & (ticks <= high)]
            if len(ticks) <= 4 + (len(digits) == 3 and high < 1000 and low > 0.1):
                return ticks
        return ticks[:: math.ceil(len(ticks) / 4)]


class _FewDates(ticker.Locator):
    """Two or three round times, on an axis whose numbers are a model's time."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar

    def __call__(self) -> Any:
        assert self.axis is not None
        ends = self.calendar.dates(np.sort(self.axis.get_view_interval()))
        if np.isnat(ends).any():
            return []
        low, high = ends.astype("datetime64[s]").astype(float) / 3600
        step = next((step for step in _HOURS if high - low <= 3.5 * step), 8760 * ((high - low) // 17520))
        hours = np.arange(math.ceil(low / step), math.floor(high / step) + 1) * int(step)
        return self.calendar.time(hours.astype("datetime64[h]").astype("datetime64[s]"))


class _Days(ticker.Formatter):
    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.calendar.label(x) or ""

    def format_ticks(self, values: Any) -> list[str]:
        moments = self.calendar.dates(values).astype("datetime64[s]").tolist()
        timed = any(each.hour for each in moments)
        return [f"{each.day} {each:%b}" + f"\n{each:%H:%M}" * timed for each in moments]
