"""An analysis as tables and sentences."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from kermack.analysis.equilibria import Equilibrium
from kermack.analysis.overview.figures import Figures
from kermack.analysis.threshold import exhaustible
from kermack.base.options import split_outside_brackets
from kermack.base.summary import Cell, Section, number
from kermack.engines.results import clipped
from kermack.model.moments import time_text

_MOST_LISTED = 8  # eigenvalues, and columns of a Jacobian


def explained(result: Figures) -> list[Section]:
    """The summary: a heading, and then each part that has something to say."""
    parts = [
        _invasion(result),
        _control(result),
        *_outbreak(result),
        *_equilibria(result),
        _orbit(result),
        _long_run(result),
    ]
    parts += result.course._events() if any(option is not None for option in result._run) else []
    heading = Section(result.model.name, notes=[result.model._time_note()])
    return [heading, *(part for part in parts if part.rows or part.notes)]


def remarks(result: Figures) -> list[str]:
    """What qualifies the thresholds and the outbreak's figures, or says why one is not given."""
    return [note for part in (_invasion(result), _control(result), *_outbreak(result)) for note in part.notes]


def _rows(*rows: tuple[str, Cell]) -> list[tuple[str, Cell]]:
    return [row for row in rows if row[1] is not None]


def _share(value: float | None) -> str | None:
    return None if value is None else f"{number(100 * value)}%"


def _span(result: Figures, value: float | None) -> str | None:
    return None if value is None else f"{number(value)} {result.model.time_unit}s"


def _state(result: Figures, state: Mapping[str, float] | None) -> str | None:
    if state is None:
        return None
    names = [name for name in result._base.system.blocks if not math.isnan(state.get(name, math.nan))]
    return ", ".join(
        [f"{name} = {number(state[name], 6)}" for name in names[:30]] + ["..."] * (len(names) > 30)
    )


def _complex(values: Iterable[complex]) -> str:
    texts = [number(z.real) + (f" ± {number(z.imag)}i" if z.imag else "") for z in values if z.imag >= 0]
    return ", ".join(texts[:_MOST_LISTED] + ["..."] * (len(texts) > _MOST_LISTED))


def _formula(result: Figures) -> list[tuple[str, Cell]]:
    """A long sum gets a line for each term."""
    text, label = result.R0_formula, "formula (averaged)" if result.period else "formula"
    terms = split_outside_brackets(text, "+") if text and len(text) > 80 else [text]
    return [(label, terms[0]), *(("", f"+ {term}") for term in terms[1:])]


def _invasion(result: Figures) -> Section:
    base, growth, notes = result._base, result.growth_rate, []
    at_start = base.drifting or (base.invasion and not base.invasion.steady[0])
    name = "R0 (periodic threshold)" if result.period else "R0 (at the start)" if at_start else "R0"
    rows = _rows(
        (name, result.R0),
        ("R0 (averaged)", result.R0_averaged),
        *_formula(result),
        *((f"  of which from {name}", part) for name, part in result.R0_routes.items()),
        ("from person to person", result.R_people),
        ("threshold under the pulses", result.R_pulsed),
        ("period of the rates", _span(result, result.period)),
        ("infection-free state", _state(result, result.infection_free)),
        ("effective number at the start", result.R_initial),
        ("growth rate", None if growth is None else f"{number(growth)} per {result.model.time_unit}"),
        ("doubling time", _span(result, result.doubling_time)),
        ("halving time", _span(result, -math.log(2) / growth if growth and growth < 0 else None)),
        ("chance of early extinction", result.extinction),
    )
    chances = result.extinction_per_case
    if len(chances) > 4:
        ends = dict.fromkeys(number(end(chances.values())) for end in (min, max))
        rows.append(("extinction from one case", " to ".join(ends)))
    elif len(chances) > 1 or result.extinction not in chances.values():
        rows += [(f"extinction from one case in {name}", chance) for name, chance in chances.items()]
    if base.invasion and base.timing.changing:
        notes.append(
            "The chance of extinction needs constant rates: an ensemble of exact runs gives it here."
        )
    elif chances and result.extinction is None:
        notes.append("The chance that the initial cases die out needs whole numbers of them.")
    elif base.invasion and not chances and not any("extinction" in text for text in result.warnings):
        notes.append("The chance of extinction needs flows that each make a whole number of cases.")
    if chances and base.system.triggers:
        notes.append("The chance of extinction leaves out interventions after the start.")
    if base.invasion and base.system.strata.rank and not result.R0_formula:
        notes.append(
            "With these strata R0 has no short formula: it is the spectral radius of the next-generation matrix."
        )
    notes += filter(None, [base.steps()])
    return Section("Invasion", rows=rows, notes=notes)


def _control(result: Figures) -> Section:
    share, hosts, notes = result.herd_immunity, result.herd_immunity_by_host, []
    if share == 0 or set(hosts.values()) == {0}:
        return Section("Control", notes=["R0 is not above 1, so no immunity is needed to stop an invasion."])
    rows = _rows(("herd-immunity threshold", _share(share)))
    rows += [(f"if only {name} is immunised", _share(each) or "never enough") for name, each in hosts.items()]
    if share is not None:
        text = _share(result.coverage) or "even everyone is not enough"
        if result.to_vaccinate and not math.isclose(result.to_vaccinate, result.coverage or 0):
            text += f", or {number(result.to_vaccinate)} people"
        rows.append((f"to vaccinate at {_share(result.efficacy)} efficacy", text))
        if len(result._census.people) > 1 or result._base.system.strata.rank:
            notes.append("The threshold is for the same share of every group.")
        elif hosts:
            notes.append("The threshold is for immunising people alone.")
    return Section("Control", rows=rows, notes=notes)


