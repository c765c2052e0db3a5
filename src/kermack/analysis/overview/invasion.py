"""The figures of an invasion: R0, its growth, the immunity that stops it, and its chance of failing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.equilibria import seasons_of
from kermack.analysis.threshold import (
    ENDLESS,
    Baseline,
    extinction_chances,
    floquet,
    holds_as_cases_grow,
    periodic_threshold,
    returned,
    threshold_of,
    under_pulses,
)
from kermack.base.arrays import Floats
from kermack.base.result import Result
from kermack.base.summary import number
from kermack.engines.results import FEWEST, by_name
from kermack.engines.running import Runner
from kermack.model.hosts import Host, census_of
from kermack.model.rates import MAX_DENSE, Field, Generation, effective_number, solved, unit_vectors

if TYPE_CHECKING:
    from kermack.analysis.threshold import Formula


MAX_HOSTS = 20  # that get figures of their own


def known_number(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


class InvasionFigures(Result):
    """Each attribute is computed when it is first read, and is None where it does not apply.

    A part that is skipped adds its reason to ``warnings`` at that moment. ``to_dict`` and printing compute all.
    """

    def __init__(self, base: Baseline, efficacy: float, run: tuple[Any, Any, Any]) -> None:
        self._base, self._invasion, self._run = base, base.invasion, run
        self.model, self.period, self.efficacy = base.model, base.timing.period, efficacy
        self._census = census_of(base.system)
        self.warnings = [
            *self.model._warnings,
            *filter(None, [base.obstacle, self._census.doubt]),
            *base.notes(),
        ]
        if base.invasion and np.isinf(base.invasion.number[0]):
            self._warn(ENDLESS)

    def _warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    @cached_property
    def _seasons(self) -> floquet.Seasons | None:
        if not (self._invasion and self.period):
            return None
        if self._invasion.generation.size > floquet.MAX_STATES or self._base.roles.read.sum() > 400:
            self._warn(
                "The periodic threshold is skipped, because the model is too large: only R0_averaged is given."
            )
            return None
        seasons = seasons_of(self._base, self._invasion)
        if seasons is None:
            self._warn(
                "No seasonal cycle of the infection-free population was found: only R0_averaged is given."
            )
        return seasons

    @cached_property
    def R0(self) -> float | None:
        """Cases per case where nobody is immune from earlier infection; with seasons, the periodic threshold."""
        if not self._seasons:
            return float(self._invasion.number[0]) if self._invasion and not self.period else None
        threshold = known_number(self._seasons.threshold())
        if threshold is None:
            self._warn("The periodic threshold was not found: only R0_averaged is given.")
        return threshold

    @property
    def R0_averaged(self) -> float | None:
        """With seasons, R0 of the model whose rates are averaged over the period."""
        return float(self._invasion.number[0]) if self._invasion and self.period else None

    @cached_property
    def R_pulsed(self) -> float | None:
        """With interventions that repeat, the periodic threshold under them."""
        if not self._invasion or not any(each.endless for each in self._base.system.triggers):
            return None
        seasons = under_pulses(self._base, self._invasion)
        threshold = None if isinstance(seasons, str) else known_number(seasons.threshold())
        if threshold is None:
            why = seasons if isinstance(seasons, str) else "the search for it failed"
            self._warn(f"There is no threshold under the repeating interventions, because {why}.")
        return threshold

    @property
    def R_people(self) -> float | None:
        """Cases in people per such case, where R0 also counts steps through a vector or the environment."""
        return None if self.period else self._base.between_people()

    @cached_property
    def _formula(self) -> Formula | None:
        invasion = self._invasion
        if not invasion or np.isinf(invasion.number[0]):
            return None
        from kermack.analysis.threshold import MAX_INFECTED, formula_of

        if invasion.generation.size > MAX_INFECTED * self._base.system.strata.size:
            self._warn(
                f"The formula for R0 is skipped, because there are over {MAX_INFECTED} infected states."
            )
            return None
        formula = formula_of(self._base, invasion)
        if formula is None and not self._base.system.strata.rank:
            self._warn("No short formula for R0 was found. Its value does not depend on one.")
        return formula

    @property
    def R0_formula(self) -> str | None:
        """R0 in terms of the parameters; with seasons, ``R0_averaged``."""
        return self._formula.text if self._formula else None

    @property
    def R0_routes(self) -> dict[str, float]:
        """Where several compartments infect one kind of case, each one's part of R0; with seasons, of the average."""
        if (
            not self._invasion
            or self._invasion.generation.size > MAX_DENSE
            or np.isinf(self._invasion.number[0])
        ):
            return {}
        (f, v), system = self._invasion.generation.matrices(), self._base.system
        entries = np.flatnonzero(f[0].any(axis=1))
        if len(entries) != 1:
            return {}
        parts = np.zeros(system.n_states)
        parts[self._base.roles.carriers] = (
            f[0, entries[0]] * solved(v, unit_vectors(v.shape[1], entries))[0, :, 0]
        )
        routes = {name: float(parts[system.states(name)].sum()) for name in self.model.infected}
        routes = {name: part for name, part in routes.items() if part > 0}
        return (
            routes
            if len(routes) > 1 and math.isclose(sum(routes.values()), self._invasion.number[0], rel_tol=1e-6)
            else {}
        )

    @property
    def R0_latex(self) -> str | None:
        return self._formula.latex if self._formula else None

    @cached_property
    def _start(self) -> tuple[Field, Floats]:
        """The rates and the state at time 0, after any intervention that fires then."""
        assert self._invasion
        if not self._base.system.triggers:
            return self._base.field.at(0.0), self._invasion.initial
        runner = Runner(self.model, [0.0], until=1e-12, history=True, peaks=2, wide=False)
        batch = runner.run(halt=True)
        return Field.of(batch.arrays()), batch.states[0].T

    @cached_property
    def R_initial(self) -> float | None:
        """The effective reproduction number at the start."""
        return known_number(effective_number(*self._start)[0]) if self._invasion else None

    @property
    def infection_free(self) -> dict[str, float] | None:
        """The state at which R0 is taken."""
        if not self._invasion:
            return None
        return {name: float(x) for name, x in by_name(self._base.system, self._invasion.state[:, 0]).items()}

    @cached_property
    def growth_rate(self) -> float | None:
        """The exponential rate at which a few cases grow in the infection-free state, per unit of time."""
        if self.period or not self._invasion:
            return known_number(self._seasons.growth()) if self._seasons else None
        return known_number(self._invasion.generation.growth()[0])

    @property
    def doubling_time(self) -> float | None:
        return math.log(2) / self.growth_rate if self.growth_rate and self.growth_rate > 0 else None

    def _immunity(self, hosts: Sequence[Host]) -> float | None:
        if not (self._invasion and hosts) or self.R0 is None or self._overwhelming:
            return None
        if self._seasons:
            return known_number(periodic_threshold(self._seasons, self.R0, hosts))
        return known_number(threshold_of(self._invasion, hosts)[0])

    @cached_property
    def _overwhelming(self) -> bool:
        """Whether the initial cases can spread though a few could not, as when they exceed the means to treat them."""
        if not self._invasion or self._base.timing.changing or not self.R_initial:
            return False
        field, state = self._start
        few = float(effective_number(field, returned(self._base.roles, state, self._base.roles.infected))[0])
        beyond = self._invasion.number[0] <= 1 and few <= 1 < self.R_initial
        if beyond or self.R_initial > max(1.1 * few, 1):
            self._warn(
                f"The initial cases have an effective number of {number(self.R_initial)}, where a few would have "
                f"{number(few)}: the rates per case change with the number of cases. R0 "
                + (
                    "says nothing of this outbreak, and no herd-immunity threshold is given."
                    if beyond
                    else "and the herd-immunity threshold hold for a few cases only."
                )
            )
        return bool(beyond)

    @cached_property
    def herd_immunity(self) -> float | None:
        """The share of susceptible people, in every group alike, who must be immune to stop an invasion."""
        share = self._immunity(self._census.people)
        if share is None and self._census.people and self.R0 is not None and not self._overwhelming:
            self._warn(
                "No level of immunity in people stops the infection: it persists by routes that need no susceptible person."
            )
        return share

    @cached_property
    def herd_immunity_by_host(self) -> dict[str, float | None]:
        """With several hosts, the threshold if only that one is immunised; None where that cannot be enough."""
        known = self.R0 is not None and not self._overwhelming
        return {host.name: self._immunity([host]) for host in self._several if known}

    @property
    def _several(self) -> list[Host]:
        return self._census.hosts if 1 < len(self._census.hosts) <= MAX_HOSTS else []

    @property
    def coverage(self) -> float | None:
        """The share to vaccinate at this ``efficacy``; None if even everyone is not enough."""
        share = self.herd_immunity
        return share / self.efficacy if share is not None and share <= self.efficacy else None

    @property
    def to_vaccinate(self) -> float | None:
        """``coverage`` as a number of susceptible people in the infection-free state."""
        if self.coverage is None or not self._invasion:
            return None
        state, roles = self._invasion.state, self._base.roles
        sizes = (
            self._size([host]) if host.implicit else state[roles.states(host.susceptible)]
            for host in self._census.people
        )
        return known_number(self.coverage * sum(float(size.sum()) for size in sizes))

    @cached_property
    def _chances(self) -> Floats | None:
        base = self._base
        if not self._invasion or base.timing.changing:
            return None
        if len(base.roles.carriers) > MAX_DENSE:
            self._warn(
                f"The chance of extinction is skipped, because there are over {MAX_DENSE} infected states."
            )
            return None
        field, state = self._start
        few = Generation(field, returned(base.roles, state, base.roles.infected))
        if self._overwhelming or not holds_as_cases_grow(
            few, state[base.roles.carriers, 0], self.model.population >= FEWEST
        ):
            self._warn(
                "The chance of extinction is withheld, because the rates per case change with the number of cases. "
                "An ensemble of exact runs gives it."
            )
            return None
        return extinction_chances(few)

    @property
    def extinction(self) -> float | None:
        """The chance that the initial cases die out early, if they are whole people and the rates are constant."""
        if self._chances is None:
            return None
        cases = self._start[1][self._base.roles.carriers, 0]
        whole = cases.any() and np.allclose(cases, cases.round(), 1e-9, 0)
        return float(np.prod(self._chances ** cases.round())) if whole else None

    @property
    def extinction_per_case(self) -> dict[str, float]:
        """The same chance for one new case in each infected compartment and stratum."""
        system, roles = self._base.system, self._base.roles
        if self._chances is None:
            return {}
        return {
            label: float(self._chances[np.searchsorted(roles.carriers, system.states(name).start) + stratum])
            for name in roles.infected
            for stratum, label in enumerate(system.strata.labels(name))
        }

    def _size(self, hosts: Sequence[Host]) -> Floats:
        return np.asarray(np.sum([self._census.size(host, self.model._inputs) for host in hosts], axis=0))
