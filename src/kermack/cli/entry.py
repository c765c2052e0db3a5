"""The entry point, which turns every way of ending into a message and an exit status."""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Sequence

from kermack.base import advice
from kermack.cli import streams

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 2 for bad input, 1 for a computation that failed, or 130 after Ctrl-C."""
    if arguments is None:
        # The process is ours. Hunting for garbage among imports, and again on exit, takes a tenth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    streams.prepare()
    with advice.spoken("flags"):
        return _status(arguments)


def _status(arguments: Sequence[str] | None) -> int:
    try:
        from kermack.cli.app import run

        run(list(sys.argv[1:] if arguments is None else arguments))
    except SystemExit as ending:
        if ending.code == _INTERRUPTED:
            streams.say("Stopped.")
        return int(ending.code or 0)
    except KeyboardInterrupt:
        streams.say("Stopped.")
        return _INTERRUPTED
    except Exception as error:
        return streams.explain(error)
    return 0