def _outbreak(result: Figures) -> list[Section]:
    rows: list[tuple[str, Cell]] = []
    for name, (time, value) in result.peaks.items():
        if name in result._outbreak.growing:
            text = f"none: the waves grow toward {number(value, 5)}"
        elif math.isnan(time):
            text = (
                "none: it goes on rising" if math.isnan(value) else f"none: it levels off at {number(value)}"
            )
        else:
            text = f"{number(value)} " + (f"on {time_text(result.model, time)}" if time else "at the start")
        rows.append((f"peak of {name}", text))
    rows += _rows(("final size", result.final_size), ("attack rate", _share(result.attack_rate)))
    for name, size in result.final_size_by_host.items():
        rows += _rows(
            (f"final size in {name}", size),
            (f"attack rate in {name}", _share(result.attack_rate_by_host[name])),
        )
    rows += _rows(("at the end", _state(result, result.final_state or None)))
    notes, census = [], result._census
    renewed = [host.name for host in census.people or census.hosts if host not in result._exhaustible]
    if rows and renewed:
        whose = f" in {', '.join(renewed[:5])}" * (len(census.hosts) > 1)
        notes.append(
            f"There is no final size{whose}, because births or the loss of immunity renew the susceptible."
        )
    elif result.final_size and len(exhaustible(result._base, reinfection=False)) < len(result._exhaustible):
        notes.append("The final size counts reinfections too. The attack rate counts each person once.")
    elif result.final_size == 0 and not any(peak.value for peak in result.peaks.values()):
        notes.append(
            "Nobody is infected at the start. For the limit of few cases, start with one in a billion."
        )
    sections = [Section("Outbreak from the initial state", rows=rows, notes=notes)]
    if shares := [(label, _share(share)) for label, share in result.attack_rates.items()]:
        sections.append(clipped("Attack rate by stratum", (), shares))
    return sections


def _equilibrium(result: Figures, each: Equilibrium) -> Section:
    rows = _rows(
        ("state", _state(result, each.state)),
        ("verdict", each.verdict),
        ("eigenvalues", _complex(each.eigenvalues) or None),
        ("period", _span(result, each.period)),
        ("damping time", _span(result, each.damping_time)),
    )
    if 0 < len(each.variables) <= _MOST_LISTED:
        cells = [[number(entry) for entry in row] for row in each.jacobian]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["[" + "  ".join(map(str.rjust, row, widths)) + "]" for row in cells]
        rows += [
            ("" if i else f"Jacobian in {', '.join(each.variables)}", line) for i, line in enumerate(lines)
        ]
    notes = []
    if each.continuum:
        which = (
            "any state without infection is at rest" if result._closed else "its neighbours are at rest too"
        )
        notes.append(f"This is one of a continuum of equilibria: {which}, and stability varies along it.")
    if unset := [name for name in result._base.system.blocks if math.isnan(each.state[name])]:
        notes.append(f"Left out, as only accumulating: {', '.join(unset)}.")
    title = f"{each.kind or ''} equilibrium".strip().capitalize()
    return Section(title + " of the averaged model" * bool(result.period), rows=rows, notes=notes)


def _equilibria(result: Figures) -> list[Section]:
    sections, notes = [_equilibrium(result, each) for each in result.equilibria], []
    if not result._search:
        return []
    if not sections:
        return [Section("Equilibria", notes=["None was found."])]
    if laws := result._search.laws.described():
        short = len(laws) <= 4 and max(map(len, laws)) < 100
        notes.append(
            f"The Jacobians leave out {'; '.join(laws) if short else f'{len(laws)} conserved totals'}."
        )
    return [*sections[:-1], sections[-1]._replace(notes=[*sections[-1].notes, *notes])]


def _orbit(result: Figures) -> Section:
    orbit = result.orbit
    if orbit is None:
        return Section("")
    rows = _rows(
        ("state at time 0", _state(result, orbit.state)),
        ("verdict", orbit.verdict),
        ("Floquet multipliers", _complex(z if abs(z) > 1e-12 else 0j for z in orbit.multipliers)),
    )
    for name in result.model.infected:
        rows.append(
            (f"range of {name}", f"{number(orbit.series[name].min())} to {number(orbit.series[name].max())}")
        )
    return Section("Periodic orbit", rows=rows)


def _long_run(result: Figures) -> Section:
    rows: list[tuple[str, Cell]] = []
    for fate in result.long_run:
        whose = f"the host of {fate.host}" if len(result._census.hosts) > 1 else "the population"
        rows.append(
            (whose, f"{fate.verdict}, at a rate of {number(abs(fate.rate))} per {result.model.time_unit}")
        )
        rows += _rows(("its shares settle at", _state(result, fate.shares or None)))
    return Section("In the long run", rows=rows)
