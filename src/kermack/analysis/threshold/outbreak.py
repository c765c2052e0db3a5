"""The outbreak that follows from a model's initial state: its peaks, and its size if it has an end."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kermack.analysis.threshold.infection_free import returned
from kermack.analysis.threshold.reproduction import Baseline
from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.progress import tell
from kermack.engines.results import Peak, empty_trough
from kermack.engines.running import Batch, Runner
from kermack.model.equations import CHANGING, LOGICAL, Arrays
from kermack.model.hosts import Host, census_of, linked, reach
from kermack.model.rates import forcing_period, spread

_EXTENSIONS = 9  # each makes the run four times as long
_WAVES_EXTENSIONS = 5  # of them, only to see how far waves grow
_RECORDED = 2_000_000  # numbers


class Outbreak(NamedTuple):
    """``totals`` has each flow's count by stratum, and ``ended`` the hosts whose infections came to an end.

    ``resting`` has the compartments that no longer change. ``growing`` are those whose waves grow toward their peak.
    """

    peaks: dict[str, Peak]
    totals: Mapping[str, Floats] = {}
    ended: tuple[Host, ...] = ()
    resting: Mapping[str, float] = {}
    growing: tuple[str, ...] = ()
    trough: tuple[float, str] | None = None


def exhaustible(base: Baseline, reinfection: bool = True) -> list[Host]:
    """The hosts whose susceptibles can only run out: nobody joins them, by birth or after an infection.

    With ``reinfection``, that is asked only of those who were never infected.
    """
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
    born = {name for flow in active for name in roles.arrivals[flow]} - set(roles.infected)
    renewed = born | reach(links, {*born, *roles.infected})

    def closed(host: Host) -> bool:
        if not host.implicit:
            return not renewed.intersection(
                name for name in host.susceptible if name in roles.naive or not reinfection
            )
        nets = (system.declared.flows[flow].net() for flow in active)
        return all(sum(net.get(name, 0) for name in host.compartments) >= 0 for net in nets)

    return [host for host in census_of(system).hosts if closed(host)]


def is_closed(base: Baseline) -> bool:
    """Whether every host can be infected only once, and none is renewed."""
    return 0 < len(census_of(base.system).hosts) == len(exhaustible(base, reinfection=False))


def _scheduled(base: Baseline) -> float:
    """The latest time at which something is set to change."""
    system, graph = base.system, base.system.graph
    nodes = [
        node
        for each in system.triggers
        for node in (each.at, each.end, each.duration, each.last, *each.later)
        if node is not None
    ]
    for node in graph.nodes:
        if node.op in (*LOGICAL, "sub", "min", "max") and graph.time in node.args:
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


def _ended(base: Baseline, batch: Batch, hosts: list[Host]) -> list[Host]:
    """Those with no infections in the second half of the run. A trough is no end: no infection may be on the rise."""
    system, half = base.system, len(batch.times) // 2
    cases = batch.states[0][:, base.roles.carriers]
    noise = (cases[0] == 0) & (cases.max(axis=0) < 1e-12 * np.abs(batch.states[0, 0]).sum())
    if ((cases[-1] > cases[half] * (1 + 1e-7)) & ~noise).any():
        return []
    counts = batch.series[0, [half, -1], system.n_states :]
    totals = (sum(counts[:, system.counts(flow)].sum(axis=1) for flow in host.flows) for host in hosts)
    return [host for host, total in zip(hosts, totals, strict=True) if np.ptp(total) <= 1e-9 * np.max(total)]


def _peak(base: Baseline, batch: Batch, name: str, earlier: Peak | None) -> tuple[Peak, str]:
    """A compartment's peak so far, and how it stands: "final", "rising", or "growing" in waves."""
    time, value = (float(each[0]) for each in batch.peak(name))
    series, until = batch.states[0][:, base.system.states(name)].sum(axis=1), batch.times[-1]
    before, after = series[len(series) // 4 : len(series) // 2], series[len(series) // 2 :]
    if time > 0 and value <= series[-1] * (1 + 1e-7) and np.diff(after).min() > -1e-7 * value:
        # It has no peak, but perhaps a ceiling.
        return (
            (Peak(math.nan, value), "final")
            if np.ptp(after) <= 1e-7 * value
            else (Peak(math.nan, math.nan), "rising")
        )
    if earlier is not None and value <= earlier.value * (1 + 1e-6):
        time, value = earlier
    elif time > until / 4:
        return Peak(time, value), "growing"
    rises = np.ptp(after) > 1.02 * np.ptp(before) + 1e-7 * value
    return Peak(time, value), "growing" if rises else "final"


def follow(base: Baseline) -> Outbreak:
    """Run the model, with its interventions, for ever longer until its peaks and its size no longer change."""
    system, hosts, until = base.system, exhaustible(base), 2 * first_wave(base)
    closed = is_closed(base)
    least = 64 * until if base.drifting else 0.0 if closed else _renewal(base)
    if period := base.timing.period or forcing_period(system, base.model._inputs):
        until = 2 * period * math.ceil(until / period / 2)  # so that its middle and its end are in one phase
    count = (
        4 * int(np.clip(_RECORDED / 4 / (system.n_states + system.n_counts), 1, 256 if closed else 4096)) + 1
    )
    result, records, patience = None, dict.fromkeys(base.roles.infected, 0), _WAVES_EXTENSIONS
    for _ in range(_EXTENSIONS):
        tell("Following the outbreak")
        # These options select the kernel of a single simulation, which is then compiled only once.
        runner = Runner(
            base.model,
            np.linspace(0, until, count),
            history=True,
            peaks=2,
            wide=False,
            rtol=1e-10,
            effort=0.1,
        )
        try:
            batch = runner.run(halt=True)
        except ComputationError:
            if result is None:
                raise
            break
        peaks, stands = {}, set()
        for name in records:
            earlier = result.peaks[name] if result else None
            peaks[name], stand = _peak(base, batch, name, earlier)
            records[name] += bool(earlier and peaks[name].value > earlier.value)
            stands.add(stand)
        last, middle = batch.states[0, -1], batch.states[0, count // 2]
        still = np.abs(last - middle) <= 1e-7 * np.abs(last) + 1e-9 * np.abs(batch.states[0, 0]).sum()
        counts, shown = batch.series[0, -1, system.n_states :], last * (np.abs(last) > np.abs(last - middle))
        result = Outbreak(
            peaks,
            {flow: counts[system.counts(flow)] for flow in system.counted},
            tuple(_ended(base, batch, hosts)),
            {
                name: float(shown[system.states(name)].sum())
                for name in system.blocks
                if still[system.states(name)].all()
            },
            trough=(result and result.trough) or empty_trough(base.model, batch),
        )
        endemic = still[base.roles.read].all() and last[base.roles.carriers].sum() > 1e-9 * np.abs(last).sum()
        if until >= least and (len(result.ended) == len(hosts) or endemic) and "rising" not in stands:
            patience -= 1
            if "growing" not in stands or not patience:
                break
        until *= 4 ** max(math.ceil(math.log(max(least / until, 1), 4)), 1)
    assert result is not None
    # A record that is broken again and again is the limit of the waves, and has no time of its own.
    growing = tuple(
        name for name, times in records.items() if times > 1 and math.isfinite(result.peaks[name].time)
    )
    return result._replace(
        peaks=result.peaks | {name: Peak(math.nan, result.peaks[name].value) for name in growing},
        growing=growing,
    )
