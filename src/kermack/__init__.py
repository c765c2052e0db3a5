"""Compartmental epidemic models: write the flows once, then simulate, analyse and fit.

The names here are the whole public interface; every submodule is private. Each is loaded when first used.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from kermack.base.errors import ComputationError, InputError, KermackError, KermackWarning
from kermack.base.exports import on_demand
from kermack.base.progress import progress
from kermack.base.version import __version__

if TYPE_CHECKING:
    from .analysis.dynamics.bifurcation import bifurcation
    from .analysis.dynamics.phase import phase
    from .analysis.dynamics.spectrum import spectrum
    from .analysis.overview.analyze import analyze
    from .analysis.overview.calibrate import calibrate
    from .analysis.overview.course import course
    from .analysis.overview.show import show
    from .analysis.policy.compare import compare
    from .analysis.policy.optimize import optimize
    from .analysis.policy.sensitivity import sensitivity
    from .engines.results.simulate import simulate
    from .engines.results.sweep import sweep
    from .formats.catalogue import models
    from .formats.convert import convert
    from .formats.loading import load, loads
    from .formats.scenarios import Scenarios
    from .inference.evaluation.backtest import backtest
    from .inference.evaluation.scores import score
    from .inference.fitting.fit import fit
    from .inference.fitting.likelihood import likelihood
    from .inference.fitting.ranking import compare_fits
    from .model.model import Model
    from .tables.shapes.read import data
    from .views.canvas.colours import colours
    from .views.draw import picture
    from .views.report import report
    from .web.serve import serve
else:
    __getattr__ = on_demand(__name__)

__all__ = [
    "ComputationError",
    "InputError",
    "KermackError",
    "KermackWarning",
    "Model",
    "Scenarios",
    "__version__",
    "analyze",
    "backtest",
    "bifurcation",
    "calibrate",
    "colours",
    "compare",
    "compare_fits",
    "convert",
    "course",
    "data",
    "fit",
    "likelihood",
    "load",
    "loads",
    "models",
    "optimize",
    "phase",
    "picture",
    "progress",
    "report",
    "score",
    "sensitivity",
    "serve",
    "show",
    "simulate",
    "spectrum",
    "sweep",
]


def __dir__() -> list[str]:
    return __all__
