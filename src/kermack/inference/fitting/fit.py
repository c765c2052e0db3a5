"""``fit``: from a model and data to estimates, intervals and forecasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np

from kermack.analysis.threshold import herd_immunity
from kermack.base import options
from kermack.base.errors import InputError
from kermack.base.methods import method_named
from kermack.base.summary import Section
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.inference.fitting import cautions
from kermack.inference.fitting.estimates import Estimates, Mixing, Posterior
from kermack.inference.fitting.summary import sections
from kermack.inference.forecasts import MAX_HORIZON
from kermack.inference.observing import Observations, noise_named
from kermack.inference.posterior import Prior, Priors, read_priors, within_support
from kermack.inference.search import (
    MAX_STARTS,
    Derived,
    Found,
    Objective,
    Problem,
    Profile,
    Profiler,
    search,
    settle,
    unknowns,
)
from kermack.tables.cells import DataOptions, Moment
from kermack.tables.shapes import read_data
from kermack.tables.time import labels

EFFECTIVE_SIZE = 1000
MAX_EFFECTIVE_SIZE = 100_000
_RESTARTS = 3

Texts = Sequence[str] | str


class FitOptions(Changes, DataOptions, total=False):
    """The changes to the model, and the options of the reader."""


class Fit(Estimates):
    """Estimates with their intervals, the fitted ``model``, and its ``curves`` against what was ``observed``."""

    _view = "plots.fit:draw_fit"

    def _fields(self) -> dict[str, Any]:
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
            "mixing": {name: each._asdict() for name, each in self.mixing.items()},
            "forecast": {
                c: {"time": labels(f.time), "quantiles": f.quantiles} for c, f in self.forecast.items()
            },
            "holdout": {column: each._asdict() for column, each in self.holdout.items()},
        }
        return fields | {key: value for key, value in optional.items() if value}

    def _sections(self) -> list[Section]:
        return sections(self)


def fit(
    model: ModelLike,
    data: Any,
    *,
    observe: Mapping[str, str] | Texts | None = None,
    free: Texts | None = None,
    noise: str = "normal",
    start: Moment | None = None,
    difference: Texts | None = None,
    negative: str | None = None,
    bounds: Mapping[str, Any] | Texts | None = None,
    method: str = "ode",
    dt: float | None = None,
    starts: int | None = None,
    intervals: bool = True,
    prior: Mapping[str, str] | Texts | None = None,
    sample: bool | int = False,
    forecast: int | None = None,
    holdout: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    **more: Unpack[FitOptions],
) -> Fit:
    """Estimate parameters and initial values from data, with 95% intervals.

    ``data`` is anything that ``kermack.data`` reads, and its options apply. So do ``set``, ``param``, ``at``,
    ``when``, ``time_unit`` and ``infected``, which change the model first.

    observe: what each column measures, as {"in_bed": "I"} or "cases=rho*new(infection)".
    free: the parameters and initial values to estimate. R0 may be among them.
    noise: "normal" (least squares), "poisson" or "negbin".
    start: the time or date of the initial state. By default the first row's, or one interval earlier with new().
    difference: cumulative columns to turn into counts since the last reported value.
    negative: what to do with negative counts: "missing", "zero", or "merge" with the rows before.
    bounds: ranges for free values, as {"beta": (0, 5)} or "beta=0:5".
    method, dt: "ode", or "discrete" with its step.
    starts: how many starting points to try. The first is the model's own values.
    intervals: whether to find profile-likelihood intervals.
    prior: priors for sampling, as {"beta": "normal(2, 1)"} or "1/size~exponential(5)".
    sample: sample the posterior, to an effective size of 1,000 or of the number given.
    forecast: how many reporting intervals to forecast.
    holdout: how many of the last rows to leave out, forecast and score.
    seed: fixes the starts, the bands and the sampler. It is 0 by default, but drawn afresh for sampling.
    threads: the most threads to use. It never changes the result.
    """
    options.only_known(more, [*(fit.__kwdefaults__ or ()), *FitOptions.__annotations__])
    changes = {key: value for key, value in more.items() if key in Changes.__annotations__}
    reading = {key: value for key, value in more.items() if key not in changes}
    ready, table = prepared(model, **cast(Changes, changes)), read_data(data, **cast(DataOptions, reading))
    law = noise_named(noise)
    intervals = options.switch(intervals, "intervals")
    wanted = (
        EFFECTIVE_SIZE
        if sample is True
        else sample and options.whole(sample, "--sample", MAX_EFFECTIVE_SIZE, 100)
    )
    starts = None if starts is None else options.whole(starts, "--starts", MAX_STARTS)
    horizon = 0 if forecast is None else options.whole(forecast, "--forecast", MAX_HORIZON, 0)
    seed = options.seed_from(seed) if wanted or seed is not None else 0

    seen = Observations(
        ready,
        table,
        law,
        observe=observe,
        start=start,
        difference=difference,
        negative=negative,
        holdout=holdout or None,
    )
    size = unknowns.size_name(ready) if law.sized else None
    names = unknowns.free_names(free, ready, size)
    everything = [*names, size] if size else names
    priors = read_priors(prior, everything)
    if priors and not wanted:
        raise InputError(
            "a prior is used only in sampling the posterior", "Add --sample, or use --bounds for a range."
        )
    if len(seen.values) < len(names) + law.estimated:
        raise InputError(
            f"there are {len(seen.values)} values to fit, too few for {len(names) + law.estimated} unknowns"
            + " (the noise has one)" * law.estimated,
            "Free fewer, or give more data.",
        )
    ranges = within_support(unknowns.read_bounds(bounds, everything), priors)

    with np.errstate(all="ignore"):
        problem = Problem(ready, seen, names, ranges, method_named(method), dt, options.thread_count(threads))
        warnings = [*ready._warnings, *table.warnings, *seen.warnings, *cautions.about_data(problem, ready)]
        objective = Objective(problem)
        found, profiles, posterior = search(objective, starts, seed), dict[str, Profile](), None
        if wanted:
            posterior = _sampled(objective, found, priors, wanted, seed)
        elif intervals:
            found, profiles = _profiled(objective, found)
        result = Fit(objective, found, profiles, posterior, horizon, seed, warnings)
    if horizon or seen.held:
        _ = result.forecast  # so that its progress and its errors belong to this call
    return result._announced()


def _profiled(objective: Objective, found: Found) -> tuple[Found, dict[str, Profile]]:
    """The profiles. One that comes upon a better fit makes that the estimate."""
    problem = objective.problem
    cutoff = problem.noise.cutoff(len(problem.seen.values), problem.space.used)
    for left in reversed(range(_RESTARTS + 1)):
        profiler = Profiler(objective, found, Derived(problem, found.point), cutoff)
        profiles = profiler.profiles(restart=left > 0)
        if profiles or profiler.lowest is None:
            break
        found = settle(objective, profiler.lowest, found.ends)
    return found, profiles


def _sampled(
    objective: Objective, found: Found, given: dict[str, Prior], wanted: int, seed: int
) -> Posterior:
    from kermack.inference.posterior import sampling

    space, priors = objective.space, Priors(objective.space, given)
    points, known = sampling.sample(objective, found, priors, wanted, np.random.default_rng([seed, 1]))
    flat, derived = points.reshape(-1, points.shape[2]), Derived(objective.problem, found.point)
    columns = np.column_stack([space.values(flat), derived(flat)]).T.reshape(-1, *points.shape[:2])
    values = dict(zip(space.names + derived.names, columns, strict=True))
    mixing = {name: Mixing(*row) for name, row in zip(space.names, known, strict=True)}
    if "R0" in values:
        values.setdefault("herd_immunity", herd_immunity(values["R0"]))
    return Posterior(points, values, mixing, priors.texts(), wanted)
