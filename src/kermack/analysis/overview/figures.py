"""The figures of what follows an invasion: peaks, the final size, equilibria and cycles."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kermack.analysis.equilibria import (
    Equilibrium,
    Orbit,
    Search,
    Shooting,
    equilibria_obstacle,
    persists_below_threshold,
)
from kermack.analysis.overview.course import Course
from kermack.analysis.overview.invasion import InvasionFigures, known_number
from kermack.analysis.threshold import Fate, Outbreak, exhaustible, fates, floquet, follow, is_closed
from kermack.base.arrays import Floats
from kermack.base.errors import ComputationError
from kermack.engines.results import Peak
from kermack.model.hosts import Host


class Figures(InvasionFigures):
    @cached_property
    def _closed(self) -> bool:
        return is_closed(self._base)

    @cached_property
    def _exhaustible(self) -> list[Host]:
        return exhaustible(self._base)

    @cached_property
    def _outbreak(self) -> Outbreak:
        if not self._base.roles.infected:
            return Outbreak({})
        try:
            outbreak = follow(self._base)
        except ComputationError as error:
            self._warn(f"The peak and the final size are skipped, because the run failed: {error.message}.")
            return Outbreak({})
        if any(
            host in self._exhaustible and host not in outbreak.ended
            for host in self._census.people or self._several
        ):
            self._warn(
                "There is no final size, because infections had not ended in the longest run that was tried."
            )
        if outbreak.trough and (
            outbreak.ended or any(not peak.time < outbreak.trough[0] for peak in outbreak.peaks.values())
        ):
            self._warn(outbreak.trough[1])
        return outbreak

    @property
    def peaks(self) -> dict[str, Peak]:
        """Each infected compartment's peak, interventions included. Its time is NaN if it is only approached."""
        return self._outbreak.peaks

    def _infections(self, hosts: Sequence[Host], first: bool = False) -> Floats | None:
        """By stratum, all that these hosts have had once they have ended, or only the ``first`` of each person."""
        if not hosts or not all(host in self._exhaustible and host in self._outbreak.ended for host in hosts):
            return None
        roles, totals = self._base.roles, self._outbreak.totals
        again = {flow for flow, sources in roles.catching.items() if first and sources[0] not in roles.naive}
        return np.asarray(
            np.sum([totals[flow] * (flow not in again) for host in hosts for flow in host.flows], axis=0)
        )

    def _attack(self, hosts: Sequence[Host]) -> tuple[Floats, Floats] | None:
        """By stratum, how many were ever infected after the start, and out of how many."""
        infected = self._infections(hosts, first=True)
        if infected is None:
            return None
        if stray := [name for name in self._census.unplaced if np.any(self.model.compartments[name])]:
            self._warn(
                f'There is no attack rate, because nothing tells whose host {stray[0]} is. List the people as "people".'
            )
            return None
        return infected, self._size(hosts)

    def _attack_rate(self, hosts: Sequence[Host]) -> float | None:
        counts = self._attack(hosts)
        return known_number(counts[0].sum() / counts[1].sum()) if counts and counts[1].any() else None

    @property
    def final_size(self) -> float | None:
        """Infections of people after the start, interventions included, where their susceptibles are not renewed."""
        infections = self._infections(self._census.people)
        return None if infections is None else float(infections.sum())

    @property
    def final_size_by_host(self) -> dict[str, float | None]:
        sizes = {host.name: self._infections([host]) for host in self._several}
        return {name: None if size is None else float(size.sum()) for name, size in sizes.items()}

    @property
    def final_state(self) -> dict[str, float]:
        """Where an outbreak that ends leaves each compartment that comes to rest."""
        return dict(self._outbreak.resting) if self._exhaustible and self._outbreak.ended else {}

    @property
    def attack_rate(self) -> float | None:
        """The share of all people, the immune among them, who are infected after the start."""
        return self._attack_rate(self._census.people)

    @property
    def attack_rate_by_host(self) -> dict[str, float | None]:
        return {host.name: self._attack_rate([host]) for host in self._several}

    @property
    def attack_rates(self) -> dict[str, float]:
        """The attack rate in each stratum, unless people move between them."""
        strata = self._base.system.strata
        counts = self._attack(self._census.people) if strata.rank and not self._base.roles.mobile else None
        if counts is None:
            return {}
        with np.errstate(all="ignore"):
            return dict(
                zip((label[2:-1] for label in strata.labels("x")), np.divide(*counts).tolist(), strict=True)
            )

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
            how = "a fold, as after a backward bifurcation" if self._invasion.number[0] else "a fold"
            self._warn(
                f"R0 is below 1, yet an endemic equilibrium is stable (bistability through {how}): a few cases "
                "cannot invade, but enough of them can persist."
            )
        elif persists and self.herd_immunity and not self.period and persists_below_threshold(self._base):
            self._warn(
                "The herd-immunity threshold stops an invasion only. With transmission cut until R0 is just below 1, an "
                "endemic equilibrium is still stable, so it takes more than that to end an infection that is established."
            )
        return found

    @cached_property
    def long_run(self) -> list[Fate]:
        """The hosts that have no equilibrium to settle on, but grow without end or die out."""
        settles = any(each.stable and each._vector[self._base.roles.read].any() for each in self.equilibria)
        return (
            []
            if settles or self._closed or self._base.timing.changing or not self._search
            else fates(self._base)
        )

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
