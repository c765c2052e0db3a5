"""One scenario's run, its figures, and its drawing in the view that is wanted."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.answers import sweeps, tabs as views
from kermack.web.answers.panels import Drawing
from kermack.web.messages import Fields, Json, Run, Scenario, main_compartment, states

_FEW_POINTS, _POINTS, _MOST_POINTS = 100, 200, 2500
_MANY_STATES = 200
_CORNER = 0.025  # a bend above this shows as a corner, so the run is repeated with more points
_KEPT = 64  # studies: enough for the pinned scenarios of a class


class Wanted(NamedTuple):
    """Everything besides the scenario that decides the drawing."""

    view: str
    run: Run
    call: views.Call
    incidence: bool
    effective: bool
    of: str
    by: str
    shares: bool
    quick: tuple[str, ...]  # during a drag, the compartments of the phase plane

    @classmethod
    def from_(cls, request: Fields) -> Wanted:
        view = request.choice("view", views.VIEWS)
        incidence, effective, shares = (
            view == "series" and request.flag(key) for key in ("incidence", "effective", "shares")
        )
        plane = request.text("x"), request.text("y")
        quick = plane if view == "phase" and request.flag("quick") and all(plane) else ()
        of, by = request.text("of"), request.text("by")
        return cls(view, Run.of(request), views.Call.of(request), incidence, effective, of, by, shares, quick)


def _qualifier(analysis: Any) -> str:
    if analysis.R0 is None:
        return "does not apply"
    return "infinite" if np.isinf(analysis.R0) else "with the seasons" if analysis.period else ""


class Study:
    """The recent ones are kept, so a pinned scenario is not run again."""

    def __init__(self, scenario: Scenario, run: Run) -> None:
        self.scenario, self.model, self.run = scenario, scenario.model(), run
        small = states(self.model) <= _MANY_STATES
        self.every = run.spacing(_POINTS if small else _FEW_POINTS)
        self.simulation = km.simulate(self.model, every=self.every, **run.options)
        if small and run.method == "ode" and (bend := self._bend()) > _CORNER:
            self.every = run.spacing(
                min(int(len(self.simulation.time) * np.sqrt(bend / _CORNER)), _MOST_POINTS)
            )
            self.simulation = km.simulate(self.model, every=self.every, **run.options)
        self.analysis = km.analyze(self.model)
        self.outcome = self._outcome()
        self._drawn: tuple[Wanted, Drawing] | None = None

    @staticmethod
    @functools.lru_cache(maxsize=_KEPT)
    def of(scenario: Scenario, run: Run) -> Study:
        return Study(scenario, run)

    def _bend(self) -> float:
        """The main curve's largest second difference, as a share of its range."""
        curve = self.simulation[main_compartment(self.model)][:-1]
        return float(np.abs(np.diff(curve, 2)).max() / (np.ptp(curve) + 1e-6 * np.abs(curve).max() + 1e-300))

    def _outcome(self) -> Json:
        model, simulation, watched = self.model, self.simulation, main_compartment(self.model)
        analysis, peak, totals = self.analysis, simulation.peaks[watched], simulation.totals
        return {
            "R0": analysis.R0,
            "R_initial": analysis.R_initial,
            "R0_note": _qualifier(analysis),
            "herd_immunity": analysis.herd_immunity,
            "final_size": analysis.final_size if self.run.method == "ode" else None,
            "infected": sum(totals[name] for name in model.cases) if model.cases else None,
            "peak_of": watched,
            "peak": peak.value,
            "peak_time": peak.time,
            "population": model.population,
            "until": self.run.until,
        }

    def drawing(self, wanted: Wanted) -> Drawing:
        drawn = self._drawn
        if drawn is None or drawn[0] != wanted:
            drawn = self._drawn = wanted, self._draw(wanted)
        return drawn[1]

    def _draw(self, wanted: Wanted) -> Drawing:
        model, call = self.model, wanted.call
        if wanted.view == "fit":
            return Drawing([])
        if wanted.view == "phase" and wanted.quick:
            return views.path(model, list(wanted.quick), wanted.run.until)
        if wanted.view == "phase":
            return views.phase(call.result(model))
        if wanted.view == "spectrum":
            return views.spectrum(call.result(model))
        if wanted.view == "ensemble":
            every = wanted.run.spacing(_FEW_POINTS)
            return views.ensemble(call.result(model, every=every, threads=1), wanted.of)
        if wanted.view == "sweep":
            return sweeps.sweep(call.result(model, threads=1), wanted.of, wanted.run)
        if wanted.view == "sensitivity":
            return sweeps.sensitivity(call.result(model, threads=1))
        course = None
        if (
            wanted.effective
            and self.outcome["R_initial"] is not None
            and self.outcome["R0_note"] != "infinite"
        ):
            every = (
                self.every if self.run.method == "ode" else self.run._replace(method="ode").spacing(_POINTS)
            )
            course = km.course(model, until=self.run.until, every=every)
        drawing = views.series(self.simulation, wanted.incidence, course)
        if wanted.by in model.strata:
            return views.by_stratum(drawing, self.simulation, wanted.of, wanted.by, wanted.shares)
        return drawing
