"""Progress in a notebook, for work that turns out to be long."""

from __future__ import annotations

import html
import time
import uuid

from kermack.base.errors import printable
from kermack.views.notebook.kernel import shell, show

_QUIET = 1.0  # seconds before anything is shown
_BETWEEN = 0.2


class Meter:
    """The listener for ``progress`` where the user has set none: one bar in a cell, which goes when the work ends."""

    def __init__(self) -> None:
        self._began: float | None = None
        self._due = 0.0
        self._identity: str | None = None
        self._shown = False

    def __call__(self, task: str, fraction: float | None) -> None:
        if (kernel := shell()) is None:
            return
        now = time.monotonic()
        if self._began is None:
            self._began, self._due = now, now + _QUIET
            if self._end_cell not in kernel.events.callbacks["post_execute"]:
                kernel.events.register("post_execute", self._end_cell)
        if now < self._due:
            return
        done = "" if fraction is None else f"{fraction:.0%}, "
        text = f"{printable(task)}: {done}{now - self._began:.0f} s"
        value = "" if fraction is None else f' value="{fraction:.3f}"'
        bar = f'<label><progress{value} style="vertical-align:middle"></progress> {html.escape(text)}</label>'
        known, self._identity = self._identity, self._identity or uuid.uuid4().hex
        show(bar, text, self._identity, update=known is not None)
        self._due, self._shown = now + _BETWEEN, True

    def clear(self) -> None:
        """Take the bar away. Further work in the same cell uses its place."""
        if shell() is None:
            return
        if self._shown:
            show("", "", self._identity, update=True)
        self._began, self._shown = None, False

    def _end_cell(self) -> None:
        self.clear()
        self._identity = None


METER = Meter()
