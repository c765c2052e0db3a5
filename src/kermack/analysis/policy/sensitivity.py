"""``sensitivity``: which parameters matter most to R0, the peak and the final size."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from kermack.analysis.policy.parameter_ranges import Factors
from kermack.analysis.threshold import basic_reproduction, standing
from kermack.base import options
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.progress import part, tell
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import empty_trough
from kermack.engines.running import UNTIL, Batch, Plan, Runner
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.default_series import foremost, subject
from kermack.model.hosts import census_of
from kermack.model.model import Model
from kermack.model.moments import time_given, time_text

if TYPE_CHECKING:
    import pandas as pd

MAX_RUNS = 2_000_000
_STEP = 1e-4  # of a value, for central differences
_RESAMPLES = 100


class Index(NamedTuple):
    """A Sobol index, with its 95% bootstrap interval."""

    value: float
    low: float
    high: float


class _Outcomes:
    """R0, the peak and the final size, for rows of the factors' values. What failed is NaN."""

    def __init__(self, factors: Factors, of: str, until: float | None, threads: int | None) -> None:
        self.factors, self.of, self.threads = factors, of, threads
        census = census_of(factors.model._system)
        self.sizes = {f"final_size{host}": flows for host, flows in census.counted().items()}
        self.infections = [flow for flows in self.sizes.values() for flow in flows]
        self.standing = standing(factors.model)
        self.warnings = {"R0": self.standing.obstacle} if self.standing.obstacle else {}
        self.warnings |= {"hosts": census.doubt} if census.doubt else {}
        self.failure = ""  # the values and the error of a run that failed
        self.until = self._horizon() if until is None else until
        own = self._own_run(self.until)  # if the model itself fails, that is the error
        self.warnings |= {"trough": trough[1]} if (trough := empty_trough(factors.model, own)) else {}
        self.unfinished = 0.0  # the share of the latest runs whose outbreak had not ended

    def _own_run(self, until: float) -> Batch:
        return Runner(self.factors.model, np.linspace(0, until, 400), history=True, peaks=1).run(halt=True)

    def _horizon(self) -> float:
        """Well past the end of the outbreak, so that slower ones end too. Failing that, past the first peak."""
        model, times = self.factors.model, UNTIL * 2.0 ** np.arange(-3, 11)
        batch = Runner(model, times, history=True, peaks=1, effort=1e-3).run()
        if batch.ok[0] and self.infections:
            totals = np.sum([batch.series_of(f"total({name})")[0] for name in self.infections], axis=0)
            ended = np.flatnonzero(totals[-1] - totals <= 1e-7 * totals[-1])
            if len(ended) and ended[0] < len(times) - 2:
                return float(4 * times[ended[0]])
        for until in times[3:8].tolist():
            if self._own_run(until).peak(self.of)[0][0] < until / 2:
                return float(until)
        return UNTIL

    def __call__(self, values: Floats, rtol: float | None = None) -> dict[str, Floats]:
        model, names = self.factors.model, self.factors.inputs
        found = {} if self.standing.obstacle else {"R0": basic_reproduction(model, names, values)}
        times = np.array([0.75, 1]) * self.until
        plan = Plan(model, times, "ode", None, rtol, 0, self.threads, len(values), tuple(names), values)
        peak, sizes = np.empty(len(values)), np.zeros((len(self.sizes), len(values), 2))
        for runs, batch in plan.batches(plan.runner(history=True, peaks=1)):
            peak[runs] = batch.peak(self.of)[1]
            for size, flows in zip(sizes, self.sizes.values(), strict=True):
                size[runs] = sum(batch.series_of(f"total({name})") for name in flows)
            self.warnings |= batch.warnings()
            for run in np.flatnonzero(~batch.ok)[:1].tolist():
                self.failure = f"{self.factors.describe(values[runs][run])}: {batch.error(run).message}"
        self.unfinished = float(np.mean((sizes[..., 1] - sizes[..., 0] > 1e-3 * sizes[..., 1]).any(axis=0)))
        return {**found, "peak": peak, **dict(zip(self.sizes, sizes[..., 1], strict=True))}


def _elasticities(factors: Factors, outcomes: _Outcomes) -> tuple[dict[str, float], dict[str, Floats]]:
    """Each outcome's value, and d log outcome / d log factor. At a factor's limit the difference is one-sided."""
    count, base = len(factors.names), factors.base
    shifts = np.concatenate([np.zeros((1, count)), *(k * _STEP * np.eye(count) for k in (1, -1, 2, -2))])
    values = base * (1 + shifts)
    illegal = ((values < factors.limits[0]) | (values > factors.limits[1])).any(axis=1)
    found = outcomes(np.where(illegal[:, None], base, values), 1e-11)
    centres, slopes = {}, {}
    for name, results in found.items():
        results = np.where(illegal, np.nan, results)
        centre, (up, down, far_up, far_down) = results[0], results[1:].reshape(4, count)
        change = up - down
        for one_sided in (4 * up - 3 * centre - far_up, 3 * centre - 4 * down + far_down):
            change = np.where(np.isnan(change), one_sided, change)
        far = np.nan_to_num(np.abs(far_up - far_down - 2 * change))
        kinked = np.fmax(np.abs(up + down - 2 * centre), far) > 0.2 * np.abs(change) + 0.02 * _STEP * abs(
            centre
        )
        if kinked.any():
            outcomes.warnings[f"kink in {name}"] = (
                f"The {name.replace('_', ' ')} jumps or turns sharply at the model's own "
                f"{', '.join(np.array(factors.names)[kinked][:8])}, "
                "as when another wave becomes the highest, so it has no elasticity there. A shorter --until may avoid that."
            )
        change = np.where(kinked, np.nan, change)
        with np.errstate(all="ignore"):
            centres[name], slopes[name] = float(centre), np.round(change / (2 * _STEP * centre), 7) + 0.0
    return centres, slopes


