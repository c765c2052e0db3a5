"""Compartmental epidemic models: write the flows once, then simulate, analyse and fit.

The names here are the whole public interface; every submodule is private. Each is loaded when first used.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from kermack.base.errors import ComputationError, InputError, KermackError, KermackWarning
from kermack.base.progress import progress
from kermack.base.version import __version__

if TYPE_CHECKING:
    from kermack.analysis.analyze import analyze
    from kermack.analysis.bifurcation import bifurcation
    from kermack.analysis.calibrate import calibrate
    from kermack.analysis.compare import compare
    from kermack.analysis.course import course
    from kermack.analysis.phase import phase
    from kermack.analysis.sensitivity import sensitivity
    from kermack.analysis.spectrum import spectrum
    from kermack.engines.simulate import simulate
    from kermack.engines.sweep import sweep
    from kermack.formats.convert import convert
    from kermack.formats.loading import load, loads
    from kermack.formats.scenarios import Scenarios
    from kermack.inference.fit import fit
    from kermack.inference.ranking import compare_fits
    from kermack.model.model import Model
    from kermack.tables.read import data
    from kermack.views.catalogue import models
    from kermack.views.colours import colours
    from kermack.views.description import show
    from kermack.views.draw import picture
    from kermack.views.report import report
    from kermack.web.serve import serve

_HOMES = {
    "Model": "model.model",
    "Scenarios": "formats.scenarios",
    "analyze": "analysis.analyze",
    "bifurcation": "analysis.bifurcation",
    "calibrate": "analysis.calibrate",
    "colours": "views.colours",
    "compare": "analysis.compare",
    "compare_fits": "inference.ranking",
    "convert": "formats.convert",
    "course": "analysis.course",
    "data": "tables.read",
    "fit": "inference.fit",
    "load": "formats.loading",
    "loads": "formats.loading",
    "models": "views.catalogue",
    "phase": "analysis.phase",
    "picture": "views.draw",
    "report": "views.report",
    "sensitivity": "analysis.sensitivity",
    "serve": "web.serve",
    "show": "views.description",
    "simulate": "engines.simulate",
    "spectrum": "analysis.spectrum",
    "sweep": "engines.sweep",
}

__all__ = [
    "ComputationError",
    "InputError",
    "KermackError",
    "KermackWarning",
    "Model",
    "Scenarios",
    "__version__",
    "analyze",
    "bifurcation",
    "calibrate",
    "colours",
    "compare",
    "compare_fits",
    "convert",
    "course",
    "data",
    "fit",
    "load",
    "loads",
    "models",
    "phase",
    "picture",
    "progress",
    "report",
    "sensitivity",
    "serve",
    "show",
    "simulate",
    "spectrum",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kermack' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"kermack.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
