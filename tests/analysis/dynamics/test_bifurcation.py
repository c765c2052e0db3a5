import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km

MEASLES = (
    km.load("seir-seasonal")
    .replace(time_unit="year")
    .set(beta=1000, sigma=365 / 8, gamma=73, mu=0.02, period=1, S=0.06, E=0.001, I=0.001, R=0.938)
)


@pytest.fixture(scope="module")
def diagram():
    return km.bifurcation(MEASLES, {"amplitude": [0.1, 0.155, 0.157, 0.2, 0.28]})


def at(diagram, value):
    """The attractors at a value; the model's own start leads to the first."""
    return [each for each in diagram.attractors if each.value == value]


def test_the_annual_cycle_coexists_with_a_longer_one(diagram):
    cycles = {each.cycle: each for each in at(diagram, 0.1)}
    assert cycles[1].lyapunov == pytest.approx(np.log(abs(-0.8466 + 0.3017j)), abs=2e-4)
    assert any(length and length > 1 for length in cycles)
    assert sum(each.starts for each in at(diagram, 0.1)) == 5


def test_the_annual_cycle_doubles(diagram):
    assert {1, 2} & {each.cycle for each in at(diagram, 0.155)} == {1}
    assert {1, 2} & {each.cycle for each in at(diagram, 0.157)} == {2}
    own = at(diagram, 0.2)[0]
    assert sorted(own.levels) == pytest.approx([1.1141e-4, 2.5205e-4], abs=5e-9)


def test_strong_seasons_give_chaos_with_deep_troughs(diagram):
    own = at(diagram, 0.28)[0]
    assert own.cycle is None
    assert own.trough < 1e-10
    assert "chaos" in str(diagram)


def test_the_chaotic_exponent_agrees_with_the_variational_equations():
    def slopes(t, y):
        s, e, i = np.exp(y[:3])
        beta = 1000 * (1 + 0.28 * np.cos(2 * np.pi * t))
        a, b, c = beta * i, beta * s * i / e, 365 / 8 * e / i
        u, v, w = y[3:6]
        change = np.array([-0.02 / s * u - a * w, b * (u - v + w), c * (v - w)])
        growth = change @ y[3:6] / (y[3:6] @ y[3:6])
        return [0.02 / s - 0.02 - a, b - 365 / 8 - 0.02, c - 73.02, *(change - growth * y[3:6]), growth]

    start = [*np.log([0.06, 0.001, 0.001]), 0, 0, 1, 0]
    # The span is short enough for both solvers to stay on one orbit. Its first eighth only finds the direction.
    early, late = solve_ivp(slopes, (0, 24), start, "LSODA", t_eval=[3, 24], rtol=1e-10, atol=1e-10).y[-1]
    (found,) = km.bifurcation(MEASLES, "amplitude=0.28", starts=1, skip=0, until=24).attractors
    assert found.lyapunov == pytest.approx((late - early) / 21, abs=0.02)
    assert found.lyapunov > 0.1


def test_seasonal_results_convert_and_plot(diagram):
    assert json.loads(json.dumps(diagram.to_dict(), allow_nan=False))["attractors"][0]["value"] == 0.1
    assert list(diagram.to_pandas()) == ["amplitude", "I", "attractor", "cycle", "lyapunov"]
    above, _ = diagram.plot()
    assert sum(len(line.get_xdata()) for line in above.lines) == len(diagram.to_pandas())


def test_an_infection_that_dies_out_has_the_exponent_of_its_decay():
    model = km.load("sir-seasonal").set(period=10, mu=0.1, gamma=0.2)
    dying, lasting = km.bifurcation(model, "beta=0.27,0.9").attractors
    assert (dying.cycle, dying.levels[0], dying.lyapunov) == (1, 0, pytest.approx(-0.03, rel=1e-3))
    assert (lasting.cycle, lasting.levels[0] > 0.1) == (1, True)


def test_the_infection_free_cycle_is_an_attractor_only_below_the_threshold():
    (found,) = km.bifurcation(MEASLES.set(E=0, I=0), "amplitude=0.02", starts=3).attractors
    assert (found.cycle, found.starts, found.levels[0] > 1e-4) == (1, 2, True)
    assert "unstable" in km.bifurcation(MEASLES.set(E=0, I=0), "amplitude=0.02", starts=1).warnings[0]
    waning = (
        km.load("seirs").set(mu=0, omega=0.001).declare(b=1).set(beta="b * (1 + 0.2 * cos(2 * pi * t / 365))")
    )
    assert km.bifurcation(waning, "b=0.02,2").attractors[0].lyapunov == pytest.approx(-0.001, rel=1e-3)


@pytest.mark.parametrize(("text", "beta"), [("100: S -> R : S / 2", 0.5), ("100: beta=0.8 * beta", 0.4)])
def test_an_intervention_that_happens_once_leaves_its_lasting_effect_only(text, beta):
    (found,) = km.bifurcation("sir-seasonal", "amplitude=0.1", at=text, starts=1).attractors
    (plain,) = km.bifurcation("sir-seasonal", "amplitude=0.1", set={"beta": beta}, starts=1).attractors
    assert (*found.levels, found.lyapunov) == pytest.approx((*plain.levels, plain.lyapunov), rel=1e-3)
    cycles = km.spectrum("sir-seasonal", at=text)
    assert cycles.peaks[0].period == pytest.approx(365, rel=1e-4)


