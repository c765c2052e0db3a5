"""What a fit found: estimates, intervals, curves and forecasts."""

from __future__ import annotations

import functools
import importlib
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.analysis.threshold import herd_immunity
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.inference.fitting import cautions, rebasing
from kermack.inference.forecasts import (
    LEVELS,
    Band,
    Curve,
    Draws,
    Forecast,
    Score,
    bands,
    scoring as forecasts,
)
from kermack.inference.observing import Series
from kermack.inference.search import Derived, Found, Objective, Profile, covariance
from kermack.model.model import Model
from kermack.tables.time import Times, label

if TYPE_CHECKING:
    import pandas as pd

_ORIGIN = "Time 0 is "
_MOST_SCORES = 50_000_000


class Estimate(NamedTuple):
    """A value with its 95% interval. An end is infinite if it is open, and NaN if it was not sought."""

    value: float
    low: float
    high: float


class Observed(NamedTuple):
    """A column as it was fitted, after any differencing, followed by its rows that were ``held_out``."""

    expression: str
    time: Times
    value: Floats
    held_out: np.ndarray


class Mixing(NamedTuple):
    rhat: float
    ess_bulk: float
    ess_tail: float


class Posterior(NamedTuple):
    """``points`` is by chain, draw and coordinate; ``values`` has each quantity by chain and draw."""

    points: Floats
    values: dict[str, Floats]
    mixing: dict[str, Mixing]
    priors: list[str]
    wanted: int


