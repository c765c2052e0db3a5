"""Series that a plan's runs do not store: any expression, and the observations that are drawn from them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from kermack.base.arrays import Flags, Floats
from kermack.base.errors import InputError, suggest
from kermack.base.summary import number
from kermack.engines.observing import (
    LAW_NAMED,
    LEGAL,
    Grid,
    Observer,
    Reading,
    Rows,
    drawn_from,
    known_values,
    merged_times,
)
from kermack.engines.running import Plan, check_size
from kermack.model.default_series import drawn_names
from kermack.model.equations import Graph, own_measures
from kermack.model.language import LAWS
from kermack.model.model import Model
from kermack.model.moments import time_text

_NO_SPREAD = {"size": 1e12, "sd": 0.0, "scale": 0.0}


def needs_reading(model: Model, text: str) -> bool:
    """Whether an expression looks at more than a run's output times."""
    graph, (node,) = model._system.observe([text])
    return graph.reads(node, ["past", "day"])


def _read(
    plan: Plan, graph: Graph, groups: Sequence[Sequence[int]], known: Mapping[str, Any]
) -> Iterator[tuple[slice, Flags, list[list[Floats]]]]:
    """Each group of nodes at the output times, for the runs in pieces; and which runs did not fail."""
    check_size(plan.runs * len(plan.times) * len(groups))
    model, times = plan.model, plan.times
    grid = Grid.suiting(0.0, times[1] - times[0], model.time_unit, plan.method, plan.dt)
    observer = Observer(
        model._system, graph, grid, model._calendar, math.inf if plan.method == "ode" else times[-1]
    )
    readings = [Reading(observer, nodes, Rows(times, np.append(times[0], times[:-1]))) for nodes in groups]
    finer = plan._replace(times=merged_times([times, *(each.times for each in readings)]))
    for runs, batch in finer.batches(finer.runner(history=True, wide=plan.runs > 1)):
        inputs = {**batch.inputs, **known}
        with np.errstate(all="ignore"):
            for each in readings:
                each.reach(batch, inputs)
            read = [each(batch, inputs) for each in readings]
        yield runs, batch.ok, read


def series_of(plan: Plan, text: str) -> Floats:
    """An expression or an observation at each output time of each run, from running them again."""
    if text in drawn_names(plan.model):
        for reason in _lacking(plan.model).get(drawn_names(plan.model)[text], ()):
            raise InputError(*reason)
        return observed(plan)[text]
    graph, nodes = plan.model._system.observe([text])
    return np.concatenate([read[0][0] for _, _, read in _read(plan, graph, [nodes], {})])


def _lacking(model: Model) -> dict[str, list[tuple[str, str]]]:
    """The observations that read columns of data, which a run has not."""
    kinds = model._system.declared.kinds
    return {
        each.name: [
            (
                f'"{each.name}" is not drawn, because "{name}" is not declared',
                f"If it is a column of the data, give it a value with --param {name}=... "
                f"{suggest(name, kinds, 'declared names')}",
            )
            for name in columns
        ]
        for each, _, columns in own_measures(model._system)[1]
        if columns
    }


def undrawn(model: Model) -> Iterator[str]:
    """Warnings of what the model does not say about its observations."""
    lacking = _lacking(model) if model._system.declared.observations else {}
    for name, each in model._system.declared.observations.items():
        if name in lacking:
            yield ". ".join(lacking[name][0])
        elif each.spread and each.spread not in each.values:
            yield (
                f'{each.spread} is not given, so "{name}" is drawn without that spread. '
                f"Add it to the law, or give --set '{each.spread}=...'."
            )


def observed(plan: Plan) -> dict[str, Floats]:
    """Draws of each observation, by run and output time. They depend on the seed and the run's index alone."""
    model, names = plan.model, {name: key for key, name in drawn_names(plan.model).items()}
    drawable = [
        (each, ())
        for name, each in model._system.declared.observations.items()
        if name not in _lacking(model)
    ]
    graph, measures = model._system.measures(drawable)
    found = {names[each.observation.name]: np.empty((plan.runs, len(plan.times))) for each in measures}
    for runs, ok, read in (
        _read(plan, graph, [each.nodes for each in measures], known_values(measures)) if found else ()
    ):
        streams = [
            np.random.default_rng([plan.seed, plan.first_run + run]) for run in range(runs.start, runs.stop)
        ]
        for measure, given, out in zip(measures, read, found.values(), strict=True):
            each, law = measure.observation, LAW_NAMED[measure.observation.law]
            spread = each.spread and each.values.get(each.spread, _NO_SPREAD[each.spread.partition("[")[0]])
            with np.errstate(all="ignore"):
                args = np.broadcast_arrays(
                    *law.legal(law.completed([*given, *[np.full((1, 1), spread)] * bool(each.spread)]), 0)
                )
            for run, rng in enumerate(streams):
                out[runs.start + run] = drawn_from(law, rng, [arg[run] for arg in args])
            if each.incidence:  # nothing has been counted at the start
                out[runs, 0] = np.where(ok, 0, np.nan)
            for run, row in np.argwhere(np.isnan(out[runs]) & ok[:, None])[:1]:
                values = ", ".join(
                    f"{name} = {number(arg[run, row])}"
                    for name, arg in zip(LAWS[each.law], given, strict=False)
                )
                raise each.whole.error(
                    f"cannot be drawn at {time_text(model, plan.times[row])}, where {values}", LEGAL
                )
    return found
