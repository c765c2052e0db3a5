"""Expressions and equations as people write them: plain text, LaTeX and MathML."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .odes import (
        Equation as Equation,
        definition as definition,
        differential as differential,
        notation as notation,
    )
    from .signs import respelled as respelled
    from .typesetting import plain as plain
else:
    __getattr__ = on_demand(__name__)
