"""Advice in the language of the place where it is shown.

The library writes and keeps all advice in flags: "Add --method binomial". It is translated only as it is read, so
a result or an error is the same on every thread, in a pickle and on a cluster, and can be read in any dialect.
"""

from __future__ import annotations

import contextlib
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any, Literal

Dialect = Literal["python", "flags"] | Mapping[str, str]

_dialect: ContextVar[Dialect] = ContextVar("dialect", default="python")


@contextlib.contextmanager
def spoken(dialect: Dialect) -> Iterator[None]:
    """Read advice in this dialect, within the block and on this thread.

    "python", the default, says ``method="binomial"``, and "flags" says ``--method binomial``. A mapping gives the
    name of a page's control for each flag: ``{"--method": "Method"}`` says “binomial” under “Method”. A key may
    hold a value too, as ``"--method binomial"`` does, for a control that makes that one choice.
    """
    token = _dialect.set(dialect)
    try:
        yield
    finally:
        _dialect.reset(token)


class Verbatim(str):
    """A user's own text, which is never translated."""


_SWITCHES = {"--censored", "--log", "--nowcast", "--sample", "--stack", "--sum"}
_NUMBERS = {
    "--dt", "--efficacy", "--ess", "--every", "--forecast", "--holdout", "--particles", "--paths", "--period",
    "--port", "--replicates", "--rtol", "--runs", "--samples", "--seed", "--skip", "--spread", "--starts",
    "--threads", "--until", "--year",
}  # fmt: skip
_NAMES = {"--cases", "--each", "--free", "--infected", "--of", "--people"}
_UNITS = "day|week|month|year|hour|minute|second"
_CHOICES = {
    "--count": _UNITS,
    "--data-unit": _UNITS,
    "--date-order": "dmy|mdy|ymd",
    "--decimal": "point|comma",
    "--interval": "usual|since-last",
    "--method": "ode|discrete|exact|binomial",
    "--negative": "missing|zero|merge",
    "--noise": "normal|poisson|negbin|binomial|betabinomial",
    "--time-unit": _UNITS,
    "--weeks": "iso|mmwr",
}
_TEXTS = {
    "--against", "--as-of", "--at", "--baseline", "--bounds", "--by", "--control", "--difference", "--drift",
    "--encoding", "--from", "--host", "--hub", "--kind", "--levels", "--location", "--maximize", "--minimize",
    "--missing", "--observe", "--origins", "--outcome", "--param", "--prior", "--reference-date",
    "--scenario", "--scheduler", "--separator", "--set", "--sheet", "--start", "--subject-to", "--target",
    "--time", "--title", "--to", "--values", "--vary", "--when", "--where",
}  # fmt: skip
_CALLS = {
    "--json": "to_dict()",
    "--out": "to_csv()",
    "--plot": "plot()",
    "--report": "km.report()",
    "--save": "model.save()",
    "--target-r0": "km.calibrate(model, R0=...)",
}
_NEGATIONS = {"--no-browser", "--no-intervals", "--no-log", "--no-outcomes"}
FLAGS = frozenset({*_SWITCHES, *_NUMBERS, *_NAMES, *_CHOICES, *_TEXTS, *_CALLS, *_NEGATIONS})

# Wording that fits only the command line: what Python says for it, and what is left of it for a page.
_PHRASES = {
    "--target-r0 (km.calibrate)": ("--target-r0", "--target-r0"),
    "set (--set)": ("set() or --set", "--set"),
    "--start, or replace(start=...)": ("--start, or replace(start=...)", "--start"),
    "kermack data shows": ("km.data shows", "kermack data shows"),
    "see kermack analyze": ("see km.analyze", "see kermack analyze"),
    "with fit --holdout": ("with fit and --holdout", "with --holdout"),
    "Repeat --where for each": ("Give --where a list, with an entry for each", "Repeat --where for each"),
    "repeat --where for each": ("give --where a list, with an entry for each", "repeat --where for each"),
    "Leave out one --where": ("Leave out one entry of --where", "Leave out one entry of --where"),
}
_ELSEWHERE = " (on the command line)"

_QUOTED = r"""(?:".*?"(?![\w"])|'.*?'(?![\w']))"""
# Messages put users' text in quotes, but for the list of names that ends a hint.
_THEIRS = rf"(?<!\w){_QUOTED}|“.*?”|\bThe [\w ]+ are: .*"
_OF_A_COMMAND = r"--out \S+ to the command"
_FLAG = r"(?<![^\s(])--[a-z][a-z0-9-]*(?![\w/=-]|\.\w)"
_PIECES = rf"{_THEIRS}|{_OF_A_COMMAND}|(?P<flag>{_FLAG})"
_WORD = r"\S+?(?:(?<==)\.\.\.)?(?=[.,;:]?(?:\s|$))"
_PROSE = r"(?!(?:is|names|uses|and|or|out|too)\b)"


