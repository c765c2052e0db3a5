"""Scenarios beside their baseline: peaks, totals, and cases averted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.methods import STOCHASTIC
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import Ensemble, Simulation, clipped, outline, peak_of
from kermack.formats.scenarios import BASELINE
from kermack.model.hosts import Host, census_of
from kermack.model.model import Model
from kermack.model.moments import time_cell, time_text, with_dates

if TYPE_CHECKING:
    import pandas as pd

_UNFINISHED = 0.01  # of all who were infected: with more still ill at the end, the count is not final


class _Outcome(NamedTuple):
    """A value for each run of a scenario."""

    peak_time: Floats
    peak: Floats
    total: Floats


class Comparison(Result):
    """``comparison["vaccinated"]`` is that scenario's run or ensemble; "baseline" comes first.

    ``peak``, ``peak_time``, ``total_infected`` and ``averted`` map each name to its figure, or its mean over runs.
    ``averted_interval`` has 95% intervals: from a fit's uncertainty, or else of that mean.
    """

    _view = "plots.compare:draw_comparison"

    def __init__(
        self,
        results: dict[str, Simulation | Ensemble],
        of: str,
        cases: list[str],
        draws: Mapping[str, Floats],
    ) -> None:
        self._draws = draws
        self._results, self._cases, self.of = results, cases, of
        base = results[BASELINE]
        self.model, self.method, self.time = base.model, base.method, base.time
        self.seed = base.seed if base.method in STOCHASTIC else None
        self.runs = base._plan.runs
        self._outcomes = {name: _outcome(result, of, cases) for name, result in results.items()}
        self._rows = [self._row(name) for name in results]
        self.peak, self.peak_time, self.total_infected, self.averted = (
            {row["name"]: float(row[key]) for row in self._rows}
            for key in ("peak", "peak_time", "total_infected", "averted")
        )
        self.averted_interval = {
            row["name"]: (row["averted_low"], row["averted_high"])
            for row in self._rows
            if "averted_low" in row
        }
        self.warnings = [*self._inherited(), *self._cautions()]

    def __getitem__(self, name: str) -> Simulation | Ensemble:
        if not isinstance(name, str) or name not in self._results:
            raise InputError(f'there is no scenario "{name}"', suggest(str(name), self._results, "scenarios"))
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each scenario."""
        import pandas as pd

        return pd.DataFrame(self._rows).rename(columns={"name": "scenario"})

    def _row(self, name: str) -> dict[str, Any]:
        own, base = self._outcomes[name], self._outcomes[BASELINE].total
        averted = base - own.total
        row = {
            "name": name,
            "peak": own.peak.mean(),
            "peak_time": own.peak_time.mean(),
            "total_infected": own.total.mean(),
            "averted": averted.mean(),
            "averted_share": averted.mean() / base.mean() if base.mean() else np.nan,
        }
        if self.runs > 1:
            from scipy.special import stdtrit

            margin = stdtrit(self.runs - 1, 0.975) * averted.std(ddof=1) / np.sqrt(self.runs)
            row |= {"averted_low": row["averted"] - margin, "averted_high": row["averted"] + margin}
            for key, values in zip(
                ("peak_time", "peak", "total_infected", "averted"), (*own, averted), strict=True
            ):
                row[f"{key}_q0.025"], row[f"{key}_q0.975"] = np.quantile(
                    values, (0.025, 0.975), method="inverted_cdf"
                )
        if self._draws:
            # Those who are infected at the start are not among the flows' totals.
            first = _first(self[BASELINE], self._cases) - _first(self[name], self._cases)
            gains = self._draws[BASELINE] - self._draws[name] + first
            gains = gains[np.isfinite(gains)] if np.isfinite(gains).mean() > 0.5 else gains
            row["averted_low"], row["averted_high"] = np.quantile(gains, (0.025, 0.975)).tolist()
        return with_dates(self.model, row)

    def _inherited(self) -> Iterator[str]:
        """The runs' warnings, each once."""
        holders: dict[str, list[str]] = {}
        for name, result in self._results.items():
            for text in result.warnings:
                holders.setdefault(text, []).append(name)
        for text, names in holders.items():
            yield text if len(names) == len(self._results) else f"In {quoted_names(names)}: {text}"

    def _cautions(self) -> Iterator[str]:
        if self.method in STOCHASTIC and self.runs == 1:
            yield "Each scenario has one random run, so the differences may be chance. Add --runs 1000."
        uncounted = [name for name, total in self.total_infected.items() if np.isnan(total)]
        if uncounted and (doubt := census_of(self[uncounted[0]].model._system).doubt):
            yield doubt
        elif uncounted:
            yield (
                f"Cases cannot be counted in {quoted_names(uncounted)}: the model does not say which flows are "
                "infections. Add --infected I, or name the flows to count with --cases."
            )
        ongoing, idle, usual_triggers = [], [], {each.name for each in self.model._system.triggers}
        for name, result in self._results.items():
            model = result.model
            census = census_of(model._system)
            hosts = census.people or census.hosts
            ill = sum(
                float(np.mean(result.final[each])) for each in census.of(hosts) if each in model.infected
            )
            if not self._cases and hosts and ill > _UNFINISHED * np.mean(_infected(result, hosts)):
                ongoing.append(name)
            people, usual = model.population, self.model.population
            same_size = np.array_equal(model.parameters.get("N", 0), self.model.parameters.get("N", 0))
            if (
                same_size
                and list(model.compartments) == list(self.model.compartments)
                and abs(people - usual) > 0.01 * usual
            ):
                yield (
                    f'"{name}" starts with a population of {number(people)}, and the baseline with {number(usual)}. '
                    'If it should only move people, write S as what is left, such as S = "N - I - R".'
                )
            own = [t.name for t in model._system.triggers if t.name not in usual_triggers]
            fired = (
                {each["name"] for each in result._firings()}
                if isinstance(result, Ensemble)
                else {each.name for each in result.interventions}
            )
            idle += [
                f'In "{name}", the intervention "{each}" never fired.' for each in own if each not in fired
            ]
        yield from idle
        if ongoing:
            yield (
                f"The infection is still spreading at {time_text(self.model, self.time[-1], 6)} in "
                f"{quoted_names(ongoing)}, so cases that seem averted may only be delayed. Try a later --until."
            )

    def _fields(self) -> dict[str, Any]:
        def details(result: Simulation | Ensemble) -> dict[str, Any]:
            return {key: value for key, value in result._fields().items() if key not in ("seed", "runs")}

        chance = {} if self.seed is None else {"seed": self.seed, "runs": self.runs}
        return {
            "of": self.of,
            "scenarios": [
                row | {"by_host": self._by_host(row["name"])} | details(self[row["name"]])
                for row in self._rows
            ],
            **chance,
        }

    @property
    def _counted(self) -> str:
        return f"total {' + '.join(self._cases)}" if self._cases else "total infected"

    def _sections(self) -> list[Section]:
        def span(row: dict[str, Any], low: str, high: str) -> str:
            return f"{number(row[low])} to {number(row[high])}"

        many, when = self.runs > 1, f"on {self.model.time_unit}"
        header = [
            "scenario",
            f"peak of {self.of}",
            when,
            self._counted,
            "averted" if self._cases else "cases averted",
            "share",
        ]
        rows: list[list[Cell]] = []
        for row in self._rows:
            share = None if np.isnan(row["averted_share"]) else f"{row['averted_share']:.1%}"
            gain = [
                row["averted"],
                share,
                *([span(row, "averted_low", "averted_high")] if self.averted_interval else []),
            ]
            own = [row["name"], row["peak"], time_cell(self.model, row["peak_time"]), row["total_infected"]]
            rows.append(own + ([None] * len(gain) if row["name"] == BASELINE else gain))
        notes = [] if self._cases else ["The total includes those who were infected at the start."]
        what = (
            f"{len(rows) - 1} scenario{'s' * (len(rows) != 2)} and the baseline"
            + f", {self.runs:,} runs each," * many
        )
        sections = [self[BASELINE]._heading(what)]
        notes += [
            "The interval is from the fit's uncertainty" + ", and from chance." * many + "." * (not many)
        ] * bool(self._draws)
        if not many:
            return [
                *sections,
                Section("Scenarios", header + ["95% interval"] * bool(self._draws), rows, notes),
                *self._host_table(),
                *self._by_stratum(),
            ]
        notes += [
            "The interval is that of the mean averted, from pairs of runs that share their random numbers."
        ] * (not self._draws)
        keys = ("peak", "peak_time", "total_infected", "averted")
        ranges = [
            [row["name"], *(span(row, f"{k}_q0.025", f"{k}_q0.975") for k in keys)] for row in self._rows
        ]
        ranges[0][-1] = None
        return [
            *sections,
            Section("Means over the runs", [*header, "95% interval"], rows, notes),
            Section("The middle 95% of runs", header[:-1], ranges),
            *self._host_table(),
        ]

    def _by_host(self, name: str) -> dict[str, float]:
        """With several hosts, the total infected in each."""
        hosts = census_of(self[name].model._system).hosts
        return {host.name: float(np.mean(_infected(self[name], [host]))) for host in hosts if len(hosts) > 1}

    def _host_table(self) -> list[Section]:
        base, rows = self._by_host(BASELINE), list[list[Cell]]()
        for name in self._results if base and not self._cases else ():
            own = self._by_host(name)
            rows.append([name])
            for host, usual in base.items():
                gain = usual - own[host] if host in own and name != BASELINE else None
                rows[-1] += [own.get(host), gain and gain * (abs(gain) > 1e-7 * usual)]
        header = ["scenario", *(text for host in base for text in (f"infected in {host}", "averted"))]
        return [Section("By host", header, rows)] if rows else []

    def _by_stratum(self) -> list[Section]:
        strata, results = self.model._system.strata, self._results.values()
        if not strata.rank or any(each.model.strata != self.model.strata for each in results):
            return []
        columns = []
        for result in results:
            flows, totals = (self._cases or result.model.cases, dict[str, Any](result.totals))
            if not flows:
                return []
            columns.append(
                np.sum([[totals[label] for label in strata.labels(flow)] for flow in flows], axis=0)
            )
        rows = list(zip((label[1:-1] for label in strata.labels("")), *columns, strict=True))
        title = self._counted.capitalize() if self._cases else "New infections"
        return [clipped(f"{title} by {' and '.join(strata.names)}", ["", *self._results], rows)]


def quoted_names(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _ill_at_first(model: Model, hosts: list[Host]) -> float:
    start = model.compartments
    return sum(
        float(np.sum(start[name])) for host in hosts for name in host.compartments if name in model.infected
    )


def _first(result: Simulation | Ensemble, cases: list[str]) -> float:
    return 0.0 if cases else _ill_at_first(result.model, census_of(result.model._system).people)


def _infected(result: Simulation | Ensemble, hosts: list[Host]) -> Any:
    """All of these hosts who were ever infected, those at the start included."""
    totals = dict[str, Any](result.totals)
    return _ill_at_first(result.model, hosts) + np.sum(
        [totals[flow] for host in hosts for flow in host.flows], axis=0
    )


def _outcome(result: Simulation | Ensemble, of: str, cases: list[str]) -> _Outcome:
    peak = peak_of(result, of) if isinstance(result, Simulation) else outline(result, of)
    if cases:
        total = np.sum([dict[str, Any](result.totals)[flow] for flow in cases], axis=0)
    elif people := census_of(result.model._system).people:
        total = _infected(result, people)
    else:
        total = np.nan * np.asarray(peak[1])
    return _Outcome(np.atleast_1d(peak[0]), np.atleast_1d(peak[1]), np.atleast_1d(total))
