"""B7, and how time and memory grow with the size of the work."""

import json
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from deterministic import b2_work, b8_work
from stochastic import b3_work, b4_work
from timing import in_turn, timed

import kermack as km


def b7(work):
    return in_turn(lambda: work(threads=2), lambda: work(threads=1), 9) | {"compile": None}


def _million(runs):
    return lambda: km.simulate("sir", set="N=100, I=1", method="exact", runs=runs, seed=1).quantiles("I")


def _reading(rows):
    rng = np.random.default_rng(1)
    days = np.datetime64("2020-01-01") + np.arange(rows) // 1000
    lines = (
        f"{day},place {i % 1000},{n}"
        for i, (day, n) in enumerate(zip(days, rng.poisson(50, rows), strict=True))
    )
    text = "\n".join(["date,place,cases", *lines]).encode()
    return lambda: km.data(text, sum=True)


def _diagram(amplitudes):
    measles = {
        "beta": 1000,
        "sigma": 365 / 8,
        "gamma": 73,
        "mu": 0.02,
        "period": 1,
        "S": 0.06,
        "E": 1e-3,
        "I": 1e-3,
        "R": 0.938,
    }
    return lambda: km.bifurcation("seir-seasonal", f"amplitude=0:0.3:{amplitudes}", until=200, set=measles)


_ENDEMIC = km.load("sirs").set(N=1e6, I=10_000, R=590_000, omega=0.01)
_QUICK = {"starts": 1, "intervals": False}
_REPORTS = "cases ~ negbin(0.3 * delay(new(infection), 6, 3), 30)"


def _scoring(command, rows, **options):
    run = km.simulate(_ENDEMIC, until=rows, every=1, observe=_REPORTS, seed=1)
    data = {"day": run.time[1:], "cases": run["cases"][1:]}
    return lambda: command(_ENDEMIC, data, observe=_REPORTS, threads=1, **options)


def _filter(rows, particles):
    return _scoring(km.likelihood, rows, method="binomial", dt=1, particles=particles, replicates=1)


SIZES = {
    "B2, runs": lambda factor: b2_work(runs=4096 * factor)[0],
    "B2, horizon": lambda factor: b2_work(until=1820 * factor)[0],
    "B3, runs": lambda factor: b3_work(10_000, 1000 * factor),
    "B3, people": lambda factor: b3_work(1_000_000 * factor, 32),
    "B4, runs": lambda factor: b4_work(runs=1000 * factor)[0],
    "B4, horizon": lambda factor: b4_work(until=365 * factor)[0],
    "B8, horizon": lambda factor: b8_work(until=365 * factor)[0],
    "summary of 100,000 runs, runs": lambda factor: _million(100_000 * factor),
    "reading 100,000 rows, rows": lambda factor: _reading(100_000 * factor),
    "bifurcation of 50 amplitudes × 200 years, amplitudes": lambda factor: _diagram(50 * factor),
    "a delay over 1,000 rows, rows": lambda factor: _scoring(km.fit, 1000 * factor, free="beta", **_QUICK),
    "a drift with 100 knots, knots": lambda factor: _scoring(km.fit, 100 * factor, drift="beta"),
    "a filter of 100 rows, rows": lambda factor: _filter(100 * factor, 10_000),
    "a filter of 10,000 particles, particles": lambda factor: _filter(100, 10_000 * factor),
}


def _measure(name, factor):
    import resource

    work = SIZES[name](factor)
    seconds = min(timed(work)[0] for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    status = Path("/proc/self/status")
    if status.exists():  # on Linux the figure above includes the parent's peak
        peak = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return seconds, peak / 1e6


def growth():
    """For each kind of work, in a process of its own: seconds and peak megabytes, at its size and at ten times it."""
    found = {}
    for name in SIZES:
        commands = ([sys.executable, __file__, name, factor] for factor in ("1", "10"))
        (small, low), (large, high) = (json.loads(subprocess.check_output(command)) for command in commands)
        found[name] = (
            f"{small:.3g} s and {low:.0f} MB; at ten times, {large / small:.1f}× the time and {high:.0f} MB"
        )
    return found


def many_flows():
    """Nanoseconds an event in a ring of towns, as the number of flows grows."""
    found = {}
    for towns in (20, 200, 2000):
        ring = np.eye(towns) + 0.1 * (np.roll(np.eye(towns), 1, 0) + np.roll(np.eye(towns), -1, 0))
        model = km.Model(
            strata={"town": towns},
            compartments={"S": 2_000_000 // towns, "I": 10, "R": 0},
            parameters={"M": {"by": ["town", "town"], "value": ring}},
            flows={"infection": "S -> I : 0.4 * S * (M @ (I / N))", "recovery": "I -> R : 0.2 * I"},
        )

        def work(model=model):
            return km.simulate(model, method="exact", runs=1, seed=1, every=100)

        events = sum(total.sum() for total in work().totals.values())
        found[f"{2 * towns} flows"] = f"{timed(work)[0] / events * 1e9:.0f} ns an event"
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", km.KermackWarning)
    print(json.dumps(_measure(sys.argv[1], int(sys.argv[2]))))


def b12(flows=1000):
    """A ring of towns, each written out, from its text to a first result by each method."""
    towns = range(flows // 2)
    lines = ["[compartments]", *(f"S{i} = 990\nI{i} = 10\nR{i} = 0" for i in towns), "[flows]"]
    for i in towns:
        lines.append(
            f'infection{i} = "S{i} -> I{i} : {0.3 + i / 5000} * S{i} * (I{i} + 0.1 * I{(i + 1) % len(towns)}) / 1000"'
        )
        lines.append(f'recovery{i} = "I{i} -> R{i} : 0.2 * I{i}"')
    km.simulate("sir")
    return {
        f"{method}, s": timed(
            lambda method=method: km.simulate(km.loads("\n".join(lines)), until=10, method=method)
        )[0]
        for method in ("ode", "discrete", "exact", "binomial")
    }
