"""When not to trust a fit by the particle filter."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kermack.base.arrays import Floats
from kermack.base.summary import number
from kermack.inference.particles.passes import rounded
from kermack.inference.particles.survey import Survey

_ROUGH = 0.45  # the error of the log-likelihood at an interval's end, which moves that end by a tenth
_RIDGE = 0.9  # a correlation
RIVAL = 3.0  # in the log-likelihood
MOST_STARTS = 100


def about_survey(survey: Survey, ends: Floats, heights: Floats, intervals: bool) -> Iterator[str]:
    space, more = survey.problem.space, f"--particles {rounded(5 * survey.size)}"
    rough = [
        name
        for name, error in survey.errors.items()
        if error > _ROUGH and (name in space.names or name == "R0")
    ]
    if survey.variance > 2 or (rough and intervals and survey.variance > 0.5):
        scatter = (
            f"scatters by {number(math.sqrt(survey.variance), 2)}"
            if survey.variance < math.inf
            else "often finds no particle that fits"
        )
        yield (
            "The Monte Carlo error is too large for the "
            f"interval{'s' * (len(rough) != 1)}{' of ' * bool(rough)}{', '.join(rough)}: with "
            f"{survey.size:,} particles, the filter's log-likelihood {scatter}. Try {more}, "
            "fix a value, or allow the model more noise."
        )
    elif not survey.settled or (rough and intervals):
        yield (
            f"The search had not settled after {len(survey.points):,} passes, so the estimates and "
            f"intervals are rough. Try {more}, or fix a value that you know."
        )
    apart = survey.surface.value(ends) > survey.found.value + 4 * survey.surface.reach
    top = -survey.found.value / 2
    for rival in np.flatnonzero(apart & (heights > top - RIVAL))[:1]:
        values = ", ".join(
            f"{n} = {number(v)}" for n, v in zip(space.names, space.values(ends[rival]), strict=True)
        )
        yield (
            f"The starts disagree: {values} fits nearly as well. Rule one answer "
            "out with --bounds, or fix a value that you know."
        )
    if len(ends) > 2 and (~apart).sum() < 2 and (heights > heights.max() - 2 * RIVAL).sum() < 2:
        yield (
            f"The starts disagree: only one of {len(ends)} came near this fit, so a better one may have "
            f"been missed. Try --starts {min(4 * len(ends), MOST_STARTS)}."
        )
    yield from _ridges(survey)


def _ridges(survey: Survey) -> Iterator[str]:
    """Values that vary widely, and together, among the points that fit well."""
    space, surface = survey.problem.space, survey.surface
    good = surface.cloud[surface.value(surface.cloud) < survey.found.value + 2 * survey.cutoff][
        :, : space.used
    ]
    wide = np.flatnonzero(np.ptp(good, axis=0) > math.log(2)) if len(good) > 10 else np.zeros(0, int)
    if len(wide) < 2:
        return
    tied = wide[(np.abs(np.corrcoef(good[:, wide].T)) > _RIDGE).sum(axis=1) > 1]
    if len(tied) > 1:
        names = [space.names[i] for i in tied]
        yield (
            f"{', '.join(names[:-1])} and {names[-1]} lie on a ridge: "
            "they can change together and fit about as well, so the data "
            "can hardly tell them apart. Fix one of them at a known value, or observe something more."
        )
