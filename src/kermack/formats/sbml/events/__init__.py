"""SBML's events as interventions: ``reading`` finds them, ``clashes`` relates them, ``encoding`` writes them."""
