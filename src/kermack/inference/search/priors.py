"""Priors, written as ``beta~normal(2, 1)`` or ``1/size~exponential(5)``. Each is cut off at its unknown's bounds."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import listed, split_outside_brackets
from kermack.model.language import as_target
from kermack.model.moments import undated
from kermack.tables.time import Calendar

Range = tuple[float, float]


class _Family(NamedTuple):
    """The log density is known up to a constant. Every argument but a location must be above 0."""

    arguments: tuple[str, ...]
    support: Range
    log_density: Callable[..., Any]


_LOCATIONS = ("mean", "meanlog", "location", "low", "high")
_ALL, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)
_FAMILIES = {
    "normal": _Family(("mean", "sd"), _ALL, lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2),
    "halfnormal": _Family(("sd",), _POSITIVE, lambda x, sd: -0.5 * (x / sd) ** 2),
    "lognormal": _Family(
        ("meanlog", "sdlog"), _POSITIVE, lambda x, m, s: -0.5 * ((np.log(x) - m) / s) ** 2 - np.log(x)
    ),
    "uniform": _Family(("low", "high"), _ALL, lambda x, low, high: 0 * x),
    "exponential": _Family(("rate",), _POSITIVE, lambda x, rate: -rate * x),
    "gamma": _Family(("shape", "rate"), _POSITIVE, lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x),
    "beta": _Family(("a", "b"), (0.0, 1.0), lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x)),
    "halfcauchy": _Family(("scale",), _POSITIVE, lambda x, scale: -np.log1p((x / scale) ** 2)),
    "cauchy": _Family(("location", "scale"), _ALL, lambda x, at, scale: -np.log1p(((x - at) / scale) ** 2)),
}


class Prior(NamedTuple):
    """A law for an unknown, or with ``inverse`` for its reciprocal."""

    family: str
    arguments: tuple[float, ...]
    inverse: bool

    def log_density(self, values: Floats) -> Floats:
        density = _FAMILIES[self.family].log_density
        if self.inverse:
            return np.asarray(density(1 / values, *self.arguments) - 2 * np.log(values))
        return np.asarray(density(values, *self.arguments))

    def support(self) -> Range:
        low, high = self.arguments if self.family == "uniform" else _FAMILIES[self.family].support
        return (
            (1 / high if high > 0 else math.inf, 1 / low if low > 0 else math.inf)
            if self.inverse
            else (low, high)
        )

    def text(self, name: str) -> str:
        return f"{'1/' * self.inverse}{name} ~ {self.family}({', '.join(f'{a:g}' for a in self.arguments)})"


def read_priors(
    given: Any, names: Sequence[str], calendar: Calendar | None = None, strict: bool = True
) -> dict[str, Prior]:
    """From texts, or from a mapping such as ``{"beta": "normal(2, 1)"}``."""
    texts = (
        [f"{key}~{law}" for key, law in given.items()]
        if isinstance(given, Mapping)
        else listed(given, "--prior")
    )
    found: dict[str, Prior] = {}
    for text in (part for each in texts for part in split_outside_brackets(each, ",;")):
        subject, _, law = (piece.strip() for piece in text.partition("~"))
        match = re.fullmatch(r"([\w-]+) *\(([^()]*)\)", law)
        if not match:
            raise InputError(
                f'--prior "{text:.80}" is not of the form NAME~LAW(...)', "Write: beta~normal(2,1)"
            )
        bare = re.sub(r"^1 */", "", subject)
        name, family = str(as_target(bare) or bare), re.sub("[-_]", "", match[1].lower())
        if name not in names and not strict:
            continue
        if name not in names:
            hint = "Add it to --free." if name == "R0" else suggest(name, names, "free values")
            raise InputError(f'--prior names "{name}", which is not free', hint)
        if name in found:
            raise InputError(f"{name} has two priors", "Remove one of them.")
        if family not in _FAMILIES:
            raise InputError(f'there is no prior "{match[1]}"', suggest(family, _FAMILIES, "priors"))
        found[name] = Prior(
            family, _arguments(text, family, undated(match[2], calendar, "--prior")), bare != subject
        )
    return found


def _arguments(text: str, family: str, inside: str) -> tuple[float, ...]:
    names = _FAMILIES[family].arguments
    try:
        pairs = zip(names, inside.split(","), strict=True)
        values = {name: float(re.sub(rf"^\s*{name}\s*=?", "", word)) for name, word in pairs}
    except ValueError:
        raise InputError(
            f'--prior "{text:.80}" has the wrong arguments',
            f"Write {family}({', '.join(names)}), with numbers.",
        ) from None
    for name, value in values.items():
        if not math.isfinite(value) or (value <= 0 and name not in _LOCATIONS):
            hint = "Give a finite number." if name in _LOCATIONS else "Give a finite number above 0."
            raise InputError(f'--prior "{text:.80}" has {name} = {value:g}', hint)
    return tuple(values.values())


def within_support(bounds: dict[str, Range], priors: dict[str, Prior]) -> dict[str, Range]:
    """The bounds, narrowed to where each prior is not zero."""
    narrowed = dict(bounds)
    for name, prior in priors.items():
        (low, high), (least, most) = bounds.get(name, (math.nan, math.nan)), prior.support()
        low = low if least == -math.inf else float(np.fmax(low, least))
        narrowed[name] = low, float(np.fmin(high, most))
    return narrowed
