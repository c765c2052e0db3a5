"""What must hold of any model, on seeded random ones."""

import re
from functools import cache
from random import Random

import numpy as np
import pytest
from pytest import approx

import kermack as km

SEEDS = range(12)
END = 4000


@cache
def closed(seed):
    """The keys of a closed outbreak, with some of: a latent stage, two courses, a reservoir, leaky or full vaccination."""
    random = Random(seed)
    latent, mild, water, leaky, protected, saturating = (random.random() < 0.5 for _ in range(6))
    numbers = {name: random.uniform(0.15, 0.4) for name in ("sigma", "gamma", "decay", "leak", "share")}
    parameters = numbers | {"N": 10_000.0, "beta": random.uniform(1.2, 2)}
    shares = {"I": 0.001, "R": 0.0}
    shares |= dict.fromkeys(["E"] * latent + ["A"] * mild, 0.0)
    shares |= dict.fromkeys(["V"] * leaky + ["P"] * protected, 0.1)
    shares["S"] = 1 - sum(shares.values())
    force = "beta * (I" + " + A / 2" * mild + " + W" * water + ") / N"
    first = "E" if latent else "I"
    flows = {
        "infection": f"S -> {first} : {force} * " + ("S * 1.5 / (1 + S / N)" if saturating else "S"),
        "recovery": {"flow": "I -> R : gamma * I", "stages": random.choice([1, 2])},
    }
    if latent:
        flows["onset"] = "E -> I : sigma * E"
    if mild:
        flows |= {"easing": "I -> A : share * gamma * I", "clearing": "A -> R : gamma * A"}
    if water:
        flows |= {"shedding": "-> W : share * I", "decaying": "W -> : decay * W"}
    if leaky:
        flows["breakthrough"] = f"V -> {first} : leak * {force} * V"
    compartments = {name: f"{share!r} * N" for name, share in shares.items()} | dict.fromkeys("W" * water, 0)
    infected = [name for name in "EIAW" if name in compartments]
    return {"compartments": compartments, "parameters": parameters, "flows": flows, "infected": infected}


def figures(model):
    result = km.analyze(model)
    return [result.R0, result.herd_immunity, result.attack_rate, result.growth_rate, result.R_initial]


def renamed(keys):
    def respelled(value):
        if isinstance(value, dict):
            return {respelled(key): respelled(value[key]) for key in reversed(value)}
        if isinstance(value, list):
            return [respelled(each) for each in reversed(value)]
        return (
            re.sub(r"\b[SEIRAVPW]\b", lambda name: f"x{ord(name[0])}", value)
            if isinstance(value, str)
            else value
        )

    return km.Model(**respelled(keys))


SPELLINGS = {
    "fractions": lambda keys: km.Model(**keys).set(N=1),
    "renamed and reordered": renamed,
    "an idle flow": lambda keys: (
        km.Model(**keys).declare(w=0).replace(flows=keys["flows"] | {"idle": "R -> S : w * R"})
    ),
    "an empty compartment": lambda keys: km.Model(**keys).replace(
        compartments=keys["compartments"] | {"X": 0}
    ),
    "one stratum": lambda keys: km.Model(**keys, strata={"place": 1}),
    "two equal strata": lambda keys: km.Model(**keys, strata={"place": 2}),
}


@pytest.mark.parametrize("seed", SEEDS)
def test_spellings_that_mean_the_same_give_the_same_figures(seed):
    expected = figures(km.Model(**closed(seed)))
    assert None not in expected
    for name, spell in SPELLINGS.items():
        assert figures(spell(closed(seed))) == approx(expected, rel=1e-5), name


@pytest.mark.parametrize("seed", SEEDS)
def test_all_commands_count_the_same_cases_and_no_more_than_there_are_people(seed):
    model = km.Model(**closed(seed))
    result, run = km.analyze(model), km.simulate(model, until=END)
    plans = km.compare(model, "same: beta=beta", until=END)
    swept = km.sweep(model, {"N": [10_000]}, until=END)
    sizes = [run.final_size, swept.final_size[0], plans.total_infected["same"] - model.compartments["I"]]
    assert sizes == approx([result.final_size] * 3, rel=1e-6)
    left = sum(run.final.get(name, 0) for name in "SVP")
    assert result.final_size == approx(10_000 - 10 - left, rel=1e-6)
    assert [run.peaks["I"].value, plans.peak["same"]] == approx([result.peaks["I"].value] * 2, rel=1e-6)
    assert approx(result.R0) == km.show(model).R0
    chance = km.simulate(model.set(N=1000), until=END, every=END, method="exact", runs=20, seed=seed)
    np.testing.assert_array_equal(chance.final_size, chance.final["R"] - 1)


@pytest.mark.parametrize("seed", SEEDS)
def test_immunising_the_thresholds_share_makes_the_effective_number_one(seed):
    model = km.Model(**closed(seed))
    result = km.analyze(model)
    state, share = result.infection_free, result.herd_immunity
    left = {name: state[name] * (1 - share) for name in "SV" if name in state}
    immune = model.set(left, I=1e-9, R=sum(state[name] - left[name] for name in left))
    assert km.analyze(immune).R_initial == approx(1, rel=1e-6)
