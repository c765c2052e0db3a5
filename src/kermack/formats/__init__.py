"""Model files: TOML, SBML, and the built-in library."""
