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
    argument,
    negation,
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
_CHANGES = tuple(each for each in CHANGES if each.name != "start")
_OBSERVED = panel(
    "What is observed",
    (
        "observe",
        list[str],
        "COL~LAW",
        'What a column measures: "cases ~ negbin(rho*new(infection))", or in_bed=I.',
    ),
    ("noise", str, "KIND", "For COL=EXPR: normal (least squares, the default), poisson or negbin."),
    ("start", str, "TIME", "The time or date of the initial state."),
    ("difference", list[str], "COL", "A cumulative column, to turn into counts."),
    ("negative", str, "ACTION", "What to make of negative counts: missing, zero or merge."),
)
_METHOD = panel(
    "How the model runs",
    (
        "method",
        str,
        "METHOD",
        "ode (the default) or discrete; for chance in transmission, binomial or exact.",
    ),
    ("dt", float, "DT", "The step of the discrete and binomial methods."),
    ("particles", int, "N", "The size of the filter for binomial and exact; chosen by default."),
    ("replicates", int, "N", "How many filters score the likelihood."),
    ("scheduler", str, "ADDRESS", "Spread the work over this Dask scheduler's workers."),
    ("seed", int, "N", "Fix the starts, the bands and the sampler."),
    ("threads", int, "N", "The number of threads; one for each core by default."),
)
_ESTIMATED = panel(
    "What is estimated",
    (
        "free",
        list[str],
        "NAMES",
        "The parameters and initial values to estimate: beta,gamma. R0 and start will do.",
    ),
    ("bounds", list[str], "NAME=LOW:HIGH", "The range of a free value."),
    ("prior", list[str], "NAME~LAW", 'A prior: "beta~normal(2,1)". Without --sample, priors give the mode.'),
    (
        "drift",
        list[str],
        "NAME",
        'Let a parameter wander in time: beta, "beta every 7", "beta step 0.05", "beta reverting 60".',
    ),
    ("nowcast", bool, None, "In a table of revisions, allow for what the newest rows will yet gain."),
    ("starts", int, "N", "How many starting points to try."),
)


_FITTING = (
    *_OBSERVED,
    *_ESTIMATED,
    *_METHOD,
    negation("intervals", "Skip the profile-likelihood intervals.", _UNCERTAINTY),
    *panel(
        _UNCERTAINTY,
        ("sample", bool, None, "Sample the posterior."),
        ("ess", int, "N", "Sample to this effective size; 1000 by default."),
        ("of", list[str], "EXPR", "Also give this compartment or expression, with its band."),
        ("forecast", int, "H", "Forecast this many reporting intervals."),
        (
            "levels",
            str,
            "LEVELS",
            "The forecast's quantiles: hub for the hubs' 23, or a list such as 0.1,0.5,0.9.",
        ),
        ("holdout", int, "K", "Leave out the last K rows, and score their forecast."),
    ),
    *panel(
        "Places and hubs",
        ("each", str, "COL", "Fit apart for each label of this column."),
        ("values", str, "FILE", "A table of numbers for each place. Take a column with --set N=population."),
        ("hub", str, "FILE.csv", "Write the forecast in the hubverse's columns."),
        ("target", str, "NAME", "The hub's name for what is forecast."),
        ("location", str, "LABEL", "The hub's label for the place; by default that of --where."),
        ("reference_date", str, "DATE", "The date of horizon 0; by default that of the first row to come."),
    ),
    *_CHANGES,
    *READING,
    *OUTPUTS,
)
_BASELINE = option("baseline", str, "MODEL", "The model that relative scores are against.")
_SCORE_PLOTS = (option("kind", str, "KIND", "forecasts (the default) or scores.", DRAWING), LOG)


@command(
    MODEL,
    DATA,
    *_FITTING,
    option("save", str, "FILE.toml", "Write the fitted model as a model file.", OUTPUT),
    option("kind", str, "KIND", "fit (the default), Rt, residuals, profiles, pairs or traces.", DRAWING),
    LOG,
    examples=[
        "fit sir boarding-school --set N=763 --set I=1 --observe in_bed=I --free beta,gamma --plot fit.png"
    ],
)
def fit(model: Any, data: str, ess: int | None = None, **options: Any) -> Any:
    """Estimate parameters from data, with intervals, Rt and forecasts."""
    if ess is not None:
        options["sample"] = ess
    return km.fit(model, data, **options)


@command(
    MODEL,
    DATA,
    *_OBSERVED,
    *_METHOD,
    *_CHANGES,
    *READING,
    *OUTPUTS,
    option("of", list[str], "NAME", "The compartments whose filtered states to draw.", DRAWING),
    LOG,
    examples=[
        'likelihood sir boarding-school --set N=763,I=1,beta=1.7,gamma=0.45 --observe "in_bed ~ negbin(I, 10)"'
    ],
)
def likelihood(model: Any, data: str, **options: Any) -> Any:
    """Give the likelihood of data at the model's own values."""
    return km.likelihood(model, data, **options)


@command(
    MODEL,
    DATA,
    option("origins", list[str], "FROM:TO", "The dates to forecast from; FROM:TO:4 takes every fourth."),
    option("against", list[str], "FILE", "A hub's file of other forecasts, to score on the same tasks."),
    _BASELINE,
    *_FITTING,
    *_SCORE_PLOTS,
    examples=["backtest respiratory weekly.csv --set N=5e6 --forecast 4 --origins 2024-11-23:2025-05-31"],
)
def backtest(model: Any, data: str, ess: int | None = None, **options: Any) -> Any:
    """Forecast from past dates with what was known then, and score."""
    if ess is not None:
        options["sample"] = ess
    return km.backtest(model, data, **options)


@command(
    argument("forecasts", "A file of quantile forecasts in the hubverse's columns."),
    DATA,
    _BASELINE,
    option("of", str, "COL", "The data's column of what was reported."),
    option("target", str, "NAME", "Score the forecasts of this target only."),
    *READING,
    *OUTPUTS,
    *_SCORE_PLOTS,
    examples=["score forecasts.csv admissions.csv --baseline FluSight-baseline"],
)
def score(forecasts: str, data: str, **options: Any) -> Any:
    """Score a hub's forecasts against what was later reported."""
    return km.score(forecasts, data, **options)
