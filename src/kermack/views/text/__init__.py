"""Summaries as tables of text."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .alignment import columns as columns
    from .terminal import render as render
else:
    __getattr__ = on_demand(__name__)
