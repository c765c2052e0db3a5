"""Doing a request's work within its limits, without holding up the others.

Runs take a thread, as the kernels release the GIL. Reading data and fitting are mostly Python, which would
make the sliders queue for the GIL, so they go to another process. That can also be stopped at any point.
"""

from __future__ import annotations

import collections
import contextlib
import itertools
import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

import kermack as km
from kermack.web.messages import Json, attempt, encoded, failure, limits

Listener = Callable[[str, float | None], None]

_POLL = 0.1  # seconds
_WAITING = "Waiting for other work"


class _Stopped(BaseException):
    """Ends a task. Like Ctrl-C, it passes any code that survives a failed computation."""


class _Places:
    """Room for so many tasks at once. The others wait in the order in which they came."""

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, threading.Lock()
        self._line = collections.deque[threading.Event]()  # those at work come first

    @contextlib.contextmanager
    def turn(self, listener: Listener) -> Iterator[None]:
        called = threading.Event()
        with self._lock:
            if len(self._line) >= self._count + limits.WAITING:
                raise _Stopped("the server is busy with other work", "Try again when that has finished.")
            self._line.append(called)
            self._call()
        try:
            while not called.wait(_POLL):
                with self._lock:
                    place = max(self._line.index(called) - self._count, 0) + 1
                listener(f"{_WAITING}: number {place} in the queue", None)
            yield
        finally:
            with self._lock:
                self._line.remove(called)
                self._call()

    def _call(self) -> None:
        for called in itertools.islice(self._line, self._count):
            called.set()


class Work:
    """The threads and processes of one server. Each kind of work has its own places, so none starves the sliders."""

    def __init__(self) -> None:
        self._threads, self._heavy = _Places(limits.THREADS), _Places(limits.HEAVY)
        self._fits, self._readings = _Places(limits.PROCESSES), _Places(limits.READINGS)
        self._idle: list[_Process] = []
        self._closed = False

    def start(
        self,
        task: Callable[[Listener], Json],
        seconds: float,
        send: Callable[[Json], None],
        stop: threading.Event,
    ) -> None:
        """Begin a task. ``send`` gets any number of ``{"progress": ...}``, then the reply."""
        deadline = time.monotonic() + seconds

        def listener(doing: str, fraction: float | None) -> None:
            if stop.is_set() or self._closed:
                raise _Stopped("the work was cancelled")
            if time.monotonic() > deadline and doing.startswith(_WAITING):
                raise _Stopped("the server is busy with other work", "Try again when that has finished.")
            if time.monotonic() > deadline:
                raise _Stopped(
                    f"this takes more than the explorer's limit of {seconds:g} seconds",
                    "Ask for less, or run the command under Download, which has no such limit.",
                )
            send({"progress": {"task": doing, "fraction": fraction}})

        def work() -> None:
            try:
                with km.progress(listener):
                    reply = attempt(lambda: task(listener))
            except _Stopped as stopped:
                reply = failure(km.ComputationError(*stopped.args))
            send(reply)

        threading.Thread(target=work, daemon=True).start()

    def here(self, task: Callable[[], Json], heavy: bool, listener: Listener) -> Json:
        """Do a task on this thread, when its turn comes."""
        with self._heavy.turn(listener) if heavy else contextlib.nullcontext(), self._threads.turn(listener):
            listener("Starting", None)  # its asker may have left meanwhile
            return task()

    def elsewhere(self, name: str, request: Json, listener: Listener) -> Json:
        """Do one of the worker's tasks in another process, and wait for it."""
        with (self._fits if name == "fit" else self._readings).turn(listener):
            try:
                process = self._idle.pop()
            except IndexError:
                process = _Process()
            try:
                reply = process.ask(name, request, listener)
            except BaseException:
                process.end()
                raise
            self._idle.append(process)
        if self._closed:
            self.close()
        return reply

    def close(self) -> None:
        """Stop all work."""
        self._closed = True
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().end()


class _Process:
    """A worker, which is spoken to in lines of JSON."""

    def __init__(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "kermack.web.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        threading.Thread(target=self._converse, daemon=True).start()

    def _converse(self) -> None:
        """Pipes cannot be waited on with a time limit on every system, so a thread does the waiting."""
        with contextlib.suppress(OSError), self._child as child:
            assert child.stdin and child.stdout
            for request in iter(self._requests.get, b""):
                child.stdin.write(request)
                child.stdin.flush()
                while (line := child.stdout.readline()).startswith(b'{"progress"'):
                    self._lines.put(line)
                self._lines.put(line)
        self._lines.put(b"")

    def ask(self, name: str, request: Json, listener: Listener) -> Json:
        self._requests.put(encoded({"task": name, "request": request}))
        progress: Json = {"task": "Starting", "fraction": None}
        while True:
            listener(progress["task"], progress["fraction"])
            try:
                line = self._lines.get(timeout=_POLL)
            except queue.Empty:
                continue
            if not line.endswith(b"\n"):
                raise km.ComputationError(
                    "the process that did this work has ended", "It may have run out of memory. Try again."
                )
            message: Json = json.loads(line)
            if "progress" not in message:
                return message
            progress = message["progress"]

    def end(self) -> None:
        self._child.kill()
        self._requests.put(b"")
