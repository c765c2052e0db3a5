"""What a fit found: estimates, intervals, curves and forecasts."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.analysis.policy import Uncertainty
from kermack.analysis.threshold import herd_immunity
from kermack.base.arrays import Floats
from kermack.base.errors import InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.result import Result
from kermack.inference.fitting import cautions
from kermack.inference.fitting.request import Asked
from kermack.inference.fitting.saving import fitted_model
from kermack.inference.forecasts import (
    LEVELS,
    Band,
    Curve,
    Forecast,
    Score,
    Trend,
    bands_at,
    effective_trend,
    future,
    holdout_score,
    smooth,
    trend_of,
    uncertainty_of,
)
from kermack.inference.observing import Series
from kermack.inference.posterior import data_tree
from kermack.inference.search import Derived, Mixing, Solution, covariance
from kermack.model.model import Model
from kermack.tables.time import Times

if TYPE_CHECKING:
    import pandas as pd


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


class Estimates(Result):
    """Estimates with their intervals, the fitted ``model``, and its ``curves`` against what was ``observed``.

    ``sse``, ``log_likelihood`` and ``aic`` are those of the best fit, also when a posterior was sampled.
    """

    def __init__(self, solution: Solution, asked: Asked, warnings: list[str]) -> None:
        self._solution, self._problem, self._asked = solution, solution.problem, asked
        problem, point, seen = solution.problem, solution.point, solution.problem.seen
        self.noise, self.seed = (
            ", ".join(dict.fromkeys(group.law.name for group in problem.groups)),
            solution.seed,
        )
        self._means, self._residuals = solution.checked()
        errors = (seen.values - self._means)[np.concatenate([np.isnan(each.low) for each in seen.series])]
        self.sse, self.log_likelihood = float(errors @ errors), solution.log_likelihood
        self.standard_error = solution.standard_error
        self.aic = 2 * solution.count - 2 * self.log_likelihood
        best = dict(zip(problem.space.names, problem.space.values(point).tolist(), strict=True))
        if (
            problem.method in STOCHASTIC
        ):  # whole people come back from the scale of search with a rounding error
            best |= {
                each.name: round(best[each.name], 7)
                for each in problem.space.unknowns
                if each.kind == "people"
            }
        factors = problem.factors(problem.space.values(point[None]))
        for each in problem.weekdays:  # all seven in their order, before the spreads
            told = [name for name in each.names if name in (*each.free, *each.following)]
            best = {n: v for n, v in best.items() if n not in told} | {n: float(factors[n][0]) for n in told}
        order = sorted(best, key=lambda name: name in problem.space.names[problem.space.used :])
        self.estimates = {name: self._estimate(name, best[name]) for name in order}
        self.estimates |= {name: Estimate(*each) for name, each in solution.more.items()}
        self.start = problem.line.start
        if problem.floats:
            self.start = problem.line.data_time(np.float64(self.estimates["start"].value))[()]
        self.warnings = [
            *warnings,
            *solution.warnings,
            *cautions.about_fit(solution, self._means, self._residuals),
        ]

    def _estimate(self, name: str, best: float) -> Estimate:
        if posterior := self._solution.posterior:
            draws = posterior.values[name]
            return Estimate(float(draws.mean()), *np.quantile(draws, (0.025, 0.975)).tolist())
        profile = self._solution.profiles.get(name)
        if profile is None:
            return Estimate(best, math.nan, math.nan)
        return Estimate(best, min(profile.low, best), max(profile.high, best))

    @functools.cached_property
    def derived(self) -> dict[str, Estimate]:
        """R0 at the start, the herd-immunity threshold, and the parameters that follow from the estimates."""
        with np.errstate(all="ignore"):
            derived = Derived(self._problem, self._solution.point)
            values = derived(self._solution.point[None])[0].tolist()
        found = {
            n: self._estimate(n, value)
            for n, value in zip(derived.names, values, strict=True)
            if n not in self.estimates
        }
        threshold = found.pop("R0", self.estimates.get("R0"))
        if threshold is None:
            return found
        herd = (
            self._estimate("herd_immunity", 0)
            if self.posterior
            else Estimate(*herd_immunity(threshold).tolist())
        )
        return {"R0": threshold, "herd_immunity": herd} | found

    @functools.cached_property
    def standard_errors(self) -> dict[str, float]:
        """From the curvature at the best fit; or the posterior's standard deviations. NaN on a bound."""
        problem, found, rows = self._problem, self._solution.found, len(self._means)
        space, unknown = problem.space, dict.fromkeys(self.estimates, math.nan)
        if posterior := self.posterior:
            return unknown | {
                name: float(posterior[name].std()) for name in unknown.keys() & posterior.keys()
            }
        variances = covariance(found.curvature).diagonal()
        variances = variances * (
            1 if all(g.law.counts for g in problem.groups) else rows / max(rows - space.used, 1)
        )
        errors = np.where(variances > 1e4, np.inf, np.sqrt(variances) * space.slopes(found.point))
        errors[(found.point <= space.low) | (found.point >= space.high)] = np.nan
        return unknown | dict(zip(space.names, errors.tolist(), strict=True))

    @functools.cached_property
    def model(self) -> Model:
        """The model with the estimates set. Its time 0 is the fit's ``start``."""
        paths = {name: self._solution.path(name) for name in self._problem.handles.drifting}
        return fitted_model(self._problem, {name: each.value for name, each in self.estimates.items()}, paths)

    def _uncertainty(self, until: float) -> Uncertainty:
        with np.errstate(all="ignore"):
            values = {name: each.value for name, each in self.estimates.items()}
            found = uncertainty_of(self._solution, values, until)
        return found if isinstance(self.start, np.datetime64) else found._replace(origin=float(self.start))

    @functools.cached_property
    def observed(self) -> dict[str, Observed]:
        """The rows of each observed column, in the data's own times."""
        seen, found = self._problem.seen, {}
        for index, series in enumerate(seen.series):
            rows = series.followed_by(*seen.held[index : index + 1])
            held = np.arange(len(rows.time)) >= len(series.time)
            found[series.column] = Observed(series.expression, rows.time, rows.values, held)
        return found

    @functools.cached_property
    def curves(self) -> dict[str, Curve]:
        """For each column, the fitted curve and its bands, at times close enough to draw, to the end of any forecast."""
        rows = [
            smooth(self._solution, *each) for each in zip(self._rows, self._problem.measures, strict=True)
        ]
        found = (
            self._table if all(a is b for a, b in zip(rows, self._rows, strict=True)) else self._bands(rows)
        )
        return {series.column: band.curve for series, band in zip(rows, found, strict=True)}

    @functools.cached_property
    def forecast(self) -> dict[str, Forecast]:
        """For each column, quantiles of what will be observed after the last fitted row."""
        return self._forecast(self._asked.levels)

    def _forecast(self, levels: Sequence[float]) -> dict[str, Forecast]:
        seen = self._problem.seen
        if not (self._asked.horizon or seen.held):
            return {}
        rows = future(seen, self._asked.horizon)
        # A series with no row ahead is read at its last, since a reading needs one.
        found = self._bands(
            [
                ahead if len(ahead.time) else past.rows([-1])
                for past, ahead in zip(seen.series, rows, strict=True)
            ],
            levels,
        )
        return {
            each.column: Forecast(
                each.time, dict(zip(levels, band.quantiles[:, : len(each.time)], strict=True))
            )
            for each, band in zip(rows, found, strict=True)
        }

    @functools.cached_property
    def holdout(self) -> dict[str, Score]:
        """For each column with held-out rows, how well they were forecast."""
        seen, rng = self._problem.seen, np.random.default_rng([self.seed, 3])
        usual = self.forecast if self._asked.levels == LEVELS or not seen.held else self._forecast(LEVELS)
        with np.errstate(all="ignore"):
            return {
                past.column: holdout_score(
                    seen, past, held, np.array([*usual[past.column].quantiles.values()]), rng
                )
                for past, held in zip(seen.series, seen.held, strict=False)
                if len(held.time)
            }

    def band(self, expression: str) -> Trend:
        """A compartment or any expression at each row's time, a forecast's included, within its 95% band."""
        if not isinstance(expression, str):
            raise InputError(f"a band is of an expression, not of {expression!r:.40}", 'Write fit.band("I").')
        if expression not in self._trends:
            with np.errstate(all="ignore"):
                self._trends[expression] = trend_of(self._solution, expression, self._times)
        return self._trends[expression]

    @functools.cached_property
    def _trends(self) -> dict[str, Trend]:
        return {}

    @property
    def drift(self) -> dict[str, Trend]:
        """The path of each parameter that drifts, at the times of the rows that were fitted."""
        return {
            name: self._fitted_part(self.band(self._whole(name))) for name in self._problem.handles.drifting
        }

    def _whole(self, name: str) -> str:
        """A parameter as one number: its mean over the strata, if it differs by them."""
        system = self._problem.model._system
        return f"sum({name}) / sum(1)" if system.graph[system.names[name]].axes else name

    @property
    def Rt(self) -> Trend | None:
        """The effective reproduction number at the times of the rows that were fitted; None if there is no R0."""
        return self._effective and self._fitted_part(self._effective[0])

    @property
    def chance_growing(self) -> float | None:
        """The chance that Rt is above 1 at the last row that was fitted."""
        return (
            float(self._effective[1][self._times <= self._problem.seen.last][-1]) if self._effective else None
        )

    @functools.cached_property
    def _effective(self) -> tuple[Trend, Floats] | None:
        with np.errstate(all="ignore"):
            return effective_trend(self._solution, self._times) if "R0" in self.derived else None

    def _fitted_part(self, trend: Trend) -> Trend:
        return Trend(*(each[trend.time <= self._problem.seen.last] for each in trend))

    @property
    def posterior(self) -> dict[str, Floats]:
        """The draws of each estimate and derived value, by chain and draw. Empty without ``sample``."""
        return dict(self._solution.posterior.values) if self._solution.posterior else {}

    @property
    def mixing(self) -> dict[str, Mixing]:
        """R-hat and the effective sample sizes. Empty without ``sample``."""
        return dict(self._solution.posterior.mixing) if self._solution.posterior else {}

    def to_arviz(self) -> Any:
        """The posterior, each row's log-likelihood and the data, as the xarray DataTree that ArviZ reads."""
        return data_tree(self._solution)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each observation and forecast: the fitted value, its band, and quantiles of the prediction.

        Then come Rt, the parameters that drift, and the expressions ``of``, each with its band.
        """
        import pandas as pd

        frames, line = [], self._problem.line
        trends = {"Rt": self._effective[0]} if self._effective else {}
        trends |= {name: self.band(self._whole(name)) for name in self._problem.handles.drifting}
        trends |= {text: self.band(text) for text in self._asked.of}
        for past, series, (curve, quantiles) in zip(
            self._problem.seen.series, self._rows, self._table, strict=True
        ):
            role = np.where(np.isnan(series.values), "forecast", "held out").astype(object)
            role[: len(past.time)] = "fitted"
            columns = {"time": series.time, "column": series.column, "role": role, "observed": series.values}
            columns |= {"fitted": curve.fitted, "low": curve.low, "high": curve.high}
            columns |= {f"q{p}": row for p, row in zip(self._asked.levels, quantiles, strict=True)}
            if not np.isnan(np.concatenate([each.low for each in self._rows])).all():
                columns |= {"observed": np.where(np.isnan(series.low), series.values, np.nan)}
                columns |= {"observed_low": series.low, "observed_high": series.high}
            if line.calendar:
                columns["date"] = (
                    series.time if line.dated else line.calendar.column(line.model_time(series.time))
                )
            rows = self._times.searchsorted(series.time)
            for name, trend in trends.items():
                name = f"{name}_value" if name in columns else name
                columns |= {
                    name: trend.value[rows],
                    f"{name}_low": trend.low[rows],
                    f"{name}_high": trend.high[rows],
                }
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    @functools.cached_property
    def _rows(self) -> list[Series]:
        """Each series: fitted, held out, then forecast."""
        seen = self._problem.seen
        return list(map(Series.followed_by, seen.series, future(seen, self._asked.horizon)))

    @functools.cached_property
    def _times(self) -> Times:
        return np.unique(np.concatenate([series.time for series in self._rows]))

    @functools.cached_property
    def _table(self) -> list[Band]:
        return self._bands(self._rows, self._asked.levels)

    def _bands(self, rows: list[Series], levels: Sequence[float] = LEVELS) -> list[Band]:
        with np.errstate(all="ignore"):
            return bands_at(self._solution, rows, levels)
