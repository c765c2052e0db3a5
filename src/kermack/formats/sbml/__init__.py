"""SBML, in and out: ``reader`` makes a model document of a file, and ``writer`` a file of a model."""
