"""``compare``: named scenarios against a baseline."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any, Unpack, cast

import numpy as np

from kermack.analysis.policy.comparison import Comparison, quoted_names
from kermack.analysis.policy.uncertainty import Uncertainty, fit_in
from kermack.base.arrays import Floats
from kermack.base.errors import InputError, KermackError, suggest
from kermack.base.methods import STOCHASTIC
from kermack.base.options import parted, spelled_out
from kermack.base.progress import part
from kermack.engines.results import (
    KEPT_VALUES,
    Ensemble,
    Simulation,
    fits_in_memory,
    many_runs,
    one_run,
    tally_of,
)
from kermack.engines.running import Plan, Runner, Running, RunOptions, apart, make_plan
from kermack.formats.changes import Changes
from kermack.formats.scenarios import BASELINE, MAX_SCENARIOS, Scenarios, is_scenario_file
from kermack.formats.variants import EXAMPLE
from kermack.model.default_series import subject
from kermack.model.equations import START, Arrays
from kermack.model.model import Model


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


def _drawn(plan: Plan, cases: list[str], unsure: Uncertainty) -> Floats:
    """How many take the flows that count, for each draw of a fit. With chance, each has its own luck."""
    model, until = plan.model, float(plan.times[-1])
    if not set(unsure.inputs) <= {*model.parameters, START}:  # a scenario with a model of its own
        unsure = Uncertainty(values=unsure.values[:, :0])
    start = unsure.start if plan.dt is None else plan.dt * math.floor(unsure.start / plan.dt)
    running = model._with_handles(unsure.handles())
    runner = Runner(
        running,
        vary=unsure.inputs,
        start=start,
        until=until,
        method=plan.method,
        dt=plan.dt,
        rtol=plan.rtol,
        counts=True,
    )
    count = len(unsure.values)
    people = (
        Arrays(running._system, runner.inputs(unsure.values), start).initial_state(count).T.round()
        if plan.stochastic
        else None
    )
    steer = unsure.steer(np.zeros(0), np.zeros((1, 0, 0)))
    batch = runner.run(
        unsure.values, runs=count, initial=people, seed=plan.seed, steer=steer, threads=plan.threads
    )
    return np.asarray(
        np.sum([batch.total(flow) for flow in cases or model.cases] or [np.full(count, np.nan)], axis=0)
    )


def compared(
    plan: Plan,
    models: Mapping[str, Model],
    of: str,
    cases: list[str],
    scheduler: Any,
    fitted: tuple[Uncertainty, Mapping[str, Model]] | None,
) -> Comparison:
    """Run each model. With a fit comes its uncertainty, and the same models opened to that."""
    results, draws = {}, {}
    for index, (name, each) in enumerate(models.items()):
        try:
            with part("Comparing", index / len(models), 1 / len(models)):
                results[name] = _run(plan._replace(model=each), of, cases, scheduler, len(models))
                if fitted and len(fitted[0].values) > 1:
                    draws[name] = _drawn(plan._replace(model=fitted[1][name]), cases, fitted[0])[1:]
        except KermackError as error:
            if name != BASELINE:
                error.message = f'in scenario "{name}", {error.message}'
            raise
    return Comparison(results, of, cases, draws)


@spelled_out(RunOptions)
def compare(
    model: Any,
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
    Given a fit in place of a model, the cases averted come with an interval from its uncertainty.
    """
    running, changes = apart(options)
    files = _gathered(scenario)
    fit = fit_in(model)
    start: Any = fit.model if fit else model
    if isinstance(start, Scenarios) or is_scenario_file(start):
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
    unsure = fit and fit._uncertainty(float(plan.times[-1]))
    comparison = compared(
        plan,
        models,
        followed,
        flows,
        scheduler,
        fit and (unsure, _models(unsure.opened(start), files, changes)),
    )
    comparison.warnings += unsure.warnings if unsure else []
    own = [name for each in files for name in each._models if name != BASELINE]
    if own and any(changes.values()):
        comparison.warnings.append(
            f"The changes to the baseline do not reach {quoted_names(own)}, with a model of its own."
        )
    return comparison._announced()
