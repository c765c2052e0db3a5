"""What a Jupyter notebook shows beside results: models and progress."""
