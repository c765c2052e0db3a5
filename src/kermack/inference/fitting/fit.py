"""``fit``: from a model and data to estimates, intervals and forecasts."""

from __future__ import annotations

from typing import Any, Unpack, overload

from kermack.base.options import spelled_out
from kermack.formats.loading import ModelLike
from kermack.inference.fitting.places import Fits, fit_each
from kermack.inference.fitting.request import FitOptions, Request
from kermack.inference.fitting.solving import Fit, fitted
from kermack.tables.shapes import Data, Source


@overload
def fit(model: ModelLike, data: Any, *, each: None = None, **keywords: Any) -> Fit: ...
@overload
def fit(model: ModelLike, data: Any, *, each: str, **keywords: Any) -> Fits: ...
@spelled_out(FitOptions)  # type: ignore[misc]
def fit(model: ModelLike, data: Any, **keywords: Unpack[FitOptions]) -> Fit | Fits:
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
    drift: parameters that wander in time, as "beta", "beta every 7" or "beta reverting 60 step 0.02".
    nowcast: in a table of revisions, allow for what the newest rows will yet gain.
    method, dt: "ode" or "discrete"; or for chance in transmission, "binomial" or "exact". Two take a step.
    particles, replicates: the size of the filter for those last two, and how often it scores the estimate.
    starts: how many starting points to try. The first is the model's own values.
    intervals: whether to find profile-likelihood intervals.
    sample: sample the posterior, to an effective size of 1,000 or of the number given.
    of: compartments or expressions to give with their bands.
    forecast: how many reporting intervals to forecast, as quantiles at the ``levels``.
    hub: a file to write the forecast to in the hubverse's columns, with ``target``, ``location`` and ``reference_date``.
    each: a column, for each of whose labels to fit apart. The table ``values`` may give each its own numbers.
    holdout: how many of the last rows to leave out, forecast and score.
    seed: fixes the starts, the bands and the sampler. It is 0 by default, but drawn afresh for sampling.
    threads, scheduler: the most threads to use, or a Dask scheduler. Neither changes the result.
    """
    request = Request(model, keywords, FitOptions.__annotations__)
    result: Fit | Fits
    if "each" in request.given:
        result = fit_each(request, Source(data, **request.reading))
    else:
        read = (
            (data, [])
            if isinstance(data, Data) and not request.reading
            else request.tables(Source(data, **request.reading))
        )
        result = fitted(request, *read)
        _ = result.forecast  # so that its progress and its errors belong to this call
    if "hub" in request.given:
        result.to_hub(request.given["hub"])
    return result._announced()