def _sobol(results: Floats, generator: np.random.Generator) -> tuple[list[Index], list[Index]]:
    """First-order and total indices (Saltelli and others 2010), from rows for A, B and each mixture of them."""
    from scipy.stats import sobol_indices

    count, samples = len(results) - 2, results.shape[1]

    def estimate(chosen: Floats) -> Floats:
        twice = np.stack([chosen, chosen], axis=1)  # SciPy mishandles one output of one factor
        found = sobol_indices(func={"f_A": twice[0], "f_B": twice[1], "f_AB": twice[2:]}, n=samples)
        return np.array([np.reshape(each, (2, count))[0] for each in (found.first_order, found.total_order)])

    # SciPy's own bootstrap draws from NumPy's global state, and so cannot be seeded.
    again = []
    for done in range(_RESAMPLES):
        tell("Resampling", done / _RESAMPLES)
        again.append(estimate(results[:, generator.integers(samples, size=samples)]))
    table = np.stack([estimate(results), *np.quantile(again, [0.025, 0.975], axis=0)], axis=-1)
    first, total = ([Index(*row) for row in order] for order in (table.round(9) + 0.0).tolist())
    return first, total


class Sensitivity(Result):
    """``outcomes`` holds the model's own "R0", "peak" and "final_size".

    ``elasticities``, ``first_order`` and ``total_order`` are indexed by outcome and then by parameter. The last
    two are Sobol indices over ``ranges``, each with a ``value``, ``low`` and ``high``.
    """

    _view = "plots.sensitivity:draw_sensitivity"

    def __init__(self, model: Model, factors: Factors, outcomes: _Outcomes, samples: int, seed: int) -> None:
        self.model, self.of, self.until = model, outcomes.of, outcomes.until
        self.samples, self.seed = samples, seed
        self.ranges = dict(zip(factors.names, map(tuple, factors.ranges.T.tolist()), strict=True))
        self._factors, self._standing = factors, outcomes.standing
        self.outcomes, slopes = _elasticities(factors, outcomes)
        self._ended = outcomes.unfinished < 0.5
        self.elasticities = {name: self._named(values.tolist()) for name, values in slopes.items()}
        self.first_order: dict[str, dict[str, Index]] = {}
        self.total_order: dict[str, dict[str, Index]] = {}
        doubts = [
            f"{self._title(name)} is {'0' if value == 0 else 'not defined'}, so it has no elasticities."
            for name, value in self.outcomes.items()
            if not 0 < abs(value) < math.inf
        ]
        doubts += self._sample(outcomes)
        self.warnings = [*model._warnings, *factors.warnings, *outcomes.warnings.values(), *doubts]

    def _named(self, values: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self.ranges, values, strict=True))

    def _sample(self, outcomes: _Outcomes) -> list[str]:
        from scipy.stats import qmc

        generator, count = np.random.default_rng(self.seed), len(self.ranges)
        a, b = np.hsplit(qmc.Sobol(2 * count, rng=generator).random(self.samples), 2)
        design = np.concatenate([a, b, *(np.where(np.arange(count) == i, b, a) for i in range(count))])
        low, high = self._factors.ranges
        with part("Sampling", 0, 1):
            found = outcomes(low + design * (high - low))
        doubts = []
        if failed := int(np.isnan(found["peak"]).sum()):
            doubts.append(
                f"{failed:,} of {len(design):,} runs failed, so some Sobol indices are missing. Narrow the ranges. "
                f"One had {outcomes.failure}."
            )
        if self._ended and outcomes.unfinished > 0.01:
            doubts.append(
                f"{outcomes.unfinished:.0%} of the sampled outbreaks have not ended by {self.model.time_unit} "
                f"{number(self.until)}, so their final size is too small. Use a larger --until."
            )
        for name in self.outcomes:
            results = found[name]
            first = total = [Index(math.nan, math.nan, math.nan)] * count
            if not np.isfinite(results).all():
                doubts += [f"{self._title(name)} is not defined everywhere in these ranges."] * (not failed)
            elif np.ptp(results) <= 1e-7 * np.abs(results).max():
                doubts.append(
                    f"{self._title(name)} does not change in these ranges, so it has no Sobol indices."
                )
            else:
                first, total = _sobol(results.reshape(count + 2, -1), generator)
            self.first_order[name], self.total_order[name] = self._named(first), self._named(total)
        return doubts

    def _title(self, outcome: str) -> str:
        size = "Final size" if self._ended else f"Infections by {time_text(self.model, self.until)}"
        return {"R0": self._standing.label, "peak": f"Peak of {self.of}"}.get(
            outcome, size + outcome.removeprefix("final_size")
        )

    def to_pandas(self) -> pd.DataFrame:
        """A row for each outcome and parameter: its range, the elasticity, and the Sobol indices."""
        import pandas as pd

        orders = [f"{order}_order{end}" for order in ("first", "total") for end in ("", "_low", "_high")]
        rows = [
            (
                outcome,
                name,
                *span,
                slopes[name],
                *self.first_order[outcome][name],
                *self.total_order[outcome][name],
            )
            for outcome, slopes in self.elasticities.items()
            for name, span in self.ranges.items()
        ]
        return pd.DataFrame(rows, columns=["outcome", "parameter", "low", "high", "elasticity", *orders])

    def _fields(self) -> dict[str, Any]:
        def plain(indices: Mapping[str, Mapping[str, Index]]) -> dict[str, Any]:
            return {key: {name: each._asdict() for name, each in row.items()} for key, row in indices.items()}

        return {
            "of": self.of,
            "until": self.until,
            "outcomes": self.outcomes,
            "elasticities": self.elasticities,
            "ranges": self.ranges,
            "first_order": plain(self.first_order),
            "total_order": plain(self.total_order),
            "samples": self.samples,
            "seed": self.seed,
        }

    def _sections(self) -> list[Section]:
        def share(index: Index) -> Cell:
            if math.isnan(index.value):
                return None
            return f"{round(index.value, 2) + 0.0:.2f} ± {(index.high - index.low) / 2:.2f}"

        factors = self._factors
        ranges: list[Sequence[Cell]] = [
            (f"{name} (as a multiple)" if name in factors.scaled else name, value, *span)
            for value, (name, span) in zip(factors.base.tolist(), self.ranges.items(), strict=True)
        ]
        notes = [
            "An elasticity is the % change in an outcome for a 1% rise in a parameter.",
            "A Sobol index is a parameter's share of the variance over these ranges, alone or in total.",
            f"{self.samples:,} samples, to {time_text(self.model, self.until)} (seed {self.seed}).",
            *self._standing.notes,
        ]
        sections = [Section(self.model.name, ("", "value", "from", "to"), ranges, notes)]
        for outcome, slopes in self.elasticities.items():
            first, total = self.first_order[outcome], self.total_order[outcome]
            rows = [
                (name, round(slopes[name], 6) + 0.0, share(first[name]), share(total[name]))
                for name in sorted(slopes, key=lambda name: -np.nan_to_num(total[name].value))
            ]
            title = f"{self._title(outcome)}: {number(self.outcomes[outcome])}"
            sections.append(Section(title, ("", "elasticity", "Sobol, alone", "Sobol, total"), rows))
        return sections


