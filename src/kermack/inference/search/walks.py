"""Parameters that drift, as they are asked for: ``beta``, ``beta every 7``, or ``beta every 7 reverting 60 step 0.02``.

The log of a factor on the parameter takes Gaussian steps. It starts at 0; or if it reverts, it is drawn back to 0 with
that time constant (Ornstein and Uhlenbeck), and starts as it would be found at any time.
"""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import parted
from kermack.base.summary import number
from kermack.engines.observing import merged_times
from kermack.inference.observing import Observations
from kermack.model.model import Model

MAX_DRIFTING = 10
MAX_KNOTS = 20_000
_FORM = re.compile(r"(\S+?)(?:\s+every\s+(\S+))?(?:\s+(reverting)(?:\s+(?!step)(\S+))?)?(?:\s+step\s+(\S+))?")
_PINNED = 1e-8  # the variance of what is known


class Walk(NamedTuple):
    """``memory`` is infinite if it does not revert, and None if that time is to be estimated.

    ``step`` is the deviation of the log's change over one unit of time, or None if it is to be estimated.
    """

    name: str
    every: float | None
    memory: float | None
    step: float | None = None


def read_walks(given: Any, model: Model) -> list[Walk]:
    walks, declared = list[Walk](), model._system.declared
    for text in parted(given, "--drift"):
        if text == "none" and text not in declared.kinds:
            continue
        match, hint = (
            _FORM.fullmatch(text),
            "Write beta, 'beta every 7', or 'beta every 7 reverting 60 step 0.02', with numbers above 0.",
        )
        try:
            every, memory, step = (None if each is None else float(each) for each in match.group(2, 4, 5))  # type: ignore[union-attr]
        except (AttributeError, ValueError):
            raise InputError(f'--drift "{text:.60}" cannot be read', hint) from None
        if not match or not all(0 < each < math.inf for each in (every, memory, step) if each is not None):
            raise InputError(f'--drift "{text:.60}" cannot be read', hint)
        name = match[1]
        if name not in declared.parameters:
            what = f"is a {declared.kinds[name]}, not" if name in declared.kinds else "is not"
            hint = (
                "Let its transmission rate drift."
                if name == "R0"
                else suggest(name, declared.parameters, "parameters")
            )
            raise InputError(f'--drift names "{name}", which {what} a parameter', hint)
        if np.min(model.parameters[name]) < 0 or not np.max(model.parameters[name]) > 0:
            raise InputError(
                f"{name} cannot drift, since it is not above 0",
                "Its logarithm takes the steps: give it a value with --set.",
            )
        if name in (each.name for each in walks):
            raise InputError(f"--drift names {name} twice", "Remove one of them.")
        walks.append(Walk(name, every, memory if match[3] else math.inf, step))
    if len(walks) > MAX_DRIFTING:
        raise InputError(
            f"--drift names more than the limit of {MAX_DRIFTING} parameters", "Fix some of them."
        )
    return walks


def with_levels(free: Any, walks: Sequence[Walk], model: Model) -> list[str]:
    """What is free, with each drifting parameter that is one number and that nothing free sets."""
    names, system = (
        parted(sorted(free) if isinstance(free, set | frozenset) else free, "--free"),
        model._system,
    )
    for name in (walk.name for walk in walks):
        graph, node = system.graph, system.start[name]
        beneath = {name, *(graph[n].data for n in graph.beneath([node]) if graph[n].op == "input")}
        scaled = "R0" in names and system.names[name] in graph.beneath(
            system.names[f] for f in system.declared.infections
        )
        if not (graph[node].axes or graph.reads(node, ["time"]) or scaled) and beneath.isdisjoint(names):
            names.append(name)
    return names


def transitions(gaps: Floats, step: Any, memory: Any) -> tuple[Floats, Floats]:
    """Over each gap, the share of the log that stays and the variance that is added; a first entry is for the start.

    ``step`` is the deviation over one unit of time. Both it and the ``memory`` may be columns.
    """
    step, memory = np.asarray(step, float), np.asarray(memory, float)
    rate = np.maximum(1 / memory, 1e-30)
    variances = step**2 * -np.expm1(-2 * gaps * rate) / (2 * rate)
    first = np.where(np.isinf(memory), _PINNED, step**2 / (2 * rate)) + 0 * variances[..., :1]
    staying = np.exp(-gaps * rate) + 0 * variances
    return np.concatenate([0 * first, staying], axis=-1), np.concatenate([first, variances], axis=-1)


def steering_of(knots: Floats, left: Floats, right: Floats) -> Floats:
    """The columns of a table to steer by, from the logs of the factors by run, span and walk at the ends of each span."""
    slopes = (np.exp(right) - np.exp(left)) / np.diff(knots)[:, None]
    return np.stack([np.exp(left) - slopes * knots[:-1, None], slopes], axis=-1).reshape(*left.shape[:2], -1)


class Knots:
    """The ``times`` between which the factors are straight lines. Each walk steps at some of them: its ``own``."""

    def __init__(
        self, walks: Sequence[Walk], seen: Observations, earliest: float, latest: float, dt: float | None
    ) -> None:
        line, self.walks = seen.line, walks
        last = float(line.model_time(seen.times[-1]))
        self.gaps = [walk.every or line.spacing for walk in walks]
        if dt:
            self.gaps = [dt * max(round(gap / dt), 1) for gap in self.gaps]
        span = max(last - latest, line.spacing)
        if span / min(self.gaps) > MAX_KNOTS:
            raise InputError(
                f"the drift has {span / min(self.gaps):,.0f} knots, over the limit of {MAX_KNOTS:,}",
                f"Space them: --drift '{walks[0].name} every {number(2 * span / MAX_KNOTS, 1)}'.",
            )
        # They count back from the last row, so that the path is as free there as anywhere.
        own = [
            latest + span - gap * np.arange(max(math.ceil(span / gap - 0.5), 1))[::-1] for gap in self.gaps
        ]
        self.still = int(
            earliest < latest
        )  # a start that is free lies within a first span, over which nothing drifts
        self.own = [np.concatenate([[earliest], [latest] * self.still, each]) for each in own]
        self.times = merged_times(self.own)

    def between(self, index: int) -> Floats:
        """The gaps between one walk's own knots."""
        return np.diff(self.own[index]) * np.where(np.arange(len(self.own[index]) - 1) < self.still, 1e-9, 1)

    def extended(self, until: float) -> Knots:
        """With more, at the same gaps, up to a later time."""
        twin = copy.copy(self)
        twin.own = [
            np.append(
                own, own[-1] + gap * np.arange(1, max(math.ceil((until - own[-1]) / gap - 1e-9), 0) + 1)
            )
            for own, gap in zip(self.own, self.gaps, strict=True)
        ]
        twin.times = merged_times(twin.own)
        return twin

    def spread(self, index: int) -> Any:
        """The sparse matrix that takes one walk's logs at its own knots to those at all."""
        from scipy import sparse

        own = self.own[index]
        places = np.interp(self.times, own, np.arange(len(own)))
        below = np.minimum(np.floor(places + 1e-9).astype(int), len(own) - 2)
        share, rows = (places - below).round(9), np.arange(len(places))
        found = sparse.csr_array(
            (np.append(1 - share, share), (np.tile(rows, 2), np.append(below, below + 1))),
            (len(rows), len(own)),
        )
        found.eliminate_zeros()
        return found
