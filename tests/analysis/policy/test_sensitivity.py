import json

import numpy as np
import pytest
from scipy.optimize import brentq

import kermack as km


def test_elasticities_match_the_closed_forms():
    found = km.sensitivity("sir", set={"beta": 0.4, "gamma": 0.2, "I": 1e-9}, samples=16, seed=1)
    size, peak = brentq(lambda z: z - 1 + np.exp(-2 * z), 0.1, 1), 1 - (1 + np.log(2)) / 2
    assert found.outcomes == pytest.approx({"R0": 2, "peak": peak, "final_size": size}, rel=1e-6)
    slopes = {"R0": 1, "peak": np.log(2) / 2 / peak, "final_size": 2 * (1 - size) / (1 - 2 * (1 - size))}
    for outcome, slope in slopes.items():
        assert found.elasticities[outcome] == pytest.approx({"beta": slope, "gamma": -slope}, rel=1e-5)


def test_sobol_indices_of_a_product():
    found = km.sensitivity("sir-contacts", ["contacts=1:9", "duration=3:5", "I"], samples=4096, seed=3)
    a, b = 8**2 / 12 / 5**2, 2**2 / 12 / 4**2  # the squared coefficients of variation
    whole = a + b + a * b
    for name, own in (("contacts", a), ("duration", b), ("I", 0)):
        for index, truth in ((found.first_order, own), (found.total_order, own and own + a * b)):
            value, low, high = index["R0"][name]
            assert value == pytest.approx(truth / whole, abs=0.003)
            assert low <= truth / whole <= high


def test_a_seed_repeats_and_leaves_global_state_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first = km.sensitivity("sir", samples=50)
    assert first.samples == 64
    assert km.sensitivity("sir", samples=64, seed=first.seed, threads=1).to_dict() == first.to_dict()
    assert km.sensitivity("sir", samples=64, seed=first.seed + 1).first_order != first.first_order
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    json.dumps(first.to_dict(), allow_nan=False)
    assert len(first.to_pandas()) == 6
    assert first.plot().shape == (2, 3)


def test_one_parameter_has_all_the_variance():
    found = km.sensitivity("seir", "sigma", samples=256, seed=1)
    assert found.total_order["peak"]["sigma"].value == pytest.approx(1, abs=0.05)
    assert found.to_dict()["total_order"]["R0"]["sigma"]["value"] is None
    assert "R0 does not change" in found.warnings[0]


def test_a_value_at_its_limit_and_an_outbreak_that_never_ends():
    found = km.sensitivity("sir-demography", ["rho", "mu"], set={"rho": 1}, of="S", samples=16, seed=1)
    assert found.ranges["rho"] == (0.8, 1)
    assert found.elasticities["R0"] == pytest.approx({"rho": 0, "mu": -0.005 / 0.205}, abs=1e-6)
    assert "Infections by day" in str(found)
    assert "Final size" not in str(found)


def test_values_by_stratum_are_scaled_together():
    model = km.Model(
        strata={"age": ["young", "old"]},
        compartments={"S": 1000, "I": 1, "R": 0},
        parameters={
            "C": {"by": ["age", "age"], "value": [[0.9, 0.2], [0.2, 0.3]]},
            "gamma": 0.25,
            "gamma[old]": 0.1,
        },
        flows={"infection": "S -> I : S * (C @ (I / 1001))", "recovery": "I -> R : gamma * I"},
        infected=["I"],
    )
    found = km.sensitivity(model, samples=16, seed=1)
    assert found.outcomes["R0"] == pytest.approx(np.linalg.eigvals([[3.6, 2], [0.8, 3]]).max())
    assert found.elasticities["R0"] == pytest.approx({"C": 1, "gamma": -1}, abs=1e-6)
    parts = km.sensitivity(model, "gamma[young], gamma[old]", samples=16, seed=1).elasticities["R0"]
    assert sum(parts.values()) == pytest.approx(-1, abs=1e-6)


def test_without_infected_compartments_it_gives_the_peak():
    found = km.sensitivity(km.load("sir").replace(infected=None), samples=16, seed=1)
    assert list(found.outcomes) == ["peak"]
    assert "infected" in found.warnings[0]
    assert km.picture(found).startswith(b"\x89PNG")


def test_failed_runs_give_no_index():
    found = km.sensitivity("sir", {"R": (0, 2)}, samples=16, seed=1)
    assert np.isnan(found.total_order["peak"]["R"].value)
    assert any("runs failed" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        ("bta", {}, "beta"),
        ("beta=1", {}, "range"),
        ("beta=a:b", {}, "two ends"),
        ("beta=-1:1", {}, "limits"),
        ("R", {}, "Give a range"),
        (7, {}, "--vary"),
        (None, {"of": "S + I"}, "not a compartment"),
        (None, {"samples": 1_000_000}, "limit"),
        (None, {"spread": 20}, "--spread"),
        (None, {"seed": -1}, "--seed"),
    ],
)
def test_bad_input(vary, options, words):
    with pytest.raises(km.InputError, match=words):
        km.sensitivity("sir", vary, **options)
