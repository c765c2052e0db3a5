"""Standard output and standard error, whatever their encoding and whether or not anyone reads them."""

from __future__ import annotations

import codecs
import contextlib
import errno
import io
import os
import sys
from typing import TextIO

from kermack.base.errors import InputError, KermackError
from kermack.model.notation import respelled


def prepare() -> None:
    """Have signs that a stream's encoding lacks spelled out, and give a closed stream somewhere to go."""
    codecs.register_error("kermack-respell", _respell)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="kermack-respell")


def _respell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return respelled(error.object[error.start : error.end], "ascii"), error.end


def emit(content: str | bytes) -> None:
    """Write to standard output. A reader that has gone, such as ``head``, is no fault."""
    try:
        if isinstance(content, bytes):
            sys.stdout.buffer.write(content)
        else:
            sys.stdout.write(content)
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as EINVAL
            raise InputError(
                f"standard output cannot be written: {error.strerror}", "Check where it leads."
            ) from None


def say(text: str) -> None:
    """Write a message to standard error. Control characters from users' files never reach the terminal."""
    try:
        print("".join(c if c.isprintable() or c == "\n" else " " for c in text), file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """Send what follows nowhere, so that Python's last flush does not fail too."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def explain(error: Exception) -> int:
    """Say what went wrong, and give the exit status for it."""
    if isinstance(error, KermackError):
        say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    if isinstance(error, MemoryError):
        say("Error: there is not enough memory\nUse fewer runs, or a larger --every.")
    elif sys.flags.dev_mode:
        raise error
    else:
        say(
            f"Error: kermack met a fault of its own: {type(error).__name__}: {error}\n"
            "Please report it. To see where it lies, run the command as: python -X dev -m kermack ..."
        )
    return 1
