"""The command line: parse, call the function of the same name, present its result."""

from kermack.cli.entry import main

__all__ = ["main"]
