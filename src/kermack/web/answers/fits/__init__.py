"""Data: reading them, setting the curve against them, and fitting."""
