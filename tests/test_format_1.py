"""Files of format 1 open whole, and mean what they meant. The samples in format-1/ are never edited."""

import json
import math
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import kermack as km

FOLDER = Path(__file__).with_name("format-1")
FINAL = {
    "S": 2138.95448,
    "E": 32.4472218,
    "I": 74.3958238,
    "R": 3892.00142,
    "W": 354.498596,
    "A": 6.65898831,
    "B": 22.6705058,
}
CLOSURES = [4.23016687, 17.2313545]


def written_out():
    """model.toml for SciPy alone, to week 24: the final sums, and when the closure began. Axes are age, region."""
    people, contacts = np.array([[1000.0], [2000.0]]), np.array([[8, 4], [2, 7]])
    travel = np.array([[0, 0.02], [0.01, 0]])
    pairs = 2 * math.log(2) + math.sin(1) ** 2 + math.tanh(1) ** 2 + 3

    def slope(t, flat, middle, closed):
        S, E, I1, I2, R, _, A, B, infections = state = flat.reshape(9, 2, 2)
        beta = np.interp(t, [2, 6, 12], [1, 0.8, 1.1]) * (1 + 0.1 * math.cos(2 * math.pi * t / 52))
        beta *= (0.1 if closed else 0.2) / (4 if 9 < middle < 10 else 1)
        gamma = np.array([[0.7], [1.4 if 5 < middle < 7 else 0.7]])
        mu = np.interp(t, [0, 20], [0.001, 0.002])
        infection = beta * np.array([[1], [0.8]]) * (contacts @ ((I1 + I2) / people)) * S
        symptoms, pairing = (2 if middle < 6 else 1.5) * E, 0.001 * pairs * A * (A - 1)
        change = np.array(
            [
                np.array([[mu * 3000], [0]]) - infection,
                infection - symptoms,
                symptoms - 2 * gamma * I1,
                2 * gamma * (I1 - I2),
                2 * gamma * I2 - mu * R,
                pairing + 0.001 * (symptoms - infections) - B.sum() / 100,
                -2 * pairing,
                pairing + np.array([[-0.1], [0.1]]) * B[0],
                infection,
            ]
        )
        change[:8] += np.array([[-1], [1]]) * state[:8, :1] / 1040
        for moving in (0, 2, 3):
            change[moving] += state[moving] @ travel - state[moving] * travel.sum(axis=1)
        return change.ravel()

    def switch(t, flat, middle, closed):
        return flat[8:16].sum() - (100 if closed else 300)

    switch.terminal = True
    state = np.zeros((9, 2, 2))
    state[1], state[2], state[4], state[5], state[6] = [4, 0], [[1, 1], [1, 6]], [[20], [100]], 50, 10
    state[0] = people - state[1:5].sum(axis=0)
    t, closed, closures = 0, False, []
    for end in (2, 4, 5, 6, 7, 9, 10, 12, 20, 24):
        while t < end:
            options = {"args": ((t + end) / 2, closed), "events": switch, "rtol": 1e-11, "atol": 1e-11}
            piece = solve_ivp(slope, (t, end), state.ravel(), "DOP853", **options)
            t, state = piece.t[-1], piece.y[:, -1].reshape(9, 2, 2)
            if piece.status == 1:
                closed = not closed
                closures += [float(t)] * closed
        if end in (4, 12, 20):
            vaccinated, paired = 0.1 * state[0, 1], np.minimum(1, state[6])
            state[0, 1] -= vaccinated
            state[4, 1] += vaccinated
            state[6] -= paired
            state[7] += paired
        if end == 5:
            state[5] = 100
    S, E, I1, I2, R, W, A, B, _ = state.sum(axis=(1, 2)).tolist()
    return {"S": S, "E": E, "I": I1 + I2, "R": R, "W": W, "A": A, "B": B}, closures


def test_the_recorded_numbers_are_those_of_the_equations():
    final, closures = written_out()
    assert final == pytest.approx(FINAL, rel=1e-7)
    assert closures == pytest.approx(CLOSURES, rel=1e-7)


def test_the_model_file_gives_the_recorded_numbers():
    run = km.simulate(FOLDER / "model.toml", until=24, rtol=1e-10)
    assert {name: run.final[name] for name in FINAL} == pytest.approx(FINAL, rel=1e-6)
    assert [each.time for each in run.interventions if each.name == "closure"] == pytest.approx(CLOSURES)
    assert {"ill", "β"} <= set(run.to_pandas())


