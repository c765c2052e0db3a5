"""``report``: a result as one page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import os
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from kermack.analysis.overview import Description
from kermack.analysis.policy import Comparison
from kermack.base.advice import said, said_in
from kermack.base.errors import InputError, KermackError
from kermack.base.files import PathLike, write_text
from kermack.base.result import Result
from kermack.base.summary import Section
from kermack.base.version import __version__
from kermack.inference.evaluation import Scores
from kermack.inference.fitting import Fit
from kermack.model.model import Model
from kermack.views.canvas import style
from kermack.views.text import columns

_LARGEST_SVG = 1_500_000  # bytes; a busier figure goes in as a bitmap
_KINDS = {"Description": "Model", "Catalogue": "Library"}
_CAPTIONS = {
    "Simulation": "The run over time.",
    "Ensemble": "The runs over time: their median, and the range of the middle 50% and 95%.",
    "Sweep": "The runs of the sweep.",
    "Comparison": "The scenarios against the baseline.",
    "Optimum": "The best plan, beside doing nothing.",
    "Data": "The data, as they were read.",
    "Analysis": "A run, and the effective reproduction number along it.",
    "Phase": "Runs in the phase plane.",
    "Spectrum": "The series, and the amplitude of its cycles.",
    "Bifurcation": "Where the model settles, against the varied parameter.",
    "Sensitivity": "How much each parameter matters.",
    "Likelihood": "The data against what was expected, and each row's part of the log-likelihood.",
    "Fits": "The data and the fitted model in each place.",
    "Scores": "Past forecasts, over what was later reported.",
    "Backtest": "Past forecasts, over what was later reported.",
    "Fit": "The data, and the fitted model.",
}
_CHECKS = {
    "fit": _CAPTIONS["Fit"],
    "residuals": "The residuals. A pattern in them means that the model misses something.",
    "profiles": "The profile likelihoods, from which the intervals come.",
    "Rt": "The effective reproduction number.",
    "scores": "The scores and the coverage, by horizon.",
    "traces": "How the search moved from each start.",
    "pairs": "The joint uncertainty of the estimates.",
}


class _Figure(NamedTuple):
    """An image as a data address. Without one, the caption says why."""

    caption: str
    source: str = ""


def report(
    result: Result, path: PathLike | None = None, *, command: str | None = None, **options: Any
) -> str | None:
    """Write a result to ``path`` as a printable HTML page, or return the page as text.

    It holds the figures, tables and warnings, the model, the seed and the version. ``command`` says how the result
    was made, and is quoted in the page. Other options are those of the result's ``plot``.
    """
    if not isinstance(result, Result):
        raise InputError(f"there is no report of a {type(result).__name__}", "Give the result of a command.")
    if not isinstance(path, str | os.PathLike | None):
        raise InputError(f"the report's path is {path!r:.40}", 'Give a name such as "report.html".')
    if not isinstance(options.get("title"), str | None):
        raise InputError(f"title is {options['title']!r:.40}", "Give it as text.")
    described = isinstance(result, Description)
    model = getattr(result, "model", None)
    first, *sections = result._said_sections()
    figures = [] if described else _figures(result, options)
    if first.rows:
        sections.insert(0, first._replace(title=""))
    if isinstance(result, Comparison):
        sections.append(_differences(result))
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = templates.from_string(Path(__file__).with_suffix(".html").read_text("utf-8")).render(
        kind=_KINDS.get(type(result).__name__, type(result).__name__),
        title=options.get("title") or first.title,
        lead=[] if first.rows or described else first.notes,
        figures=figures,
        sections=[] if described else sections,
        model=_model_part(model, sections[-1:] if described else []) if isinstance(model, Model) else None,
        warnings=said_in(result.warnings),
        command=command,
        seed=getattr(result, "seed", None),
        version=__version__,
        columns=columns,
    )
    if path is None:
        return page.lstrip()
    write_text(path, page.lstrip())
    return None


def _figures(result: Result, options: dict[str, Any]) -> list[_Figure]:
    if not hasattr(result, "_view"):
        return []
    name = type(result).__name__
    caption = _CHECKS.get(str(options.get("kind"))) or _CAPTIONS.get(name, f"{name}.")
    figures = [_figure(result, caption, options, asked=bool(options.keys() - {"title"}))]
    if isinstance(result, Fit):
        solution = result._solution
        uncertainty = (
            ["pairs"]
            if result.posterior
            else ["profiles"] * any(len(p.values) for p in solution.profiles.values())
        )
        uncertainty += ["traces"] * bool(solution.traces)
        kinds = [kind for kind in ("fit", "residuals", *uncertainty) if kind != options.get("kind", "fit")]
        figures += [_figure(result, _CHECKS[kind], {"kind": kind}) for kind in kinds]
    if isinstance(result, Scores) and options.get("kind") != "scores":
        figures.append(_figure(result, _CHECKS["scores"], {"kind": "scores"}))
    return figures


def _figure(result: Result, caption: str, options: dict[str, Any], asked: bool = False) -> _Figure:
    """A figure that cannot be drawn costs the page only that figure, unless its options were ``asked`` for."""
    try:
        with style.headless():
            axes = result.plot(**options)
            kind, content = "svg+xml", style.render(axes, "svg")
            if len(content) > _LARGEST_SVG:
                kind, content = "png", style.render(axes, "png")
    except KermackError as error:
        if asked:
            raise
        return _Figure(f"A figure is left out: {said(error.message)}.")
    return _Figure(caption, f"data:image/{kind};base64,{base64.b64encode(content).decode()}")


def _differences(comparison: Comparison) -> Section:
    """What each scenario's model says that the baseline's, which the page gives in full, does not."""
    base, *others = (Description(comparison[name].model)._statements() for name in comparison)
    rows = []
    for name, own in zip(list(comparison)[1:], others, strict=True):
        changes = [text for key, text in own.items() if base.get(key) != text]
        changes += [f"without {key}" for key in base if key not in own]
        rows.append((name, "; ".join(changes) or "nothing"))
    return Section("What each scenario changes", rows=rows)


def _model_part(model: Model, more: list[Section]) -> dict[str, Any]:
    description = Description(model)
    return {
        "about": description._heading().notes,
        "diagram": _figure(description, "The flows between compartments, with their rates.", {}),
        "equations": description._equations + description._definitions,
        "notes": description.notes,
        "sections": description._tables() + more,
        "text": model.to_toml(),
    }
