"""The main job, and a case for each kind of kernel. Run as a script, it prints their figures as JSON."""

import json
import platform
import sys
import tempfile
import warnings
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import kermack as km
from kermack import cli
from kermack.engines.observing.laws import LAW_NAMED
from kermack.engines.observing.weights import Weights
from kermack.model.language import LAWS

SCHOOL = km.load("sir").set(N=763, I=1, beta=1.66, gamma=0.44)
# Every function and operator of the language, on values that change, so that none is worked out beforehand.
WOBBLE = "exp(-t / 9) + log(2 + t) + sqrt(1 + I) + sin(t) * cos(t) + tanh(I) + abs(t - 3) + floor(t) + t % 7"
RICH = (
    SCHOOL.replace(
        flows=dict(SCHOOL.flows)
        | {"waning": f"R -> S : 0.001 * R * min(30, max(0, {WOBBLE} + (1 + I)^0.3 + 2^(-t)))"}
    )
    .intervene(when="I >= 100", set={"beta": "beta / 2"}, duration=4)
    .intervene(at=3, every=5, move="S -> R : 0.05 * S")
)
NOISY = RICH.replace(
    flows=dict(RICH.flows) | {"infection": {"flow": SCHOOL.flows["infection"], "noise": 0.2}}
)
PLACES = km.Model(
    strata={"place": 130},
    compartments={"S": 200, "I": 2, "R": 0},
    flows={"infection": "S -> I : S * (0.004 * I + 1e-5 * sum(I))", "recovery": "I -> R : 0.3 * I"},
)
ROBERTSON = km.Model(
    compartments={"A": 1, "B": 0, "C": 0},
    flows={"slow": "A -> B : 0.04 * A", "back": "B -> A : 1e4 * B * C", "fast": "B -> C : 3e7 * B^2"},
)


def main_job():
    """The README's command."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(StringIO()) as out:
        picture = Path(folder, "fit.png")
        line = (
            "fit sir boarding-school --set N=763 --set I=1 --observe in_bed=I --free beta,gamma --json --plot"
        )
        assert cli.main([*line.split(), str(picture)]) == 0
        assert picture.read_bytes().startswith(b"\x89PNG")
    fit = json.loads(out.getvalue())
    found = [*fit["estimates"].values(), fit["derived"]["R0"]]
    return [each[key] for each in found for key in ("value", "low", "high")]


def run(model, until=20, **options):
    found = km.simulate(model, until=until, **options)
    return [found.final[name] for name in model.compartments]


def sweep(method):
    return km.sweep(RICH, "beta=0.5:2:20", until=20, method=method).peaks["I"].value


def likelihood(method):
    observed = {"observe": "in_bed ~ negbin(I + 0.1, 10)", "particles": 500, "replicates": 2, "seed": 1}
    return km.likelihood(SCHOOL, "boarding-school", method=method, **observed).log_likelihood


def weights():
    found = []
    for name, arguments in LAWS.items():
        first = np.arange(20.0, 60.0)
        second = 0.3 if "binomial" in name else 8.0
        each = Weights(1, len(first))
        each.weigh(LAW_NAMED[name], 17.0, [first, second, 5.0][: len(arguments)])
        found += [*each.logs, *each.choose(np.random.default_rng(1)).ancestors]
    return found


KERNELS = {
    "ode": lambda: run(RICH),
    "ode in lanes": lambda: sweep("ode"),
    "ode across strata": lambda: run(PLACES),
    "stiff": lambda: run(ROBERTSON, until=1e6),
    "discrete": lambda: sweep("discrete"),
    "exact": lambda: run(RICH, method="exact", runs=50, seed=1),
    "tree": lambda: run(PLACES, method="exact", until=3, runs=3, seed=1),
    "binomial with noise": lambda: run(NOISY, method="binomial", dt=0.25, runs=50, seed=1),
    "filter, resuming exact": lambda: likelihood("exact"),
    "filter, resuming binomial": lambda: likelihood("binomial"),
    "weights": weights,
}
warnings.simplefilter("ignore", km.KermackWarning)

if __name__ == "__main__":
    figures = {name: np.ravel(case()).tolist() for name, case in ({"main job": main_job} | KERNELS).items()}
    json.dump({"machine": platform.machine(), "figures": figures}, sys.stdout)
