"""A command as it is typed, or kept in a script, on the user's system."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence


def _for_cmd(word: str) -> str:
    """In double quotes, within which cmd and PowerShell leave signs alone. No word there can hold a line's end."""
    if re.fullmatch(r"[\w\-+=:./\\]+", word, re.ASCII):
        return word
    doubled = re.sub(r'(\\+)(?="|\Z)', r"\1\1", re.sub(r"[\x00-\x1f]", " ", word))
    return '"' + doubled.replace('"', '""') + '"'


def command_line(words: Sequence[str], windows: bool) -> str:
    return " ".join(map(_for_cmd, words)) if windows else shlex.join(words)


def script(line: str, windows: bool) -> tuple[str, str]:
    """The name and the content of a file that runs the line."""
    if windows:
        return "command.cmd", f"@chcp 65001 >nul\r\n{line.replace('%', '%%')}\r\n"
    return "command.sh", f"#!/bin/sh\n{line}\n"
