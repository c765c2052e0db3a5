"""The ODE engine against closed forms and SciPy."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import kermack as km
from kermack.compiler import jit
from kermack.engines.kernels import ode as tableau
from kermack.engines.running.runner import Runner


def births(rate, **parameters):
    return km.Model(compartments={"X": 0}, parameters=parameters, flows={"birth": f"-> X : {rate}"})


def test_the_tableau_meets_its_order_conditions():
    a = np.array([[*row, *[0] * (7 - len(row))] for row in tableau.STAGES])
    c = np.array(tableau.NODES)
    np.testing.assert_allclose(a.sum(axis=1), c, atol=1e-14)
    trees = [
        (c**0, 1, 1),
        (c, 2, 2),
        (c**2, 3, 3),
        (a @ c, 3, 6),
        (c**3, 4, 4),
        (c * (a @ c), 4, 8),
        (a @ c**2, 4, 12),
        (a @ a @ c, 4, 24),
    ]
    for tree, order, density in trees:
        assert a[6] @ tree == pytest.approx(1 / density, abs=1e-14)
        assert np.array(tableau.ERROR) @ tree == pytest.approx(0, abs=1e-14)
        np.testing.assert_allclose(tree @ np.array(tableau.DENSE), np.eye(4)[order - 1] / density, atol=1e-13)
    assert a[6] @ c**4 == pytest.approx(1 / 5, abs=1e-14)
    assert a[6] @ a @ a @ a @ c == pytest.approx(1 / 120, abs=1e-14)


def test_logistic_growth():
    run = km.simulate("si", set="beta=0.7", until=30, every=0.1)
    np.testing.assert_allclose(run["I"], 1 / (1 + 99 * np.exp(-0.7 * run.time)), rtol=2e-8)
    np.testing.assert_allclose(run["S"], 1 / (1 + np.exp(0.7 * run.time) / 99), rtol=2e-7)


@pytest.mark.parametrize("people", [1, 1e9])
def test_deep_troughs_keep_their_relative_accuracy(people):
    def logs(_, y):
        s, i = np.exp(y)
        return [0.01 / s - 50 * i - 0.01, 50 * s - 10.01]

    run = km.simulate(
        "sir-demography", set={"N": people, "beta": 50, "gamma": 10, "mu": 0.01}, until=80, every=1
    )
    truth = np.exp(
        solve_ivp(logs, (0, 80), np.log([0.99, 0.01]), "DOP853", run.time, rtol=1e-13, atol=1e-13).y[1]
    )
    assert truth.min() < 1e-30
    np.testing.assert_allclose(run["I"] / people, truth, rtol=1e-4)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1000 if 50 <= t < 50.001 else 0", 1),
        ("(t > 20) * (t < 20.5)", 0.5),
        ("100 if abs(t - 70) < 0.005 else 0", 1),
        ("1 if t % 7 < 0.01 else 0", 0.15),
        ("floor(t / 25)", 150),
        ("max(0, 0.1 - abs(t - 33))", 0.01),
        ("exp(-((t - 61.3) / 0.01)^2)", 0.01 * math.sqrt(math.pi)),
        ("1 if sin(2 * pi * t / 10) > 0.9999 else 0", 100 * math.acos(0.9999) / math.pi),
        ("1 if (t - 40) * (t - 40.01) < 0 else 0", 0.01),
        ("max(0, cos(t - 1) - 0.999)", 32 * (math.sqrt(1 - 0.999**2) - 0.999 * math.acos(0.999))),
    ],
)
def test_a_pulse_is_never_stepped_over(rate, total):
    assert km.simulate(births(rate), until=100).final["X"] == pytest.approx(total, rel=2e-6)


@pytest.mark.parametrize(
    ("interpolation", "total"),
    [("step", 10 + 40 + 0.5 + 2 * 49.999), ("linear", 10 + 40 * 250.5 + 0.251 + 2 * 49.999)],
)
def test_tables(interpolation, total):
    table = {"times": [10, 50, 50.001], "values": [1, 500, 2], "interpolation": interpolation}
    assert km.simulate(births("b", b=table)).final["X"] == pytest.approx(total, rel=1e-10)


def test_every_function_agrees_with_python():
    text = "exp(-t/5) + log(1+t) + sqrt(t+1) + sin(t)*cos(2*t) + tanh(t-3) + (1+t)^-1.5 + 2**(t/4) + min(t, 2, X) + 1"

    def slope(t, y):
        smooth = math.exp(-t / 5) + math.log(1 + t) + math.sqrt(t + 1) + math.sin(t) * math.cos(2 * t)
        return smooth + math.tanh(t - 3) + (1 + t) ** -1.5 + 2 ** (t / 4) + min(t, 2, y[0]) + 1

    truth = solve_ivp(slope, (0, 10), [0], rtol=1e-12, atol=1e-12).y[0, -1]
    assert km.simulate(births(text), until=10).final["X"] == pytest.approx(truth, rel=1e-7)


def test_flows_are_counted_even_where_they_cancel():
    flows = {"birth": "-> X : 2 + sin(5 * t)", "death": "X -> : 2 + sin(5 * t)"}
    run = km.simulate(km.Model(compartments={"X": 10}, flows=flows), until=20)
    assert run.totals["birth"] == pytest.approx(
        quad(lambda t: 2 + math.sin(5 * t), 0, 20, limit=200)[0], rel=1e-7
    )
    assert run.to_pandas()["death"].sum() == pytest.approx(run.totals["death"])


def test_a_rate_that_stops_when_its_source_is_empty():
    model = km.Model(compartments={"S": 100, "V": 0}, flows={"jab": "S -> V : 7 if S > 0 else 0"})
    run = km.simulate(model, until=30)
    np.testing.assert_allclose(run["S"], np.maximum(100 - 7 * run.time, 0), atol=1e-7)
    assert run["S"].min() == 0


def test_a_switch_that_holds_a_value_at_its_threshold_is_followed_roughly():
    model = km.Model(
        compartments={"X": 50}, flows={"in": "-> X : 10 if X < 100 else 0", "out": "X -> : 0.05 * X"}
    )
    run = km.simulate(model, until=100)
    assert run.final["X"] == pytest.approx(100, rel=1e-3)
    assert run.totals["in"] - run.totals["out"] == pytest.approx(50, rel=1e-3)


def test_roots_of_a_value_that_runs_out():
    run = km.simulate(km.Model(compartments={"X": 4}, flows={"leak": "X -> : sqrt(X)"}), until=10, every=1)
    np.testing.assert_allclose(run["X"], np.maximum(2 - run.time / 2, 0) ** 2, atol=1e-7)


@pytest.mark.parametrize("cpu", ["host", "baseline"])
def test_a_run_is_the_same_alone_and_in_any_lane(cpu, compile_for, monkeypatch):
    compile_for(cpu)
    model = km.load("seir-seasonal").intervene(
        when="I > 0.05", set={"beta": "beta / 2"}, until="I < 0.02", repeat=True
    )
    values, times = np.linspace(0.2, 2, 13)[:, None], np.arange(0, 400.0, 7)
    alone = Runner(model, times, vary=["beta"], peaks=1, wide=False).run(values)
    target = jit.target()
    for width in (2, 4, 8) if cpu == "host" else (4,):
        monkeypatch.setattr(jit, "target", lambda width=width: target._replace(native=width, width=width))
        together = Runner(model, times, vary=["beta"], peaks=1).run(values[::-1])
        np.testing.assert_array_equal(together.series[::-1], alone.series)
        np.testing.assert_array_equal(together.summary[::-1], alone.summary)


def test_changing_a_number_never_recompiles():
    def run(beta, day, first):
        model = (
            km.load("sir").set(N=1000, I=first, beta=beta).intervene(at=day, set={"gamma": f"gamma * {beta}"})
        )
        return km.simulate(model).final["S"]

    first, compiled = run(0.6, 10, 3), jit.machine_code.cache_info().misses
    assert run(0.7, 12.5, "N / 50") != first
    assert jit.machine_code.cache_info().misses == compiled


def test_a_rate_that_cancels_to_rounding_noise_is_not_a_fault():
    flows = {"infection": "S -> I : 0.5 * S * I / 1000", "recovery": "I -> R : 0.2 * (1000 - S - R)"}
    run = km.simulate(km.Model(compartments={"S": 990, "I": 10, "R": 0}, flows=flows), until=1000)
    assert run.final == pytest.approx(km.simulate("sir", set="N=1000", until=1000).final, abs=1e-4)


def test_a_kernel_that_outgrows_the_stack_gets_its_own():
    """On a thread with a quarter of the stack that Windows gives."""
    script = """
import threading, kermack as km
waves = {f"w{j}": " + ".join(f"sin({50 * j + i} * t / 100)" for i in range(50)) for j in range(16)}
model = km.Model(
    compartments={"X": 0}, parameters={"k": 1}, definitions=waves, flows={"birth": f"-> X : k * (800 + {' + '.join(waves)})"}
)
threading.stack_size(1 << 19)
threading.Thread(target=lambda: print(km.sweep(model, {"k": range(1, 17)}, until=2).final["X"][0])).start()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    rates = np.arange(1, 800) / 100
    assert float(done.stdout) == pytest.approx(1600 + ((1 - np.cos(2 * rates)) / rates).sum(), rel=1e-7)
