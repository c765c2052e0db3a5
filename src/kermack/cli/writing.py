"""The commands that list, show and convert models."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import CHANGES, MODEL, OUTPUTS, only


@command(*only(OUTPUTS, "json", "out"), examples=["models"])
def models() -> Any:
    """List the built-in models and data."""
    return km.models()


@command(MODEL, *CHANGES, *OUTPUTS, examples=["show seir-demography", "show seirs --plot diagram.svg"])
def show(model: str, **options: Any) -> Any:
    """Print a model's equations, parameters and R0.

    --plot draws its flow diagram, and --out writes its parameters and initial values.
    """
    return km.show(model, **options)
