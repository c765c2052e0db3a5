"""Compartmental epidemic models."""

from kermack.base.errors import ComputationError, InputError, KermackError, KermackWarning

__all__ = ["ComputationError", "InputError", "KermackError", "KermackWarning"]