def test_the_model_file_opens_whole_and_is_saved_whole():
    written = tomllib.loads((FOLDER / "model.toml").read_text(encoding="utf-8"))
    model = km.load(FOLDER / "model.toml")
    kept = model.to_dict()
    assert km.loads(model.to_toml()) == model
    for key in written.keys() - {"format"}:
        if not isinstance(written[key], dict):
            assert kept[key] == written[key]
            continue
        assert list(kept[key]) == list(written[key])
        for name, entry in written[key].items():
            assert kept[key][name] == entry or "file" in entry


def test_the_scenario_file_opens_whole():
    written = tomllib.loads((FOLDER / "scenarios.toml").read_text(encoding="utf-8"))
    assert km.Scenarios.load(FOLDER / "scenarios.toml").to_dict() == written


def test_the_scenario_file_gives_the_final_sizes_of_theory():
    def infected(susceptible):
        ratio = 1.66512 / 0.44761 / 763
        return brentq(lambda size: 1 + susceptible * -math.expm1(-ratio * size) - size, 1, 763)

    recorded = {
        "baseline": 742.60,
        "vaccinated": 395.98,
        "shut at once": 1,
        "moved": 688.15,
        "text": 10,
        "table": 20,
    }
    totals = km.compare(FOLDER / "scenarios.toml").total_infected
    assert list(totals) == list(recorded)
    assert totals == pytest.approx(recorded, abs=0.005)
    assert [infected(762), infected(462), infected(712)] == pytest.approx([742.60, 395.98, 688.15], abs=0.005)


def test_a_scenario_file_finds_its_model_and_its_tables():
    found = km.compare(FOLDER / "chance.toml")
    assert (found.method, found.runs, found.seed) == ("binomial", 400, 1)
    expected = {"baseline": -1000 * math.expm1(-0.5), "treated": -1000 * math.expm1(-1)}
    assert found.total_infected == pytest.approx(expected, abs=3)  # four standard errors


def test_a_pickled_model_loads_whole():
    model = pickle.loads((FOLDER / "model.pickle").read_bytes())
    keys, loaded = model.to_dict(), km.load(FOLDER / "model.toml")
    dated = [
        name
        for name, entry in loaded.to_dict()["parameters"].items()
        if "2020" in str(entry) or "'20" in str(entry)
    ]
    assert len(dated) < 3  # a table from a file now keeps its dates, where the pickle has their times
    assert model == loaded.replace(
        parameters=loaded.to_dict()["parameters"] | {name: keys["parameters"][name] for name in dated}
    )
    final = km.simulate(model, until=24).final
    assert {name: final[name] for name in FINAL} == pytest.approx(FINAL, rel=1e-6)


def test_the_dated_files_open_whole():
    for name, kind in (("model.toml", km), ("scenarios.toml", km.Scenarios)):
        path = FOLDER / "dated" / name
        written = json.loads(json.dumps(tomllib.loads(path.read_text(encoding="utf-8")), default=str))
        opened = kind.load(path)
        kept = json.loads(json.dumps(opened.to_dict(), default=str))
        assert kept | {"format": 1, "model": None} == written | {"model": None}
        assert kind.loads(opened.to_toml()).to_toml() == opened.to_toml()


def test_the_dated_files_mean_their_equations():
    state, moved = np.array([99_800, 200, 0.0]), {2: 1000, 9: 1000, 21: 500, 30: 500}
    for day in range(40):
        state[0] -= moved.get(day, 0)
        beta = (0.5 if day < 14 else 0.4) * (0.5 if 19 <= day < 24 else 1) * (0.9 if day >= 28 else 1)

        def slope(_, y, beta=beta):
            infection = beta * y[0] * y[1] / 1e5
            return [-infection, infection - 0.25 * y[1], infection]

        state = solve_ivp(slope, (0, 1), state, rtol=1e-10, atol=1e-10).y[:, -1]
    totals = km.compare(FOLDER / "dated" / "scenarios.toml").total_infected
    assert totals == pytest.approx({"baseline": 200 + state[2], "shut": 200})

    run = km.simulate(FOLDER / "dated" / "model.toml", until=40, seed=1)
    fit = km.fit(run.model.set(rho=0.8), {"date": run.dates[1:], "cases": run["cases"][1:]})
    assert fit.estimates["rho"].value == pytest.approx(0.4, rel=0.1)
    assert list(fit.forecast["cases"].quantiles) == [0.1, 0.5, 0.9]
