"""The process that reads data and fits: a request on each line of its input, answers on its output."""

from __future__ import annotations

import functools
import json
import os
import signal
import sys
import time
import warnings

import kermack as km
from kermack.web.answers import fit, opened, read
from kermack.web.messages import Fields, Json, attempt, encoded

TASKS = {"data": read, "fit": fit, "open": opened}
_PAUSE = 0.1  # seconds between reports of progress


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then ends this process
    warnings.simplefilter("ignore", km.KermackWarning)
    channel, sys.stdout = sys.stdout.buffer, sys.stderr
    told = 0.0

    def say(message: Json) -> None:
        try:
            channel.write(encoded(message))
            channel.flush()
        except OSError:  # the server has gone
            os._exit(0)

    def listener(task: str, fraction: float | None) -> None:
        nonlocal told
        if time.monotonic() - told > _PAUSE:
            told = time.monotonic()
            say({"progress": {"task": task, "fraction": fraction}})

    with km.progress(listener):
        for message in map(json.loads, sys.stdin.buffer):
            request = Fields(message["request"])
            say(attempt(functools.partial(TASKS[message["task"]], request), request.with_({"view": "fit"})))


if __name__ == "__main__":
    main()
