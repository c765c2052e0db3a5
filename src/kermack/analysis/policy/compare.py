"""``compare``: named scenarios against a baseline."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack, cast

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, KermackError, suggest
from kermack.base.methods import STOCHASTIC
from kermack.base.options import parted, spelled_out
from kermack.base.progress import part
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import (
    KEPT_VALUES,
    Ensemble,
    Simulation,
    clipped,
    fits_in_memory,
    many_runs,
    one_run,
    outline,
    peak_of,
    tally_of,
)
from kermack.engines.running import Plan, Running, RunOptions, apart, make_plan
from kermack.formats.changes import Changes
from kermack.formats.loading import ModelLike
from kermack.formats.scenarios import BASELINE, MAX_SCENARIOS, Scenarios, is_scenario_file
from kermack.formats.variants import EXAMPLE
from kermack.model.default_series import subject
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
    """

    _view = "plots.compare:draw_comparison"

    def __init__(self, results: dict[str, Simulation | Ensemble], of: str, cases: list[str]) -> None:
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
        return with_dates(self.model, row)

    def _inherited(self) -> Iterator[str]:
        """The runs' warnings, each once."""
        holders: dict[str, list[str]] = {}
        for name, result in self._results.items():
            for text in result.warnings:
                holders.setdefault(text, []).append(name)
        for text, names in holders.items():
            yield text if len(names) == len(self._results) else f"In {_quoted(names)}: {text}"

    def _cautions(self) -> Iterator[str]:
        if self.method in STOCHASTIC and self.runs == 1:
            yield "Each scenario has one random run, so the differences may be chance. Add --runs 1000."
        uncounted = [name for name, total in self.total_infected.items() if np.isnan(total)]
        if uncounted and (doubt := census_of(self[uncounted[0]].model._system).doubt):
            yield doubt
        elif uncounted:
            yield (
                f"Cases cannot be counted in {_quoted(uncounted)}: the model does not say which flows are "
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
                f"{_quoted(ongoing)}, so cases that seem averted may only be delayed. Try a later --until."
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
            gain = [row["averted"], share, *([span(row, "averted_low", "averted_high")] if many else [])]
            own = [row["name"], row["peak"], time_cell(self.model, row["peak_time"]), row["total_infected"]]
            rows.append(own + ([None] * len(gain) if row["name"] == BASELINE else gain))
        notes = [] if self._cases else ["The total includes those who were infected at the start."]
        what = (
            f"{len(rows) - 1} scenario{'s' * (len(rows) != 2)} and the baseline"
            + f", {self.runs:,} runs each," * many
        )
        sections = [self[BASELINE]._heading(what)]
        if not many:
            return [
                *sections,
                Section("Scenarios", header, rows, notes),
                *self._host_table(),
                *self._by_stratum(),
            ]
        notes.append(
            "The interval is that of the mean averted, from pairs of runs that share their random numbers."
        )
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


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _infected(result: Simulation | Ensemble, hosts: list[Host]) -> Any:
    """All of these hosts who were ever infected, those at the start included."""
    model, totals = result.model, dict[str, Any](result.totals)
    start = model.compartments
    first = sum(
        float(np.sum(start[name])) for host in hosts for name in host.compartments if name in model.infected
    )
    return first + np.sum([totals[flow] for host in hosts for flow in host.flows], axis=0)


def _outcome(result: Simulation | Ensemble, of: str, cases: list[str]) -> _Outcome:
    peak = peak_of(result, of) if isinstance(result, Simulation) else outline(result, of)
    if cases:
        total = np.sum([dict[str, Any](result.totals)[flow] for flow in cases], axis=0)
    elif people := census_of(result.model._system).people:
        total = _infected(result, people)
    else:
        total = np.nan * np.asarray(peak[1])
    return _Outcome(np.atleast_1d(peak[0]), np.atleast_1d(peak[1]), np.atleast_1d(total))


def _gathered(given: Any) -> list[Scenarios]:
    """Each form of ``scenario`` as the content of a file."""
    found = []
    for item in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if isinstance(item, Scenarios):
            found.append(item)
        elif isinstance(item, Mapping):
            found.append(Scenarios(scenarios=item))
        elif not isinstance(item, str | os.PathLike):
            raise InputError(
                f"a scenario is {item!r:.40}", 'Give text, a file or a dictionary: {"vaccinated": {"R": 300}}'
            )
        elif not isinstance(item, str) or item.lower().endswith(".toml") or os.path.isfile(item):
            found.append(Scenarios.load(item))
        elif ":" not in item and "=" in item:  # changes with no name are their own
            found.append(Scenarios(scenarios={item.strip(): item}))
        else:
            name, _, changes = (piece.strip() for piece in item.partition(":"))
            if not (name and changes):
                raise InputError(
                    f'--scenario "{item[:100]}" is neither a name with changes nor a file', EXAMPLE
                )
            timed = name.startswith(("at ", "when ")) and any(c.isdigit() for c in name)
            found.append(Scenarios(scenarios={name: item if timed else changes}))
    return found


def _models(model: Any, files: list[Scenarios], changes: Changes) -> dict[str, Model]:
    """The baseline, which one file at most may describe, and the scenarios of all."""
    leading = [each for each in files if each._document.keys() & {"model", BASELINE}]
    if len({repr([each._document.get(key) for key in ("model", BASELINE)]) for each in leading}) > 1:
        raise InputError(
            "the scenario files have different baselines", "Give the model and [baseline] in one only."
        )
    models = {BASELINE: (leading or files or [Scenarios()])[0].models(model, **changes)[BASELINE]}
    for each in files:
        for name, derived in each._derived(models[BASELINE]).items():
            if name in models:
                raise InputError(f'there are two scenarios called "{name}"', "Give each its own name.")
            if derived.time_unit != models[BASELINE].time_unit:
                raise each._place(name).error(
                    f"counts time in {derived.time_unit}s, unlike the baseline",
                    "Give them the same time unit.",
                )
            if derived.start != models[BASELINE].start:
                raise each._place(name).error(
                    "starts on another date than the baseline", 'Give them the same "start".'
                )
            models[name] = derived
    for ready in models.values():
        ready._system.declared.require_calendar()
    if len(models) == 1:
        raise InputError("there is no scenario to compare with the baseline", EXAMPLE)
    if len(models) > MAX_SCENARIOS + 1:
        raise InputError(
            f"there are more than the limit of {MAX_SCENARIOS} scenarios", "To try many values, use sweep."
        )
    return models


def _run(plan: Plan, of: str, cases: list[str], scheduler: Any, among: int) -> Simulation | Ensemble:
    system = plan.model._system
    system.observe([of], "--of")
    for flow in cases:
        if flow not in system.counted:
            raise InputError(
                f'--cases names "{flow}", which is not a flow', suggest(flow, system.counted, "flows")
            )
    if plan.runs > 1 and fits_in_memory(plan) and not fits_in_memory(plan, KEPT_VALUES // among):
        return Ensemble(plan, tally_of(plan, "nothing", True, scheduler))  # series are found when asked for
    return many_runs(plan, scheduler) if plan.runs > 1 else one_run(plan)


@spelled_out(RunOptions)
def compare(
    model: ModelLike | Scenarios,
    scenario: Any = None,
    *,
    of: str | None = None,
    cases: str | list[str] | None = None,
    **options: Unpack[RunOptions],
) -> Comparison:
    """Run a model as it is, the baseline, and under named scenarios, and count the cases that each averts.

    ``scenario`` is text such as ``"vaccinated: R=300"``, a dictionary such as ``{"vaccinated": {"R": 300}}``, a
    scenario file, or a list of these. A scenario file that has a model can stand in for ``model``. ``of`` is the
    compartment or expression whose peak is reported, and ``cases`` the flows to count in place of infections.
    The other options are those of ``simulate``, and override the file's. Under a stochastic method, run i of
    every scenario has the same random stream (common random numbers), and differences are taken pair by pair.
    """
    running, changes = apart(options)
    files = _gathered(scenario)
    start: Any = model
    if isinstance(model, Scenarios) or is_scenario_file(model):
        files, start = _gathered(model) + files, None
    models = _models(start, files, changes)
    chosen = {key: value for each in files for key, value in each.options.items()}
    if (method := running.get("method")) not in (
        None,
        chosen.get("method", "ode"),
    ):  # the file's were chosen for another method
        kept = {"runs"} if method in STOCHASTIC else set()
        chosen = {key: value for key, value in chosen.items() if key not in {"dt", "rtol", "runs"} - kept}
    chosen |= running | {key: value for key, value in {"of": of, "cases": cases}.items() if value is not None}
    plan = make_plan(models[BASELINE], cast(Running, chosen))
    if plan.method == "binomial" and chosen.get("dt") is None:  # pairs of runs share their steps
        plan = min(
            (plan._replace(model=each).stepped() for each in models.values()), key=lambda each: each.dt or 0
        )
    followed = subject(models[BASELINE], chosen.get("of"))
    flows, scheduler = list(dict.fromkeys(parted(chosen.get("cases"), "--cases"))), running.get("scheduler")
    results = {}
    for index, (name, each) in enumerate(models.items()):
        try:
            with part("Comparing", index / len(models), 1 / len(models)):
                results[name] = _run(plan._replace(model=each), followed, flows, scheduler, len(models))
        except KermackError as error:
            if name != BASELINE:
                error.message = f'in scenario "{name}", {error.message}'
            raise
    comparison = Comparison(results, followed, flows)
    own = [name for each in files for name in each._models if name != BASELINE]
    if own and any(changes.values()):
        comparison.warnings.append(
            f"The changes to the baseline do not reach {_quoted(own)}, with a model of its own."
        )
    return comparison._announced()