def test_the_period_itself_can_vary():
    tank = km.Model(
        compartments={"X": 1},
        parameters={"T": 1},
        flows={"fill": "-> X : 1 + cos(2 * pi * t / T)", "drain": "X -> : X"},
    )
    for each in km.bifurcation(tank, "T=1,2.5,4").attractors:
        assert each.levels == pytest.approx([1 + 1 / (1 + (2 * np.pi / each.value) ** 2)], rel=1e-5)
        assert each.lyapunov == pytest.approx(-1, rel=1e-3)


def test_a_value_whose_runs_fail_late_is_named():
    flows = {"fill": "-> X : (1 + cos(2 * pi * t)) * (k - C)", "drain": "X -> : X", "count": "-> C : 1"}
    tank = km.Model(compartments={"X": 1, "C": 0}, parameters={"k": 1}, flows=flows)
    found = km.bifurcation(tank, "k=150,1e9", of="X", starts=1, until=200)
    assert [each.value for each in found.attractors] == [1e9]
    assert "k = 150" in found.warnings[0]
    with pytest.raises(km.ComputationError, match="negative rate"):
        km.bifurcation(tank, "k=150", of="X", starts=1)


def test_a_repeating_pulse_is_a_season():
    tank = km.Model(
        compartments={"X": 1, "Y": 0},
        parameters={"p": 0.5},
        flows={"fill": "-> X : 1", "drain": "X -> : X"},
        interventions=[{"at": 0, "every": 2, "move": "X -> Y : p * X"}],
    )
    for each in km.bifurcation(tank, "p=0.2,0.6", of="X").attractors:
        kept = (1 - each.value) * np.exp(-2)
        assert each.levels == pytest.approx([(1 - each.value - kept) / (1 - kept)], rel=1e-5)
        assert each.lyapunov == pytest.approx(np.log(kept) / 2, rel=1e-3)


def test_the_endemic_branch_leaves_at_the_threshold():
    found = km.bifurcation("sir-demography", "beta=-0.1:1:12")
    (point,) = found.points
    assert point == ("transcritical", pytest.approx(0.205, rel=1e-5), 0)
    assert [each[:2] for each in found.branches] == [
        ("disease-free", True),
        ("disease-free", False),
        ("endemic", True),
    ]
    endemic = found.branches[-1]
    assert endemic.levels == pytest.approx(0.005 / 0.205 - 0.005 / endemic.values, abs=1e-7)
    assert found.warnings[0].startswith("1 of 12 values are left out")


def test_a_backward_bifurcation_with_values_on_the_grid():
    model = km.Model(
        compartments={"S": 0.99, "I": 0.01},
        parameters={"beta": 1},
        flows={"infection": "S -> I : beta * S * I * (1 + 3 * I)", "recovery": "I -> S : I"},
        infected=["I"],
    )
    found = km.bifurcation(model, "beta=0.5:1.5:5")
    assert [each.kind for each in found.points] == ["fold", "transcritical"]
    assert [each[1:] for each in found.points] == [
        pytest.approx(p, abs=1e-5) for p in ((0.75, 1 / 3), (1, 0))
    ]
    assert sorted(each.stable for each in found.branches if each.kind == "endemic") == [False, True]
    assert "fold, 0.75" in [text.get_text() for text in found.plot().texts]


def test_the_brusselator_has_its_hopf_bifurcation():
    flows = {"feed": "-> X : 1", "turn": "X -> Y : b * X", "back": "Y -> X : X^2 * Y", "loss": "X -> : X"}
    model = km.Model(compartments={"X": 1, "Y": 1}, parameters={"b": 1}, flows=flows)
    (point,) = km.bifurcation(model, "b=1.3:2.9:4", of="X + Y").points
    assert point == ("Hopf", pytest.approx(2, rel=1e-5), pytest.approx(3, rel=1e-5))


@pytest.mark.parametrize(
    ("model", "vary", "options", "words"),
    [
        ("sir", ["beta=1,2", "gamma=1,2"], {}, "one parameter"),
        ("sir", "bta=1,2", {}, "beta"),
        ("sir", "beta=-2,-1", {}, "beta"),
        ("sir", "beta=1:2:20000", {}, "limit"),
        ("sir", "beta=1,2", {"period": 365}, "nothing in this model changes"),
        ("sir", "gamma=1,2", {"set": "beta=exp(-t)"}, "no period"),
        ("sir-seasonal", "beta=1,2", {"period": 300}, "do not repeat"),
        ("sir-seasonal", "beta=1,2", {"until": 200}, "not numbers of periods"),
        ("sir-seasonal", "beta=1,2", {"skip": 1e12}, "limit"),
        ("sir-seasonal", "amplitude=2,3", {}, "amplitude"),
    ],
)
def test_bad_input(model, vary, options, words):
    with pytest.raises(km.InputError, match=words):
        km.bifurcation(model, vary, **options)


def test_one_strain_takes_over_where_their_numbers_are_equal():
    model = km.Model(
        infected=["A", "B"],
        compartments={"S": 0.98, "A": 0.01, "B": 0.01},
        parameters={"b": 0.5},
        flows={
            "a": "S -> A : 0.3 * S * A",
            "c": "S -> B : b * S * B",
            "d": "A -> S : A / 10",
            "e": "B -> S : B / 10",
        },
    )
    found = km.bifurcation(model, {"b": [0.2, 0.27, 0.34, 0.4]})
    assert [(each.kind, each.value, each.level) for each in found.points] == [
        ("transcritical", pytest.approx(0.3, rel=1e-5), pytest.approx(2 / 3, rel=1e-5))
    ]
