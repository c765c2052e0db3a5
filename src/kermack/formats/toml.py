"""Reading TOML as people save it, with errors that point at the line."""

from __future__ import annotations

import re
import tomllib
from pathlib import PurePath
from typing import Any

from kermack.base.errors import InputError
from kermack.base.files import unicode_text
from kermack.model.language import fields
from kermack.model.origin import Origin, Place

MAX_BYTES = 20_000_000

_POSITION = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_STRING_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""")
# TOML allows only ASCII in a bare key, but β is a name like any other.
_BARE_KEY = re.compile(r"(^[ \t]*+|[{,][ \t]*+)(?=\w*?[^\W\x00-\x7f])(\w++)(?=[ \t]*=)", re.MULTILINE)
_DOTTED_KEY = re.compile(r"^[ \t\[]*+(?:[^.=\n\[\],]*+\.){50}", re.MULTILINE)


def decode(raw: bytes, file: str) -> str:
    """A file's text: Unicode in any encoding, or else Windows' western code page, as Notepad's "ANSI" saves."""
    text = unicode_text(raw)
    if text is None:
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file", "Save it as plain text, in UTF-8.", file=file)
    return text


def parse_toml(text: str, file: str | None) -> tuple[dict[str, Any], Origin]:
    """The document in ``text``, and its origin for later errors."""
    if len(text) > MAX_BYTES:
        raise InputError(
            f"the text is over the limit of {MAX_BYTES / 1e6:g} MB", "Keep large tables in files.", file=file
        )
    text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff")).replace("\xa0", " ")
    try:
        if _DOTTED_KEY.search(_STRING_OR_COMMENT.sub("x", text)):
            raise RecursionError
        document = tomllib.loads(_quote_keys(text))
    except tomllib.TOMLDecodeError as error:
        raise _explained(str(error), text, file) from None
    except RecursionError:
        raise InputError(
            "the file is nested too deeply", "Flatten its lists and tables.", file=file
        ) from None
    except ValueError:
        raise InputError(
            "the file holds a number that is too long", "Keep numbers below 1e308.", file=file
        ) from None
    origin = Origin(file, text, PurePath(file).stem if file else "model")
    return fields.plain(document, Place("the file", (), origin)), origin


def _quote_keys(text: str) -> str:
    if text.isascii():
        return text
    code = _STRING_OR_COMMENT.sub(lambda match: "\0" * len(match[0]), text)
    pieces, done = [], 0
    for match in _BARE_KEY.finditer(code):
        pieces += [text[done : match.start(2)], f'"{match[2]}"']
        done = match.end(2)
    return "".join([*pieces, text[done:]])


def _explained(problem: str, text: str, file: str | None) -> InputError:
    lines = text.split("\n")
    position = _POSITION.search(problem)
    number = int(position[1]) if position and position[1] else len(text.rstrip().split("\n"))
    column = int(position[2]) - 1 if position and position[2] else 0
    line, problem = lines[number - 1], _POSITION.sub("", problem)
    if "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
        name = (
            line.partition("=")[0].strip()
            if "inline" not in problem
            else problem.rpartition(" ")[2].strip("'")
        )
        return InputError(
            f'"{name}" is declared twice',
            "Remove or rename one of them.",
            file=file,
            line=number,
            excerpt=line,
        )
    if line.startswith("```"):
        hint = "Remove the ``` lines around the model."
    elif "unescaped" in problem.lower():
        hint = "Write a path with / between folders, and save the file as UTF-8."
    elif set(line) & set("“”‘’„"):
        hint = 'Use straight quotes ("), not the curly ones of a word processor.'
    elif re.search(r"=\s*[0-9]+,[0-9]", line):
        hint = "Write decimals with a point, and numbers without thousands marks."
    elif re.match(r"\s*\w+\[", line):
        hint = 'A name with a level goes in quotes: "I[20-39]" = 10'
    else:
        hint = 'Each entry is name = value, and expressions and flows go in quotes: S = "N - I"'
    message = f"this is not valid TOML: {problem[0].lower()}{problem[1:]}"
    return InputError(message, hint, file=file, line=number, excerpt=line, span=(column, column + 1))
