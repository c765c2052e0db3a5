"""``likelihood``: how likely the data are at the model's own values."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import ComputationError
from kermack.base.methods import STOCHASTIC
from kermack.base.options import spelled_out
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.running import Batch
from kermack.formats.loading import ModelLike
from kermack.inference.fitting.cautions import impossible_rows
from kermack.inference.fitting.request import Request, Scoring
from kermack.inference.fitting.summary import setting_rows
from kermack.inference.forecasts import Trend
from kermack.inference.search import ITERATIONS, Objective, Problem, Scored, minimise, unscorable
from kermack.tables.shapes import read_data

if TYPE_CHECKING:
    import pandas as pd


class Likelihood(Result):
    """The ``log_likelihood``, with its ``standard_error`` where it is found by simulation, and otherwise 0.

    ``estimated`` has the best value of each spread or weekday's factor that the model leaves out. A particle filter
    gives the ``states``: each compartment's median and 95% range, given the rows up to each time.
    """

    _view = "fits.likelihood:draw_likelihood"

    def __init__(
        self, problem: Problem, scored: Scored, estimated: dict[str, float], warnings: list[str]
    ) -> None:
        self._problem, self._scored, self.estimated = problem, scored, estimated
        self.model, self.method, self.seed = problem.seen.model, problem.method, scored.seed
        self.log_likelihood, self.standard_error = scored.log_likelihood, scored.standard_error
        self.states: dict[str, Trend] = scored.states or {}
        self.warnings = [*warnings, *scored.warnings]

    def to_pandas(self) -> pd.DataFrame:
        """A row for each observation: what was expected, and its part of the log-likelihood."""
        import pandas as pd

        seen = self._problem.seen
        columns = {
            "time": np.concatenate([each.time for each in seen.series]),
            "column": np.repeat(
                [each.column for each in seen.series], [len(each.time) for each in seen.series]
            ),
            "observed": seen.values,
        }
        return pd.DataFrame(columns | self._scored.rows)

    def _fields(self) -> dict[str, Any]:
        return {
            "log_likelihood": self.log_likelihood,
            "standard_error": self.standard_error,
            "method": self.method,
            "estimated": self.estimated,
            **self._scored.facts,
            **({} if self.seed is None else {"seed": self.seed}),
        }

    def _sections(self) -> list[Section]:
        error = f" ± {number(self.standard_error, 2)} (standard error)" * (self.standard_error > 0)
        rows: list[Sequence[Cell]] = [
            *setting_rows(self._problem),
            *((key, f"{value:,}") for key, value in self._scored.facts.items() if key != "dt"),
            *[("seed", str(self.seed))] * (self.seed is not None),
            ["log-likelihood", number(self.log_likelihood, 7) + error],
            *self.estimated.items(),
        ]
        notes = ["The model leaves these last out, so each is at its best value."] * bool(self.estimated)
        return [
            Section(
                f"{self.model.name} against {PurePath(self._problem.seen.data._name).name}",
                rows=rows,
                notes=notes,
            )
        ]


@spelled_out(Scoring)
def likelihood(model: ModelLike, data: Any, **keywords: Unpack[Scoring]) -> Likelihood:
    """The log-likelihood of the data at the model's own values. The options are those of ``fit``."""
    request = Request(model, keywords, Scoring.__annotations__)
    with np.errstate(all="ignore"):
        problem, warnings = request.problem(read_data(data, **request.reading))
        known = {name for each in problem.seen.meanings for name in each.observation.values}
        held = np.array([name in known for name in problem.space.names], bool)
        if problem.method in STOCHASTIC:
            from kermack.inference.particles import filtered_likelihood

            point, scored = filtered_likelihood(
                problem, held, request.sizes, request.seed, request.given.get("scheduler")
            )
        else:
            point, scored = _exactly(problem, held)
    values = problem.space.values(point)
    estimated = {
        name: float(x) for name, x, fixed in zip(problem.space.names, values, held, strict=True) if not fixed
    }
    factors = problem.factors(values[None])
    for week in problem.weekdays:
        if estimated.keys() & week.free.keys():  # then so are the factors that follow from them
            own = [name for name in week.names if name in estimated or name in week.following]
            others = {name: value for name, value in estimated.items() if name not in own}
            estimated = others | {name: float(factors[name][0]) for name in own}
    return Likelihood(problem, scored, {**estimated, **scored.pooled}, warnings)._announced()


def _exactly(problem: Problem, held: Flags) -> tuple[Floats, Scored]:
    objective, points = Objective(problem), problem.space.first[None]
    if np.isinf(objective.value(points)[0]):
        problem.try_harder(points[0])
    if np.isinf(objective.value(points)[0]):
        raise unscorable(problem, "at the model's values")
    if not held.all():
        points = minimise(objective, points, tolerance=1e-9, iterations=ITERATIONS, held=held).points
    (runs,) = problem.expected.runs(points)
    arguments = objective.arguments(points, problem.expected.read(runs.trace, runs.inputs))
    scores, means = objective.log_densities(arguments)[0], problem.expected.centres(arguments)[0]
    for series, rows in zip(problem.seen.series, problem.seen.parts, strict=True):
        if (ruled_out := impossible_rows(series, means[rows])).any():
            raise ComputationError(
                f'"{series.expression}" is 0 where "{series.column}" is {series.listed(ruled_out)}, so the likelihood is 0',
                "Add a small background to the expression, or cut those rows with --from and --to.",
            )
    pooled = {"sd": float(arguments[index][1][0, 0])} if (index := _pooled(problem)) is not None else {}
    warnings = list(cast(Batch, runs.trace).warnings().values())
    return points[0], Scored(
        float(scores.sum()), 0.0, {"expected": means, "log_likelihood": scores}, warnings, pooled=pooled
    )


def _pooled(problem: Problem) -> int | None:
    return next((index for index, group in enumerate(problem.groups) if group.pooled), None)
