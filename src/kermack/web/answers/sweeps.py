"""What a value does: its sweep, and the sensitivity to each parameter."""

from __future__ import annotations

from typing import Any

import numpy as np

import kermack as km
from kermack.web.answers.panels import INK, MUTED, Drawing, layer, moment, panel, people, time_axis
from kermack.web.messages import Fields, Json, Run, main_compartment

STEPS = 61
_RAMP = ("#332288", "#0072B2", "#009E73", "#999933", "#E69F00", "#D55E00", "#882255")
_FURTHER = 20  # times the horizon, by which the slow outbreaks near the threshold have ended too
_UNFINISHED = 0.01
_BARS = 20


def settled(request: Fields, model: km.Model, sliders: dict[str, float], usual: list[str]) -> Fields:
    """The request, with what to vary, over what range and for how long, where it leaves those open."""
    name = request.text("vary") or next(iter([*usual, *sliders]), "")
    if name not in sliders:
        raise km.InputError(
            f'"{name:.60}" cannot be varied', "Choose a value that has a slider, under “Vary”."
        )
    base, value = name.partition("[")[0], sliders[name]
    shown = km.show(model)
    entry = {**shown.parameters, **shown.compartments}[base]
    if base in model.compartments:
        low, high = 0.0, float(f"{0.9 * model.population / np.size(model.compartments[base]):.2g}")
    else:
        power = 10.0 ** np.floor(np.log10(2 * abs(value) or 1))
        high = float(f"{min(f for f in (1, 2, 5, 10) if f * power >= 1.999 * abs(value)) * power:.1g}")
        high = high if entry["max"] is None else min(high, entry["max"])
        low = float(f"{high / 10:.6g}") if value > 0 else -high * (value < 0) + 0.0
        low = low if entry["min"] is None else max(low, entry["min"])
    ends = request.flag("automatic") and km.analyze(model).final_size is not None
    reach = Run.of(request).until * (_FURTHER if ends else 1)
    return request.with_({"low": low, "high": high} | request.given | {"vary": name, "reach": reach})


def sweep(result: Any, of: str, run: Run) -> Drawing:
    """A few of the runs as curves, and beneath them the outcomes of all."""
    model, ((name, values),) = result.model, result.values.items()
    of = of or main_compartment(model)
    some = np.linspace(values[0], values[-1], len(_RAMP))
    curves = km.sweep(model, {name: some}, every=run.spacing(200), threads=1, **run.options)
    layers = [
        layer("line", curves.time, row, colour, label=f"{value:.3g}", reads=f"{name} = {value:.3g}")
        for value, row, colour in zip(some, curves[of], _RAMP, strict=True)
    ]
    unit, upward = model.time_unit, {"label": people(model), "may_log": True}
    title = f"{of} for each {name}"
    panels = [panel(title, time_axis(model), upward, layers, readout=unit, about="sweep")]
    now = {**model.parameters, **model.compartments}.get(name)
    marks = [moment(now, "now")] if isinstance(now, float) and values.min() <= now <= values.max() else []
    outcomes = {f"Peak of {of}": result.peaks[of].value} if of in result.peaks else {}
    end = f"{unit} {result.time[-1]:,g}"
    if result.final_size is not None:
        ill = np.sum([result.final[each] for each in model.infected], axis=0)
        ended = not (ill > _UNFINISHED * model.population / 100).any()
        outcomes["Final size" if ended else f"Infections by {end}"] = result.final_size
    across = {"label": name, "free": True, "tight": True}
    for title, found in outcomes.items():
        curve = layer("line", values, found, INK, reads=title, pinned=True)
        panels.append(
            panel(title, across, {"label": ""}, [curve, *marks], readout=name, small=True, about="outcome")
        )
    note = f"{len(values)} runs, each to {end}." + " Each is one random run." * (run.seed is not None)
    return Drawing(panels, [note], result.warnings)


def sensitivity(result: Any) -> Drawing:
    looks = {
        "R0": ("R₀", "#0072B2"),
        "peak": (f"peak of {result.of}", "#D55E00"),
        "final_size": ("infections", "#009E73"),
    }
    outcomes = [key for key in looks if key in result.elasticities]
    names = sorted(result.ranges, key=lambda name: -abs(np.nan_to_num(result.elasticities["peak"][name])))
    notes = [f"Only the {_BARS} parameters that matter most to the peak are drawn."] * (len(names) > _BARS)
    names, thickness = names[:_BARS], 0.72 / len(outcomes)
    slopes, shares = [moment(0, colour=MUTED)], []
    for index, key in enumerate(outcomes):
        label, colour = looks[key]
        rows = np.arange(len(names)) + 0.14 + (index + 0.5) * thickness
        look: Json = {"thickness": thickness, "label": label, "name": label}
        slopes.append(layer("rows", [result.elasticities[key][name] for name in names], rows, colour, **look))
        shares.append(layer("rows", [result.total_order[key][n].value for n in names], rows, colour, **look))
    upward: Json = {"label": "", "names": names}
    panels = [
        panel("Elasticity", {"label": "% change for a 1% rise"}, upward, slopes, about="elasticity"),
        panel("Share of the variance", {"label": "Total Sobol index"}, upward, shares, about="sobol"),
    ]
    ranges = ", ".join(f"{n} {result.ranges[n][0]:.3g} to {result.ranges[n][1]:.3g}" for n in names)
    notes.append(f"By the ODE, from {result.samples} samples of {ranges}.")
    return Drawing([each | {"small": True, "tall": True} for each in panels], notes, result.warnings)
