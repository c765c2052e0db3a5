"""``analyze``: what a course in epidemic dynamics derives by hand."""

from __future__ import annotations

import html
from typing import TYPE_CHECKING, Any, Unpack

from kermack.analysis.overview.course import followed
from kermack.analysis.overview.explanation import explained, remarks
from kermack.analysis.overview.figures import Figures
from kermack.analysis.threshold import baseline_of
from kermack.base import options
from kermack.base.advice import said
from kermack.base.summary import Section, as_html
from kermack.formats.changes import Changes, prepared
from kermack.formats.loading import ModelLike
from kermack.model.moments import time_given

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = (
    "R0", "R0_formula", "R0_averaged", "R_initial", "period", "infection_free", "growth_rate", "doubling_time",
    "herd_immunity", "herd_immunity_by_host", "efficacy", "coverage", "to_vaccinate",
    "extinction", "extinction_per_case", "final_size", "attack_rate", "attack_rates",
    "R0_routes", "R_people", "R_pulsed", "final_size_by_host", "attack_rate_by_host", "final_state",
)  # fmt: skip


class Analysis(Figures):
    """What ``analyze`` finds. Each attribute is computed when it is first read, and is None where it does not apply."""

    _view = "plots.course:draw_analysis"

    def __reduce__(self) -> tuple[Any, ...]:
        return Analysis, (self._base, self.efficacy, self._run), {"warnings": self.warnings}

    def to_pandas(self) -> pd.DataFrame:
        """The run of ``course``: ``time``, ``R_effective``, the compartments and the flows."""
        return self.course.to_pandas()

    @property
    def notes(self) -> list[str]:
        """Why the figures that are None do not apply, and how to read the others."""
        return [said(text) for text in remarks(self)]

    def _fields(self) -> dict[str, Any]:
        along = self.course._fields() if any(option is not None for option in self._run) else None
        return {key: getattr(self, key) for key in _PLAIN} | {
            "peaks": {name: peak._asdict() for name, peak in self.peaks.items()},
            "equilibria": [each._fields() for each in self.equilibria],
            "orbit": self.orbit and self.orbit._fields(),
            "long_run": [each._asdict() for each in self.long_run],
            "course": along,
            "notes": self.notes,
        }

    def _sections(self) -> list[Section]:
        return explained(self)

    def _repr_html_(self) -> str:
        first, *rest = self._sections()
        name = r"\bar{R}_0" if self.period else "R_0"
        formula = f"<p>$${name} = {html.escape(self.R0_latex)}$$</p>" if self.R0_latex else ""
        return "\n".join([as_html([first]), formula, as_html(rest + self._warning_section())])


def analyze(
    model: ModelLike,
    *,
    period: float | None = None,
    efficacy: float = 1.0,
    until: Any = None,
    every: float | None = None,
    of: str | None = None,
    **changes: Unpack[Changes],
) -> Analysis:
    """R0 and its formula, growth, the herd-immunity threshold, the final size, equilibria and their stability.

    ``period`` is that of the rates, where it cannot be told from the model. ``efficacy`` is the share of the
    vaccinated who become immune. ``until``, ``every`` and ``of`` add a run, as ``course`` makes it. Each part of
    the result is computed when it is first read, so R0 never waits for the formula or the equilibria.
    """
    ready, share = prepared(model, **changes), options.positive(efficacy, "--efficacy", 1.0)
    until = time_given(ready, until, "--until")
    for value, option in ((until, "--until"), (every, "--every")):
        if value is not None:
            options.positive(value, option)
    base = baseline_of(ready, period)
    result = Analysis(base, share, (until, every, None if of is None else followed(base, of)))
    if period is not None and not base.timing.changing:
        result._warn("--period has no effect, because no rate depends on t.")
    return result._announced()
