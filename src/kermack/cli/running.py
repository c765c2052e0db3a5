"""The commands that run a model."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import (
    CHANGES,
    DRAWING,
    LOG,
    MODEL,
    OUTPUT,
    OUTPUTS,
    RUN,
    SERIES,
    argument,
    negation,
    only,
    option,
    panel,
)

VARY = option(
    "vary",
    list[str],
    "NAME=VALUES",
    "A list, beta=0.8,1.5,2, or first:last:count, beta=0.5:4:100 (add :log).",
)


@command(
    MODEL,
    *RUN,
    option("observe", list[str], "NAME~LAW", 'Draw reports too: "cases ~ negbin(new(infection), 10)".'),
    *CHANGES,
    *OUTPUTS,
    SERIES,
    LOG,
    option("stack", bool, None, "Draw stacked areas in place of lines.", DRAWING),
    option("by", str, "DIMENSION", "Draw each level of this dimension of the strata.", DRAWING),
    option("paths", int, "N", "How many single runs of an ensemble to draw.", DRAWING),
    negation("outcomes", "Leave out an ensemble's histograms.", DRAWING),
    examples=[
        "simulate sir --set N=763 --set I=1 --set beta=1.66 --until 30",
        'simulate seir --until 200 --at "30: beta=beta/2" --plot seir.png',
        "simulate sir --set N=1000 --method exact --runs 1000 --seed 1",
    ],
)
def simulate(model: Any, **options: Any) -> Any:
    """Run a model once, or as a stochastic ensemble."""
    return km.simulate(model, **options)


@command(
    MODEL,
    VARY,
    *RUN,
    *CHANGES,
    *OUTPUTS,
    option(
        "kind", str, "KIND", "A grid of series or phase plots; an overlay; or a heat map or line.", DRAWING
    ),
    option(
        "outcome",
        str,
        "NAME",
        "For heat and line: final_size, peak, peak_time, final, R0 or a flow.",
        DRAWING,
    ),
    option(
        "starts",
        list[str],
        "N",
        'Several runs in each phase plot: a number; or, repeated, each start: "I=0.2"; or varied.',
        DRAWING,
    ),
    SERIES,
    LOG,
    examples=["sweep sir --vary beta=0.3,0.5,1 --vary gamma=0.1,0.2 --out runs.csv"],
)
def sweep(model: Any, vary: list[str] | None = None, **options: Any) -> Any:
    """Run a grid of values, with a summary row for each.

    Repeat --vary to cross several names. A run that fails is marked, and the others go on.
    """
    return km.sweep(model, vary, **options)


@command(
    argument("model", "A built-in name, a .toml or SBML file, or a scenario file that names its model."),
    argument("file", "A scenario file.", required=False),
    option(
        "scenario", list[str], "NAME:CHANGES", 'A scenario, such as "vaccinated: R=300", or a file of them.'
    ),
    option("of", str, "EXPR", "The compartment or expression whose peak is compared."),
    option("cases", list[str], "FLOW", "The flows to count in place of infections."),
    *RUN,
    *CHANGES,
    *OUTPUTS,
    LOG,
    negation("outcomes", "Leave out the bars of cases.", DRAWING),
    examples=['compare sir --set N=763 --scenario "vaccinated: R=300" --scenario "masks: beta=0.3"'],
)
def compare(model: Any, file: str | None = None, scenario: list[str] | None = None, **options: Any) -> Any:
    """Run named scenarios against the baseline, and count the cases averted."""
    return km.compare(model, [*filter(None, [file]), *(scenario or [])] or None, **options)


@command(
    MODEL,
    *panel(
        "The plan",
        ("free", list[str], "NAMES", "The numbers to choose. One that differs by stratum is chosen in each."),
        ("control", list[str], "NAME", 'A parameter whose whole schedule to choose, in steps: "u every 7".'),
        ("bounds", list[str], "NAME=LOW:HIGH", "The range of each. A time lies within the run by default."),
        ("minimize", str, "EXPR", "Of parameters, final values, total(flow), peak(x) and integral(x)."),
        ("maximize", str, "EXPR", "The same, to be made greatest."),
        ("subject_to", list[str], "LIMIT", 'A constraint, such as "peak(I) <= 0.1".'),
        ("starts", int, "N", "How many of the best tries to search from."),
    ),
    *only(RUN, "until", "method", "dt", "rtol", "seed", "threads"),
    *CHANGES,
    *OUTPUTS,
    option("save", str, "FILE.toml", "Write the model with the plan.", OUTPUT),
    SERIES,
    LOG,
    examples=[
        'optimize sir --param begin=10 --at "begin for 20: beta=beta/2" --free begin --minimize "total(infection)"'
    ],
)
def optimize(model: Any, **options: Any) -> Any:
    """Find when to act, how hard and for whom."""
    return km.optimize(model, **options)
