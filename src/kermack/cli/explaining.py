"""The commands that explain a model."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import CHANGES, LOG, MODEL, OUTPUTS, READING, RUN, argument, only, option


@command(
    argument("model", "A model, or an evenly spaced data series: a built-in name or a file."),
    option("of", str, "EXPR", "The compartment, expression or column to look at."),
    option("skip", float, "T", "Leave out the transient, up to this time."),
    option("until", float, "T", "The time to stop at; by default, after many cycles."),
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
    option("until", float, "T", "The time to stop at; by default, well after the outbreak."),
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