def sensitivity(
    model: ModelLike,
    vary: Mapping[str, Any] | Sequence[str] | str | None = None,
    *,
    of: str | None = None,
    until: Any = None,
    spread: float = 0.2,
    samples: int = 1024,
    seed: int | None = None,
    threads: int | None = None,
    **changes: Unpack[Changes],
) -> Sensitivity:
    """Elasticities and Sobol indices of R0, the peak of the compartment ``of``, and the final size.

    ``vary`` names parameters and initial values, each alone or with a range: ``["beta=0.3:0.8", "gamma"]`` or
    ``{"beta": (0.3, 0.8)}``. By default it is every parameter but N, zeros and formulas. Without a range, a value
    varies by the share ``spread`` either way. ``samples`` is rounded up to a power of two. Runs go on ``until``
    a time, by default well past the end of the outbreak.
    """
    ready = prepared(model, **changes)
    of = foremost(ready)[0] if of is None else subject(ready, of)
    if of not in ready._system.blocks:
        raise InputError(f'--of is "{of}", which is not a compartment', suggest(of, ready._system.blocks))
    factors = Factors(ready, vary, options.positive(spread, "--spread", 1))
    samples = 1 << (options.whole(samples, "--samples", MAX_RUNS, 16) - 1).bit_length()
    if (runs := samples * (len(factors.names) + 2)) > MAX_RUNS:
        raise InputError(
            f"{samples:,} samples of {len(factors.names):,} parameters take {runs:,} runs, over the limit of {MAX_RUNS:,}",
            "Use fewer --samples, or --vary fewer parameters.",
        )
    until = None if until is None else options.positive(time_given(ready, until, "--until"), "--until")
    seed = options.seed_from(seed)
    outcomes = _Outcomes(factors, of, until, options.thread_count(threads))
    return Sensitivity(ready, factors, outcomes, samples, seed)._announced()
