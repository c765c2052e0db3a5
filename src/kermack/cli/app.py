"""The commands, assembled into one Typer application."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import typer

import kermack as km
from kermack.cli import explaining, observing, running, writing
from kermack.cli.common import Command

GROUPS = {
    "Look at a model": (writing.models, writing.show, writing.convert, writing.serve),
    "Run it": (running.simulate, running.sweep, running.compare),
    "Explain it": (
        explaining.analyze,
        explaining.phase,
        explaining.spectrum,
        explaining.bifurcation,
        explaining.sensitivity,
    ),
    "Fit it to data": (observing.data, observing.fit),
}
COMMANDS = {each.function.__name__: (title, each) for title, group in GROUPS.items() for each in group}

_ABOUT = "Compartmental epidemic models: write the flows once, then simulate, analyse and fit."
_FIRST_STEPS = ("simulate sir --set N=1000 --plot sir.png", "fit --help")


def application(arguments: list[str]) -> Any:
    """The parser for these arguments. Only the command that they name is built, which saves start-up time."""
    app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
    app.callback(help=_ABOUT, epilog=_examples(_FIRST_STEPS))(_root)
    for name in [first for first in arguments[:1] if first in COMMANDS] or COMMANDS:
        title, command = COMMANDS[name]
        about = inspect.getdoc(command.function) or ""
        app.command(
            name,
            help="\n\n".join(" ".join(paragraph.split()) for paragraph in about.split("\n\n")),
            epilog=_examples(command.examples),
            rich_help_panel=title,
        )(_callback(command, arguments))
    return typer.main.get_command(app)


def run(arguments: list[str]) -> None:
    """Parse the arguments and act on them. Ends by raising SystemExit."""
    application(arguments).main(arguments or ["--help"], prog_name="kermack")


def _examples(lines: Any) -> str:
    return "\n\n".join(["For example:", *(f"kermack {line}" for line in lines)])


def _callback(command: Command, arguments: list[str]) -> Callable[..., None]:
    def callback(**options):  # type: ignore[no-untyped-def]  # Typer reads the signature given below
        raise typer.Exit(command.run(options, arguments))

    callback.__signature__ = inspect.Signature(command.options)  # type: ignore[attr-defined]
    return callback


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"kermack {km.__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
    ),
) -> None:
    """The options that come before a command."""
