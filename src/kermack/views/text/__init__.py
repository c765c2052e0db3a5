"""Summaries as tables of text, and commands as they are typed."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .alignment import columns as columns
    from .shells import command_line as command_line, script as script
    from .terminal import render as render
else:
    __getattr__ = on_demand(__name__)
