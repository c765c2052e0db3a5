"""Checking where outputs will go, before any work is done."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from kermack.base.errors import InputError
from kermack.base.files import read_bytes

_SUFFIXES = {
    "--out": (".csv", ".txt", ".dat", ""),
    "--plot": (".png", ".svg", ".pdf"),
    "--report": (".html", ".htm"),
    "--save": (".toml",),
}


def check_outputs(outputs: Mapping[str, str], inputs: Sequence[str]) -> None:
    """Refuse a path that cannot be written, is of the wrong kind, or is an input or another output."""
    seen: dict[str, str] = {}
    for flag, name in outputs.items():
        if (flag, name) == ("--out", "-"):
            continue
        _check_path(flag, name)
        if (other := seen.setdefault(os.path.normcase(os.path.realpath(name)), flag)) != flag:
            raise InputError(f"is named by both {other} and {flag}", "Give each its own file.", file=name)
        if os.path.isfile(name) and any(os.path.samestat(os.stat(name), each) for each in _read(inputs)):
            raise InputError(
                f"is an input of this command, and {flag} would overwrite it",
                "Choose another name.",
                file=name,
            )


def _check_path(flag: str, name: str) -> None:
    suffixes = _SUFFIXES.get(flag, ())
    example = f"Name a file, such as result{suffixes[0] if suffixes else '.toml'}."
    if not name.strip() or name.startswith("--"):
        raise InputError(f"{flag} lacks its file name", example)
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        raise InputError(f"is a folder, so {flag} cannot be written there", example, file=name)
    if suffixes and Path(name).suffix.lower() not in suffixes:
        kinds = ".png, .svg or .pdf" if flag == "--plot" else suffixes[0]
        raise InputError(
            f"is not a kind of file that {flag} writes", f"End its name with {kinds}.", file=name
        )
    folder = os.path.dirname(os.path.realpath(name))
    device = os.path.exists(name) and not os.path.isfile(name)
    if not device and not os.path.isdir(folder):
        raise InputError(
            "cannot be written: its folder does not exist", "Create the folder first.", file=name
        )
    if (os.path.exists(name) and not os.access(name, os.W_OK)) or not (device or os.access(folder, os.W_OK)):
        raise InputError(
            "cannot be written: it or its folder is read-only", "Choose another place.", file=name
        )


def _read(inputs: Sequence[str]) -> Iterator[os.stat_result]:
    """The files that a command reads: those it names, standard input, and those that they name in turn."""
    names = list(inputs)
    for _ in range(2):  # a scenario file names its model, and the model its tables
        names += [file for name in dict.fromkeys(names) for file in _attached(name)]
    for name in names:
        with contextlib.suppress(OSError, ValueError, AttributeError):
            yield os.fstat(sys.stdin.fileno()) if name == "-" else os.stat(name)


def _attached(name: str) -> Iterator[str]:
    from kermack.formats.toml import MAX_BYTES, decode, parse_toml

    if not os.path.isfile(name) or name.lower().endswith(_SUFFIXES["--out"][:-1]):
        return
    try:
        pending: list[object] = [parse_toml(decode(read_bytes(name, MAX_BYTES), name), name)[0]]
    except InputError:  # not TOML; if it should be, the command itself will say so
        return
    while pending:
        entry = pending.pop()
        if isinstance(entry, dict):
            files = [entry.get(key) for key in ("file", "model")]
            yield from (os.path.join(os.path.dirname(name), file) for file in files if isinstance(file, str))
            pending += entry.values()
        elif isinstance(entry, list):
            pending += entry
