from random import Random

from formats.sbml.damage import damaged_sbml
from formats.sbml.test_reading import FEATURES
from fuzz.models import exercise


def test_a_damaged_file_loads_or_is_explained():
    texts = [make().text for name, make in FEATURES.items() if name != "many pieces"]
    randoms = map(Random, range(120))
    loaded = [exercise(random, damaged_sbml(random, random.choice(texts)), ()) for random in randoms]
    assert 10 < sum(loaded) < 110
