"""Plots of fits, likelihoods and forecasts."""
