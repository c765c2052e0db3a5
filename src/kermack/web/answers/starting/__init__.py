"""Where a scenario comes from: a file, a lesson, or the scenario of another model."""
