"""What may have been misunderstood before a fit began. Each warning says what was seen and what to do."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from kermack.base.errors import InputError
from kermack.inference.observing import Series, listing
from kermack.inference.search import Problem
from kermack.model.equations import STATEFUL, Arrays
from kermack.model.language import Formula
from kermack.tables.time import label

_UNITS = re.compile(r"(hour|day|week|month|year)s?(?![a-z])")
_TOTALS, _CUMULATED = re.compile("cum|total|kum", re.IGNORECASE), re.compile("[ck]umul|^cum", re.IGNORECASE)


def check_sizes(problem: Problem) -> None:
    """Refuse more successes than trials, where no unknown could mend that."""
    graph, seen = problem.graph, problem.seen
    for series, measure in zip(seen.series, problem.measures, strict=True):
        trials = measure.nodes[0]
        if series.law.located < 2 or graph.reads(trials, [*STATEFUL, "control", "past", "day"]):
            continue
        if any(graph[n].op == "input" and graph[n].data in problem.vary for n in graph.beneath([trials])):
            continue
        rows, system = seen.rows(series), problem.running._system
        arrays = Arrays(system, problem.running._inputs, rows.end, graph=graph)
        arrays.known = {
            n: rows.columns[graph[n].data] for n in graph.beneath([trials]) if graph[n].op == "column"
        }
        n, text = (
            np.broadcast_to(np.ravel(arrays([trials])[0]), len(rows.end)),
            series.meaning.observation.written(0),
        )
        for row in np.flatnonzero((np.fmin(series.values, series.low) > n) | (np.abs(n - n.round()) > 1e-6))[
            :1
        ]:
            whole = abs(n[row] - round(n[row])) <= 1e-6
            raise InputError(
                f'"{series.column}" is {series.values[row]:g} at {label(series.time[row])}, but {text} is '
                + (f"only {n[row]:g}" if whole else f"{n[row]:g}, which is no number of trials"),
                f"Mend that row, or check that the law is {series.law.name}(tested, chance), in that order.",
                file=seen.data._name,
            )


def misreadings(problem: Problem) -> Iterator[str]:
    seen, line, given = problem.seen, problem.line, problem.seen.model
    data = seen.data
    named = _UNITS.search(data._time_name.lower())
    if named and not (line.dated or data._unit) and named[1] != line.unit:
        yield (
            f'The time column is called "{data._time_name}", but the model counts {line.unit}s, so its numbers '
            f"are read as {line.unit}s. If the model's rates are per {line.unit}, give --data-unit {named[1]}; if they "
            f"are per {named[1]}, give --time-unit {named[1]}."
        )
    for series, measure in zip(seen.series, problem.measures, strict=True):
        yield from _about_rows(problem, series, measure.nodes[series.law.located - 1])
        for name in dict.fromkeys(use.words[0] for use in measure.observation.whole.tree.names()):
            if (
                name in given._system.declared.parameters
                and name in data.columns
                and name not in series.meaning.sources
            ):
                yield (
                    f'"{name}" is both a parameter and a column, and the parameter is used. '
                    "To use the column, remove the parameter."
                )
    for each in problem.weekdays:
        if not each.free:
            yield f'weekday() has no effect on "{each.column}", whose rows do not tell the days of the week apart.'
    yield from _assumed_start(problem)
    yield from _unheeded(problem)
    system = given._system
    for name in problem.vary if given is not problem.model else ():
        node = system.start.get(name, system.graph.zero)
        if system.graph.reads(node, ["time"]):
            yield f"{name} changed over time in the model, and is fitted as one constant. To keep its shape, free a factor in it."
        elif system.graph[node].axes:
            first = system.strata.labels(name, system.graph[node].axes)[0]
            yield f"{name} differed by stratum, and is fitted as one value for them all. To fit one stratum, free {first}."


def _about_rows(problem: Problem, series: Series, node: int) -> Iterator[str]:
    data, column = problem.seen.data, series.column
    yield from _cumulative(problem, series, node)
    if series.law.counts and series.meaning.shared and (series.values % 1).any():
        yield (
            f'"{column}" holds fractions, but {series.law.name} noise is for counts, so the intervals '
            "depend on the column's scale. Fit the counts themselves, or use --noise normal."
        )
    if not series.incidence or series.differenced or data._since_last:
        return
    if (overlap := _overlap(problem, series)).any():
        yield (
            f'Some rows of "{column}" are closer than the usual spacing ({problem.line.clock.describe()}), which '
            f"each is taken to cover: {listing(series.time[1:][overlap], series.values[1:][overlap])}. If each "
            "counts since the row before, give --interval since-last, or fit their running total with --difference."
        )
    elif any(map(data._looks_pooled, series.meaning.sources)):
        yield (
            f'In "{column}", the row after a gap seems to hold the counts of the gap too, as when a weekend is reported on '
            f"Monday. Each row is taken to cover {problem.line.clock.describe()}. If it counts all since the row before, "
            "give --interval since-last."
        )


def _unheeded(problem: Problem) -> Iterator[str]:
    """Options that the model takes back."""
    laws: dict[tuple[Any, ...], list[str]] = {}
    for series, measure in zip(problem.seen.series, problem.measures, strict=True):
        if series.meaning.within and not measure.columns:
            laws.setdefault((measure.observation.name, *measure.nodes), []).append(series.column)
    for columns in [each for each in laws.values() if len(each) > 1][:1]:
        yield (
            f'"{columns[0]}" and "{columns[1]}" are both fitted to the same total. With --by, each level meets its own '
            "stratum only outside sum(...): leave that out."
        )
    system = problem.running._system
    for trigger in system.triggers:
        for name in (s.control.parameter for s in trigger.settings if s.scale == system.graph.zero):
            if name in problem.handles.drifting:
                yield (
                    f'Intervention "{trigger.name}" sets {name} to a value, which stops its drift, so the bands after that are '
                    f"too narrow. Change it by a factor instead: {name}={name}*0.5."
                )


def _assumed_start(problem: Problem) -> Iterator[str]:
    """A default such as I = 0.01 * N shapes the whole fit, and is easy to overlook."""
    model = problem.model
    for name in model.infected if model.population > 10 else ():
        written = model._system.declared.compartments[name].value
        if isinstance(written, Formula) and [use.words[0] for use in written.tree.names()] == ["N"]:
            yield (
                f"The fit takes {name} to start at {written.text}, and the estimates depend on that. If you know the "
                f"first cases, give --set {name}=...; otherwise add {name} to --free."
            )


def _overlap(problem: Problem, series: Series) -> np.ndarray:
    line = problem.line
    return line.model_time(series.since[1:]) - line.model_time(series.time[:-1]) < -0.01 * line.spacing


def _cumulative(problem: Problem, series: Series, node: int) -> Iterator[str]:
    values = series.values
    rises = values[1:] - values[:-1]
    if series.differenced or len(values) < 6 or values[-1] <= values[0] or values[-1] < 0.95 * values.max():
        return
    if -rises[rises < 0].sum() > 0.15 * (values[-1] - values[0]):
        return
    remedy = f"--difference '{series.column}' and observe new(...)"
    if _accumulates(problem, node):
        yield (
            f'"{series.column}" is cumulative, and cumulative counts are not independent: each repeats the errors '
            f"before it, so the intervals are too narrow. Give {remedy} instead."
        )
        return
    if not series.incidence and problem.graph.reads(node, ["state"]) and not _CUMULATED.search(series.column):
        return  # beds fill for weeks on end, and those in them are no running total
    level = rises[-max(len(rises) // 5, 2) :].mean() < 0.3 * rises.mean() and rises.min() >= 0
    if _TOTALS.search(series.column) or level or (series.incidence and len(values) > 9 and rises.min() >= 0):
        yield (
            f'"{series.column}" looks cumulative, since it hardly ever falls, but "{series.expression}" is not. '
            f"If it is a running total, give {remedy}."
        )


def _accumulates(problem: Problem, node: int) -> bool:
    """Whether an expression is a flow's total, or is made of compartments that only fill or only empty."""
    graph, system = problem.graph, problem.model._system
    if graph.reads(node, ["new"]) or graph.reads(node, ["count"]):
        return not graph.reads(node, ["new"])
    read = {graph[n].data for n in graph.beneath([node]) if graph[n].op == "state"}
    inside = {name for name, blocks in system.blocks.items() if read & set(blocks)}
    crossings = {
        np.sign(sum(e.name in inside for e in flow.targets) - sum(e.name in inside for e in flow.sources))
        for flow in system.declared.flows.values()
    }
    return len(crossings - {0}) == 1 or inside == set(system.blocks)
