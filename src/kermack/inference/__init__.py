"""Fitting models to data: likelihoods, the optimiser, profiles, sampling and forecasts."""
