"""R0 for any model and for many values of its parameters, with what must be said about it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kermack.analysis.threshold.infection_free import MAX_SETTLING, infection_free
from kermack.base.arrays import Floats
from kermack.base.memo import kept
from kermack.base.progress import tell
from kermack.model.equations import Arrays, System, checks
from kermack.model.hosts import census_of, roles_of
from kermack.model.model import Model
from kermack.model.rates import (
    STEP,
    Fault,
    Field,
    Generation,
    clock_of,
    split,
    steady_field,
    timing_of,
    unit_vectors,
)


class Standing(NamedTuple):
    """``obstacle`` says why a model has no R0. Otherwise ``label`` is its name, and ``notes`` qualify it."""

    obstacle: str | None
    label: str = "R0"
    notes: tuple[str, ...] = ()


def structural_obstacle(system: System) -> str | None:
    """Why no values of the parameters would give this model an R0."""
    declared = system.declared
    if not declared.infected:
        return 'R0 needs the compartments that carry infection: add infected = ["I"] to the model, or use --infected.'
    if not len(split(system)[0].rows):
        return 'R0 needs a flow of new infections, and none leads into the infected compartments: check "infected".'
    if signed := [flow for flow in declared.infections if flow in declared.signed]:
        return (
            f'R0 needs new infections apart from removals, and flow "{signed[0]}" can run either way: '
            "write it as two flows."
        )
    return None


class Invasion:
    """An infection arriving in a population that has never had it, at each point of ``field``."""

    def __init__(self, field: Field, start: float = 0.0, points: int = 1) -> None:
        self.field, self.system = field, field.system
        state = Arrays(self.system, field.inputs, start).initial_state(points)
        self.initial = np.where(self.system.signed_states()[:, None], state, np.maximum(state, 0))
        self.state, self.steady = infection_free(field, self.initial)
        self.generation = Generation(field, self.state)
        self.faults = self.generation.faults()

    @functools.cached_property
    def number(self) -> Floats:
        return np.where(self.faults == Fault.NONE, self.generation.number(), np.nan)

    def obstacle(self) -> str | None:
        """Why the first point has no reproduction number."""
        fault = Fault(self.faults[0])
        if fault == Fault.IMPORTED:
            return (
                f'There is no infection-free state, and so no R0: flow "{self._import()}" goes on when nobody is '
                'infected. Set its rate of importation to 0, or add what drives it to "infected".'
            )
        if fault == Fault.UNLISTED:
            return f'There is no R0, because {self._unlisted()} gives rise to cases but is not in "infected": add it.'
        if fault == Fault.NONLINEAR:
            return "There is no R0, because the rates are not proportional to the number of cases when these are few."
        if fault == Fault.NEGATIVE:
            return (
                "There is no R0, because a flow into an infected compartment is negative when cases are few."
            )
        if fault == Fault.UNDEFINED:
            return "There is no R0, because a rate is not a number when nobody is infected: look for a division by 0."
        return (
            "R0 could not be computed for a model of this size and form."
            if np.isnan(self.number[0])
            else None
        )

    def _import(self) -> str:
        system, rates = self.system, np.abs(self.field.rates(self.state)[:, 0])
        touching = np.concatenate([tally.rates for tally in split(system)])
        ends = np.cumsum([system.strata.count(channel.axes) for channel in system.channels])
        return system.channels[
            int(np.searchsorted(ends, touching[rates[touching].argmax()], side="right"))
        ].flow

    def _unlisted(self) -> str:
        system, roles = self.system, roles_of(self.system)
        names = [name for name in system.blocks if name not in roles.infected]
        owners = np.repeat(
            np.arange(len(system.blocks)), [len(b) * system.strata.size for b in system.blocks.values()]
        )
        directions = unit_vectors(len(system.blocks), np.flatnonzero([n in names for n in system.blocks]))[
            owners
        ]
        slopes = self.field.nudged(self.state, directions).imag[:, :, 0] / STEP
        new, rest = split(system)
        return names[int(np.abs(new(slopes) + rest(slopes)).sum(axis=0).argmax())]


class Baseline:
    """One model with time and interventions taken out, and its ``invasion`` unless there is an ``obstacle``."""

    def __init__(self, model: Model, period: float | None = None, start: float = 0.0) -> None:
        self.model, self.system, self.roles = model, model._system, roles_of(model._system)
        self._given = model, period, start
        self.timing = timing_of(self.system, model._inputs, period)
        self.field = steady_field(self.system, model._inputs, self.timing, start)
        self.invasion: Invasion | None = None
        self.obstacle = structural_obstacle(self.system)
        if self.obstacle is None:
            invasion = Invasion(self.field, start)
            self.obstacle = invasion.obstacle()
            self.invasion = None if self.obstacle else invasion

    def __reduce__(self) -> tuple[Any, ...]:
        return Baseline, self._given  # the system holds machine code

    @property
    def remembers(self) -> bool:
        """Whether a rate depends on the total of a flow."""
        return any(self.system.graph.reads(channel.rate, ["count"]) for channel in self.system.channels)

    @property
    def drifting(self) -> bool:
        """Whether the rates change without a period."""
        return self.timing.changing and self.timing.period is None

    def between_people(self) -> float | None:
        """Cases in people per such case (the type-reproduction number), where R0 also counts other steps."""
        census = census_of(self.system)
        others = set(self.system.declared.infections) - set(census.cases)
        if not (self.invasion and census.cases and others):
            return None
        number = float(self.invasion.generation.number(census.cases)[0])
        return number if np.isfinite(number) else None

    def steps(self) -> str | None:
        """That R0 is a root, where infection passes through another host or the environment."""
        census, infections = census_of(self.system), set(self.system.declared.infections)
        if not self.invasion or any(infections <= set(flows) for flows in census.counted().values()):
            return None
        return (
            "R0 counts a step through a vector, another host or a free pathogen as a generation. Where infection "
            "must take two steps, it is the square root of the number from one person to the next."
        )

    def notes(self) -> list[str]:
        """How R0 departs from its plain meaning, seasons apart."""
        notes = []
        if self.drifting:
            notes.append(
                "The rates change with time and have no period that can be told from the model, so R0 is that at "
                "the start. If they do repeat, give --period."
            )
        if self.timing.period and self.system.tables and clock_of(self.system).cycles is None:
            notes.append(
                "The first period of the tables is taken to repeat, though a run holds their last values."
            )
        if self.invasion and not self.invasion.steady[0]:
            large = (self.roles.peopled & self.roles.read).sum() > MAX_SETTLING
            why = (
                f"The infection-free balance of over {MAX_SETTLING:,} states is not sought"
                if large
                else "Without infection the population reaches no balance that keeps its susceptibles"
            )
            notes.append(f"{why}, so R0 is that of the population at the start.")
        if self.invasion and self.system.triggers:
            notes.append("R0 is that before any intervention.")
        return notes


def baseline_of(model: Model, period: float | None = None, start: float = 0.0) -> Baseline:
    return _usual_baseline(model) if period is None and not start else Baseline(model, period, start)


@kept
def _usual_baseline(model: Model) -> Baseline:
    return Baseline(model)


ENDLESS = "R0 is infinite, because a case need never stop being infectious."


def standing(model: Model, start: float = 0.0) -> Standing:
    """Why ``basic_reproduction`` does not apply to a model, or else how its number must be labelled."""
    base = baseline_of(model, start=start)
    if base.invasion is None or np.isinf(base.invasion.number[0]):
        return Standing(base.obstacle or ENDLESS)
    if base.timing.period:
        note = "R0 is that of the rates averaged over their period; analyze gives the periodic threshold."
        return Standing(None, "R0 (averaged)", (note, *base.notes()))
    at_start = base.drifting or not base.invasion.steady[0]
    return Standing(
        None, "R0 (at the start)" if at_start else "R0", (*base.notes(), *filter(None, [base.steps()]))
    )


def basic_reproduction(
    model: Model, vary: Sequence[str] = (), values: ArrayLike | None = None, start: float = 0.0
) -> Floats:
    """R0 for each row of ``values``, which has a column for each name in ``vary``; NaN where it has no meaning.

    Periodic rates are averaged, other changing rates are taken at ``start``, and interventions are left out.
    """
    return over_rows(lambda invasion: invasion.number, model, vary, values, start)


def over_rows(
    measure: Callable[[Invasion], Floats],
    model: Model,
    vary: Sequence[str],
    values: ArrayLike | None,
    start: float,
) -> Floats:
    """A figure of the invasion for each row of ``values``; NaN where it has no finite value."""
    names = [str(model._find(name)[1]) for name in vary]
    model = model._with_inputs(names)
    system = model._system
    table = np.asarray(values, float).reshape(-1, len(names)) if names else np.zeros((1, 0))
    numbers = np.full(len(table), np.nan)
    if structural_obstacle(system) or not len(table):
        return numbers

    def inputs(rows: Any) -> Mapping[str, Any]:
        return {**model._inputs, **dict(zip(names, table[rows].T, strict=True))}

    legal = np.isfinite(table).all(axis=1)
    for wrong, _ in checks.faults(Arrays(system, inputs(slice(None)), start)):
        legal &= ~wrong
    # Rows that differ in their period, or in when a rate jumps, cannot share the times of an average.
    clock = clock_of(system)
    timed = [i for i, name in enumerate(names) if clock.cycles and name in clock.inputs]
    kinds = (
        np.unique(table[:, timed], axis=0, return_inverse=True)[1].ravel() if timed else np.zeros(len(table))
    )
    done = 0
    for kind in np.unique(kinds[legal]):
        rows = np.flatnonzero(legal & (kinds == kind))
        field = steady_field(system, inputs(rows), timing_of(system, inputs(rows[0])), start)
        width = field.width(system.n_states)
        for first in range(0, len(rows), width):
            if done:
                tell("Computing R0", done / len(table))
            piece = rows[first : first + width]
            invasion = Invasion(field.take(slice(first, first + width)), start, len(piece))
            numbers[piece] = measure(invasion)
            done += len(piece)
    return np.where(np.isfinite(numbers), numbers, np.nan)
