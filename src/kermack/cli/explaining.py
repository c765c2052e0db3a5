"""The commands that explain a model."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import (
    CHANGES,
    DRAWING,
    LOG,
    MODEL,
    OUTPUTS,
    READING,
    RUN,
    Time,
    argument,
    negation,
    only,
    option,
)

PERIOD = option("period", float, "T", "The period of the seasons, where it cannot be told from the model.")


@command(
    MODEL,
    PERIOD,
    option("efficacy", float, "SHARE", "The share of the vaccinated who become immune; 1 by default."),
    option("until", Time, "T", "Also follow a run to this time: its effective number and its peaks."),
    option("every", float, "DT", "The time between that run's outputs."),
    option("of", str, "EXPR", "The compartment or expression whose peaks are followed."),
    *CHANGES,
    *OUTPUTS,
    LOG,
    examples=[
        "analyze sir --set N=763 --set I=1 --efficacy 0.9",
        "analyze seir-demography --until 1000 --plot waves.png",
    ],
)
def analyze(model: Any, **options: Any) -> Any:
    """Derive R0, thresholds, the final size, equilibria and their stability.

    --out and --plot give the effective reproduction number along a run.
    """
    return km.analyze(model, **options)


@command(
    MODEL,
    option("of", list[str], "X,Y", "The compartments across and up; S and I by default."),
    option("starts", list[str], "N", 'The number of runs; or, repeated, the start of each: "I=0.2,R=0.5".'),
    option("until", Time, "T", "The time to stop at; by default, once the first run is at rest."),
    *CHANGES,
    *OUTPUTS,
    examples=["phase sir-demography --of S,I --plot phase.png"],
)
def phase(model: Any, **options: Any) -> Any:
    """Follow runs in the plane of two compartments.

    The plot adds the direction field, the nullclines and the equilibria.
    """
    return km.phase(model, **options)


@command(
    MODEL,
    option("vary", list[str], "NAME=VALUES", "The parameter, and its values: beta=0.1:2:200."),
    option("of", str, "NAME", "The compartment to follow."),
    option("skip", Time, "T", "With seasons: leave out the transient, up to this time."),
    option("until", Time, "T", "With seasons: the time to stop at."),
    option("starts", int, "N", "With seasons: the number of starts for each value; 5 by default."),
    PERIOD,
    *only(RUN, "threads"),
    *CHANGES,
    *OUTPUTS,
    LOG,
    negation("log", "Use a linear scale.", DRAWING),
    examples=["bifurcation sir-demography --vary beta=0.05:1:100 --plot branches.png"],
)
def bifurcation(model: Any, vary: list[str] | None = None, **options: Any) -> Any:
    """Show where a model settles, against one parameter.

    Without seasons it follows the equilibria. With seasons it looks once a period, and gives each attractor's
    cycle length and largest Lyapunov exponent.
    """
    return km.bifurcation(model, vary or [], **options)


@command(
    argument("model", "A model, or an evenly spaced data series: a built-in name or a file."),
    option("of", str, "EXPR", "The compartment, expression or column to look at."),
    option("skip", Time, "T", "Leave out the transient, up to this time."),
    option("until", Time, "T", "The time to stop at; by default, after many cycles."),
    *only(RUN, "every", "method", "dt", "rtol", "seed"),
    *CHANGES,
    *READING,
    *OUTPUTS,
    LOG,
    examples=["spectrum sir-demography --of I --skip 200 --plot spectrum.png"],
)
def spectrum(model: Any, **options: Any) -> Any:
    """Find the cycles in a run, or in data."""
    return km.spectrum(model, **options)


@command(
    MODEL,
    option(
        "vary", list[str], "NAME=LOW:HIGH", "What to vary, with or without a range; by default, each rate."
    ),
    option("of", str, "NAME", "The compartment whose peak is measured."),
    option("until", Time, "T", "The time to stop at; by default, well after the outbreak."),
    option("spread", float, "SHARE", "How far a value with no range varies either way; 0.2 by default."),
    option("samples", int, "N", "The size of the Sobol sample; 1024 by default."),
    *only(RUN, "seed", "threads"),
    *CHANGES,
    *OUTPUTS,
    examples=["sensitivity seir --vary beta=0.3:0.8 --vary gamma --seed 1"],
)
def sensitivity(model: Any, **options: Any) -> Any:
    """Rank parameters by their effect on R0, the peak and the final size.

    It gives elasticities at the model's values, and Sobol indices over ranges.
    """
    return km.sensitivity(model, **options)
