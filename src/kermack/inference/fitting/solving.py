"""One fit: its method is chosen, and its result made."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.files import PathLike
from kermack.base.methods import STOCHASTIC
from kermack.base.summary import Section
from kermack.engines.running import serial_blas
from kermack.inference.fitting.estimates import Estimate, Estimates
from kermack.inference.fitting.request import Request
from kermack.inference.fitting.summary import dates_of, sections
from kermack.inference.forecasts import Trend, hub_table, written
from kermack.inference.particles import about_chance
from kermack.inference.search import Problem, Solution, best_fit
from kermack.model.model import Model
from kermack.tables.shapes import Data
from kermack.tables.time import labels

if TYPE_CHECKING:
    import pandas as pd


class Fit(Estimates):
    """Estimates with their intervals, the fitted ``model``, and its ``curves`` against what was ``observed``."""

    _view = "fits.fit:draw_fit"

    def _fields(self) -> dict[str, Any]:
        def plain(trend: Trend) -> dict[str, Any]:
            return trend._asdict() | {"time": labels(trend.time)}

        fields: dict[str, Any] = {
            "estimates": {name: each._asdict() for name, each in self.estimates.items()},
            "derived": {name: each._asdict() for name, each in self.derived.items()},
            "standard_errors": self.standard_errors,
            "sse": self.sse,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "noise": self.noise,
            "start": labels(np.array([self.start]))[0],
            "seed": self.seed,
        }
        optional = {
            "dates": {
                name: dict(zip(Estimate._fields, each, strict=True)) for name, each in dates_of(self).items()
            },
            "mixing": {name: each._asdict() for name, each in self.mixing.items()},
            "Rt": self.Rt and plain(self.Rt),
            "chance_growing": self.chance_growing,
            "drift": {name: plain(each) for name, each in self.drift.items()},
            "bands": {text: plain(self.band(text)) for text in self._asked.of},
            "forecast": {
                c: {"time": labels(f.time), "quantiles": f.quantiles} for c, f in self.forecast.items()
            },
            "holdout": {column: each._asdict() for column, each in self.holdout.items()},
            "standard_error": self.standard_error,
            "filter": dict(self._solution.facts),
        }
        return fields | {key: value for key, value in optional.items() if value not in (None, {})}

    def to_hub(self, path: PathLike | None = None) -> pd.DataFrame:
        """The forecast in the hubverse's columns, which is also written to ``path`` if one is given."""
        return written(self._hub_rows(), path)

    def _hub_rows(self, **labels: Any) -> pd.DataFrame:
        given = {**self._asked.hub, **labels}
        levels = given.pop("levels")
        return hub_table(
            self._problem.seen,
            self.forecast if levels == self._asked.levels else self._forecast(levels),
            **given,
        )

    def _sections(self) -> list[Section]:
        return sections(self)


def fitted(request: Request, table: Data, earlier: Sequence[Data] = (), model: Model | None = None) -> Fit:
    with np.errstate(all="ignore"):
        problem, warnings = request.problem(table, model, earlier)
        _check_posed(problem)
        plain = not (problem.knots or problem.delayed or request.wanted or problem.method in STOCHASTIC)
        with contextlib.nullcontext() if plain else serial_blas():
            solution = _solved(problem, request)
            result = Fit(solution, request.asked, warnings)
            if problem.method not in STOCHASTIC and (solution.profiles or solution.posterior):
                result.warnings += about_chance(solution)
        return result


def _check_posed(problem: Problem) -> None:
    rows, unknown = len(problem.seen.values), problem.space.used + problem.estimated
    if not (problem.vary or problem.floats or problem.handles.drifting):
        known = suggest("", problem.model._system.declared.parameters, "parameters")
        raise InputError(
            "the fit needs to know what to estimate", f"Name it, as in --free beta,gamma. {known}"
        )
    if rows < unknown - len(problem.priors):
        raise InputError(
            f"there are {rows} values to fit, too few for {unknown} unknowns"
            + f" (the noise has {'one' if problem.estimated == 1 else problem.estimated})"
            * bool(problem.estimated),
            "Free fewer, give priors, or give more data.",
        )


def _solved(problem: Problem, request: Request) -> Solution:
    """Choose the method."""
    if problem.method in STOCHASTIC:
        from kermack.inference.particles import Filtered

        return Filtered(
            problem,
            request.sizes,
            request.starts,
            request.intervals,
            request.wanted,
            request.seed,
            request.given.get("scheduler"),
        )
    if problem.knots:
        from kermack.inference.drift import Drifting

        if request.wanted:
            raise InputError(
                "--sample cannot be used with --drift and a model without chance",
                "Leave it out: the intervals and bands of a drifting fit are already those of an approximate posterior.",
            )
        return Drifting(problem, request.starts, request.intervals, request.seed)
    if request.wanted:
        from kermack.inference.posterior import Sampled

        return Sampled(problem, request.starts, request.wanted, request.seed)
    return best_fit(problem, request.starts, request.intervals, request.seed)
