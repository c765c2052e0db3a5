"""Stiff runs against SciPy's Radau."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km
from kermack.engines.running import runner

FAST = km.Model(
    compartments={"A": 1, "B": 0, "C": 0},
    flows={"slow": "A -> B : 0.04 * A", "back": "B -> A : 1e4 * B * C", "fast": "B -> C : 3e7 * B^2"},
)


def robertson(_, y):
    slow, back, fast = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [back - slow, slow - back - fast, fast]


@pytest.fixture(params=["implicit", "stiff"])
def solver(request, monkeypatch):
    """The compiled method, and then LSODA, which large models get."""
    monkeypatch.setattr(FAST._system, "_memo", {})
    if request.param == "stiff":
        monkeypatch.setattr(runner, "_IMPLICIT_VALUES", 0)
    return request.param


def test_a_stiff_model_is_handed_over(solver):
    run = km.simulate(FAST, until=1e5, every=1e4)
    truth = solve_ivp(robertson, (0, 1e5), [1, 0, 0], "Radau", run.time, rtol=1e-10, atol=1e-18)
    assert list(run._batch.notes) == [solver]
    np.testing.assert_allclose([run[name] for name in "ABC"], truth.y, rtol=1e-6)
    early = solve_ivp(
        robertson, (0, 1), [1, 0, 0], "Radau", rtol=1e-11, atol=1e-18, events=lambda t, y: robertson(t, y)[1]
    )
    assert run.peaks["B"].value == pytest.approx(early.y_events[0][0, 1], rel=1e-6)
    assert run.totals["fast"] - run.totals["slow"] + run.totals["back"] == pytest.approx(
        -run.final["B"], abs=1e-6
    )


def test_interventions_work_in_a_stiff_run(solver):
    model = FAST.intervene(when="C >= 0.9", move="C -> : 0.1").intervene(at=5e4, move="-> A : 1")
    run = km.simulate(model, until=1e5, every=1e4)
    event = solve_ivp(
        robertson, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-10, atol=1e-18, events=lambda t, y: y[2] - 0.9
    )
    assert [each.time for each in run.interventions] == [pytest.approx(event.t_events[0][0], rel=1e-5), 5e4]
    np.testing.assert_allclose(run["A + B + C"], [1, 1, 0.9, 0.9, 0.9, *[1.9] * 6], rtol=1e-7)


CONTACTS = np.array([[2, 0.5], [0.5, 1]])
BRIEF = km.Model(
    start="2021-01-01",
    strata={"age": 2},
    compartments={"S": 995, "E": 0, "I": 5, "R": 0},
    parameters={"beta": 0.3, "sigma": 1e6, "C": {"by": ["age", "age"], "value": CONTACTS}},
    flows={
        "infection": "S -> E : beta * (1 + 0.5 * cos(t / 3)) * S * (C @ I) / 1000",
        "onset": "E -> I : sigma * E",
        "recovery": "I -> R : 0.2 * I",
    },
).intervene(at="2021-01-11", set={"beta": "beta / 2"})


def brief(sigma):
    def slope(t, y, beta):
        S, E, I = y.reshape(3, 2)
        infection = beta * (1 + 0.5 * np.cos(t / 3)) * S * (CONTACTS @ I) / 1000
        return np.concatenate([-infection, infection - sigma * E, sigma * E - 0.2 * I])

    state = np.repeat([995.0, 0, 5], 2)
    for span, beta in (((0, 10), 0.3), ((10, 40), 0.15)):
        state = solve_ivp(slope, span, state, "Radau", args=(beta,), rtol=1e-10, atol=1e-14).y[:, -1]
    return state[4:].sum()


def test_a_sweep_with_strata_seasons_and_a_date_mixes_stiff_runs_with_others():
    rates = [0.5, 1e5, 1e6, 1e7, 1e9]
    swept = km.sweep(BRIEF, {"sigma": rates}, until=40)
    np.testing.assert_allclose(swept.final["I"], [brief(sigma) for sigma in rates], rtol=1e-6)


def test_a_stiff_run_has_the_same_bits_alone_and_in_lanes():
    rates = np.geomspace(1e6, 1e8, 5)[:, None]
    alone, together = (
        runner.Runner(BRIEF, [20, 40], vary=["sigma"], wide=wide).run(rates) for wide in (False, True)
    )
    assert list(alone.notes) == list(together.notes) == ["implicit"]
    np.testing.assert_array_equal(alone.final, together.final)
