from random import Random

import pytest
from fuzz.models import exercise, with_edits, with_expressions

METHODS = ("ode", "discrete", "exact", "binomial")


@pytest.mark.parametrize("generate", [with_expressions, with_edits])
def test_a_random_model_loads_or_is_explained(generate):
    loaded = [exercise(random, generate(random), ()) for random in map(Random, range(300))]
    assert 20 < sum(loaded) < 280


@pytest.mark.parametrize("method", METHODS)
def test_a_random_model_runs_or_is_explained(method):
    assert sum(exercise(random, with_expressions(random), [method]) for random in map(Random, range(5))) > 1
