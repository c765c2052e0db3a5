"""The figures of an analysis, each worked out when it is first read."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.analysis.equilibria import Equilibrium, Orbit, Search, Shooting, equilibria_obstacle, seasons_of
from kermack.analysis.overview.course import Course
from kermack.analysis.rates import Field
from kermack.analysis.threshold import (
    ENDLESS,
    MAX_DENSE,
    Baseline,
    Generation,
    Outbreak,
    effective_number,
    extinction_chances,
    floquet,
    follow,
    herd_immunity,
    is_closed,
    returned,
)
from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.base.result import Result
from kermack.engines.results import Peak, by_name
from kermack.engines.running import Runner

if TYPE_CHECKING:
    from kermack.analysis.threshold import Formula


def _known(value: Any) -> float | None:
    return None if math.isnan(value) else float(value)


class Figures(Result):
    """Each attribute is computed when it is first read, and is None where it does not apply.

    A part that is skipped adds its reason to ``warnings`` at that moment. ``to_dict`` and printing compute all.
    """

    def __init__(self, base: Baseline, efficacy: float, run: tuple[Any, Any, Any]) -> None:
        self._base, self._invasion, self._run = base, base.invasion, run
        self.model, self.period, self.efficacy = base.model, base.timing.period, efficacy
        self.warnings = [*self.model._warnings, *filter(None, [base.obstacle]), *base.notes()]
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

    def _threshold(self, flows: Collection[str]) -> float | None:
        """The number by which these infections must be divided to stop an invasion."""
        if len(flows) in (0, len(self._base.system.declared.infections)) or not self._invasion:
            return self.R0
        if self.period:
            return _known(self._seasons.threshold(flows)) if self._seasons else None
        return _known(self._invasion.generation.number(flows)[0])

    @cached_property
    def R0(self) -> float | None:
        """Cases per case where nobody is immune from earlier infection; with seasons, the periodic threshold."""
        if not self._seasons:
            return float(self._invasion.number[0]) if self._invasion and not self.period else None
        threshold = _known(self._seasons.threshold())
        if threshold is None:
            self._warn("The periodic threshold was not found: only R0_averaged is given.")
        return threshold

    @property
    def R0_averaged(self) -> float | None:
        """With seasons, R0 of the model whose rates are averaged over the period."""
        return float(self._invasion.number[0]) if self._invasion and self.period else None

    @cached_property
    def _formula(self) -> Formula | None:
        invasion = self._invasion
        if not invasion or np.isinf(invasion.number[0]) or self._base.system.strata.rank:
            return None
        from kermack.analysis.threshold import MAX_INFECTED, formula_of

        if invasion.generation.size > MAX_INFECTED:
            self._warn(
                f"The formula for R0 is skipped, because there are over {MAX_INFECTED} infected states."
            )
            return None
        formula = formula_of(self._base, invasion)
        if formula is None:
            self._warn("No short formula for R0 was found. Its value does not depend on one.")
        return formula

    @property
    def R0_formula(self) -> str | None:
        """R0 in terms of the parameters; with seasons, ``R0_averaged``."""
        return self._formula.text if self._formula else None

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
        return _known(effective_number(*self._start)[0]) if self._invasion else None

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
            return _known(self._seasons.growth()) if self._seasons else None
        return _known(self._invasion.generation.growth()[0])

    @property
    def doubling_time(self) -> float | None:
        return math.log(2) / self.growth_rate if self.growth_rate and self.growth_rate > 0 else None

    @cached_property
    def herd_immunity(self) -> float | None:
        """The share of the susceptible, in every group alike, who must be immune to stop an invasion."""
        threshold = self._threshold(self._base.roles.catching)
        if threshold == math.inf and not math.isinf(self.R0 or 0):
            self._warn(
                "No level of immunity stops the infection: it persists by routes that need no susceptibles."
            )
            return None
        return None if threshold is None else float(herd_immunity(threshold))

    @cached_property
    def herd_immunity_by_host(self) -> dict[str, float | None]:
        """With several hosts, the threshold if only that one is immunised; None where that cannot be enough."""
        roles, shares = self._base.roles, {}
        hosts = [host for host in roles.hosts if set(host) & set(roles.naive)]
        for host in hosts if self._invasion and 1 < len(hosts) <= 20 else ():
            threshold = self._threshold(
                [flow for flow, sources in roles.catching.items() if sources[0] in host]
            )
            name = next(name for name in roles.naive if name in host)
            shares[name] = None if threshold in (None, math.inf) else float(herd_immunity(threshold or 0))
        return shares

    @property
    def coverage(self) -> float | None:
        """The share to vaccinate at this ``efficacy``; None if even everyone is not enough."""
        share = self.herd_immunity
        return share / self.efficacy if share is not None and share <= self.efficacy else None

    @property
    def to_vaccinate(self) -> float | None:
        """``coverage`` as a number of the susceptible in the infection-free state."""
        roles = self._base.roles
        if self.coverage is None or not (self._invasion and roles.naive):
            return None
        return self.coverage * float(self._invasion.state[roles.states(roles.naive)].sum())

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
        return extinction_chances(Generation(field, returned(base.roles, state, base.roles.infected)))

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

    @cached_property
    def _closed(self) -> bool:
        return is_closed(self._base)

    @cached_property
    def _outbreak(self) -> Outbreak:
        if not self._base.roles.infected:
            return Outbreak({}, None)
        try:
            outbreak = follow(self._base, self._closed)
        except ComputationError as error:
            self._warn(f"The peak and the final size are skipped, because the run failed: {error.message}.")
            return Outbreak({}, None)
        if self._closed and outbreak.infections is None:
            self._warn(
                "There is no final size, because infections had not ended in the longest run that was tried."
            )
        return outbreak

    @property
    def peaks(self) -> dict[str, Peak]:
        """Each infected compartment's peak, interventions included. Its time is NaN if it only levels off."""
        return self._outbreak.peaks

    @property
    def final_size(self) -> float | None:
        """In a closed population, the infections after the start, interventions included."""
        infections = self._outbreak.infections if self._closed else None
        return None if infections is None else float(infections.sum())

    @cached_property
    def _people(self) -> Floats:
        """The size of each stratum at the start, in the hosts that can be infected."""
        roles, values = self._base.roles, self.model.compartments
        names = [name for host in roles.hosts if set(host) & set(roles.naive) for name in host]
        return np.ravel(sum(values[name] for name in names))

    @property
    def attack_rate(self) -> float | None:
        """``final_size`` as a share of the population."""
        size = self.final_size
        return size / float(self._people.sum()) if size is not None and self._people.any() else None

    @property
    def attack_rates(self) -> dict[str, float]:
        """The attack rate in each stratum, unless people move between them."""
        system = self._base.system
        if not system.strata.rank or self._base.roles.mobile or self.final_size is None:
            return {}
        with np.errstate(all="ignore"):
            shares = self._outbreak.infections / self._people  # type: ignore[operator]
        return dict(zip((label[2:-1] for label in system.strata.labels("x")), shares.tolist(), strict=True))

    @cached_property
    def _search(self) -> Search | None:
        obstacle = equilibria_obstacle(self._base)
        if obstacle:
            self._warn(obstacle)
        return None if obstacle else Search(self._base)

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        """All equilibria, without interventions; with seasons, those of the averaged model."""
        found = self._search.equilibria() if self._search else []
        if self.period and found:
            self._warn("The equilibria are those of the model with its rates averaged over the period.")
        if self._base.system.triggers and found:
            self._warn("The equilibria are those without interventions.")
        persists = any(each.kind == "endemic" and each.stable and not each.continuum for each in found)
        if persists and self._invasion and self._invasion.steady[0] and self._invasion.number[0] < 1:
            self._warn(
                "R0 is below 1, yet an endemic equilibrium is stable (a backward bifurcation): the infection cannot "
                "invade, but once established it can persist."
            )
        return found

    @cached_property
    def orbit(self) -> Orbit | None:
        """With seasons, the endemic cycle that has their period."""
        endemic = [each for each in self.equilibria if each.kind == "endemic"] if self.period else []
        if not (endemic and self._search) or (self.R0 is not None and self.R0 < 1 and len(endemic) == 1):
            return None
        if len(self._search.laws.free) > floquet.MAX_STATES:
            self._warn(
                f"The periodic orbit is skipped, because the model has over {floquet.MAX_STATES} states."
            )
            return None
        orbit = Shooting(self._search).orbit(max(endemic, key=lambda each: each.stable))
        if orbit is None:
            self._warn("No endemic orbit with the period of the seasons was found.")
        return orbit

    @cached_property
    def course(self) -> Course:
        """The effective reproduction number and the successive peaks along a run."""
        course = Course(self._base, *self._run)
        for text in course.warnings if self._invasion else ():
            self._warn(text)
        return course
