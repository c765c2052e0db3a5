"""``compare_fits``: a table of fits to the same data, by AIC."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kermack.base.errors import InputError
from kermack.base.result import Result
from kermack.base.summary import Cell, Section, number
from kermack.inference.fitting.solving import Fit

if TYPE_CHECKING:
    import pandas as pd


class Rank(NamedTuple):
    """``weight`` is Akaike's: the relative likelihood of this fit among those compared (Burnham and Anderson 2002)."""

    name: str
    noise: str
    n_parameters: int
    log_likelihood: float
    aic: float
    delta_aic: float
    weight: float


class Ranking(Result):
    """``fits`` has a row for each, the best first."""

    _view = "fits.fit:draw_ranking"

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        excess = np.array([each.aic for each in fits.values()])
        excess -= excess.min()
        weights = np.exp(-excess / 2) / np.exp(-excess / 2).sum()
        rows = [
            Rank(
                name,
                each.noise,
                each._solution.count,
                each.log_likelihood,
                each.aic,
                float(delta),
                float(weight),
            )
            for (name, each), delta, weight in zip(fits.items(), excess, weights, strict=True)
        ]
        self.fits = sorted(rows, key=lambda row: row.aic)
        self.warnings = []
        if (
            len(
                {
                    sum(len(s.time) for s in each._problem.seen.series if s.law.counts)
                    for each in fits.values()
                }
            )
            > 1
        ):
            self.warnings.append(
                "Normal noise gives a density and count noise a probability, so their AICs compare only roughly, "
                "and not at all where counts are small."
            )
        if any(each._problem.penalty for each in fits.values()):
            self.warnings.append(
                "A fit with priors is at the posterior's mode, not at its greatest likelihood, so its AIC is too high."
            )

    def to_pandas(self) -> pd.DataFrame:
        """A row for each fit."""
        import pandas as pd

        return pd.DataFrame(self.fits)

    def _fields(self) -> dict[str, Any]:
        return {"fits": [row._asdict() for row in self.fits]}

    def _sections(self) -> list[Section]:
        header = ["fit", "noise", "parameters", "log-likelihood", "AIC", "above the best", "weight"]
        rows: list[list[Cell]] = [
            [*row[:3], number(row.log_likelihood, 6), number(row.aic, 6), row.delta_aic, f"{row.weight:.3f}"]
            for row in self.fits
        ]
        return [Section("Fits by AIC", header, rows)]


def compare_fits(fits: Mapping[str, Fit] | Sequence[Fit]) -> Ranking:
    """Rank fits to the same observations by AIC. Give a list, or a dict to name them."""
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, list | tuple) or not given or not all(isinstance(each, Fit) for each in given):
        raise InputError(
            "compare_fits takes a list or a dict of fits", 'Write compare_fits({"SIR": one, "SEIR": two}).'
        )
    names = (
        [str(name) for name in fits] if isinstance(fits, Mapping) else [f._problem.model.name for f in given]
    )
    names = [name if names.count(name) == 1 else f"{name} ({place + 1})" for place, name in enumerate(names)]
    values = [np.sort(each._problem.seen.values) for each in given]
    for name, own in zip(names, values, strict=True):
        if not np.array_equal(own, values[0]):
            raise InputError(
                f'"{name}" and "{names[0]}" were fitted to different observations, so their AICs do not compare',
                "Fit the same columns and rows, with the same difference, negative and holdout.",
            )
    return Ranking(dict(zip(names, given, strict=True)))._announced()
