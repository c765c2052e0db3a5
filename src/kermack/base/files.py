"""Reading text as people save it, and writing files whole or not at all."""

from __future__ import annotations

import codecs
import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from kermack.base.errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """A file's content, refused when it is longer than ``limit`` bytes."""
    name = os.fspath(path)
    if os.path.isdir(name):
        raise InputError("this is a folder", "Name a file.", file=name)
    try:
        with open(name, "rb") as stream:
            too_long = os.fstat(stream.fileno()).st_size > limit
            raw = b"" if too_long else stream.read(limit + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", "Check its name and folder.", file=name) from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot be read: {_reason(error)}", "Check its name and rights.", file=name
        ) from None
    if too_long or len(raw) > limit:
        raise InputError(f"is over the limit of {limit / 1e6:g} MB", "Use a smaller file.", file=name)
    return raw


def unicode_text(raw: bytes) -> str | None:
    """Decode UTF-8, -16 or -32, with or without a byte-order mark. None if it is none of them."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:2000]
    if encoding == "utf-8" and head.count(0) > len(head) // 5:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        return None


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[IO[bytes]]:
    """A binary stream whose content replaces ``path`` only once it is complete."""
    name = os.fspath(path)
    try:
        mode = os.stat(name).st_mode if os.path.exists(name) else None
        if mode is not None and not stat.S_ISREG(mode):  # a pipe or a device cannot be replaced
            with open(name, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(name))
        draft = target.with_name(f".kermack-{os.urandom(6).hex()}.tmp")
        try:
            with open(draft, "xb") as stream:
                yield stream
            if mode is not None:
                draft.chmod(stat.S_IMODE(mode))
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot be written: {_reason(error)}",
            "Check that its folder exists, that you may write there, and that no program has it open.",
            file=name,
        ) from None


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as stream:
        stream.write(text.encode(errors="replace"))


def _reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()
