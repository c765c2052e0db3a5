"""Interventions, on models simple enough to work out by hand."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km

TAP = km.Model(compartments={"X": 0, "Y": 0}, parameters={"r": 1}, flows={"fill": "-> X : r"})
BOTH = pytest.mark.parametrize("method", ["ode", "discrete"])


def times(run):
    return [(each.time, each.until) for each in run.interventions]


@BOTH
def test_overlapping_changes_are_each_put_back(method):
    model = TAP.intervene(at=10, until=30, set={"r": "r * 2"}).intervene(
        at=20, duration=20, set={"r": "r + 1"}
    )
    run = km.simulate(model.intervene(at=25, set={"r": "10 * r"}), until=50, every=5, method=method)
    assert run["r"].tolist() == [1, 1, 2, 2, 3, 30, 20, 20, 10, 10, 10]
    assert run.final["X"] == pytest.approx(10 + 20 + 15 + 150 + 200 + 100)
    assert times(run) == [(10, 30), (20, 40), (25, None)]


@BOTH
def test_repeating_by_time(method):
    run = km.simulate(TAP, at="2 until 4 every 10: r=0", until=25, method=method)
    assert times(run) == [(2, 4), (12, 14), (22, 24)]
    assert run.final["X"] == pytest.approx(19)
    assert km.simulate(TAP, at="0 every 1: r=r/2", until=3, method=method).final["X"] == pytest.approx(0.875)


@BOTH
def test_a_condition_fires_once_unless_it_repeats(method):
    once = km.simulate(TAP, when="X >= 3: X -> Y : X", until=10, method=method)
    assert times(once) == [(pytest.approx(3), None)]
    again = km.simulate(TAP, when="X >= 3 repeat: X -> Y : X", until=10, method=method)
    assert [each.time for each in again.interventions] == pytest.approx([3, 6, 9])
    assert again.final == pytest.approx({"X": 1, "Y": 9})
    assert again.peaks["X"].value == pytest.approx(3)


@pytest.mark.parametrize("method", ["ode", "discrete", "exact", "binomial"])
def test_what_is_true_at_the_start_fires_there_and_a_move_is_capped(method):
    model = TAP.set(X=5, r=0).intervene(name="all", when="X > 1", move="X -> Y : 100")
    run = km.simulate(
        model.intervene(name="then", when="Y >= 5", set={"X": 2}), until=3, every=1, method=method
    )
    assert run.to_dict()["interventions"] == [{"name": "all", "time": 0}, {"name": "then", "time": 0}]
    assert run["X"].tolist() == [2] * 4
    assert run["Y"].tolist() == [5] * 4


def test_the_moment_of_a_condition_is_located():
    def sir(t, y):
        return [-1.66 * y[0] * y[1] / 763, 1.66 * y[0] * y[1] / 763 - 0.44 * y[1]]

    school = km.load("sir").set(N=763, I=1, beta=1.66, gamma=0.44)
    peak = km.simulate(school).peaks["I"].value
    for level in (50, peak - 1e-4):
        truth = solve_ivp(
            sir,
            (0, 7),
            [762, 1],
            "DOP853",
            rtol=1e-13,
            atol=0,
            max_step=2e-3,
            events=lambda t, y, x=level: y[1] - x,
        )
        run = km.simulate(school, when=f"I >= {level}: beta=0")
        assert run.interventions[0].time == pytest.approx(truth.t_events[0][0], rel=1e-5)
        assert run.peaks["I"].value == pytest.approx(level, rel=1e-12)
    assert km.simulate(school, when=f"I >= {peak + 1e-4}: beta=0").interventions == []
    assert len(km.simulate(school, when="100 < I < 100.001: beta=0").interventions) == 1


def test_a_count_can_be_the_condition():
    run = km.simulate(TAP.intervene(at=1, move="X -> Y : 1"), when="total(fill) >= 4: r=0", until=9)
    assert run.final == pytest.approx({"X": 3, "Y": 1})


def test_a_scaled_parameter_goes_on_varying_and_a_derived_one_follows():
    run = km.simulate(TAP.set(r="t"), at="2: r=r/2", until=4)
    assert run.final["X"] == pytest.approx(2 + 3)
    run = km.simulate(TAP.declare(k=1).set(r="2 * k"), at="2: k=k^2 + 2", until=4)
    assert run.final["X"] == pytest.approx(4 + 12)


def test_the_time_can_be_a_parameter_and_be_swept():
    model = TAP.declare(day=5).intervene(at="day + 1", set={"r": 0})
    assert km.sweep(model, {"day": [0, 2.5, 20]}, until=10).final["X"] == pytest.approx([1, 3.5, 10])


def test_an_output_at_the_time_of_an_intervention_comes_after_it():
    run = km.simulate(TAP.set(r=0), at="0.3 every 0.3: -> Y : 1", until=2.1, every=0.1)
    np.testing.assert_array_equal(run["Y"], np.arange(22) // 3)


def test_a_change_inside_a_step_is_reported():
    run = km.simulate(TAP, at="2.5: r=0", until=5, method="discrete")
    assert times(run) == [(3, None)]
    assert "time 2.5" in run.warnings[0]


def test_many_firings_are_all_listed_up_to_the_limit():
    assert len(km.simulate(TAP, at="0 every 0.01: X -> Y : X", until=10).interventions) == 1001
    with pytest.raises(km.ComputationError, match="fired 100,000 times"):
        km.simulate(TAP, at="0 every 1e-6: X -> Y : X", until=10)


@pytest.mark.parametrize("action", ["X -> Y : -1", "r=1/Y", "X=-1"])
def test_an_illegal_action_is_named(action):
    with pytest.raises(km.ComputationError, match=r'intervention "at 2" .* at day 2'):
        km.simulate(TAP, at=f"2: {action}")


def test_the_exact_engine_tests_conditions_after_each_event():
    runs = km.simulate(TAP, when="X >= 7: r=0", until=1000, method="exact", runs=2000, seed=1)
    assert set(runs.final["X"]) == {7}
    assert runs.peaks["X"].time.mean() == pytest.approx(7, abs=4 * math.sqrt(7 / 2000))


def test_a_test_of_equality_that_is_never_met_is_explained():
    assert "tests with ==" in km.simulate(TAP, when="t == 3: r=0").warnings[0]
    assert km.simulate(TAP, when="t == 3: r=0", method="discrete").final["X"] == 3


def test_an_off_switch_with_no_gap_is_named():
    with pytest.raises(km.ComputationError, match="Leave a gap"):
        km.simulate("sir", when="I > 0.1 until I < 0.1 repeat: beta=0")
