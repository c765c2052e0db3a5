"""What a fit leaves unsure, in a form that any variant of its model can be run with."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.base.summary import number
from kermack.engines.running import Steer
from kermack.model.equations import START, Handles
from kermack.model.model import Model


class Uncertainty(NamedTuple):
    """``values`` has a column for each of the ``names``, and a row for each draw. The first row is the estimate.

    ``logs`` is by draw, knot and drifting parameter: how far each is from the path that the fitted model holds.
    ``origin`` is the number that the data give to the fitted model's time 0.
    """

    names: tuple[str, ...] = ()
    values: Floats = np.zeros((1, 0))
    drifting: tuple[str, ...] = ()
    knots: Floats = np.zeros(0)
    logs: Floats = np.zeros((1, 0, 0))
    origin: float = 0.0

    @property
    def warnings(self) -> list[str]:
        return [
            f"Times here count from the fit's start, which is {number(self.origin, 6)} in the data. Take that off a "
            "time that you read from the data, or fit with --start 0."
        ] * bool(self.origin)

    def first(self, count: int) -> Uncertainty:
        return self._replace(values=self.values[:count], logs=self.logs[:count])

    @property
    def inputs(self) -> list[str]:
        """What runs are given in place of the names."""
        return [name if name == START else f"fitted_{index}_" for index, name in enumerate(self.names)]

    @property
    def start(self) -> float:
        return min(self.values[:, self.names.index(START)].min(), 0.0) if START in self.names else 0.0

    def opened(self, model: Model) -> Model:
        """The fitted model, where each estimate is a parameter of its own. A change such as beta / 2 then keeps it."""
        own = [
            each
            for each in zip(self.names, self.inputs, self.values[0].tolist(), strict=True)
            if each[0] != START
        ]
        return (
            model.declare({given: value for _, given, value in own}).set(
                {name: given for name, given, _ in own}
            )
            if own
            else model
        )

    def handles(self, scheduled: Sequence[str] = (), integrals: Sequence[str] = ()) -> Handles:
        drifting = tuple(name for name in self.drifting if name not in scheduled)
        if drifting != self.drifting:
            raise InputError(
                "a parameter that drifts in the fit cannot be controlled",
                "Control a factor on it, declared with --param.",
            )
        return Handles("run" if START in self.names else None, drifting, tuple(scheduled), tuple(integrals))

    def steer(self, knots: Floats, table: Floats) -> Steer | None:
        """For each row of a ``table`` at other ``knots``, a run with each draw's drift before it."""
        if not self.drifting:
            return Steer(knots, table.repeat(len(self.values), axis=0)) if len(knots) else None
        every, factors = np.union1d(knots, self.knots[:-1]), np.exp(self.logs)
        slopes = np.diff(factors, axis=1) / np.diff(self.knots)[:, None]
        lines = np.stack([factors[:, :-1] - slopes * self.knots[:-1, None], slopes], axis=-1).reshape(
            *slopes.shape[:2], -1
        )
        own = np.tile(
            lines[:, np.maximum(self.knots[:-1].searchsorted(every, "right") - 1, 0)], (len(table), 1, 1)
        )
        if not len(knots):
            return Steer(every, own)
        others = table[:, np.maximum(knots.searchsorted(every, "right") - 1, 0)].repeat(
            len(self.values), axis=0
        )
        return Steer(every, np.concatenate([own, others], axis=2))


def fit_in(given: Any) -> Any:
    """The fit that stands in for a model, if one does."""
    return given if isinstance(given, Result) and hasattr(given, "_uncertainty") else None
