"""``show``: a model as equations, tables and a diagram."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from kermack.base.advice import Verbatim
from kermack.base.result import Result, strict
from kermack.base.summary import Cell, Section, as_html, number
from kermack.formats.changes import Changes, changed
from kermack.formats.loading import ModelLike
from kermack.model.equations import own_measures
from kermack.model.language import NO_CALENDAR, Flow, Formula, Intervention, Quantity, TimeTable
from kermack.model.model import Model
from kermack.model.notation import Equation, definition, differential, notation, plain
from kermack.tables.time import label

if TYPE_CHECKING:
    import pandas as pd

    from kermack.analysis.overview.analyze import Analysis

_LISTED = 6  # the most values of one array that a table spells out


class Description(Result):
    """What a model says. Its plot is the flow diagram.

    ``equations`` and ``definitions`` give each as ``text``, ``latex`` and ``mathml``. ``compartments`` and
    ``parameters`` give each one's ``value`` at time 0, ``expression``, ``min``, ``max``, ``doc``, and the dimensions
    that it differs ``by``. ``R0`` and ``R0_formula`` are found when first read, and are None where they do not apply.
    """

    _view = "diagram.drawing:draw_diagram"

    def __init__(self, model: Model) -> None:
        declared = model._system.declared
        self.model = model
        self.warnings = list(model._warnings)
        if declared.first_date and not declared.calendar:
            self.warnings.append(
                f"The model has dates but no calendar, so they count from the first here. {NO_CALENDAR}"
            )
        self._equations = differential(model._system)
        self._definitions = [definition(name, each.tree) for name, each in declared.definitions.items()]
        self.equations, self.definitions = _written(self._equations), _written(self._definitions)
        self.compartments = self._quantities(declared.compartments, model.compartments, everywhere=True)
        self.parameters = self._quantities(declared.parameters, model.parameters, everywhere=False)
        self.notes = notation(model._system)

    @property
    def R0(self) -> float | None:
        return self._analysis.R0

    @property
    def R0_formula(self) -> str | None:
        return self._analysis.R0_formula

    @functools.cached_property
    def _analysis(self) -> Analysis:
        from kermack.analysis.overview.analyze import Analysis
        from kermack.analysis.threshold import baseline_of

        return Analysis(baseline_of(self.model), 1.0, (None, None, None))

    def _reservations(self) -> list[str]:
        """What the analysis has had to say so far. A model need not have an R0, so these are not warnings."""
        if obstacle := self._analysis._base.obstacle:
            return [obstacle]
        texts = (text for text in self._analysis.warnings if text not in self.warnings)
        return [text.replace("give --period", "use analyze with --period") for text in texts]

    def _threshold_section(self) -> Section:
        """R0, with whatever qualifies it or stands in its way."""
        analysis, lines = self._analysis, []
        if analysis.period and analysis.R0 is not None:
            lines.append(f"R0 = {number(analysis.R0)}, the periodic threshold")
        if (value := analysis.R0_averaged if analysis.period else analysis.R0) is not None:
            name = "R0 of the averaged rates" if analysis.period else "R0"
            lines.append(" = ".join(dict.fromkeys(filter(None, [name, analysis.R0_formula, number(value)]))))
        return Section("Reproduction number", notes=lines + self._reservations())

    def to_pandas(self) -> pd.DataFrame:
        """A row for each initial value and parameter, or for each of its strata."""
        import pandas as pd

        system = self.model._system
        rows = [
            {"name": label, "kind": kind, **entry, "value": value}
            for kind, entries in (("compartment", self.compartments), ("parameter", self.parameters))
            for name, entry in entries.items()
            for label, value in zip(
                system.strata.labels(
                    name, None if kind == "compartment" else system.graph[system.start[name]].axes
                ),
                np.ravel(entry["value"]),
                strict=True,
            )
        ]
        return pd.DataFrame(rows).drop(columns="by")

    def _quantities(
        self, declared: Mapping[str, Quantity], values: Mapping[str, Any], everywhere: bool
    ) -> dict[str, dict[str, Any]]:
        system, entries = self.model._system, {}
        for name, quantity in declared.items():
            axes = system.strata.axes if everywhere else system.graph[system.start[name]].axes
            formula = quantity.value if isinstance(quantity.value, Formula) and not quantity.patches else None
            entries[name] = {
                "value": strict(values[name]),
                "expression": formula and formula.text.strip(),
                "min": strict(quantity.low),
                "max": strict(quantity.high),
                "doc": quantity.doc,
                "by": [system.strata.names[axis % system.strata.rank] for axis in axes],
            }
        return entries

    def _fields(self) -> dict[str, Any]:
        model, declared = self.model, self.model._system.declared
        return {
            "name": model.name,
            "doc": declared.doc,
            "time_unit": model.time_unit,
            "start": model._calendar and str(model.start),
            "observations": model.observations,
            "fit": declared.fit,
            "infected": model.infected,
            "strata": model.strata,
            "compartments": self.compartments,
            "parameters": self.parameters,
            "definitions": self.definitions,
            "flows": model.flows,
            "equations": self.equations,
            "interventions": [
                {"name": each.name, "text": _in_words(each)} for each in declared.interventions
            ],
            "R0": self.R0,
            "R0_formula": self.R0_formula,
            "notes": self.notes + self._reservations(),
        }

    def _sections(self) -> list[Section]:
        texts = [each["text"] for each in (*self.equations.values(), *self.definitions.values())]
        return [
            self._heading(),
            Section("Equations", notes=texts + self.notes),
            *self._tables(),
            self._threshold_section(),
        ]

    def _typeset(self, most: int | None = None) -> str:
        """The first equations and definitions, as MathML."""
        return "".join(
            f'<div style="margin:0.6em 1em;font-size:1.15em">{each["mathml"]}</div>'
            for each in [*self.equations.values(), *self.definitions.values()][:most]
        )

    def _repr_html_(self) -> str:
        after = [
            Section("", notes=self.notes),
            *self._tables(),
            self._threshold_section(),
            *self._warning_section(),
        ]
        return as_html([self._heading()]) + self._typeset() + as_html(after)

    def _repr_latex_(self) -> str:
        lines = (
            f"{each.head.latex} &= {' '.join(piece.latex for piece in each.pieces)}"
            for each in (*self._equations, *self._definitions)
        )
        return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"

    def _heading(self) -> Section:
        model = self.model
        facts = model._time_note()
        facts += f" Infection is carried by {', '.join(model.infected)}." * bool(model.infected)
        return Section(
            model.name, notes=list(filter(None, [Verbatim(model._system.declared.doc or ""), facts]))
        )

    def _statements(self) -> dict[str, str]:
        """All that the model declares, in a line for each name."""
        declared = self.model._system.declared
        given = {
            name: entry["expression"] or _listed(entry["value"])
            for name, entry in (self.parameters | self.compartments).items()
        }
        given |= {
            name: _table_text(q.value)
            for name, q in declared.parameters.items()
            if isinstance(q.value, TimeTable)
        }
        return {
            **{name: f"{name} = {text}" for name, text in given.items()},
            **{name: entry["text"] for name, entry in self.definitions.items()},
            **{name: f"{name}: {text}" for name, text in self.model.flows.items()},
            **{f'"{each.name}"': _in_words(each) for each in declared.interventions},
        }

    def _observations(self) -> list[tuple[str, ...]]:
        return [
            (
                each.name,
                plain(each.whole.tree),
                ", ".join(columns),
                ", ".join(
                    f"{name.replace(f'[{each.name}]', '').replace(f'{each.name}, ', '')} {number(x)}"
                    for name, x in each.values.items()
                ),
                each.doc,
            )
            for each, _, columns in own_measures(self.model._system)[1]
        ]

    def _tables(self) -> list[Section]:
        declared = self.model._system.declared
        flows = [
            (name, _route(flow), plain(flow.rate.tree), _remark(flow))
            for name, flow in declared.flows.items()
        ]
        sections = [
            Section("Strata", rows=[(name, _some(levels, 20)) for name, levels in self.model.strata.items()]),
            _filled("Flows", ("", "route", "rate", "about"), flows),
            _filled(
                "Parameters", _HEADER, [_row(declared.parameters[k], v) for k, v in self.parameters.items()]
            ),
            _filled(
                "Initial values",
                _HEADER,
                [_row(declared.compartments[k], v) for k, v in self.compartments.items()],
            ),
            _filled("Observations", ("", "law", "reads columns", "known", "about"), self._observations()),
            Section(
                "Fitted with",
                rows=[
                    (key, ", ".join(map(str, np.ravel(np.array(value, object)))))
                    for key, value in declared.fit.items()
                ],
            ),
            Section("Interventions", rows=[(each.name, _in_words(each)) for each in declared.interventions]),
        ]
        return [section for section in sections if section.rows]


_HEADER = ("", "value", "given as", "range", "about")


def _written(equations: list[Equation]) -> dict[str, dict[str, str]]:
    return {
        each.name: {"text": f"{each.left} = {each.right}", "latex": whole.latex, "mathml": whole.element()}
        for each, whole in ((each, each.whole()) for each in equations)
    }


def _filled(title: str, header: tuple[str, ...], rows: Sequence[Sequence[Cell]]) -> Section:
    """A table without its empty columns."""
    kept = [i for i in range(len(header)) if any(row[i] != "" for row in rows)]
    return Section(title, [header[i] for i in kept], [[row[i] for i in kept] for row in rows])


def _some(texts: Any, most: int) -> str:
    return (
        ", ".join(texts)
        if len(texts) <= most
        else f"{', '.join(texts[: most - 1])}, ... {texts[-1]} ({len(texts):,} in all)"
    )


def _listed(value: Any) -> str:
    """A number, a few numbers, or the span of many."""
    values = np.array(value, float)
    if values.ndim <= 1 and values.size <= _LISTED:
        return "; ".join(number(each, 6) for each in values.ravel())
    return f"{number(values.min())} to {number(values.max())}, mean {number(values.mean())}"


def _table_text(table: TimeTable) -> str:
    points = [f"{value:g} at {label(time)}" for time, value in zip(table.times, table.values, strict=True)]
    return f"{_some(points, _LISTED)}; {'joined by lines' if table.linear else 'in steps'}"


def _row(quantity: Quantity, entry: dict[str, Any]) -> tuple[Cell, ...]:
    given = (
        _table_text(quantity.value) if isinstance(quantity.value, TimeTable) else entry["expression"] or ""
    )
    low, high = quantity.low, quantity.high
    limits = {
        (True, True): f"{low:g} to {high:g}",
        (True, False): f"{low:g} or more",
        (False, True): f"up to {high:g}",
    }.get((math.isfinite(low), math.isfinite(high)), "")
    label = quantity.name + (f" by {', '.join(entry['by'])}" if entry["by"] else "")
    return label, _listed(entry["value"]), given, limits, quantity.doc


def _route(flow: Flow) -> str:
    sides = (
        " + ".join(
            f"{end.number:g} " * (end.number != 1)
            + end.name
            + f"[{', '.join(end.levels)}]" * bool(end.levels)
            for end in ends
        )
        for ends in (flow.sources, flow.targets)
    )
    return " -> ".join(sides).strip()


def _remark(flow: Flow) -> str:
    return "; ".join(
        filter(
            None,
            [
                flow.doc,
                f"{flow.stages} stages" * (flow.stages > 1),
                flow.noise and f"noise {plain(flow.noise.tree)}",
            ],
        )
    )


def _in_words(each: Intervention) -> str:
    timing = (
        ("at time", each.at),
        *(("and", time) for time in each.later),
        ("whenever" if each.repeat else "when", each.when),
        ("until", each.until),
        ("for", each.duration),
        ("and every", each.every),
        ("up to", each.last),
    )
    actions = [f"set {target} = {plain(value.tree)}" for target, value in each.sets]
    actions += [f"move {plain(move.rate.tree)} ({_route(move)})" for move in each.moves]
    return (
        " ".join(f"{word} {plain(value.tree)}" for word, value in timing if value) + ": " + "; ".join(actions)
    )


def show(model: ModelLike, **changes: Unpack[Changes]) -> Description:
    """A model's equations, parameters, interventions and R0. The result's ``plot`` is the flow diagram."""
    return Description(changed(model, **changes))._announced()
