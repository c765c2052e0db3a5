"""SBML, in and out: ``reader`` makes a model document of a file, and ``writer`` a file of a model."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from .reader import from_sbml as from_sbml
    from .writer import to_sbml as to_sbml
else:
    __getattr__ = on_demand(__name__)
