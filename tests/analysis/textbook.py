"""Models that are not built in, each with results known in closed form."""

import kermack as km


def written(infected, compartments, parameters, *flows, **more):
    """A model whose flows are numbered, and in which each compartment of ``mortal`` dies at rate mu."""
    flows = [*flows, *(f"{name} -> : mu * {name}" for name in more.pop("mortal", "").split())]
    return km.Model(
        infected=infected.split(),
        compartments=compartments,
        parameters=parameters,
        flows={f"f{i}": flow for i, flow in enumerate(flows)},
        **more,
    )


def ross_macdonald():
    return written(
        "Ih Iv",
        {"Sh": 990, "Ih": 10, "Sv": 3000, "Iv": 0},
        {"a": 0.3, "b": 0.5, "c": 0.4, "r": 0.05, "mu": 0.1, "emergence": 500},
        "Sh -> Ih : a * b * Iv * Sh / H",
        "Ih -> Sh : r * Ih",
        "Sv -> Iv : a * c * Sv * Ih / H",
        "-> Sv : emergence",
        definitions={"H": "Sh + Ih"},
        mortal="Sv Iv",
    )


def two_strains():
    return written(
        "I1 I2",
        {"S": 980, "I1": 10, "I2": 10, "R": 0},
        {"b1": 0.6, "b2": 0.5, "g1": 0.19, "g2": 0.24, "mu": 0.01},
        "S -> I1 : b1 * S * I1 / N",
        "S -> I2 : b2 * S * I2 / N",
        "I1 -> R : g1 * I1",
        "I2 -> R : g2 * I2",
        "-> S : mu * N",
        mortal="S I1 I2 R",
    )


def treatment():
    """Brauer's model, in which the treated are less infectious."""
    return written(
        "I T",
        {"S": 9999, "I": 1, "T": 0, "R": 0},
        {"beta": 0.5, "delta": 0.3, "alpha": 0.2, "tau": 0.1, "eta": 0.25},
        "S -> I : beta * S * (I + delta * T) / N",
        "I -> R : alpha * I",
        "I -> T : tau * I",
        "T -> R : eta * T",
    )


def leaky_vaccine():
    """Kribs-Zaleta and Velasco-Hernandez's SIS model with vaccination, which can bifurcate backwards."""
    return written(
        "I",
        {"S": 0.99, "V": 0, "I": 0.01},
        {"beta": 5, "gamma": 1, "mu": 0.01, "phi": 0.5, "theta": 0.01, "leak": 0.1},
        "S -> I : beta * S * I",
        "V -> I : leak * beta * V * I",
        "I -> S : gamma * I",
        "S -> V : phi * S",
        "V -> S : theta * V",
        "-> S : mu",
        mortal="S V I",
    )


def newborn_vaccine():
    return written(
        "I",
        {"S": 9e5, "I": 100, "R": 0, "D": 0, "C": 0},
        {"beta": 2e-6, "gamma": 0.2, "alpha": 0.01, "mu": 1e-4, "births": 100, "p": 0.6},
        "S -> I + C : beta * S * I",
        "I -> R : gamma * I",
        "I -> D : alpha * I",
        "-> S : (1 - p) * births",
        "-> R : p * births",
        mortal="S I R",
    )


def cholera():
    return written(
        "I W",
        {"S": 9999, "I": 1, "R": 0, "W": 0},
        {"a": 0.5, "K": 1e6, "xi": 100, "decay": 0.33, "gamma": 0.2, "mu": 1e-4, "H": 1e4},
        "S -> I : a * S * W / (K + W)",
        "I -> R : gamma * I",
        "-> W : xi * I",
        "W -> : decay * W",
        "-> S : mu * H",
        mortal="S I R",
    )


def by_age(contacts, people, **more):
    return km.Model(
        infected=["I"],
        strata={"age": [f"a{i}" for i in range(len(people))]},
        compartments={"S": "N - I", "I": "1e-10 * N", "R": 0},
        parameters={
            "N": {"by": "age", "value": people},
            "C": {"by": ["age", "age"], "value": contacts},
            "beta": 0.1,
            "gamma": 0.25,
        },
        flows={"infection": "S -> I : beta * S * (C @ (I / N))", "recovery": "I -> R : gamma * I"},
        **more,
    )
