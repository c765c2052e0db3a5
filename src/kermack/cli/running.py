"""The commands that run a model."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import CHANGES, MODEL, OUTPUTS, RUN, option

VARY = option(
    "vary",
    list[str],
    "NAME=VALUES",
    "A list, beta=0.8,1.5,2, or first:last:count, beta=0.5:4:100 (add :log).",
)


@command(
    MODEL,
    *RUN,
    *CHANGES,
    *OUTPUTS,
    examples=[
        "simulate sir --set N=763 --set I=1 --set beta=1.66 --until 30",
        'simulate seir --until 200 --at "30: beta=beta/2" --plot seir.png',
        "simulate sir --set N=1000 --method exact --runs 1000 --seed 1",
    ],
)
def simulate(model: str, **options: Any) -> Any:
    """Run a model once, or as a stochastic ensemble."""
    return km.simulate(model, **options)


@command(
    MODEL,
    VARY,
    *RUN,
    *CHANGES,
    *OUTPUTS,
    examples=["sweep sir --vary beta=0.3,0.5,1 --vary gamma=0.1,0.2 --out runs.csv"],
)
def sweep(model: str, vary: list[str] | None = None, **options: Any) -> Any:
    """Run a grid of values, with a summary row for each.

    Repeat --vary to cross several names. A run that fails is marked, and the others go on.
    """
    return km.sweep(model, vary, **options)
