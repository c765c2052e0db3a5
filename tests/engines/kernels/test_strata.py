"""Strata and stages against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import linalg, stats
from scipy.integrate import solve_ivp

import kermack as km

METHODS = ["ode", "discrete", "exact", "binomial"]
AGES = ["0-19", "20-39", "40+"]
BY_AGE = km.Model(
    strata={"age": AGES},
    compartments={"S": "N - I", "I": 0, "I[20-39]": 10, "R": 0},
    parameters={
        "N": {"by": "age", "value": [1000, 2000, 3000]},
        "C": {"by": ["age", "age"], "value": [[8, 4, 3], [2, 6, 3], [1, 2, 4]]},
        "beta": 0.05,
    },
    flows={"infection": "S -> I : beta * S * (C @ (I / N))", "recovery": "I -> R : 0.25 * I"},
    infected=["I"],
)


@pytest.mark.parametrize(("ages", "regions"), [(3, 2), (7, 45)])
def test_two_dimensions_with_contacts_ageing_and_travel(ages, regions):
    rng = np.random.default_rng(ages)
    contacts, mixing, travel = (
        rng.uniform(0, 1, (ages, ages)),
        rng.uniform(0, 2 / regions, (regions,) * 2),
        rng.uniform(0, 0.002, (regions,) * 2),
    )
    start = np.stack([rng.uniform(100, 900, (ages, regions)), rng.uniform(0, 2, (ages, regions))])
    width = rng.uniform(20, 50, ages)
    model = km.Model(
        strata={"age": ages, "region": regions},
        compartments={
            "S": {"by": ["age", "region"], "value": start[0]},
            "I": {"by": ["region", "age"], "value": start[1].T},
        },
        parameters={
            "C": {"by": ["age", "age"], "value": contacts},
            "M": {"by": ["region", "region"], "value": mixing},
            "T": {"by": ["region", "region"], "value": travel},
            "width": {"by": "age", "value": width},
        },
        flows={
            "infection": "S -> I : 0.2 * S * (M @ (C @ (I / N)))",
            "cure": "I -> S : I * (0.1 + sum(I) / sum(N))",
        },
        moves={
            "ageing": {"along": "age", "rate": "1 / width"},
            "trips": {"along": "region", "rate": "T", "compartments": ["S"]},
        },
    )

    def slope(_, y):
        x = y.reshape(start.shape)
        net = 0.2 * x[0] * (contacts @ (x[1] / x.sum(axis=0)) @ mixing.T) - x[1] * (
            0.1 + x[1].sum() / x.sum()
        )
        dx = np.stack([x[0] @ travel - x[0] * travel.sum(axis=1) - net, net])
        older = x[:, :-1] / width[:-1, None]
        dx[:, :-1] -= older
        dx[:, 1:] += older
        return dx.ravel()

    run = km.simulate(model, until=30, every=10)
    truth = (
        solve_ivp(slope, (0, 30), start.ravel(), "DOP853", rtol=1e-11, atol=1e-11)
        .y[:, -1]
        .reshape(start.shape)
    )
    np.testing.assert_allclose(run._batch.final.reshape(start.shape), truth, rtol=1e-7)
    assert run.final["I"] == pytest.approx(truth[1].sum())
    assert run.final["I[age=2, region=1]"] == pytest.approx(truth[1, 1, 0])
    assert run["I[age=2]"][-1] == pytest.approx(truth[1, 1].sum())
    swept = km.sweep(model, {"width": [30, 40]}, until=30)
    assert swept.final["I"][1] == pytest.approx(
        km.simulate(model.set(width=40), until=30).final["I"], rel=1e-12
    )


def test_results_name_strata_and_their_sum():
    run = km.simulate(BY_AGE, until=60, every=0.01)
    assert list(run.to_pandas())[:6] == ["time", "S", "I", "R", "S[0-19]", "S[20-39]"]
    np.testing.assert_allclose(run["I"], sum(run[f"I[{age}]"] for age in AGES))
    for name in ("I", "I[40+]"):
        assert run.peaks[name] == (
            pytest.approx(run.time[run[name].argmax()], abs=0.01),
            pytest.approx(run[name].max(), rel=1e-6),
        )
    assert run["new(infection)[40+]"].sum() == pytest.approx(run.totals["infection[40+]"])


@pytest.mark.parametrize("method", METHODS)
def test_interventions_can_aim_at_strata(method):
    model = BY_AGE.intervene(at=0, move="S[40+] -> R : S / 2", set={"beta[0-19]": 0}).intervene(
        when="I >= 0.02 * N", set={"C[40+]": "C * 0"}
    )
    run = km.simulate(model, until=150, method=method, seed=2)
    assert [run[f"R[{age}]"][0] for age in AGES] == [0, 0, 1500]
    assert run.totals["infection[0-19]"] == 0
    shielded = run.interventions
    assert run.totals["infection[20-39]"] > 0
    if len(shielded) > 1:
        assert run["new(infection)[40+]"][run.time > shielded[1].time + 1].sum() == 0


@pytest.mark.parametrize(("method", "dt"), [("discrete", 0.01), ("exact", None), ("binomial", 0.01)])
def test_the_other_engines_approach_the_ode(method, dt):
    model = BY_AGE.set({"N": [1e5, 2e5, 3e5], "I[20-39]": 4000}).replace(
        moves={"ageing": {"along": "age", "rate": 0.01}}
    )
    run, truth = km.simulate(model, until=20, method=method, dt=dt, seed=1), km.simulate(model, until=20)
    assert run.final == pytest.approx(truth.final, rel=0.06)
    assert run.totals == pytest.approx(truth.totals, rel=0.06)


def test_a_flow_between_two_levels():
    model = km.Model(
        strata={"age": AGES},
        compartments={"X": 100},
        flows={"up": "X[0-19] -> X[40+] : 0.1 * X", "birth": "-> X[20-39] : 2"},
    )
    final = km.simulate(model, until=10).final
    assert [final[f"X[{age}]"] for age in AGES] == pytest.approx([100 / np.e, 120, 200 - 100 / np.e])


def waiting(stages, **flows):
    return km.Model(
        compartments={"I": 10_000, "R": 0, "D": 0},
        flows={"recovery": {"flow": "I -> R : 0.2 * I", "stages": stages}, **flows},
    )


@pytest.mark.parametrize("stages", [3, 60])
def test_stages_make_the_wait_erlang_with_the_same_mean(stages):
    run = km.simulate(waiting(stages), until=20, every=1)
    np.testing.assert_allclose(run["I"], 1e4 * stats.gamma.sf(run.time, stages, scale=5 / stages), rtol=1e-5)
    assert list(run.final) == ["I", "R", "D"]
    assert run.totals["recovery"] == pytest.approx(run.final["R"])


@pytest.mark.parametrize(
    ("method", "dt", "rel"),
    [("ode", None, 1e-7), ("discrete", 0.01, 0.01), ("exact", None, 0.05), ("binomial", 0.01, 0.05)],
)
def test_other_exits_apply_to_every_stage(method, dt, rel):
    run = km.simulate(waiting(3, death="I -> D : 0.1 * I"), until=100, method=method, dt=dt, seed=1)
    assert run.final["R"] == pytest.approx(1e4 * (0.6 / 0.7) ** 3, rel=rel)


@pytest.mark.parametrize("method", METHODS)
def test_a_move_takes_from_every_stage(method):
    run = km.simulate(
        waiting(4),
        at="3: I -> D : 1001",
        until=6,
        every=3,
        method=method,
        dt=0.01 if method in ("discrete", "binomial") else None,
        seed=1,
    )
    assert run.final["D"] == pytest.approx(1001)
    chain = 0.8 * (np.eye(4, k=-1) - np.eye(4))
    middle, end = (1e4 * linalg.expm(chain * t)[:, 0].sum() for t in (3, 6))
    assert run.final["I"] == pytest.approx(end * (1 - 1001 / middle), rel=1e-7 if method == "ode" else 0.07)
