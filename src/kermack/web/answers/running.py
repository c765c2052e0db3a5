"""The answer to a move of a slider: the figures and the chart, for the scenario and those pinned."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.answers import describe, tabs as views
from kermack.web.answers.panels import Drawing, overlaid
from kermack.web.messages import (
    Fields,
    Json,
    Run,
    Scenario,
    Source,
    attempt,
    limits,
    main_compartment,
    states,
)

_FEW_POINTS, _POINTS, _MOST_POINTS = 100, 200, 2500
_MANY_STATES = 200
_CORNER = 0.025  # a bend above this shows as a corner, so the run is repeated with more points


class _Wanted(NamedTuple):
    """Everything besides the scenario that decides the drawing."""

    view: str
    run: Run
    call: views.Call
    incidence: bool
    effective: bool
    of: str


def run(request: Fields) -> Json:
    """What could be found, and beside it ``error`` if the rest could not."""
    scenario = Scenario.of(request)
    model = scenario.model()
    given = {**model.parameters, **model.compartments}
    reply = {
        "values": {name: np.ravel(given[base])[index] for name, base, index in _sliders(scenario.source)},
        "population": model.population,
    }
    return reply | attempt(lambda: _results(request, scenario, reply))


@functools.lru_cache(maxsize=16)
def _sliders(source: Source) -> list[tuple[str, str, int]]:
    return [(each["name"], each["base"], each["index"]) for each in describe.quantities(source.load())]


def _results(request: Fields, scenario: Scenario, reply: Json) -> Json:
    view = request.choice("view", views.VIEWS)
    extras = [view == "series" and request.flag(key) for key in ("incidence", "effective")]
    wanted = _Wanted(view, Run.of(request), views.Call.of(request), extras[0], extras[1], request.text("of"))
    own = _Study.of(scenario, wanted.run)
    reply["outcomes"] = [own.outcome]
    drawing = own.drawing(wanted)
    warnings = [*own.simulation.warnings, *drawing.warnings]
    outcomes, pinned = [], []
    for pin in request.parts("pins", limits.PINS):
        name = pin.text("name")
        try:
            study = _Study.of(Scenario.of(pin), wanted.run)
            outcome, theirs = study.outcome, study.drawing(wanted)
        except km.KermackError as error:
            warnings.append(f"{name} is left out: {error.message}.")
            outcome, theirs = {}, Drawing([])
        outcomes.append(outcome)
        pinned.append((name, theirs))
    first, *later = [*outcomes, own.outcome]
    drawing = overlaid(drawing, pinned)
    return {
        "outcomes": [first, *(each | {"averted": _averted(first, each)} for each in later)],
        "panels": drawing.panels,
        "notes": [*drawing.notes, *(text for text in own.analysis.warnings if text not in warnings)],
        "warnings": list(dict.fromkeys(warnings)),
    }


def _averted(first: Json, other: Json) -> float | None:
    known = first.get("infected") is not None and other.get("infected") is not None
    return first["infected"] - other["infected"] if known else None


def _qualifier(analysis: Any) -> str:
    if analysis.R0 is None:
        return "does not apply"
    return "infinite" if np.isinf(analysis.R0) else "with the seasons" if analysis.period else ""


class _Study:
    """One scenario's run and figures. The recent ones are kept, so a pinned scenario is not run again."""

    def __init__(self, scenario: Scenario, run: Run) -> None:
        self.model, self.run = scenario.model(), run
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
        self._drawn: tuple[_Wanted, Drawing] | None = None

    @staticmethod
    @functools.lru_cache(maxsize=2 * limits.PINS + 2)
    def of(scenario: Scenario, run: Run) -> _Study:
        return _Study(scenario, run)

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

    def drawing(self, wanted: _Wanted) -> Drawing:
        drawn = self._drawn
        if drawn is None or drawn[0] != wanted:
            drawn = self._drawn = wanted, self._draw(wanted)
        return drawn[1]

    def _draw(self, wanted: _Wanted) -> Drawing:
        if wanted.view == "fit":
            return Drawing([])
        if wanted.view == "phase":
            return views.phase(wanted.call.result(self.model))
        if wanted.view == "spectrum":
            return views.spectrum(wanted.call.result(self.model))
        if wanted.view == "ensemble":
            every = wanted.run.spacing(_FEW_POINTS)
            return views.ensemble(wanted.call.result(self.model, every=every, threads=1), wanted.of)
        course = None
        if (
            wanted.effective
            and self.outcome["R_initial"] is not None
            and self.outcome["R0_note"] != "infinite"
        ):
            every = (
                self.every if self.run.method == "ode" else self.run._replace(method="ode").spacing(_POINTS)
            )
            course = km.course(self.model, until=self.run.until, every=every)
        return views.series(self.simulation, wanted.incidence, course)
