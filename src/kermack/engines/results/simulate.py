"""``simulate``: one run, or an ensemble."""

from __future__ import annotations

from typing import Any, Unpack, overload

from kermack.base.methods import STOCHASTIC
from kermack.base.options import spelled_out
from kermack.compiler import jit
from kermack.engines.results.drawing import undrawn
from kermack.engines.results.ensemble import Ensemble, fits_in_memory
from kermack.engines.results.outcomes import tally_of
from kermack.engines.results.trajectory import Simulation, one_run, single_runner
from kermack.engines.running import Plan, Runner, Running, RunOptions, apart, make_plan
from kermack.formats.changes import observing, prepared
from kermack.formats.loading import ModelLike
from kermack.model.model import Model

_PLAIN = frozenset({int, float, str})


@overload
def simulate(model: ModelLike, *, runs: None = None, **options: Any) -> Simulation: ...
@overload
def simulate(model: ModelLike, *, runs: int, **options: Any) -> Ensemble: ...
@spelled_out(RunOptions)  # type: ignore[misc]
def simulate(
    model: ModelLike, *, observe: Any = None, **options: Unpack[RunOptions]
) -> Simulation | Ensemble:
    """Run a model from time 0 to ``until`` (100 by default), with output ``every`` so often.

    ``method`` is "ode", "discrete", "exact" or "binomial". The stepping methods take a step ``dt``, and the ODE
    a relative tolerance ``rtol``. With ``runs``, a stochastic method gives an ensemble, on ``threads`` threads
    or on a Dask ``scheduler``. The same ``seed`` gives the same runs either way.

    A run also draws the model's observations, and those of ``observe``: "cases ~ negbin(new(infection), 10)".
    """
    plain = observe is None and _PLAIN.issuperset(map(type, options.values()))
    if plain and type(model) is Model and (last := _set_up(model, options)):
        return one_run(*last)._announced()
    running, changes = apart(options)
    ready = prepared(model, **changes) if observe is None else observing(model, observe, changes)
    if _PLAIN.issuperset(map(type, running.values())) and (last := _set_up(ready, running)):
        return one_run(*last)._announced()
    plan = make_plan(ready, running)
    result = many_runs(plan, running.get("scheduler")) if "runs" in running and plan.random else one_run(plan)
    result.warnings += undrawn(ready)
    return result._announced()


def many_runs(plan: Plan, scheduler: Any = None) -> Ensemble:
    return Ensemble(plan, tally_of(plan, "series" if fits_in_memory(plan) else "histogram", True, scheduler))


def _set_up(model: Model, asked: Running) -> tuple[Plan, Runner] | None:
    """The plan and the runner, which take longer to make than a small model to solve. The last are kept.

    None if the run is random, or the model is yet to be changed.
    """
    memo, target = model._system._memo, jit.target()
    last = memo.get("simulate")
    if last is None or last[0] != asked or last[1] is not target:
        random = asked.get("method") in STOCHASTIC or model._system.declared.observations
        if random or not asked.keys() <= Running.__annotations__.keys():
            return None
        plan = make_plan(prepared(model), asked)
        last = memo["simulate"] = asked, target, (plan, single_runner(plan))
    elif last[2][0].model is not model:
        last = memo["simulate"] = asked, target, (last[2][0]._replace(model=model), last[2][1].given(model))
    found: tuple[Plan, Runner] = last[2]
    return found