def keyword(flag: str) -> str:
    """The Python keyword of a flag."""
    name = flag.removeprefix("--").removeprefix("no-").replace("-", "_")
    return {"from": "from_", "ess": "sample"}.get(name, name)


def said(text: str) -> str:
    """Advice that is written in flags, in the dialect now spoken. Saying it twice changes nothing."""
    dialect = _dialect.get()
    if dialect == "flags" or isinstance(text, Verbatim) or not ("--" in text or "kermack " in text):
        return text
    controls = None if isinstance(dialect, str) else dialect
    text = re.sub(
        "|".join([_THEIRS, *map(re.escape, _PHRASES)]),
        lambda match: _PHRASES[match[0]][controls is not None] if match[0] in _PHRASES else match[0],
        text,
    )
    parts, done, pieces = [], 0, re.compile(_PIECES)
    while match := pieces.search(text, done):
        flag, end, wording = match["flag"], match.end(), match[0]
        if flag in FLAGS:
            values, end = _values(flag, text, end)
            if controls is None:
                wording = _in_python(flag, values, text[end:])
            elif not (wording := _on_page(flag, values, controls)):
                wording = text[match.start() : end] + _ELSEWHERE * (not text.startswith(_ELSEWHERE, end))
        parts += [text[done : match.start()], wording]
        done = end
    return "".join([*parts, text[done:]])


def _values(flag: str, text: str, end: int) -> tuple[list[str], int]:
    """The value after a flag, and those of its repeats, and where they end. Prose that follows is no value."""
    if flag in _CHOICES:
        form = rf"(?:{_CHOICES[flag]})\b"
    elif flag in _NUMBERS:
        form = rf"(?=-?\d){_WORD}"
    elif flag in _NAMES:
        form = rf"{_PROSE}(?:[^\"']{{1,200}}?(?= has no finite )|\S+?(?=[.;]?$|[.,;] | or ))"
    elif flag in _TEXTS:
        form = rf"(?=-?\d|[^\s=]+=){_WORD}|{_PROSE}[\w ]{{1,40}}=DATE"
    elif flag == "--out":
        form = r"\S+\.csv"
    else:
        return [], end
    values: list[str] = []
    lead = " "
    while match := re.compile(rf"{lead}(?:({_QUOTED})|{form})").match(text, end):
        values.append(match[1][1:-1] if match[1] else match[0][len(lead) :])
        end, lead = match.end(), f" {flag} "
    if flag == "--people" and values and (others := re.compile(r"(?: or \S+)+$").match(text, end)):
        return [*values, *others[0].split(" or ")[1:]], others.end()
    return values, end


def _in_python(flag: str, values: list[str], rest: str) -> str:
    literals = [_literal(value, flag in _NUMBERS) for value in values]
    if flag in _CALLS:
        return _CALLS[flag].replace("()", f"({', '.join(literals)})")
    name = keyword(flag) + "="
    if flag in _NEGATIONS:
        return name + "False"
    if flag in _SWITCHES:
        return name if re.match(r" is | cannot be (?!used)", rest) else name + "True"
    if flag == "--people" and values:  # these are alternatives
        return " or ".join(name + each for each in literals)
    return name + (f"[{', '.join(literals)}]" if len(literals) > 1 else "".join(literals))


def _literal(value: str, numeric: bool) -> str:
    if numeric and re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", value):
        return value
    return repr(value) if '"' in value else json.dumps(value, ensure_ascii=False)


def _on_page(flag: str, values: list[str], controls: Mapping[str, str]) -> str:
    """The control for a flag with these values; nothing if the page has none."""
    if own := controls.get(" ".join([flag, *values])):
        return f"“{own}”"
    if flag not in controls:
        return ""
    joined = (" or " if flag == "--people" else " and ").join(f"“{value}”" for value in values)
    return f"{joined} under “{controls[flag]}”"


def said_in(value: Any) -> Any:
    """The same for a text, or for the texts of a list or among a dictionary's values."""
    if isinstance(value, list):
        return [said_in(item) for item in value]
    if isinstance(value, dict):
        return {key: said_in(item) for key, item in value.items()}
    return said(value) if isinstance(value, str) else value


class Advice:
    """An attribute that holds advice.

    The layers that write advice also pass it on, as when a fit takes over the warnings of its data, and may do so on
    a thread or a machine that speaks another dialect. So they read it as written. Anyone else reads it translated.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: object, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None or self._name not in vars(instance):
            raise AttributeError(f"{getattr(owner, '__name__', '')!r} has no attribute {self._name!r}")
        written = vars(instance)[self._name]
        package, layer, *_ = f"{sys._getframe(1).f_globals.get('__name__')}.".split(".")
        if package == "kermack" and layer not in ("cli", "web"):
            return written
        heard = said_in(written)
        return written if heard is written or heard == written else heard
