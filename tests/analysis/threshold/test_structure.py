"""Strata, stages, extinction, calibration and many rows at once."""

import pickle
import sys
import threading

import numpy as np
import pytest
from analysis import textbook
from pytest import approx
from scipy.optimize import brentq

import kermack as km
from kermack.analysis.threshold.immunity import herd_threshold
from kermack.analysis.threshold.reproduction import basic_reproduction
from kermack.analysis.threshold.symbolic import within
from kermack.model.rates.vector_field import Field

CONTACTS, PEOPLE = np.array([[8.0, 2, 0.5], [1, 5, 1], [1, 4, 2]]), np.array([1000.0, 2000, 500])


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def staged(name, stages):
    model = km.load(name)
    return model.replace(flows={**model.flows, "recovery": {"flow": "I -> R : gamma * I", "stages": stages}})


def test_attack_rates_solve_the_final_size_equations():
    result = km.analyze(textbook.by_age(CONTACTS.tolist(), PEOPLE.tolist()))
    shares = np.array(list(result.attack_rates.values()))
    assert approx(0.4 * radius(CONTACTS)) == result.R0
    assert shares.min() > 0.5
    assert shares == approx(1 - np.exp(-0.4 * CONTACTS @ shares))
    assert result.attack_rate == approx(shares @ PEOPLE / 3500)
    chances = np.array(list(result.extinction_per_case.values()))
    assert chances.max() < 0.9
    assert chances == approx(1 / (1 + 0.4 * ((1 - chances) * PEOPLE) @ CONTACTS / PEOPLE))


def test_ageing_sets_the_infection_free_population():
    model = textbook.by_age(
        CONTACTS.tolist(), PEOPLE.tolist(), moves={"ageing": {"along": "age", "rate": 0.01}}
    )
    assert "at the start" in km.analyze(model).warnings[-1]
    deaths = {f"death_{name}": f"{name} -> : 0.01 * {name}" for name in "SIR"}
    result = km.analyze(model.replace(flows={**model.flows, **deaths, "birth": "-> S[a0] : 40"}))
    people = np.array([2000, 1000, 1000])
    assert [result.infection_free[f"S[a{i}]"] for i in range(3)] == approx(people)
    leaving = np.diag([0.27, 0.27, 0.26]) - 0.01 * np.eye(3, k=-1)
    assert approx(radius(0.1 * people[:, None] * CONTACTS / PEOPLE @ np.linalg.inv(leaving))) == result.R0
    assert [(each.kind, each.stable) for each in result.equilibria] == [
        ("disease-free", False),
        ("endemic", True),
    ]


def test_stages():
    result = km.analyze(staged("sir-demography", 3).set(N=1000, I=2))
    assert approx(0.5 / 0.005 * (1 - (0.6 / 0.605) ** 3)) == result.R0
    assert result.R0_formula
    assert result.equilibria[1].state["S"] == approx(1000 / result.R0)
    chance = brentq(lambda q: (1 + 2.5 * (1 - q) / 3) ** -3 - q, 0, 0.9)
    assert km.analyze(staged("sir", 3).set(N=1000, I=2)).extinction == approx(chance**2)


def test_extinction_is_certain_below_the_threshold_and_needs_whole_people():
    assert km.analyze("seir", set="N=100, I=3, beta=0.2").extinction == 1
    assert km.analyze("seir").extinction is None
    assert km.analyze("seir").extinction_per_case == approx({"E": 0.4, "I": 0.4})


def test_a_large_model_gives_its_number_and_says_what_it_skips():
    random = np.random.default_rng(0)
    contacts, travel = random.random((16, 16)), random.random((100, 100)) / 1000 + np.eye(100)
    model = km.load("seir").replace(
        strata={"age": 16, "place": 100},
        parameters={
            "C": {"by": ["age", "age"], "value": contacts.tolist()},
            "M": {"by": ["place", "place"], "value": travel.tolist()},
            "N": 1000,
            "beta": 0.05,
            "sigma": 0.3,
            "gamma": 0.2,
        },
        flows={**km.load("seir").flows, "infection": "S -> E : beta * S * (M @ (C @ (I / N)))"},
    )
    result, number = km.analyze(model), 0.25 * radius(contacts) * radius(travel)
    assert (result.R0, result.R_initial) == approx((number, 0.99 * number))
    assert (1 + result.growth_rate / 0.3) * (1 + result.growth_rate / 0.2) == approx(number)
    assert (result.equilibria, result.extinction) == ([], None)
    assert sum("skipped" in text for text in result.warnings) == 2


