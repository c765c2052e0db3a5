"""``fit``: from a model and data to estimates, intervals and forecasts."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.options import spelled_out
from kermack.base.summary import Section
from kermack.formats.loading import ModelLike
from kermack.inference.fitting.estimates import Estimate, Estimates
from kermack.inference.fitting.request import FitOptions, Request
from kermack.inference.fitting.summary import dates_of, sections
from kermack.inference.forecasts import Trend
from kermack.inference.search import Problem, Solution, best_fit
from kermack.model.model import Model
from kermack.tables.shapes import Data, read_data
from kermack.tables.time import labels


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
        }
        return fields | {key: value for key, value in optional.items() if value not in (None, {})}

    def _sections(self) -> list[Section]:
        return sections(self)


@spelled_out(FitOptions)
def fit(model: ModelLike, data: Any, **keywords: Unpack[FitOptions]) -> Fit:
    """Estimate parameters and initial values from data, with 95% intervals.

    ``data`` is anything that ``kermack.data`` reads, and its options apply. So do ``set``, ``param``, ``at``,
    ``when``, ``time_unit``, ``infected`` and ``people``, which change the model first. Any option overrules that of
    the model's [fit] table.

    observe: what each column measures, as "cases ~ negbin(rho * new(infection))", {"in_bed": "I"}, or "value=cases"
        for an observation of the model.
    noise: the law of the columns that have none: "normal" (least squares), "poisson" or "negbin".
    free: the parameters and initial values to estimate. R0 and the start may be among them.
    start: the time or date of the initial state. By default the first row's, or one interval earlier with new().
    difference: cumulative columns to turn into counts since the last reported value.
    negative: what to do with negative counts: "missing", "zero", or "merge" with the rows before.
    bounds: ranges for free values, as {"beta": (0, 5)} or "beta=0:5".
    prior: priors, as {"beta": "normal(2, 1)"} or "1/size~exponential(5)". Without sample, they give the mode.
    method, dt: "ode", or "discrete" with its step.
    starts: how many starting points to try. The first is the model's own values.
    intervals: whether to find profile-likelihood intervals.
    sample: sample the posterior, to an effective size of 1,000 or of the number given.
    of: compartments or expressions to give with their bands.
    forecast: how many reporting intervals to forecast, as quantiles at the ``levels``.
    holdout: how many of the last rows to leave out, forecast and score.
    seed: fixes the starts, the bands and the sampler. It is 0 by default, but drawn afresh for sampling.
    threads: the most threads to use. It never changes the result.
    """
    request = Request(model, keywords, FitOptions.__annotations__)
    return fitted(request, read_data(data, **request.reading))._announced()


def fitted(request: Request, table: Data, model: Model | None = None) -> Fit:
    with np.errstate(all="ignore"):
        problem, warnings = request.problem(table, model)
        _check_posed(problem)
        result = Fit(_solved(problem, request), request.asked, warnings)
    _ = result.forecast  # so that its progress and its errors belong to this call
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
    if request.wanted:
        from kermack.inference.posterior import Sampled

        return Sampled(problem, request.starts, request.wanted, request.seed)
    return best_fit(problem, request.starts, request.intervals, request.seed)
