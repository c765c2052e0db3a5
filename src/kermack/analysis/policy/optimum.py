"""A best plan, beside doing nothing and acting early or late."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from kermack.analysis.policy.compare import compared
from kermack.analysis.policy.comparison import Comparison
from kermack.analysis.policy.goals import Constraint, Goals, final_names
from kermack.analysis.policy.levers import Levers
from kermack.analysis.policy.planning import End, Planner
from kermack.analysis.policy.uncertainty import Uncertainty
from kermack.base.arrays import Floats, Indices
from kermack.base.errors import InputError, KermackError
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import Simulation
from kermack.engines.running import Plan
from kermack.formats.scenarios import BASELINE
from kermack.model.default_series import subject
from kermack.model.language import Formula
from kermack.model.model import Model
from kermack.model.moments import add_dates, time_cell, time_text, with_dates
from kermack.tables.time import DAYS

if TYPE_CHECKING:
    import pandas as pd

MAX_STARTS = 200
_BINDING, _SAME = 1e-4, 1e-3  # of a constraint's scale, and of the objective's
_LATER = 0.02  # the share of cases after the horizon that matters


class Asked(NamedTuple):
    plan: Plan
    levers: Levers
    goal: Formula
    sign: int
    constraints: list[Constraint]
    unsure: Uncertainty

    @property
    def formulas(self) -> list[Formula]:
        return [self.goal, *(side for each in self.constraints for side in (each.left, each.right))]

    def check_controls(self) -> None:
        """A control has no one value to stand for."""
        for formula in self.formulas:
            for word in final_names(formula.tree):
                if (name := word.words[0]) in self.levers.times:
                    raise formula.error(
                        f"reads {name}, which has a value for each step",
                        f"Write peak({name}) or integral({name}). Its range goes in --bounds.",
                        word,
                    )

    def ambiguities(self) -> list[str]:
        """Of compartments whose initial value is free, and whose final one is read."""
        freed = {name.partition("[")[0] for name in self.levers.names}
        read = dict.fromkeys(word.words[0] for each in self.formulas for word in final_names(each.tree))
        return [
            f"In the objective and the constraints, {name} is its value at the end, not the initial value "
            f"that is free. To use that, declare it with --param first=0, --set {name}=first, and free first."
            for name in read
            if name in freed and name in self.plan.model.compartments
        ]

    def results(self, model: Model) -> Floats:
        """By draw, each formula in a model that needs nothing more."""
        goals = Goals(self.plan._replace(model=model), self.formulas, self.unsure)
        return np.asarray(goals(np.zeros((1, 0)), np.zeros((1, 0, 0)))[0][0])


class Optimum(Result):
    """The best ``values`` and ``controls``, the ``objective`` that they reach, and the ``model`` that holds the plan.

    ``outcomes`` has the objective with no plan, and with the plan a week early or late. ``comparison`` has the runs.
    """

    _view = "policies.optimum:draw_optimum"

    def __init__(self, asked: Asked, planner: Planner, ends: Sequence[End], usual: Model) -> None:
        self._asked, self._ends, levers, point = asked, ends, asked.levers, ends[0].point
        self.model, found, opened = levers.planned(usual, point), levers.values(point), asked.plan.model
        self.values = dict(zip(levers.names, found.tolist(), strict=False))
        self.controls = {
            name: {"time": levers.times[name], "value": steps}
            for name, steps in levers.schedules(found).items()
        }
        models = {BASELINE: levers.idle(opened), "plan": levers.planned(opened, point)}
        shown = {BASELINE: levers.idle(usual), "plan": self.model}
        self.comparison: Comparison = compared(
            asked.plan, shown, subject(usual, None), [], None, (asked.unsure, models)
        )
        week, timed = (
            (7 / DAYS[usual.time_unit], "a week")
            if usual.time_unit in DAYS
            else (1.0, f"a {usual.time_unit}")
        )
        for name, later in ((f"{timed} early", -week), (f"{timed} late", week)):
            with contextlib.suppress(InputError):  # a moment may not pass its own min or max
                moved = levers.planned(opened, point, later)
                if moved != models["plan"] and self._begins() + later > -1e-9:
                    models[name] = moved
        self._results = {name: asked.results(model) for name, model in models.items()}
        self.outcomes = {name: float(each[:, 0].mean()) for name, each in self._results.items()}
        self.objective, own = self.outcomes["plan"], self._results["plan"]
        excess = planner.reduced(own[None])[0, 1:]
        self.constraints: dict[str, dict[str, Any]] = {}
        for each, left, right, gap in zip(
            asked.constraints, own[:, 1::2].T, own[:, 2::2].T, excess, strict=True
        ):
            held = (
                {"chance": float(((left - right)[1:] * each.sign <= 1e-6 * abs(right[0])).mean())}
                if len(own) > 1 and each.sign
                else {}
            )
            self.constraints[each.text] = {
                "value": float(left[0]),
                "limit": float(right[0]),
                "binding": bool(gap > -_BINDING),
                **held,
            }
        self.warnings = [
            *asked.unsure.warnings,
            *asked.ambiguities(),
            *self._about_search(planner),
            *self._about_horizon(),
            *self.comparison["plan"].warnings,
        ]

    @property
    def interval(self) -> tuple[float, float] | None:
        """With a fit, the 95% interval of what the plan gains on doing nothing."""
        gains = self._asked.sign * (self._results[BASELINE] - self._results["plan"])[1:, 0]
        return (
            cast(tuple[float, float], tuple(np.nanquantile(gains, (0.025, 0.975)).tolist()))
            if len(gains)
            else None
        )

    def _acting(self, name: str) -> Indices:
        """The steps at which a control leaves the model's own value."""
        levers = self._asked.levers
        low, high = levers.ranges[name]
        own = np.clip(levers.model._number(name), low, high)
        return np.flatnonzero(np.abs(self.controls[name]["value"] - own) > 0.01 * (high - low))

    def _begins(self) -> float:
        """When the plan first acts. It cannot be moved to before time 0."""
        own = self._asked.levers.timed()
        times = [
            each.time for each in cast(Simulation, self.comparison["plan"]).interventions if each.name in own
        ]
        times += [
            time for name, each in self.controls.items() for time in each["time"][self._acting(name)[:1]]
        ]
        return min(times, default=math.inf)

    def _about_search(self, planner: Planner) -> Iterator[str]:
        levers, (best, *others) = self._asked.levers, self._ends
        moves = np.clip(
            best.point
            + np.concatenate([np.eye(len(best.point))[: len(levers.names)] * sign for sign in (0.3, -0.3)]),
            0,
            1,
        )
        tried = np.reshape(
            [each.rank == best.rank for each in planner.ends(moves)] if len(moves) else [], (2, -1)
        )
        for index, name in enumerate(levers.names):
            if tried[:, index].all():
                yield f"{name} makes no difference here, so its value is arbitrary. Check that the model uses it, before --until."
            elif best.point[index] in (0, 1):
                side = "upper" if best.point[index] else "lower"
                wider = self.values[name] not in levers.limits(name)
                yield f"{name} ended on its {side} bound, {number(self.values[name])}." + (
                    " If it could go further, widen --bounds." * wider
                )
        same = [each for each in others if not each.rank[0] and each.cost < best.cost + _SAME]
        apart = [
            each
            for each in same
            if np.abs(each.point - best.point)[: len(levers.names)][~tried.all(axis=0)].max(initial=0) > 0.05
        ]
        if apart:
            values = ", ".join(
                f"{name} = {number(x)}"
                for name, x in zip(levers.names[:8], levers.values(apart[0].point), strict=False)
            )
            yield f"The starts disagree: {values} does as well. Add a cost or a constraint to choose between them."
        elif others and not same:
            yield (
                f"The starts disagree: only one of {len(self._ends)} reached this plan, so a better one may have been missed. "
                f"Try --starts {min(4 * len(self._ends), MAX_STARTS)}, or narrow the --bounds."
            )

    def _about_horizon(self) -> Iterator[str]:
        """What follows within as long again, and twice more."""
        asked, run = self._asked, self.comparison["plan"]
        longer = asked.plan._replace(model=self.model, times=asked.plan.times * 4)
        with contextlib.suppress(KermackError):
            batch = longer.run(longer.runner(history=True, wide=False))
            cases = sum(batch.series_of(f"total({flow})")[0] for flow in self.model.cases)
            if not self.model.cases:
                return
            so_far, daily = sum(float(np.sum(run.totals[flow])) for flow in self.model.cases), np.diff(cases)
            after = daily[len(daily) // 4 :]
            if after.sum() > _LATER * so_far and (after.max() > 1.05 * after[0] or after[-1] < after[0] / 2):
                wave = "a later wave" if after.max() > 1.05 * after[0] else "the end of the epidemic"
                yield (
                    f"The horizon hides {wave}: to {number(so_far)} infections by "
                    f"{time_text(self.model, run.time[-1])}, the plan adds "
                    f"{number(after.sum())} by {time_text(self.model, batch.times[-1])}. "
                    "It may only delay them. Try a later --until."
                )

    def to_pandas(self) -> pd.DataFrame:
        """The run with the plan, its controls, and the same without it."""
        plan, usual = self.comparison["plan"], self.comparison[BASELINE]
        import pandas as pd

        names = [*self.model.compartments, *self.controls]
        columns = (
            {"time": plan.time}
            | {name: plan[name] for name in names}
            | {f"{name}_baseline": usual[name] for name in names}
        )
        return cast(pd.DataFrame, add_dates(self.model, pd.DataFrame(columns)))

    def _fields(self) -> dict[str, Any]:
        calendar, moments = self.model._calendar, self._asked.levers.moments
        fields = {
            "values": self.values,
            "controls": {name: with_dates(self.model, each) for name, each in self.controls.items()},
            "objective": self.objective,
            "constraints": self.constraints,
            "outcomes": self.outcomes,
            "averted": self.comparison.averted["plan"],
        }
        fields |= (
            {"dates": {name: calendar.label(self.values[name]) for name in moments}}
            if calendar and moments
            else {}
        )
        return fields | (
            {"interval": self.interval, "averted_interval": self.comparison.averted_interval["plan"]}
            if self.interval
            else {}
        )

    def _sections(self) -> list[Section]:
        asked, levers = self._asked, self._asked.levers
        rows: list[list[Cell]] = [
            [
                name,
                time_cell(self.model, value, 5) if name in levers.moments else number(value, 5),
                "{} to {}".format(*map(number, levers.ranges[name])),
            ]
            for name, value in self.values.items()
        ]
        notes = [self._schedule(name) for name in self.controls]
        title = (
            f"{self.model.name}: the {'least' if asked.sign > 0 else 'greatest'} "
            f"{asked.goal.text.strip()} by {time_text(self.model, levers.until)}"
        )
        sides = {
            each.left.text[slice(*each.left.tree.span)]: 1 + 2 * i for i, each in enumerate(asked.constraints)
        }
        outcomes: list[list[Cell]] = [
            [
                "doing nothing" if name == BASELINE else name,
                number(self.outcomes[name], 6),
                *(number(x, 6) for x in each[0, list(sides.values())]),
            ]
            for name, each in self._results.items()
        ]
        remarks = [
            f"{text} {'binds' if each['binding'] else 'holds with room'}"
            + (f", and has a chance of {each['chance']:.0%}." if "chance" in each else ".")
            for text, each in self.constraints.items()
        ]
        if math.isfinite(averted := self.comparison.averted["plan"]):
            span = (
                " (95% interval {} to {})".format(*map(number, self.comparison.averted_interval["plan"]))
                if self.interval
                else ""
            )
            remarks.append(f"The plan averts {number(averted)} infections{span}.")
        remarks += [
            "The objective is the mean over the fit's draws; the constraints are shown at its estimate."
        ] * bool(self.interval)
        header = ["", asked.goal.text.strip(), *sides]
        return [
            Section(title, ["name", "value", "bounds"] * bool(rows), rows, notes),
            Section("Outcomes", header, outcomes, remarks),
        ]

    def _schedule(self, name: str) -> str:
        times, steps = self.controls[name].values()
        (low, high), levers = self._asked.levers.ranges[name], self._asked.levers
        own = np.clip(levers.model._number(name), low, high)
        if not len(acting := self._acting(name)):
            return f"{name} stays at {number(own)}."
        first, last = times[acting[0]], np.append(times, levers.until)[acting[-1] + 1]
        return (
            f"{name} leaves {number(own)} from {time_text(self.model, first)} to "
            f"{time_text(self.model, last)}, and goes as far as "
            f"{number(steps[np.abs(steps - own).argmax()], 3)}. --json has its {len(steps)} steps."
        )
