"""The views of a scenario. Each names the library call behind it, and draws that call's result."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import kermack as km
from kermack.web.answers import sweeps
from kermack.web.answers.panels import (
    FAINT,
    INK,
    MUTED,
    Drawing,
    firings,
    layer,
    moment,
    panel,
    people,
    thinned,
    time_axis,
)
from kermack.web.messages import Fields, Json, Run, limits, main_compartment, written

VIEWS = ("series", "phase", "spectrum", "ensemble", "sweep", "sensitivity", "fit", "model")
_CURVES = 40
_PATHS = 20  # single runs drawn behind an ensemble's bands
_BINS = 30
_PATH_TIMES, _STRIDE = 4000, 0.008  # of the view, between the points of a quick path
_SAMPLES = 256  # for the Sobol indices
_LEVELS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#444444", "#44AA99", "#AAAAAA"),
)
_MOST_LEVELS = 24
_TRAIL = 1200  # points of a run from another start; later ones retrace a cycle


class Call(NamedTuple):
    """A command and its options, which have the same names in Python."""

    command: str
    options: tuple[tuple[str, Any], ...]

    @classmethod
    def of(cls, request: Fields) -> Call:
        view = request.choice("view", VIEWS)
        options = Run.of(request, random=view == "ensemble").options
        if view == "phase":
            names = request.text("x"), request.text("y")
            options = {"of": ",".join(filter(None, names)) or None}
        elif view == "spectrum":
            options |= {
                "of": request.text("of") or None,
                "skip": request.number("skip"),
                "until": request.number("span"),
            }
        elif view == "ensemble":
            options["runs"] = request.whole("runs", 200, 2, limits.RUNS)
        elif view == "sweep":
            low, high = (written(request.number(key) or 0.0) for key in ("low", "high"))
            options = {"vary": f"{request.text('vary')}={low}:{high}:{sweeps.STEPS}", **options}
            options["until"] = request.number("reach")
        elif view == "sensitivity":
            options = {"of": request.text("of") or None, "samples": _SAMPLES, "seed": 1}
            options["spread"] = request.whole("spread", 20, 1, 99) / 100
        command = view if view in ("phase", "spectrum", "sweep", "sensitivity") else "simulate"
        return cls(command, tuple((key, value) for key, value in options.items() if value is not None))

    def result(self, model: km.Model, **more: Any) -> Any:
        return getattr(km, self.command)(model, **dict(self.options), **more)


def series(run: Any, incidence: bool, course: Any) -> Drawing:
    """The compartments over time, and beneath them the new infections and the effective number."""
    model, time = run.model, run.time
    colours, unit, fired = km.colours(model), model.time_unit, run.interventions
    names = sorted(model.compartments, key=lambda name: name not in model.infected)[:_CURVES]
    curves = [
        layer(
            "line", *thinned(time, run[name]), colours[name], name=name, label=name, reads=name, pinned=True
        )
        for name in model.compartments
        if name in names
    ]
    axis = time_axis(model)
    panels = [
        panel(
            "Compartments",
            axis,
            {"label": people(model), "may_log": True},
            [*firings(fired), *curves],
            readout=unit,
            about="series",
            timeline=True,
        )
    ]
    notes = [f"Only {_CURVES} of the compartments are drawn."] * (len(model.compartments) > _CURVES)
    marks = firings(fired, named=False)
    if incidence and model.cases:
        if run.method == "ode":
            x, y = (time, run[" + ".join(f"sum({name})" if model.strata else name for name in model.cases)])
        else:
            x, y = time[1:], run[" + ".join(f"new({name})" for name in model.cases)][1:] / np.diff(time)
        curve = layer(
            "line", *thinned(x, y), colours[main_compartment(model)], reads="incidence", pinned=True
        )
        title = f"New infections per {unit}"
        panels.append(
            panel(
                title,
                axis,
                {"label": "", "may_log": True},
                [*marks, curve],
                readout=unit,
                small=True,
                about="incidence",
            )
        )
    if course is not None and np.isnan(course.R_effective).all():
        notes += [text for text in course.warnings if text not in run.warnings]
    elif course is not None:
        curve = layer("line", *thinned(course.time, course.R_effective), INK, reads="R", pinned=True)
        layers = [*marks, layer("level", [], [1], MUTED), curve]
        title = "Effective reproduction number" + ", in the ODE" * (run.method != "ode")
        panels.append(panel(title, axis, {"label": ""}, layers, readout=unit, small=True, about="effective"))
    return Drawing(
        panels, notes, [text for text in course.warnings if text not in notes] if course is not None else []
    )


def by_stratum(drawing: Drawing, run: Any, of: str, by: str, shares: bool) -> Drawing:
    """The time series, with one compartment in each level of a dimension in place of all the compartments."""
    model, (main, *others) = run.model, drawing.panels
    of, levels = of if of in model.compartments else main_compartment(model), model.strata[by]
    axis, curves = list(model.strata).index(by), []
    sizes = np.sum([model.compartments[name] for name in model.people or model.compartments], axis=0)
    for index, level in enumerate(levels[:_MOST_LEVELS]):
        values, size = run[f"{of}[{by}={level}]"], sizes.take(index, axis).sum()
        x, y = thinned(run.time, values / (size or np.nan) if shares else values)
        colour, width = _LEVELS[index % len(_LEVELS)], 2.25 if index < len(_LEVELS) else 1
        curves.append(
            layer("line", x, y, colour, width=width, name=level, label=level, reads=level, pinned=True)
        )
    main = main | {
        "title": f"{of} by {by}",
        "y": main["y"] | ({"label": "Share of each group"} if shares else {}),
        "layers": [*firings(run.interventions), *curves],
        "about": "strata",
    }
    notes = [f"Only {_MOST_LEVELS} of the levels are drawn."] * (len(levels) > _MOST_LEVELS)
    return Drawing([main, *others], [*drawing.notes, *notes], drawing.warnings)


def _own_path(x: Any, y: Any) -> list[Json]:
    return [
        layer("line", x, y, INK, label="this run", name="this run", pinned=True, own=True),
        layer("points", x[:1], y[:1], INK, size=3.5, own=True),
    ]


def path(model: km.Model, names: list[str], until: float) -> Drawing:
    """The model's own run in the phase plane, and nothing else: quick enough for each move of a slider."""
    run = km.simulate(model, until=until, every=until / _PATH_TIMES)
    x, y = (run[name] for name in names)
    steps = np.hypot(*(np.diff(each, prepend=each[0]) / (np.ptp(each) or 1) for each in (x, y)))
    kept = np.union1d(np.unique(np.cumsum(steps) // _STRIDE, return_index=True)[1], [len(x) - 1])
    return Drawing([panel("", {}, {}, _own_path(x[kept], y[kept]))])


def phase(result: Any) -> Drawing:
    colours, (first, *others) = km.colours(result.model), result.trajectories
    layers = []
    if field := result.field:
        x, y, u, v = map(np.ravel, (field.x, field.y, field.dx, field.dy))
        layers.append(layer("arrows", x, y, FAINT, u=u, v=v))
    for index, path in enumerate(others):
        label = None if index else "other starts"
        layers.append(
            layer(
                "line", path.x[:_TRAIL], path.y[:_TRAIL], "#8793A0", width=1, name="other starts", label=label
            )
        )
    for name, lines in result.nullclines.items():
        key, colour = f"d{name}/dt = 0", colours.get(name.partition("[")[0], MUTED)
        for index, (x, y) in enumerate(lines):
            layers.append(layer("line", x, y, colour, width=1.6, name=key, label=None if index else key))
    layers += _own_path(first.x, first.y)
    for point in result.equilibria:
        label = ", ".join(filter(None, [point.kind, point.stability]))
        label = "" if any(each.get("label") == label for each in layers) else label
        layers.append(
            layer(
                "points",
                [point.x],
                [point.y],
                "#7A3E9D",
                size=5,
                hollow=point.stability != "stable",
                label=label,
            )
        )
    across, up = (
        {"label": f"{name} ({people(result.model).lower()})", "min": low, "max": high}
        for name, (low, high) in zip(result.of, result.limits, strict=True)
    )
    title = f"{result.of[1]} against {result.of[0]}"
    return Drawing(
        [panel(title, across, up, layers, about="phase", of=result.of)],
        result.to_dict()["notes"],
        result.warnings,
    )


def spectrum(result: Any) -> Drawing:
    model, unit, peaks = result.model, result.model.time_unit, result.peaks
    colour = km.colours(model).get(result.of, INK)
    known = {"natural": result.natural_period, "forcing": result.forcing_period}
    marks = [moment(1 / period, f"{name} period {period:.4g}") for name, period in known.items() if period]
    strong = [peak for peak in peaks if peak.amplitude > 0.02 * peaks[0].amplitude]
    reach = max(
        [peak.frequency * 1.5 for peak in strong] + [3 * mark["at"] for mark in marks], default=np.inf
    )
    shown = result.frequency <= max(reach, result.frequency[:40][-1])
    frequency, amplitude = thinned(result.frequency[shown], result.amplitude[shown])
    layers = [*marks, layer("line", frequency, amplitude, colour, reads="amplitude", pinned=True)]
    if strong:
        layers.append(
            layer("points", [p.frequency for p in strong], [p.amplitude for p in strong], INK, label="peak")
        )
    across = {"label": f"Frequency (cycles per {unit})", "tight": True, "max": frequency[-1]}
    analysed = layer("line", *thinned(result.time, result.series), colour, width=1.25, reads=result.of)
    panels = [
        panel(
            f"Cycles in {result.of}",
            across,
            {"label": "Amplitude", "may_log": True},
            layers,
            readout="frequency",
            about="spectrum",
        ),
        panel(
            f"{result.of}, over the span analysed",
            time_axis(model) | {"free": True},
            {"label": "", "free": True},
            [analysed],
            readout=unit,
            small=True,
            about="span",
        ),
    ]
    periods = ", ".join(f"{peak.period:.4g}" for peak in strong[:5])
    notes = [f"Periods, strongest first: {periods} {unit}s."] if strong else []
    if not any(known.values()):
        notes.append(
            "Lasting waves need new susceptibles: try a model with births, waning immunity or seasons."
        )
    return Drawing(panels, notes, result.warnings)


def ensemble(result: Any, of: str) -> Drawing:
    model, time = result.model, result.time
    of = of or main_compartment(model)
    colour, unit = km.colours(model).get(of, INK), model.time_unit
    lowest, low, median, high, highest = result.quantiles(of, (0.025, 0.25, 0.5, 0.75, 0.975))
    layers = [
        layer("band", time, lowest, colour, high=highest, opacity=0.14, label="95% of runs"),
        layer("band", time, low, colour, high=high, opacity=0.3, label="50%"),
        *(
            layer(
                "line",
                time,
                path,
                MUTED,
                width=0.7,
                opacity=0.45,
                name="single runs",
                label=None if i else "single runs",
            )
            for i, path in enumerate(result[of][:_PATHS].copy())
        ),
        layer("line", time, median, colour, label="median", reads="median", pinned=True),
    ]
    panels = [
        panel(
            f"{of} over the runs",
            time_axis(model),
            {"label": "People", "may_log": True},
            layers,
            readout=unit,
            about="ensemble",
            timeline=True,
        )
    ]
    if result.final_size is not None:
        panels.append(_histogram("Final size", "New infections", result.final_size, MUTED))
    if of in result.peaks:
        panels.append(_histogram(f"Peak of {of}", "People", result.peaks[of].value, colour))
    note = f"{result.runs:,} runs of the {result.method} method, with seed {result.seed}."
    if result.extinction is not None:
        note += f" In {result.extinction:.1%} the infection ended while still small, by chance or by an intervention."
    return Drawing(panels, [note], result.warnings)


def _histogram(title: str, label: str, counts: Any, colour: str) -> Json:
    """Bins are whole numbers wide, so that each holds equally many possible counts."""
    width = max(1, np.ceil((np.ptp(counts) + 1) / _BINS))
    heights, edges = np.histogram(counts, np.arange(counts.min() - 0.5, counts.max() + width, width))
    bars = layer("bars", np.maximum(edges, 0), heights, colour, opacity=0.75)
    return panel(
        title, {"label": label, "free": True}, {"label": "Runs"}, [bars], small=True, about="histogram"
    )
