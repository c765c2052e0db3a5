"""The commands that list, show, convert and explore models."""

from __future__ import annotations

from typing import Any

import kermack as km
from kermack.cli.common import command
from kermack.cli.options import CHANGES, MODEL, OUTPUTS, argument, negation, only, option


@command(*only(OUTPUTS, "json", "out"), examples=["models"])
def models() -> Any:
    """List the built-in models and data."""
    return km.models()


@command(MODEL, *CHANGES, *OUTPUTS, examples=["show seir-demography", "show seirs --plot diagram.svg"])
def show(model: Any, **options: Any) -> Any:
    """Print a model's equations, parameters and R0.

    --plot draws its flow diagram, and --out writes its parameters and initial values.
    """
    return km.show(model, **options)


@command(
    MODEL,
    argument("output", "The file to write: .toml for a model file, .xml or .sbml for SBML."),
    *CHANGES,
    examples=["convert seir mine.toml --set N=1000", "convert mine.toml mine.xml"],
)
def convert(model: Any, output: str, **options: Any) -> None:
    """Write a model as TOML or as SBML.

    Converting a built-in model gives a file to start your own from.
    """
    km.convert(model, output, **options)


@command(
    argument("model", "The model to start with; sir by default.", required=False),
    option("port", int, "N", "The port to listen on; 0 takes any that is free."),
    option(
        "host",
        str,
        "ADDRESS",
        "Serve a class: an address of this computer, or 0.0.0.0. The link has a token.",
    ),
    negation("browser", "Only print the address."),
    *CHANGES,
    examples=["serve seir --set N=10000"],
)
def serve(model: Any = None, **options: Any) -> None:
    """Explore models in the browser, until Ctrl-C."""
    km.serve(model, **options)
