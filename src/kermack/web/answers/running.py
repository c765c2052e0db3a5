"""The answer to a move of a slider: the figures and the chart, for the scenario and those pinned."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator

import numpy as np

import kermack as km
from kermack.web.answers import describe, horizon, sweeps
from kermack.web.answers.fits.by_hand import by_hand
from kermack.web.answers.panels import Drawing, overlaid
from kermack.web.answers.study import Study, Wanted
from kermack.web.messages import Fields, Json, Scenario, attempt, pins

_HIGHER = 1.02  # a later peak is worth a warning from this ratio on
_AS_MANY = 0.01  # populations within this share of each other can be compared
_NUMBER = re.compile(r"(?<= )[0-9][0-9.,e+-]*(?= )")  # two runs may give one warning with other figures
_COUNTED = "The totals are of new infections, and leave out those who are ill at the start."


def run(request: Fields) -> Json:
    """What could be found, and beside it ``error`` if the rest could not."""
    scenario = Scenario.of(request)
    reply = {"values": _values(scenario), "population": scenario.model().population}
    return reply | attempt(lambda: _results(request, reply), request)


def _values(scenario: Scenario) -> Json:
    model = scenario.model()
    given = {**model.parameters, **model.compartments}
    sliders = describe.sliders(scenario.source)
    return {each["name"]: np.ravel(given[each["base"]])[each["index"]] for each in sliders}


def settled(request: Fields) -> Fields:
    """The request, with the choices made that it leaves to the server."""
    if request.flag("automatic") and request.number("until") is None:
        request = request.with_({"until": horizon.until(request)})
    if request.text("view") != "sweep":
        return request
    scenario = Scenario.of(request)
    usual = describe.worth_fitting(describe.sliders(scenario.source))
    return sweeps.settled(request, scenario.model(), _values(scenario), usual)


def _results(request: Fields, reply: Json) -> Json:
    request = settled(request)
    wanted = Wanted.from_(request)
    own = Study.of(Scenario.of(request), wanted.run)
    reply["outcomes"] = [own.outcome]
    reply["chosen"] = {key: request.given.get(key) for key in ("until", "vary", "low", "high")}
    drawing = own.drawing(wanted)
    if wanted.view == "fit" and request.flag("by_hand"):
        reply["by_hand"] = attempt(lambda: by_hand(request, own.model), request)
    warnings = [*own.simulation.warnings, *drawing.warnings]
    if wanted.view == "fit":  # a run draws the model's observations, but a fit estimates their spreads
        warnings = [text for text in warnings if "is drawn without" not in text]
    alone = wanted.view == "sensitivity" or wanted.quick  # the pins are in the table, but are not drawn
    outcomes, pinned, studies = [], [], {}
    for pin in pins(request):
        name, outcome, theirs = pin.text("name"), {}, Drawing([])
        try:
            asked = Wanted.from_(pin)
            study = Study.of(Scenario.of(pin), asked.run)
            _check_clocks(study.model, own.model)
            studies[name], outcome = study, study.outcome
            theirs = theirs if alone else study.drawing(asked)
            told = [*study.simulation.warnings, *theirs.warnings, *study.analysis.warnings]
            known = [*warnings, *own.analysis.warnings]
            warnings += [f"{name}: {text}" for text in told if text not in known]
        except km.KermackError as error:
            warnings.append(f"{name} is left out: {error.message}.")
        outcomes.append(outcome)
        pinned.append((name, theirs))
    if wanted.view != "fit" and not request.flag("quick"):
        warnings += _cautions(own, studies)
    drawing = drawing if alone else overlaid(drawing, pinned)
    return {
        "outcomes": _compared([*outcomes, own.outcome]),
        "panels": drawing.panels,
        "notes": [
            *drawing.notes,
            *[_COUNTED] * bool(pinned),
            *(text for text in own.analysis.warnings if text not in warnings),
        ],
        "warnings": list({_NUMBER.sub("", text): text for text in reversed(warnings)}.values())[::-1],
    }


def _check_clocks(pinned: km.Model, current: km.Model) -> None:
    if pinned.time_unit != current.time_unit:
        raise km.InputError(f"its time is in {pinned.time_unit}s, and the chart's in {current.time_unit}s")
    if pinned.start is not None and current.start is not None and pinned.start != current.start:
        raise km.InputError(f"it starts on {pinned.start}, and the chart on {current.start}")


def _as_many(one: Json, other: Json) -> bool:
    return math.isclose(one["population"], other["population"], rel_tol=_AS_MANY)


def _compared(outcomes: list[Json]) -> list[Json]:
    """Each with the ``total`` that every panel shows: the ``whole`` outbreak's, if all scenarios have one."""
    whole = all(each["final_size"] is not None for each in outcomes if each)
    key = "final_size" if whole else "infected"
    first, *later = [each and each | {"total": each[key], "whole": whole} for each in outcomes]

    def less(other: Json, key: str) -> float | None:
        if first.get(key) is None or other.get(key) is None or not _as_many(first, other):
            return None
        return 0.0 if math.isclose(first[key], other[key], rel_tol=1e-8) else float(first[key] - other[key])

    gains = [{"averted": less(each, "infected"), "total_averted": less(each, "total")} for each in later]
    return [first, *(each | gain for each, gain in zip(later, gains, strict=True))]


def _cautions(own: Study, pinned: dict[str, Study]) -> Iterator[str]:
    """What the horizon hides, and what ``compare`` has to say of the scenarios."""
    unit, until, studies = own.model.time_unit, own.run.until, {**pinned, "Current": own}
    for name, study in studies.items():
        later = horizon.outlook(study.scenario).peak
        hidden = later and later.time > until and later.value > _HIGHER * study.outcome["peak"]
        if hidden and study.run.method == "ode":
            yield (
                f"{name}: "
                * bool(pinned)
                + f"{study.outcome['peak_of']} climbs higher after {unit} {until:g}, where the run stops: to "
                f"{float(f'{later.value:.4g}'):,.10g} by {unit} {later.time:,.4g}. Give a later “Until”."
            )
    if not pinned:
        fired = {each.name for each in own.simulation.interventions}
        for entry in own.scenario.interventions:
            if entry["name"] not in fired:
                yield f'The intervention "{entry["name"]}" never fired by {unit} {until:g}.'
        return
    if any(study.run.seed is not None for study in studies.values()):
        yield "A random scenario is one run, so the differences may be chance. “Ensemble” shows many."
    if len({study.run.method for study in studies.values()}) > 1:
        yield "The scenarios have different methods, which alone can make them differ."
    (first_name, first), *others = studies.items()
    if not all(_as_many(first.outcome, study.outcome) for _, study in others):
        yield "The populations differ in size, so a difference in infections is not one that was averted."
    told = [text for study in studies.values() for text in study.simulation.warnings]
    options = own.run.options if own.run.seed is None else {"until": until}
    with contextlib.suppress(km.KermackError):  # as when their clocks differ
        comparison = km.compare(first.model, {name: study.model for name, study in others}, **options)
        for text in comparison.warnings:
            if not any(text.endswith(each) for each in told):
                yield text.replace('"baseline"', f'"{first_name}"')
