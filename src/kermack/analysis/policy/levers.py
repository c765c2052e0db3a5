"""What a plan may move: numbers within bounds, and whole schedules. A search sees each as going from 0 to 1."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.errors import InputError, suggest
from kermack.base.options import parted
from kermack.base.summary import number
from kermack.compiler.lowering import trigger_nodes
from kermack.model.bounds import is_date, read_bounds, timings
from kermack.model.model import Model

MAX_FREE, MAX_STEPS = 100, 400
_CONTROL = re.compile(r"(\S+)(?:\s+every\s+(\S+))?")
_USUAL_STEPS = 50


class Levers:
    """The numbers ``names``, and then the steps of each control, which begin at its ``times``."""

    def __init__(self, model: Model, free: Any, control: Any, bounds: Any, until: float) -> None:
        self.model, self.until, system = model, until, model._system
        self.names = list(
            dict.fromkeys(name for word in parted(free, "--free") for name in self._by_stratum(word))
        )
        self.times = dict(map(self._control, parted(control, "--control")))
        if not (self.names or self.times):
            hint = "Name it, as in --free begin --bounds begin=0:60, or --control 'u every 7'. "
            raise InputError(
                "optimize needs to know what it may change",
                hint + suggest("", system.declared.parameters, "parameters"),
            )
        for name in self.times.keys() & set(self.names):
            raise InputError(f"{name} is both free and controlled", "Take it out of --free.")
        steps = sum(map(len, self.times.values()))
        if len(self.names) > MAX_FREE or steps > MAX_STEPS:
            raise InputError(
                f"there are {len(self.names)} free values and {steps:,} steps, over the limits of {MAX_FREE} and {MAX_STEPS}",
                "Free fewer, or space the steps: --control 'u every 7'.",
            )
        self.moments = [name for name in self.names if name in timings(system) or is_date(name, model)]
        wholes = [name.partition("[")[0] for name in self.names]
        asked = read_bounds(bounds, list(dict.fromkeys([*self.names, *wholes, *self.times])), model._calendar)
        self.ranges = {name: self._range(name, asked) for name in (*self.names, *self.times)}
        self.owners = [*self.names, *(name for name, own in self.times.items() for _ in own)]
        self.low, self.high = np.array([self.ranges[name] for name in self.owners]).T
        self.knots = np.unique(np.concatenate([np.zeros(0), *self.times.values()]))
        own = np.array([model._number(name) for name in dict.fromkeys(self.owners)]).repeat(
            [*[1] * len(self.names), *map(len, self.times.values())]
        )
        self.first = np.clip((own - self.low) / (self.high - self.low), 0, 1)

    def _by_stratum(self, word: str) -> list[str]:
        """A value that differs by stratum is free in each."""
        system, target = self.model._system, self.model._find(word)[1]
        node = system.start[target.name]
        if system.graph.reads(node, ["time"]):
            raise InputError(
                f"{target.name} changes over time, and --free gives it one value",
                f"Free a factor in it, or use --control '{target.name} every 7'.",
            )
        axes = () if target.levels else system.graph[node].axes
        return (
            [self.model._input(each) for each in system.strata.labels(target.name, axes)]
            if axes
            else [str(target)]
        )

    def _control(self, text: str) -> tuple[str, Floats]:
        system, match = self.model._system, _CONTROL.fullmatch(text)
        try:
            every = float(match[2] or self.until / _USUAL_STEPS) if match else math.nan
        except ValueError:
            every = math.nan
        if not match or not 0 < every < math.inf:
            raise InputError(
                f'--control "{text:.60}" cannot be read', "Write 'u every 7', with a time above 0."
            )
        if (name := match[1]) not in system.declared.parameters:
            raise InputError(
                f'--control names "{name}", which is not a parameter',
                suggest(name, system.declared.parameters, "parameters"),
            )
        if system.graph[system.start[name]].axes:
            raise InputError(
                f"{name} differs by stratum, and --control gives it one value at a time",
                "Control a factor on it, or a parameter for each stratum.",
            )
        return name, np.arange(
            min(math.ceil(self.until / every - 1e-9), 100 * MAX_STEPS), dtype=np.float64
        ) * every

    def limits(self, name: str) -> tuple[float, float]:
        """The model's own min and max."""
        declared, whole = self.model._system.declared, name.partition("[")[0]
        quantity = declared.parameters.get(whole) or declared.compartments[whole]
        return quantity.low, quantity.high

    def _range(self, name: str, asked: dict[str, tuple[float, float]]) -> tuple[float, float]:
        declared, whole = self.model._system.declared, name.partition("[")[0]
        least, most = self.limits(name)
        usual = (
            (0.0, self.until)
            if name in self.moments
            else (0.0 if whole in declared.compartments else math.nan, math.nan)
        )
        given = np.array(asked.get(name) or asked.get(whole) or (math.nan, math.nan))
        low, high = np.where(np.isnan(given), usual, given)
        low, high = float(np.fmax(low, least)), float(np.fmin(high, most))
        if not math.isfinite(high - low):
            raise InputError(
                f"{name} has no {'upper' if math.isfinite(low) else 'lower'} bound",
                f"Give its range: --bounds '{whole}=0:1'.",
            )
        if not low < high:
            raise InputError(
                f"{name} has no room to vary: it must be at least {number(low)} and at most {number(high)}",
                "Widen its bounds, which lie within the model's own min and max.",
            )
        return low, high

    def values(self, points: Floats) -> Floats:
        return np.asarray(np.clip(self.low + points * (self.high - self.low), self.low, self.high))

    def schedules(self, values: Floats) -> dict[str, Floats]:
        """Each control's steps, along the last axis."""
        edges = np.cumsum([len(self.names), *map(len, self.times.values())])
        return dict(zip(self.times, np.split(values, edges, axis=-1)[1:], strict=False))

    def settings(self, points: Floats) -> tuple[Floats, Floats]:
        """By plan, the numbers; and the table to steer by."""
        values = self.values(points)
        table = np.zeros((len(points), len(self.knots), 2 * len(self.times)))
        for index, (name, steps) in enumerate(self.schedules(values).items()):
            table[:, :, 2 * index + 1] = steps[:, self.times[name].searchsorted(self.knots, "right") - 1]
        return values[:, : len(self.names)], table

    def _interventions(self) -> list[bool]:
        """Which belong to the plan: those that read what is free."""
        system, moved = self.model._system, {name.partition("[")[0] for name in self.names}
        graph = system.graph
        return [
            any(
                graph[n].op == "input" and graph[n].data.partition("[")[0] in moved
                for n in graph.beneath(trigger_nodes(each))
            )
            for each in system.triggers
        ]

    def timed(self) -> set[str]:
        """The names of those that begin at a time."""
        pairs = zip(self.model._system.triggers, self._interventions(), strict=True)
        return {each.name for each, own in pairs if own and each.at is not None}

    def on_steps(self, point: Floats, dt: float) -> Floats:
        """The same plan, with each moment at the step where it takes effect."""
        values = self.values(point)
        values = np.where(np.isin(self.owners, self.moments), np.ceil(values / dt - 1e-9) * dt, values)
        return np.asarray(np.clip((values - self.low) / (self.high - self.low), 0, 1))

    def idle(self, model: Model) -> Model:
        """A model like this one, without the plan's interventions. All else is as it was given."""
        entries = model._document.get("interventions", [])
        kept = [entry for entry, own in zip(entries, self._interventions(), strict=True) if not own]
        return model.replace(interventions=kept or None) if len(kept) < len(entries) else model

    def planned(self, model: Model, point: Floats, later: float = 0.0) -> Model:
        """A model like this one with the plan, or with all of it ``later``. Outside a schedule, the model's value holds."""
        values, system = self.values(point), self.model._system
        changes: dict[str, Any] = dict(zip(self.names, values.tolist(), strict=False))
        for name, steps in self.schedules(values).items():
            own, times = (
                self.model._number(name),
                (np.append(self.times[name], self.until * (1 + 1e-9)) + later).round(12).tolist(),
            )
            changes[name] = {
                "times": [0.0] * (later > 0) + times,
                "values": [own] * (later > 0) + steps.tolist() + [own],
            }
        entries, timed = model.to_dict().get("interventions", []), set[int]()
        for entry, own, trigger in zip(entries, self._interventions(), system.triggers, strict=True):
            for key, node in (("at", trigger.at), ("until", trigger.end), ("last", trigger.last)):
                if later and own and node is not None and trigger.at is not None:
                    timed.update(system.graph.beneath([node]))
                    moved = [f"({each}) + ({later!r})" for each in np.ravel(entry[key])]
                    entry[key] = moved if isinstance(entry[key], list) else moved[0]
        changes |= {
            name: changes[name] + later
            for name in self.moments
            if system.start[name.partition("[")[0]] not in timed
        }
        return (model.replace(interventions=entries) if timed else model).set(changes)
