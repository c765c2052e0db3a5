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
    running, changes = apart(options)
    ready = prepared(model, **changes) if observe is None else observing(model, observe, changes)
    random = running.get("method") in STOCHASTIC or ready._system.declared.observations
    if _PLAIN.issuperset(map(type, running.values())) and not random:
        return one_run(*_set_up(ready, running))._announced()
    plan = make_plan(ready, running)
    result = many_runs(plan, running.get("scheduler")) if "runs" in running and plan.random else one_run(plan)
    result.warnings += undrawn(ready)
    return result._announced()


def many_runs(plan: Plan, scheduler: Any = None) -> Ensemble:
    return Ensemble(plan, tally_of(plan, "series" if fits_in_memory(plan) else "histogram", True, scheduler))


def _set_up(model: Model, asked: Running) -> tuple[Plan, Runner]:
    """The plan and the runner, which take longer to make than a small model to solve. The last are kept."""
    memo, key = model._system._memo, (asked, jit.target())
    last = memo.get("simulate")
    if last is None or last[0] != key:
        plan = make_plan(model, asked)
        last = memo["simulate"] = key, plan, single_runner(plan)
    elif last[1].model is not model:
        last = memo["simulate"] = key, last[1]._replace(model=model), last[2].given(model)
    return last[1], last[2]
