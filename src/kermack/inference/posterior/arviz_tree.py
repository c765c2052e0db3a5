"""A posterior in the form that ArviZ reads."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np

from kermack.base.errors import InputError
from kermack.inference.search import Solution

_MOST_SCORES = 50_000_000


def data_tree(solution: Solution) -> Any:
    if not solution.posterior:
        raise InputError("this fit has no posterior", "Fit with sample=True.")
    try:
        xarray = importlib.import_module("xarray")
    except ImportError:
        raise InputError(
            "exporting to ArviZ needs xarray, which is not installed", "Run: pip install arviz"
        ) from None
    (chains, draws, _), values = solution.posterior.points.shape, solution.problem.seen.values
    if chains * draws * len(values) > _MOST_SCORES:
        raise InputError(
            f"the rows' log-likelihoods would be over the limit of {_MOST_SCORES:,} numbers",
            "Give fit.posterior to arviz.from_dict instead.",
        )
    axes, numbered = ("chain", "draw"), {"chain": np.arange(chains), "draw": np.arange(draws)}
    groups = {
        "posterior": xarray.Dataset(
            {name: (axes, v) for name, v in solution.posterior.values.items()}, numbered
        ),
        "observed_data": xarray.Dataset({"observed": ("row", values)}),
    }
    with np.errstate(all="ignore"):
        scores = solution.row_scores()
    if scores is not None:
        groups["log_likelihood"] = xarray.Dataset(
            {"observed": ((*axes, "row"), scores.reshape(chains, draws, -1))}, numbered
        )
    return xarray.DataTree.from_dict(groups)
