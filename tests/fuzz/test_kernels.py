"""Random expressions give NumPy's values in every kernel: each engine, lane width and variant, and a fit's."""

from random import Random

import numpy as np
import pytest

import kermack as km
from kermack.base.methods import METHODS, STOCHASTIC
from kermack.engines.running import Runner

NUMPY = {"exp": np.exp, "sin": np.sin, "cos": np.cos, "tanh": np.tanh, "abs": np.abs, "floor": np.floor}
LEAVES = ["t", "t", "t - 2", "k", "k", "b", "X", "1", "0.5", "3"]
ROWS = np.array([[0.3, 1.5], [1.1, 0.7], [2.4, 2.5]])  # k and b
VARIANTS = [{"wide": False}, {"wide": True}, {"history": True, "peaks": 2}]


def expression(random, depth):
    """Its text, and a function of the names' values that NumPy works out."""
    if not depth:
        text = random.choice(LEAVES)
        return f"({text})", lambda v: v["t"] - 2 if "-" in text else v[text] if text in v else float(text)
    (a, f), (b, g), (c, h) = (expression(random, random.randrange(depth)) for _ in range(3))
    call = random.choice(list(NUMPY))
    return random.choice(
        [
            (f"({a} + {b})", lambda v: f(v) + g(v)),
            (f"({a} - {b})", lambda v: f(v) - g(v)),
            (f"({a} * {b})", lambda v: f(v) * g(v)),
            (f"({a} / (1 + {b}^2))", lambda v: f(v) / (1 + g(v) ** 2)),
            (f"({a} % 1.7)", lambda v: f(v) % 1.7),
            (f"min({a}, {b})", lambda v: np.minimum(f(v), g(v))),
            (f"max({a}, {b})", lambda v: np.maximum(f(v), g(v))),
            (f"{call}(tanh({a}) * 2.1)", lambda v: NUMPY[call](np.tanh(f(v)) * 2.1)),
            (f"abs({a})", lambda v: np.abs(f(v))),
            (f"({a} if {b} < {c} + 0.01 else {b})", lambda v: np.where(g(v) < h(v) + 0.01, f(v), g(v))),
            (f"({a} > 0.61 and not {b} > 1.9)", lambda v: 1.0 * ((f(v) > 0.61) & ~np.asarray(g(v) > 1.9))),
        ]
    )


def case(seed, strata=None):
    """Y gathers a sum of random rates, so its final value is their integral."""
    random = Random(seed)
    terms = [expression(random, 3) for _ in range(4)]
    model = km.Model(
        compartments={"X": 2, "Y": 0},
        parameters={"k": 1, "b": 1},
        flows={"gain": "-> Y : 1000 * (" + " + ".join(f"tanh({text})^2" for text, _ in terms) + " + 0.1)"},
        strata=strata,
    )

    def rate(t, k, b):
        values = {"t": t, "k": k, "b": b, "X": 2.0}
        return 1000 * (sum(np.tanh(f(values)) ** 2 for _, f in terms) + 0.1 + 0 * t)

    return model, rate


def integral(rate, row, dt, offset):
    return rate((np.arange(round(4 / dt)) + offset) * dt, *row).sum() * dt


@pytest.mark.parametrize("cpu", ["", "baseline"])
@pytest.mark.parametrize("method", METHODS)
def test_each_engine_width_and_variant(method, cpu, compile_for):
    compile_for(cpu)
    stepping = method in ("discrete", "binomial")
    for index, variant in enumerate(VARIANTS * 2):
        seed = 100 * METHODS.index(method) + 10 * bool(cpu) + index
        model, rate = case(seed, {"place": 2} if index > 4 else None)
        runner = Runner(
            model, [4.0], vary=["k", "b"], method=method, dt=0.25 if stepping else None, **variant
        )
        found = runner.run(ROWS, seed=seed, halt=True).final[:, -1]
        right = np.array([integral(rate, row, *((0.25, 0) if stepping else (1e-5, 0.5))) for row in ROWS])
        allowed = 4.5 * np.sqrt(right) if method in STOCHASTIC else 1e-4 * right
        assert (np.abs(found - right) < allowed).all(), model.flows


@pytest.mark.parametrize("seed", range(1000, 1004))
def test_the_kernel_of_a_fit(seed):
    model, rate = case(seed)
    model = model.declare(scale=2).replace(flows={"gain": model.flows["gain"] + " * scale"})
    edges = np.cumsum(rate((np.arange(400_000) + 0.5) * 1e-5, 1, 1))[99_999::100_000] * 1e-5
    data = {"day": [1, 2, 3, 4], "y": np.diff(edges, prepend=0)}
    fit = km.fit(model, data, observe="y=new(gain)", free="scale", starts=1, intervals=False)
    assert fit.estimates["scale"].value == pytest.approx(1, rel=1e-4)
