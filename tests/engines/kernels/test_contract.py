"""What every engine promises, on built-in and on random models."""

import pickle
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import kermack as km

METHODS = ["ode", "discrete", "exact", "binomial"]
SCHOOL = km.load("sir").set(N=763, I=10, beta=0.9, gamma=0.3)


def random_model(seed):
    """A closed model with random flows, and its right-hand side written apart from kermack."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice([3, 5, 8, 30]))
    start = rng.integers(0, 3, size) * rng.integers(1, 500, size) + np.eye(size, dtype=int)[0] * 100
    people, flows, terms = start.sum(), {}, []
    for index in range(int(1.5 * size)):
        a, b, c = rng.choice(size, 3, replace=False)
        k = round(rng.uniform(0.02, 0.5), 3)
        text, factor = [
            ("1", lambda t, x: 1),
            (f"X{c} / N", lambda t, x, c=c: x[c] / people),
            (f"X{c} / (50 + X{c})", lambda t, x, c=c: x[c] / (50 + x[c])),
            ("(1 + 0.5 * sin(t))", lambda t, x: 1 + 0.5 * np.sin(t)),
            ("(t < 6)", lambda t, x: t < 6),
        ][rng.integers(5)]
        flows[f"f{index}"] = f"X{a} -> X{b} : {k} * X{a} * {text}"
        terms.append((a, b, k, factor))

    def slope(t, x):
        dx = np.zeros(size)
        for a, b, k, factor in terms:
            dx[[a, b]] += np.array([-1, 1]) * k * x[a] * factor(t, x)
        return dx

    return km.Model(compartments={f"X{i}": int(x) for i, x in enumerate(start)}, flows=flows), slope, start


@pytest.mark.parametrize("seed", range(8))
def test_random_models_agree_with_scipy(seed):
    model, slope, start = random_model(seed)
    run = km.simulate(model, until=15, every=1)
    truth = solve_ivp(slope, (0, 15), start, "DOP853", run.time, rtol=1e-12, atol=1e-10).y
    np.testing.assert_allclose([run[name] for name in run], truth, atol=2e-8 * start.sum())
    state = start.astype(float)
    for step in range(60):
        state += 0.25 * slope(step / 4, state)
    stepped = km.simulate(model, until=15, method="discrete", dt=0.25)
    np.testing.assert_allclose(list(stepped.final.values()), state, rtol=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_people_are_conserved_and_the_counts_account_for_them(seed, method):
    model, _, start = random_model(seed)
    run = km.simulate(model, until=15, every=1, method=method, seed=1)
    states = np.array([run[name] for name in run])
    assert states.min() >= 0
    np.testing.assert_allclose(states.sum(axis=0), start.sum(), rtol=1e-12)
    balance = dict(model.compartments)
    for name, text in model.flows.items():
        source, _, target = text.split()[:3]
        balance[source] -= run.totals[name]
        balance[target] += run.totals[name]
    assert balance == pytest.approx(run.final, abs=1e-9)
    assert all(run.peaks[name].value >= run[name].max() * (1 - 1e-12) for name in run)


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_processor_gives_the_same_answers(method, compile_for):
    def finals():
        return km.sweep(SCHOOL, {"beta": np.linspace(0.5, 1, 9)}, until=30, method=method, seed=4).final["R"]

    here = finals()
    compile_for("baseline")
    np.testing.assert_allclose(finals(), here, rtol=1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_threads_and_neighbours_change_nothing(method):
    options = {
        "until": 30,
        "every": 1,
        "method": method,
        "seed": 9,
        "dt": 1 if method == "binomial" else None,
    }
    betas = np.linspace(0.2, 1.2, 700)
    one, three = (km.sweep(SCHOOL, {"beta": betas}, threads=threads, **options)["I"] for threads in (1, 3))
    np.testing.assert_array_equal(one, three)
    np.testing.assert_array_equal(km.sweep(SCHOOL, {"beta": betas[:5]}, **options)["I"], one[:5])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("0.001 * (5 - t) * X", r"negative rate at day [56]"),
        ("X / (1000 * (t < 3))", r"(no finite rate|blows up) at day 3"),
    ],
)
def test_an_illegal_rate_stops_the_run_and_is_named(method, rate, words):
    model = km.Model(
        compartments={"X": 100_000, "Y": 0}, flows={"fine": "X -> Y : 0.01 * X", "odd": f"X -> Y : {rate}"}
    )
    with pytest.raises(km.ComputationError, match=f'flow "odd" .*{words}'):
        km.simulate(model, until=10, method=method, seed=1)


@pytest.mark.parametrize(
    ("flow", "words"),
    [
        ("-> X : X^2", r"blows up at day 0\.1\b"),
        ("-> X : 50 * X", "blows up at day 13"),
        ("-> X : 1 / (t - 5)^2", "at day 5"),
        ("X -> : 4", r"takes people from X when it is empty, at day 2\.5"),
        ("-> X : log(3 - t) + 50", "at day 3"),
        ("-> X : sqrt(5 - X)", "no finite rate at day 0"),
    ],
)
def test_the_ode_names_what_went_wrong(flow, words):
    with pytest.raises(km.ComputationError, match=f'flow "f" .*{words}'):
        km.simulate(km.Model(compartments={"X": 10}, flows={"f": flow}), until=100)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_constant_outflow_stops_at_an_empty_compartment(method):
    model = km.Model(compartments={"S": 20, "V": 0}, flows={"jab": "S -> V : 7"})
    assert km.simulate(model, until=40, method=method, seed=1).final == {"S": 0, "V": 20}


@pytest.mark.parametrize("method", METHODS)
def test_a_population_may_die_out(method):
    flows = {"infection": "S -> I : S * I / N", "a": "S -> : S", "b": "I -> : I"}
    run = km.simulate(km.Model(compartments={"S": 5, "I": 2}, flows=flows), until=800, method=method, seed=1)
    assert run.final == {"S": 0, "I": 0}


def test_competing_outflows_are_scaled_together():
    flows = {"a": "X -> A : 3 * X", "b": "X -> B : X"}
    run = km.simulate(
        km.Model(compartments={"X": 100, "A": 0, "B": 0}, flows=flows), until=1, method="discrete"
    )
    assert run.final == {"X": 0, "A": 75, "B": 25}
    assert "dt = 1" in run.warnings[0]


def test_in_a_sweep_only_the_failed_run_is_marked():
    model = km.Model(
        compartments={"X": 1}, parameters={"k": {"value": 0, "max": 5}}, flows={"f": "-> X : k * X^2"}
    )
    result = km.sweep(model, {"k": [0.05, 1, -1, 9, 0]}, until=10, every=1)
    assert result.failed.tolist() == [False, True, True, True, False]
    np.testing.assert_allclose(result["X"][:, -1], [2, np.nan, np.nan, np.nan, 1], rtol=1e-7)
    errors = result.to_pandas()["error"].tolist()
    assert "blows up at day 1" in errors[1] and "negative rate" in errors[2] and "above its max" in errors[3]
    assert result.to_dict()["rows"][1]["final"] == {"X": None}
    assert "3 of 5 runs failed" in result.warnings[0]


def test_a_dictionary_crosses_and_a_dataframe_does_not():
    import pandas as pd

    values = {"beta": [0.5, 1.0], "N": [100, 1000]}
    crossed, rows = (km.sweep("sir", vary, until=20, every=1) for vary in (values, pd.DataFrame(values)))
    assert crossed["I"].shape == (4, 21)
    assert crossed["I"][:, 0].tolist() == [1, 10, 1, 10]
    np.testing.assert_array_equal(rows["I"], crossed["I"][[0, 3]])
    alone = km.simulate("sir", set={"beta": 1, "N": 1000}, until=20, every=1)
    assert rows.peaks["I"].value[1] == pytest.approx(alone.peaks["I"].value, rel=1e-8)
    np.testing.assert_allclose(rows["new(infection)"][1], alone["new(infection)"], rtol=1e-8)
    assert km.sweep("sir", "beta=0.1:10:3:log", until=1).values["beta"] == pytest.approx([0.1, 1, 10])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"until": -1}, "--until"),
        ({"until": float("nan")}, "--until"),
        ({"until": "soon"}, "--until"),
        ({"until": 1e9, "every": 1e-3}, "limit"),
        ({"method": "gillespie"}, 'mean "exact"'),
        ({"runs": 10}, "--method exact"),
        ({"dt": 0.1}, "--every"),
        ({"method": "discrete", "dt": 0.3, "every": 1}, "whole number of steps"),
        ({"method": "discrete", "dt": 1e-12}, "limit"),
        ({"method": "exact"}, "Set N"),
        ({"method": "exact", "seed": -1}, "--seed"),
        ({"rtol": 1e-20}, "--rtol"),
        ({"beta": 2}, "set="),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(km.InputError, match=words):
        km.simulate("sir", **options)


def test_results_can_be_pickled():
    for result in (
        km.simulate(SCHOOL),
        km.simulate(SCHOOL, method="exact", runs=5),
        km.sweep(SCHOOL, "beta=1,2"),
    ):
        copy = pickle.loads(pickle.dumps(result))
        assert copy.to_dict() == result.to_dict()
        np.testing.assert_array_equal(copy["I"], result["I"])


def test_a_listener_follows_long_work_and_can_cancel_it():
    class Enough(Exception):
        pass

    seen = []

    def listener(task, fraction):
        seen.append(fraction)
        if len(seen) > 2:
            raise Enough

    with pytest.raises(Enough), km.progress(listener):
        km.simulate(SCHOOL.set(N=1e10, I=1e6), method="exact")
    assert all(0 <= fraction < 1 for fraction in seen)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    script = (
        "import kermack as km\n"
        "with km.progress(lambda *_: print('running', flush=True)):\n"
        "    km.simulate('sir', set='N=1e10', method='exact', runs=6400)"
    )
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=restore
    ) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
