"""``optimize``: the plan that makes an objective least or greatest, within constraints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import numpy as np

from kermack.analysis.policy.goals import Goals, read_constraints, read_goal
from kermack.analysis.policy.levers import Levers
from kermack.analysis.policy.optimum import MAX_STARTS, Asked, Optimum
from kermack.analysis.policy.planning import End, Planner
from kermack.analysis.policy.uncertainty import Uncertainty, fit_in
from kermack.base import options
from kermack.base.errors import ComputationError, InputError
from kermack.base.methods import STOCHASTIC
from kermack.base.options import spelled_out
from kermack.base.summary import number
from kermack.engines.running import Running, make_plan
from kermack.formats.changes import Changes, prepared
from kermack.tables.cells import Moment

_RUNS = 4000  # for one slope, when there are draws
_SUREST = 0.99  # that a fit's draws can show


class Planning(Changes, total=False):
    """How to run the model."""

    until: Moment | None
    method: str | None
    dt: float | None
    rtol: float | None
    seed: int | None
    threads: int | None


def _unmet(asked: Asked, end: End) -> ComputationError:
    own = asked.results(asked.levers.planned(asked.plan.model, end.point))
    gaps = [
        (own[:, 1 + 2 * i] - own[:, 2 + 2 * i])
        * (each.sign or np.sign(own[0, 1 + 2 * i] - own[0, 2 + 2 * i]))
        for i, each in enumerate(asked.constraints)
    ]
    broken = [
        f'"{each.text}" reaches {number(own[0, 1 + 2 * i], 5)}'
        + (f", and holds with a chance of {(gaps[i][1:] <= 0).mean():.0%}" if len(own) > 1 else "")
        for i, each in enumerate(asked.constraints)
        if gaps[i].max() > 1e-6 * abs(own[0, 2 + 2 * i])
    ]
    values = ", ".join(
        f"{name} = {number(x, 5)}"
        for name, x in zip(asked.levers.names[:12], asked.levers.values(end.point), strict=False)
    )
    return ComputationError(
        f"no plan was found that meets the constraints. At the nearest{f' ({values})' * bool(values)}, {'; '.join(broken)}",
        " ".join([*asked.ambiguities(), "Loosen a constraint, widen the --bounds, or free something more."]),
    )


@spelled_out(Planning)
def optimize(
    model: Any,
    *,
    free: Sequence[str] | str | None = None,
    control: Sequence[str] | str | None = None,
    bounds: Mapping[str, Any] | Sequence[str] | str | None = None,
    minimize: str | None = None,
    maximize: str | None = None,
    subject_to: Sequence[str] | str | None = None,
    chance: float | None = None,
    starts: int | None = None,
    **keywords: Unpack[Planning],
) -> Optimum:
    """Find the plan that makes an objective least or greatest by ``until``.

    ``free`` names numbers, and ``control`` whole schedules, as "u every 7"; both stay within ``bounds``. An objective, or
    each side of a constraint ``subject_to``, is an expression of parameters, final values, total(flow), peak(x) and
    integral(x). Given a fit in place of a model, the objective is the mean over its uncertainty, and the constraints
    can be asked to hold with a ``chance``. The other options are those of ``simulate``.
    """
    options.only_known(keywords, Planning.__annotations__)
    given, fit = {key: value for key, value in keywords.items() if value is not None}, fit_in(model)
    usual = prepared(
        fit.model if fit else model,
        **cast(Changes, {key: given.pop(key) for key in Changes.__annotations__ if key in given}),
    )
    if (minimize is None) == (maximize is None):
        raise InputError(
            "optimize needs one objective",
            "Give --minimize or --maximize, as in --minimize 'total(infection)'.",
        )
    if given.get("method") in STOCHASTIC:
        raise InputError(
            f"optimize cannot search with the {given['method']} method",
            "Find the plan with the ODE, --save it, and test that with compare.",
        )
    if chance is not None and not (fit and isinstance(chance, float) and 0 < chance <= _SUREST):
        raise InputError(
            f"the chance is {chance!r:.30}" if fit else "a chance needs the uncertainty of a fit",
            f"Give a fit in place of the model, and a chance above 0 and up to {_SUREST}, such as 0.9.",
        )
    rng = np.random.default_rng(options.seed_from(given.pop("seed", 0)))
    plan = make_plan(usual, cast(Running, given | {"seed": 0}))
    levers = Levers(usual, free, control, bounds, float(plan.times[-1]))
    goal = read_goal(maximize, "--maximize") if minimize is None else read_goal(minimize, "--minimize")
    unsure = fit._uncertainty(levers.until) if fit else Uncertainty()
    opened = (
        prepared(
            unsure.opened(fit.model),
            **cast(Changes, {k: v for k, v in keywords.items() if k in Changes.__annotations__}),
        )
        if fit
        else usual
    )
    asked = Asked(
        plan._replace(model=opened),
        levers,
        goal,
        1 if maximize is None else -1,
        read_constraints(subject_to),
        unsure,
    )
    asked.check_controls()
    count = (
        options.whole(starts, "--starts", MAX_STARTS)
        if starts is not None
        else 3
        if levers.times or fit
        else 6
    )
    with np.errstate(all="ignore"):
        some = unsure.first(max(_RUNS // len(levers.first), 41))
        goals = Goals(asked.plan, asked.formulas, some, levers.names, list(levers.times), levers.knots)
        planner = Planner(goals, levers, asked.sign, asked.constraints, chance)
        if not (firsts := planner.starts(count, rng)):
            batch = goals.run(*levers.settings(levers.first[None]))
            raise (
                batch.error(min(batch.explanations))
                if batch.explanations
                else ComputationError(
                    "the objective or a constraint is not a number for any plan that was tried",
                    "Look for a division by zero, or the log of zero.",
                )
            )
        ends = planner.search(firsts)
        if ends[0].rank[0]:
            raise _unmet(asked, ends[0])
        if plan.dt and levers.moments:
            (even,) = planner.ends(levers.on_steps(ends[0].point, plan.dt)[None])
            ends[0] = even if even.rank <= ends[0].rank else ends[0]
        result = Optimum(asked, planner, ends, usual)
    return result._announced()