class Estimates(Result):
    """Estimates with their intervals, the fitted ``model``, and its ``curves`` against what was ``observed``.

    ``sse``, ``log_likelihood`` and ``aic`` are those of the best fit, also when a posterior was sampled.
    """

    def __init__(
        self,
        objective: Objective,
        found: Found,
        profiles: dict[str, Profile],
        posterior: Posterior | None,
        horizon: int,
        seed: int,
        warnings: list[str],
    ) -> None:
        self._problem = problem = objective.problem
        self._found, self._profiles, self._posterior, self._horizon = found, profiles, posterior, horizon
        space, seen, noise, point = problem.space, problem.seen, problem.noise, found.point[None]
        self.noise, self.seed, self.start = noise.name, seed, seen.start
        batch = problem.expected.run(point)
        means = problem.expected.observe(batch)
        spread = objective.spread(point, means)
        self._means, errors = means[0], seen.values - means[0]
        self._residuals = (errors / np.sqrt(noise.variance(means, spread)))[0]
        self._cutoff = noise.cutoff(len(errors), space.used)
        self._count = space.used + noise.estimated
        self.sse = float(errors @ errors)
        self.log_likelihood = -found.value / 2
        self.aic = found.value + 2 * self._count
        values = space.values(found.point).tolist()
        self.estimates = {n: self._estimate(n, v) for n, v in zip(space.names, values, strict=True)}
        self.warnings = [
            *warnings,
            *batch.warnings().values(),
            *cautions.about_reach(problem, found.point, means[0]),
        ]
        if posterior:
            self.warnings += cautions.about_chains(
                problem, posterior.points, posterior.mixing, posterior.wanted
            )
        else:
            self.warnings += cautions.about_search(problem, found, self._cutoff)
            self.warnings += cautions.about_profiles(problem, found, profiles)
        self.warnings += cautions.about_residuals(problem, means[0], self._residuals)

    def _estimate(self, name: str, best: float) -> Estimate:
        if self._posterior:
            draws = self._posterior.values[name]
            return Estimate(float(draws.mean()), *np.quantile(draws, (0.025, 0.975)).tolist())
        profile = self._profiles.get(name)
        if profile is None:
            return Estimate(best, math.nan, math.nan)
        return Estimate(best, min(profile.low, best), max(profile.high, best))

    @functools.cached_property
    def derived(self) -> dict[str, Estimate]:
        """R0 at the start, the herd-immunity threshold, and the parameters that follow from the estimates."""
        with np.errstate(all="ignore"):
            derived = Derived(self._problem, self._found.point)
            values = derived(self._found.point[None])[0].tolist()
        found = {name: self._estimate(name, value) for name, value in zip(derived.names, values, strict=True)}
        threshold = found.pop("R0", self.estimates.get("R0"))
        if threshold is None:
            return found
        herd = (
            self._estimate("herd_immunity", 0)
            if self._posterior
            else Estimate(*herd_immunity(threshold).tolist())
        )
        return {"R0": threshold, "herd_immunity": herd} | found

    @functools.cached_property
    def standard_errors(self) -> dict[str, float]:
        """From the curvature at the best fit; or the posterior's standard deviations. NaN on a bound."""
        space, rows = self._problem.space, len(self._means)
        if self._posterior:
            return {name: float(self._posterior.values[name].std()) for name in space.names}
        variances = covariance(self._found.curvature).diagonal()
        variances = variances * (1 if self._problem.noise.counts else rows / (rows - space.used))
        errors = np.where(variances > 1e4, np.inf, np.sqrt(variances) * space.slopes(self._found.point))
        errors[(self._found.point <= space.low) | (self._found.point >= space.high)] = np.nan
        return dict(zip(space.names, errors.tolist(), strict=True))

    @functools.cached_property
    def model(self) -> Model:
        """The model with the estimates set. Its time 0 is the fit's ``start``."""
        problem, seen = self._problem, self._problem.seen
        values = np.array([[each.value for each in self.estimates.values()]])
        settings = problem.settings(problem.space.points(values))[0] if problem.lever else values[0]
        model = problem.model.set(dict(zip(problem.vary, settings.tolist(), strict=False)))
        if not (seen.origin or seen.clock.dated):
            return model
        note = (
            f"{_ORIGIN}{'' if seen.clock.dated else 'time '}{label(seen.start)} of the data that were fitted."
        )
        doc = model._system.declared.doc.partition(_ORIGIN)[0].strip()
        return rebasing.rebased(model, seen.origin).replace(doc=f"{doc} {note}".strip())

    @functools.cached_property
    def observed(self) -> dict[str, Observed]:
        """The rows of each observed column, in the data's own times."""
        seen, found = self._problem.seen, {}
        for index, series in enumerate(seen.series):
            rows = bands.joined(series, *seen.held[index : index + 1])
            held = np.arange(len(rows.time)) >= len(series.time)
            found[series.column] = Observed(series.expression, rows.time, rows.values, held)
        return found

    @functools.cached_property
    def curves(self) -> dict[str, Curve]:
        """For each column, the fitted curve and its bands, at times close enough to draw, to the end of any forecast."""
        rows = [bands.smooth(self._problem, series) for series in self._rows]
        return {series.column: band.curve for series, band in zip(rows, self._bands(rows), strict=True)}

    @functools.cached_property
    def forecast(self) -> dict[str, Forecast]:
        """For each column, quantiles of what will be observed after the last fitted row."""
        seen, found = self._problem.seen, {}
        for series, band in zip(seen.series, self._table if self._horizon or seen.held else (), strict=False):
            first = len(series.time)
            quantiles = dict(zip(LEVELS, band.quantiles[:, first:], strict=True))
            found[series.column] = Forecast(band.curve.time[first:], quantiles)
        return found

    @functools.cached_property
    def holdout(self) -> dict[str, Score]:
        """For each column with held-out rows, how well they were forecast."""
        seen, rng = self._problem.seen, np.random.default_rng([self.seed, 3])
        with np.errstate(all="ignore"):
            return {
                past.column: forecasts.score(
                    seen, past, held, np.array([*self.forecast[past.column].quantiles.values()]), rng
                )
                for past, held in zip(seen.series, seen.held, strict=False)
                if len(held.time)
            }

    @property
    def posterior(self) -> dict[str, Floats]:
        """The draws of each estimate and derived value, by chain and draw. Empty without ``sample``."""
        return dict(self._posterior.values) if self._posterior else {}

    @property
    def mixing(self) -> dict[str, Mixing]:
        """R-hat and the effective sample sizes. Empty without ``sample``."""
        return dict(self._posterior.mixing) if self._posterior else {}

    def to_arviz(self) -> Any:
        """The posterior, each row's log-likelihood and the data, as the xarray DataTree that ArviZ reads."""
        if not self._posterior:
            raise InputError("this fit has no posterior", "Fit with sample=True.")
        try:
            xarray = importlib.import_module("xarray")
        except ImportError:
            raise InputError(
                "exporting to ArviZ needs xarray, which is not installed", "Run: pip install arviz"
            ) from None
        problem, (chains, draws, width) = self._problem, self._posterior.points.shape
        points, values = self._posterior.points.reshape(-1, width), problem.seen.values
        if len(points) * len(values) > _MOST_SCORES:
            raise InputError(
                f"the rows' log-likelihoods would be over the limit of {_MOST_SCORES:,} numbers",
                "Give fit.posterior to arviz.from_dict instead.",
            )
        with np.errstate(all="ignore"):
            means = problem.expected(points)
            spreads = spreads_at(Objective(problem), points, means, np.random.default_rng([self.seed, 4]))
            scores = problem.noise.log_density(values, means, spreads).reshape(chains, draws, -1)
        axes, numbered = ("chain", "draw"), {"chain": np.arange(chains), "draw": np.arange(draws)}
        groups = {
            "posterior": xarray.Dataset({name: (axes, v) for name, v in self.posterior.items()}, numbered),
            "log_likelihood": xarray.Dataset({"observed": ((*axes, "row"), scores)}, numbered),
            "observed_data": xarray.Dataset({"observed": ("row", values)}),
        }
        return xarray.DataTree.from_dict(groups)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each observation and forecast: the fitted value, its band, and quantiles of the prediction."""
        import pandas as pd

        frames = []
        for past, series, (curve, quantiles) in zip(
            self._problem.seen.series, self._rows, self._table, strict=True
        ):
            role = np.where(np.isnan(series.values), "forecast", "held out").astype(object)
            role[: len(past.time)] = "fitted"
            columns = {"time": series.time, "column": series.column, "role": role, "observed": series.values}
            columns |= {"fitted": curve.fitted, "low": curve.low, "high": curve.high}
            frames.append(
                pd.DataFrame(columns | {f"q{p}": row for p, row in zip(LEVELS, quantiles, strict=True)})
            )
        return pd.concat(frames, ignore_index=True)

    @functools.cached_property
    def _rows(self) -> list[Series]:
        """Each series: fitted, held out, then forecast."""
        seen = self._problem.seen
        return list(map(bands.joined, seen.series, forecasts.future(seen, self._horizon)))

    @functools.cached_property
    def _table(self) -> list[Band]:
        return self._bands(self._rows)

    @functools.cached_property
    def _draws(self) -> Draws:
        problem, rng = self._problem, np.random.default_rng([self.seed, 2])
        with np.errstate(all="ignore"):
            if not self._posterior:
                return bands.bootstrap(problem, self._found.point, rng)
            points = rng.choice(
                self._posterior.points.reshape(-1, len(self.estimates)), 4 * bands.draw_count(problem)
            )
            return Draws(points, spreads_at(Objective(problem), points, problem.expected(points), rng))

    def _bands(self, rows: list[Series]) -> list[Band]:
        with np.errstate(all="ignore"):
            point = None if self._posterior else self._found.point
            return bands.bands(self._problem, point, self._draws, rows, self.seed)


def spreads_at(objective: Objective, points: Floats, means: Floats, rng: np.random.Generator) -> Floats:
    """The noise's spread for each posterior draw. The normal's was integrated out, and is drawn here."""
    if objective.noise.counts:
        return objective.spread(points, means)
    return objective.noise.plausible(rng, objective.observed, means, 0)
