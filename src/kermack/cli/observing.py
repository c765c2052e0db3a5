"""The commands that read data."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import (
    CHANGES,
    DATA,
    DRAWING,
    LOG,
    MODEL,
    OUTPUT,
    OUTPUTS,
    READING,
    RUN,
    negation,
    only,
    option,
    panel,
)


@command(
    DATA,
    *READING,
    *OUTPUTS,
    option("of", list[str], "COL", "The columns to draw.", DRAWING),
    LOG,
    examples=["data boarding-school --from 2 --plot school.png"],
)
def data(data: str, **options: Any) -> Any:
    """Show how a data file is read.

    It may be CSV, aligned text, Excel or ODS: a series, a long or wide table, or a line list. The options are
    needed only where the file is ambiguous.
    """
    return km.data(data, **options)


_UNCERTAINTY = "Uncertainty and forecasts"


@command(
    MODEL,
    DATA,
    *panel(
        "What is observed",
        (
            "observe",
            list[str],
            "COL=EXPR",
            'What a column measures: in_bed=I, or "cases=rho*new(infection)".',
        ),
        ("noise", str, "KIND", "normal (least squares, the default), poisson or negbin."),
        ("start", str, "TIME", "The time or date of the initial state."),
        ("difference", list[str], "COL", "A cumulative column, to turn into counts."),
        ("negative", str, "ACTION", "What to make of negative counts: missing, zero or merge."),
    ),
    *panel(
        "What is estimated",
        ("free", list[str], "NAMES", "The parameters and initial values to estimate: beta,gamma."),
        ("bounds", list[str], "NAME=LOW:HIGH", "The range of a free value."),
        ("method", str, "METHOD", "ode (the default) or discrete."),
        ("dt", float, "DT", "The step of the discrete method."),
        ("starts", int, "N", "How many starting points to try."),
    ),
    negation("intervals", "Skip the profile-likelihood intervals.", _UNCERTAINTY),
    *panel(
        _UNCERTAINTY,
        ("sample", bool, None, "Sample the posterior."),
        ("ess", int, "N", "Sample to this effective size; 1000 by default."),
        ("prior", list[str], "NAME~LAW", 'A prior for sampling: "beta~normal(2,1)".'),
        ("forecast", int, "H", "Forecast this many reporting intervals."),
        ("holdout", int, "K", "Leave out the last K rows, and score their forecast."),
        ("seed", int, "N", "Fix the starts, the bands and the sampler."),
    ),
    *only(RUN, "threads"),
    *CHANGES,
    *READING,
    *OUTPUTS,
    option("save", str, "FILE.toml", "Write the fitted model as a model file.", OUTPUT),
    option("kind", str, "KIND", "fit (the default), residuals, profiles or pairs.", DRAWING),
    LOG,
    examples=[
        "fit sir boarding-school --set N=763 --set I=1 --observe in_bed=I --free beta,gamma --plot fit.png"
    ],
)
def fit(model: Any, data: str, ess: int | None = None, **options: Any) -> Any:
    """Estimate parameters from data, with intervals and forecasts."""
    if ess is not None:
        options["sample"] = ess
    return km.fit(model, data, **options)
