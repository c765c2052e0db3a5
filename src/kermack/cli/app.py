"""The commands, assembled into one Typer application."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from difflib import get_close_matches
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

import kermack as km
from kermack.cli import explaining, observing, running, writing
from kermack.cli.common import Command

GROUPS = {
    "Look at a model": (writing.models, writing.show, writing.convert, writing.serve),
    "Run it": (running.simulate, running.sweep, running.compare, running.optimize),
    "Explain it": (
        explaining.analyze,
        explaining.phase,
        explaining.spectrum,
        explaining.bifurcation,
        explaining.sensitivity,
    ),
    "Fit it to data": (
        observing.data,
        observing.fit,
        observing.likelihood,
        observing.backtest,
        observing.score,
    ),
}
COMMANDS = {each.function.__name__: (title, each) for title, group in GROUPS.items() for each in group}

_ABOUT = "Compartmental epidemic models: write the flows once, then simulate, analyse and fit."
_FIRST_STEPS = ("simulate sir --set N=1000 --plot sir.png", "fit --help")


def _switch(option: Any) -> Any:
    """Typer would print the type of a switch beside it."""
    if option is not None:
        option.metavar = " "
    return option


class _Group(TyperGroup):
    def get_help_option(self, ctx: Any) -> Any:
        return _switch(super().get_help_option(ctx))


class _Command(TyperCommand):
    """A command that says how to mend the usual slips in typing it."""

    allow_extra_args = True  # so that they reach parse_args

    def get_help_option(self, ctx: Any) -> Any:
        return _switch(super().get_help_option(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            extra = super().parse_args(ctx, args)
        except Exception as error:  # Typer's versions keep the class of this error in different places
            if type(error).__name__ != "NoSuchOption":
                raise
            flag = str(vars(error)["option_name"])[:40]
            raise km.InputError(f'{self.name} has no option "{flag}"', self._instead_of(flag)) from None
        if extra:
            raise km.InputError(
                f'"{" ".join(extra)[:60]}" belongs to no option',
                "Write NAME=VALUE without spaces, and give each its own option: --set beta=0.5 --set I=1. "
                'Put double quotes round anything with spaces: --at "30: beta=0.1".',
            )
        return extra

    def _instead_of(self, flag: str) -> str:
        flags = [each for parameter in self.params for each in parameter.opts if each.startswith("--")]
        close = get_close_matches(flag.lower().replace("_", "-"), flags, 1, 0.75)
        if close:
            return f'Did you mean "{close[0]}"?'
        listing = f"For the options, run: kermack {self.name} --help"
        if "--set" in flags and flag.startswith("--") and flag[2:].isidentifier():
            return f"If it is a parameter or an initial value, write --set {flag[2:]}=VALUE. {listing}"
        return listing


def application(arguments: list[str]) -> Any:
    """The parser for these arguments. Only the command that they name is built, which saves start-up time."""
    app = typer.Typer(
        cls=_Group, add_completion=False, context_settings={"help_option_names": ["-h", "--help"]}
    )
    app.callback(help=_ABOUT, epilog=_examples(_FIRST_STEPS))(_root)
    for name in [first for first in arguments[:1] if first in COMMANDS] or COMMANDS:
        title, command = COMMANDS[name]
        about = inspect.getdoc(command.function) or ""
        app.command(
            name,
            cls=_Command,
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
        False,
        "--version",
        metavar=" ",
        callback=_print_version,
        is_eager=True,
        help="Show the version and exit.",
    ),
) -> None:
    """The options that come before a command."""
