import json

import numpy as np
import pytest
from analysis.textbook import ross_macdonald

import kermack as km

OPEN = km.load("sir-demography").set(beta=0.5, gamma=0.1, mu=0.005)


def test_closed_runs_keep_the_first_integral_and_the_population():
    found = km.phase("sir", set={"N": 1000})
    assert found.of == ("S", "I")
    assert len({(path.x[0], path.y[0]) for path in found.trajectories}) == 9
    assert (found.trajectories[0].x[0], found.trajectories[0].y[0]) == (990, 10)
    for path in found.trajectories:
        assert np.ptp(path.x + path.y - 400 * np.log(path.x)) < 1e-3
        assert (path.x + path.y).max() < 1000 + 1e-6
    assert (found.field.x + found.field.y).max() < 1000 + 1e-6


def test_field_nullclines_and_equilibria_match_the_equations():
    found = km.phase(OPEN)
    s, i, ds, di = found.field
    assert ds == pytest.approx(0.005 * (1 - s) - 0.5 * s * i)
    assert di == pytest.approx((0.5 * s - 0.105) * i)
    ((s, i),) = found.nullclines["S"]
    assert i == pytest.approx(0.01 * (1 - s) / s, rel=0.01, abs=1e-4)
    upright, axis = found.nullclines["I"]
    assert upright[0] == pytest.approx(0.21)
    assert not axis[1].any()
    free, endemic = found.equilibria
    assert free[:4] == (1, 0, "disease-free", "saddle")
    assert endemic[:2] == pytest.approx((0.21, 0.037619), abs=1e-6)
    assert endemic.stability == "stable"
    assert (found.trajectories[0].x[-1], found.trajectories[0].y[-1]) == pytest.approx(endemic[:2], abs=0.01)
    json.dumps(found.to_dict(), allow_nan=False)
    assert list(found.to_pandas()) == ["start", "time", "S", "I"]


def test_conservation_makes_any_pair_of_three_planar():
    s, r, _, dr = km.phase(OPEN, of="S,R").field
    assert dr == pytest.approx(0.1 * (1 - s - r) - 0.005 * r)


@pytest.mark.parametrize(
    ("model", "of"),
    [
        ("seir", None),
        ("sir-seasonal", None),
        (OPEN.set(rho=0.5), ["S", "R"]),
        (OPEN.replace(flows={**OPEN.flows, "recovery": {"flow": "I -> R : gamma * I", "stages": 3}}), None),
        (OPEN.replace(strata={"age": ["young", "old"]}), None),
    ],
)
def test_no_field_is_drawn_where_the_plane_does_not_settle_it(model, of):
    found = km.phase(model, of=of, starts=3)
    assert (found.planar, found.field, found.nullclines) == (False, None, {})
    assert len(found.trajectories) == 3
    assert "no nullclines, because" in str(found)


def test_one_stratum_can_be_an_axis():
    model = OPEN.replace(strata={"age": ["young", "old"]}).set({"I[old]": 0.2})
    path = km.phase(model, of="I[young],I[old]", starts=1, until=5).trajectories[0]
    run = km.simulate(model, until=5)
    assert (path.x[-1], path.y[-1]) == pytest.approx((run.final["I[young]"], run.final["I[old]"]))


def test_a_model_on_a_line_starts_on_it():
    for path in km.phase("sis").trajectories:
        assert path.x + path.y == pytest.approx(1)


def test_a_model_with_no_infection_and_given_starts():
    flows = {"birth": "-> X : X", "meal": "X -> Y : X * Y", "death": "Y -> : Y"}
    found = km.phase(
        km.Model(compartments={"X": 2, "Y": 1}, flows=flows), starts=["X=3", {"Y": 0.5}], until=20
    )
    assert [(path.x[0], path.y[0]) for path in found.trajectories] == [(3, 1), (2, 0.5)]
    assert {(round(p.x, 9), round(p.y, 9), p.stability) for p in found.equilibria} == {
        (0, 0, "saddle"),
        (1, 1, "neutral"),
    }
    labels = [text.get_text() for text in found.plot().get_legend().get_texts()]
    assert {"dX/dt = 0", "dY/dt = 0", "neutral"} <= set(labels)


def test_a_model_at_rest_still_has_a_picture():
    found = km.phase("sir", set="I=0")
    assert max(path.y.max() for path in found.trajectories) > 0.1
    assert km.picture(found).startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"of": "S,J"}, "not a compartment"),
        ({"of": "S,I,R"}, "two compartments"),
        ({"of": "I,I"}, "the same people"),
        ({"of": 3}, "--of"),
        ({"starts": 0}, "--starts"),
        ({"starts": 10**9}, "--starts"),
        ({"starts": [1, 2]}, "--starts"),
        ({"starts": ["beta=2"]}, "a parameter"),
        ({"until": -1}, "--until"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(km.InputError, match=words):
        km.phase("sir", **options)


def test_with_people_and_mosquitoes_the_defaults_are_the_textbook_ones():
    model = ross_macdonald()
    assert km.phase(model, starts=1).of == ("Ih", "Iv")
    assert km.sensitivity(model, vary="a", samples=16, seed=1).of == "Ih"
