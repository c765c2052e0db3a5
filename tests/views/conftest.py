import matplotlib.pyplot as plt
import pytest

import kermack as km


@pytest.fixture(autouse=True)
def close_figures():
    plt.close("all")
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def school():
    return km.load("sir").set(N=763, I=1, beta=1.66, gamma=0.44)


@pytest.fixture(scope="session")
def towns():
    return km.Model(
        infected=["I"],
        strata={"age": ["young", "old"], "town": ["north", "south"]},
        compartments={"S": "N - I", "I": 5, "R": 0},
        parameters={"N": {"by": "age", "value": [600, 400]}, "beta": {"by": "town", "value": [0.8, 0.4]}},
        flows={
            "infection": "S -> I : beta * S * I / N",
            "recovery": {"flow": "I -> R : 0.2 * I", "stages": 2},
        },
    )
