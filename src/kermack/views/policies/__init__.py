"""Plots of best plans."""
