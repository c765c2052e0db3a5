"""Sums of the rows that share a time, and the warnings that go with them."""

from kermack.tables.shapes.sums.adding import Column, doubts_about_sum, parting, summed
from kermack.tables.shapes.sums.totals import totals_among

__all__ = ["Column", "doubts_about_sum", "parting", "summed", "totals_among"]
