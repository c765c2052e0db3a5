"""``simulate``: one run, or an ensemble."""

from __future__ import annotations

from typing import Any, Unpack, overload

from kermack.base.errors import InputError
from kermack.compiler import jit
from kermack.engines import options
from kermack.engines.ensemble import Ensemble, fits_in_memory
from kermack.engines.plan import MAX_RUNS, Plan, make_plan
from kermack.engines.protocol import STOCHASTIC
from kermack.engines.runner import Runner
from kermack.engines.simulation import Simulation, one_run, single_runner
from kermack.engines.tally import tally_of
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.model import Model

_PLAIN = frozenset({int, float, str, type(None)})


@overload
def simulate(model: ModelLike, *, runs: None = None, **options: Any) -> Simulation: ...
@overload
def simulate(model: ModelLike, *, runs: int, **options: Any) -> Ensemble: ...
def simulate(  # type: ignore[misc]
    model: ModelLike,
    *,
    until: float | None = None,
    every: float | None = None,
    method: str = "ode",
    dt: float | None = None,
    rtol: float | None = None,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    **changes: Unpack[Changes],
) -> Simulation | Ensemble:
    """Run a model from time 0 to ``until`` (100 by default), with output ``every`` so often.

    ``method`` is "ode", "discrete", "exact" or "binomial". The stepping methods take a step ``dt``, and the ODE
    a relative tolerance ``rtol``. With ``runs``, a stochastic method gives an ensemble, on ``threads`` threads
    or on a Dask ``scheduler``. The same ``seed`` gives the same runs either way.
    """
    ready = prepared(model, **changes)
    asked = (until, every, method, dt, rtol, seed, threads)
    if runs is None and _PLAIN.issuperset(map(type, asked)) and method not in STOCHASTIC:
        return one_run(*_set_up(ready, asked))._announced()
    plan = make_plan(ready, *asked)
    if runs is not None and (options.whole(runs, "--runs", MAX_RUNS) > 1 and not plan.stochastic):
        raise InputError(
            f"every run of the {method} method is the same, so there is no use in {runs}",
            "Add --method exact or --method binomial, or use sweep to vary a parameter.",
        )
    if runs is None or not plan.stochastic:
        return one_run(plan)._announced()
    return many_runs(plan._replace(runs=int(runs)), scheduler)._announced()


def many_runs(plan: Plan, scheduler: Any = None) -> Ensemble:
    return Ensemble(plan, tally_of(plan, "series" if fits_in_memory(plan) else "histogram", True, scheduler))


def _set_up(model: Model, asked: tuple[Any, ...]) -> tuple[Plan, Runner]:
    """The plan and the runner, which take longer to make than a small model to solve. The last are kept."""
    memo, key = model._system.memo, (asked, jit.target())
    last = memo.get("simulate")
    if last is None or last[0] != key:
        plan = make_plan(model, *asked)
        last = memo["simulate"] = key, plan, single_runner(plan)
    elif last[1].model is not model:
        last = memo["simulate"] = key, last[1]._replace(model=model), last[2].given(model)
    return last[1], last[2]
