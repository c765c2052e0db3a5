"""What follows from the flows: R0, final size, equilibria, seasonal cycles, spectra and sensitivity."""