def test_many_rows():
    model, rows = textbook.leaky_vaccine(), np.random.default_rng(1).uniform(0.01, 3, (500, 3))
    beta, phi, mu = rows.T
    truth = beta / (1 + mu) * (mu + 0.01 + 0.1 * phi) / (mu + 0.01 + phi)
    assert basic_reproduction(model, ["beta", "phi", "mu"], rows) == approx(truth, rel=1e-10)
    assert herd_threshold(model, ["beta", "phi", "mu"], rows) == approx(np.maximum(1 - 1 / truth, 0))
    found = basic_reproduction(
        km.load("sir"), ["gamma", "I"], [[0.1, 0], [-1, 0], [0, 0], [np.nan, 0], [1, 2]]
    )
    assert found == approx([5, *[np.nan] * 4], nan_ok=True)


def test_the_jacobian_matches_differences():
    model = textbook.cholera()
    field, state = Field(model._system, model._inputs), np.array([[5e3], [40], [3e3], [2e5]])
    differences = (field.slope(state + np.eye(4)) - field.slope(state - np.eye(4))) / 2
    assert field.jacobian(state)[0] == approx(differences, rel=1e-7)


@pytest.mark.parametrize(
    ("model", "by"),
    [
        (km.load("sir"), "beta"),
        (km.load("sir").set(beta=0), "beta"),
        (km.load("seir-demography"), "gamma"),
        (km.load("seir-mortality"), "rho"),
        (km.load("seir-seasonal"), "beta"),
        (km.load("sir").set(beta="3 * gamma"), "beta"),
        (km.load("sir").set(beta={"times": [0, 9], "values": [1, 2]}), "beta"),
        (textbook.ross_macdonald(), "b"),
        (textbook.by_age(CONTACTS.tolist(), PEOPLE.tolist()), "C"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_calibrate(model, by):
    changed = km.calibrate(model, R0=1.7, by=by)
    assert approx(1.7, rel=1e-8) == km.analyze(changed).R0
    assert all(
        np.array_equal(value, changed.parameters[name])
        for name, value in model.parameters.items()
        if name != by
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: km.calibrate("sir", R0=2, by="bta"), "Did you mean"),
        (lambda: km.calibrate("sir", R0=2, by="N"), "does not depend"),
        (lambda: km.calibrate("sir-mortality", R0=9, by="rho"), "no value"),
        (lambda: km.calibrate("sir", R0="2"), "not a number"),
        (lambda: km.analyze("sir", efficacy=90), "up to 1"),
        (lambda: km.analyze("sir", period=-1), "above 0"),
        (lambda: km.analyze("sir", until=float("nan")), "above 0"),
        (lambda: km.analyze("sir", of="J"), "not declared"),
        (lambda: km.course("sir", of="new(infection)"), "Name the flow"),
        (lambda: km.course("sir", of=3), "Give a compartment"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(km.InputError, match=message):
        call()


def test_the_time_limit_stops_the_work_in_any_thread():
    def endless():
        while True:
            try:
                (lambda: None)()
            except Exception:
                continue

    answers = []
    thread = threading.Thread(
        target=lambda: answers.extend([within(0.01, endless), sys.getprofile()]), daemon=True
    )
    thread.start()
    thread.join(60)
    assert answers == [None, None]
    assert within(60, lambda: 3) == 3


def test_small_shares_of_the_population_leave_no_decimals_in_the_formula():
    start = {"S": "0.06 * N", "I": "1e-4 * N", "R": "N - S - I"}
    assert km.analyze("sir-demography", set=start).R0_formula == "beta/(gamma + mu)"


@pytest.mark.parametrize("beta", [0.15, 0.21])
def test_stages_alone_make_no_waves(beta):
    flows = {"catch": "S -> I : beta * S * I", "mend": {"flow": "I -> S : 0.2 * I", "stages": 4}}
    model = km.Model(
        infected=["I"], compartments={"S": 0.99, "I": 0.01}, parameters={"beta": beta}, flows=flows
    )
    equilibria = km.analyze(model).equilibria
    assert [each.period for each in equilibria] == [None] * len(equilibria)
    rest = equilibria[-1]
    assert rest.verdict == "stable node"
    assert rest.eigenvalues.imag.any()
    run = km.simulate(model, until=12 * rest.damping_time, every=rest.damping_time, rtol=1e-11)
    gaps = run["I"] - rest.state["I"]
    assert gaps[-2] / gaps[-1] == pytest.approx(2.71828, rel=1e-3)


@pytest.mark.parametrize("command", [km.analyze, km.course, km.show])
def test_results_can_be_pickled_after_use(command):
    result = command("sir-demography")
    fields = result.to_dict()
    assert pickle.loads(pickle.dumps(result)).to_dict() == fields


def test_a_course_lists_its_series_as_a_run_does():
    assert list(km.course("sir")) == list(km.simulate("sir"))
    assert "I" in km.course("sir")
