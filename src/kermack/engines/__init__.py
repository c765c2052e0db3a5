"""The engines, which run a model, and their results."""
