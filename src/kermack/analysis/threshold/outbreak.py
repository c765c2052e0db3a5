"""The outbreak that follows from a model's initial state: its peaks, and its size if it has an end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from kermack.analysis.threshold.infection_free import returned
from kermack.analysis.threshold.next_generation import spread
from kermack.analysis.threshold.reproduction import Baseline
from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.progress import tell
from kermack.engines.results import Peak
from kermack.engines.running import Batch, Runner
from kermack.model.equations import CHANGING, LOGICAL, Arrays
from kermack.model.hosts import linked, reach

_EXTENSIONS = 9  # each makes the run four times as long


class Outbreak(NamedTuple):
    """``infections`` has a count for each stratum, or is None unless the outbreak came to its end."""

    peaks: dict[str, Peak]
    infections: Floats | None


def is_closed(base: Baseline) -> bool:
    """Whether the susceptible can only run out: nobody joins them, by birth or after an infection."""
    system, roles, graph = base.system, base.roles, base.system.graph
    probe = spread(system.n_states)[:, None] * np.array([1e-3, 1.0, 1e3, 1e9])
    running = (base.field.rates(probe) != 0).any(axis=1)
    active = {
        flow
        for flow in roles.passages
        if running[roles.rates([flow])].any()
        or graph.reads(system.names[flow], ["control", "count"])
        or (base.drifting and graph.reads(system.names[flow], ["time"]))
    }
    links = linked(pair for flow in active for pair in roles.passages[flow])
    catching = {flow: sources for flow, sources in roles.catching.items() if flow in active}
    born = {name for flow in active for name in roles.arrivals[flow]}
    fed = born | reach(links, born)
    return bool(roles.catching) and not any(
        source in fed or any(source in reach(links, [b]) for _, b in roles.passages[flow])
        for flow, sources in catching.items()
        for source in sources
    )


def _scheduled(base: Baseline) -> float:
    """The latest time at which something is set to change."""
    system, graph = base.system, base.system.graph
    nodes = [
        node for each in system.triggers for node in (each.at, each.end, each.duration) if node is not None
    ]
    for node in graph.nodes:
        if node.op in LOGICAL and graph.time in node.args:
            nodes += [arg for arg in node.args if not graph.reads(arg, CHANGING)]
    times = [float(np.max(value)) for value in Arrays(system, base.model._inputs)(nodes)]
    times += [float(table[-2, 3]) for table in system.tables if len(table) > 1]
    return max((time for time in times if time < 1e9), default=0.0)


def first_wave(base: Baseline) -> float:
    """Roughly how long the first wave takes to rise and fall."""
    state = Arrays(base.system, base.model._inputs).initial_state()
    infected = base.roles.states(base.roles.infected)
    cases, people = state[infected].sum(), np.abs(state).sum()
    span = 100.0
    if base.invasion and cases > 0:
        net, gross = base.field.balance(state + 1e-9 * cases * infected[:, None])
        turnover, growth = gross[infected].sum() / cases, abs(float(base.invasion.generation.growth()[0]))
        leaving = (gross - net)[infected].sum() / (2 * cases)
        if turnover > 0 and math.isfinite(growth):
            rise = (math.log(max(people / cases, 1)) + 3) / max(growth, turnover / 200)
            span = rise + (6 / max(leaving, turnover / 200) if leaving > 0 else 0)
    return float(span + _scheduled(base))


def _renewal(base: Baseline) -> float:
    """How long births and waning need to undo immunity, where the first wave may not be the highest; else 0."""
    invasion, system = base.invasion, base.system
    if not invasion or not invasion.number[0] > 1:
        return 0.0
    naive = np.abs(returned(base.roles, invasion.initial, base.roles.infected) - invasion.state)
    if naive.sum() < 0.01 * invasion.state.sum() and not (system.triggers or base.timing.changing):
        return 0.0
    healthy = ~base.roles.states(base.roles.infected)[:, None]
    probe = healthy * invasion.state.mean()
    net, gross = base.field.balance(probe)
    with np.errstate(all="ignore"):
        waits = 2 * probe / (gross - net)
    return 3 * float(waits[np.isfinite(waits) & (gross - net > 1e-9 * gross)].max(initial=0))


def _counted(base: Baseline, batch: Batch) -> Floats:
    counts = batch.summary[0, batch.layout.values][base.system.n_states :]
    flows = [counts[base.system.counts(flow)] for flow in base.roles.catching]
    return np.asarray(sum(flows, np.zeros(base.system.strata.size)))


def follow(base: Baseline, closed: bool) -> Outbreak:
    """Run the model, with its interventions, for ever longer until its peaks and its size no longer change."""
    names, until = base.roles.infected, 2 * first_wave(base)
    infected, earlier, result = base.roles.states(names), None, None
    least = 0.0 if closed else _renewal(base)
    for _ in range(_EXTENSIONS):
        tell("Following the outbreak")
        # These options select the kernel of a single simulation, which is then compiled only once.
        runner = Runner(base.model, until=until, history=True, peaks=2, wide=False, rtol=1e-10, effort=0.1)
        try:
            batch = runner.run(halt=True)
        except ComputationError:
            if result is None:
                raise
            break
        infections, final = _counted(base, batch), batch.final[0]
        total, cases, peaks = infections.sum(), final[infected].sum(), {}
        for name in names:
            time, value = (float(each[0]) for each in batch.peak(name))
            rising = time > 0 and value <= final[base.system.states(name)].sum() * (1 + 1e-7)
            if rising:  # it has no peak, but perhaps a ceiling
                level = result is not None and earlier is not None and abs(cases - earlier[1]) <= 1e-7 * cases
                time, value = math.nan, value if level else math.nan
            peaks[name] = Peak(time, value)
        ended = (
            earlier is not None and total - earlier[0] <= 1e-9 * total and cases <= earlier[1] * (1 + 1e-9)
        )
        result = Outbreak(peaks, infections if closed and ended else None)
        if ended if closed else until >= least and all(math.isfinite(peak.value) for peak in peaks.values()):
            break
        earlier, until = (total, cases), max(4 * until, least)
    assert result is not None
    return result
