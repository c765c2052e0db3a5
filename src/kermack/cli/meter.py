"""Progress on standard error, for work that turns out to be long."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

from kermack.cli import streams

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET = 1.0  # seconds before anything is shown
_BETWEEN_LINES = 10.0


class Meter:
    """A listener for ``progress``: a bar on a terminal, and in a log a line now and then."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._due: float | None = None

    def __call__(self, task: str, fraction: float | None) -> None:
        now = time.monotonic()
        if self._due is None:
            self._due = now + _QUIET
        if now < self._due:
            return
        if not sys.stderr.isatty():
            streams.say(f"{task}..." if fraction is None else f"{task}: {fraction:.0%}")
            self._due = now + _BETWEEN_LINES
            return
        bar = self._bar = self._bar or _started_bar()
        if not bar.tasks or (bar.tasks[0].total is None) != (fraction is None):
            for identity in bar.task_ids:
                bar.remove_task(identity)
            bar.add_task(task, total=None if fraction is None else 1)
        bar.update(bar.task_ids[0], description=task, completed=fraction)

    def clear(self) -> None:
        """Take the bar away, before anything else is written."""
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._due = None


def _started_bar() -> Progress:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.start()
    return bar
