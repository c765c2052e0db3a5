"""What every layer shares: errors, files, progress and the form of a result."""
