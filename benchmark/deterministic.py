"""B1, B2, B6 and B8: the ODE engine beside SciPy and heyoka."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import odeint, solve_ivp
from timing import agree, in_turn, per

import kermack as km


def loosest(error_at, most, tolerances):
    """The loosest tolerance that is accurate enough. Both sides are given theirs this way."""
    return next(tolerance for tolerance in tolerances if error_at(tolerance) <= most)


TOLERANCES = [10 ** (-k / 4) for k in range(16, 52)]


def b1():
    def slope(y, _):
        infection = 1.66 * y[0] * y[1] / 763
        return [-infection, infection - 0.44 * y[1], 0.44 * y[1]]

    times, model = np.arange(15.0), km.load("sir").set(N=763, I=1, beta=1.66, gamma=0.44)
    truth = odeint(slope, [762, 1, 0], times, rtol=1e-13, atol=1e-13)

    def peer(tolerance):
        return odeint(slope, [762, 1, 0], times, rtol=tolerance, atol=tolerance)

    theirs = loosest(lambda tolerance: np.abs(peer(tolerance) - truth).max(), 2e-8 * 763, TOLERANCES)
    figures = in_turn(lambda: km.simulate(model, until=14, every=1)["I"], lambda: peer(theirs), 15, 200)
    run = km.simulate(model, until=14, every=1)
    return figures | {
        "error": agree("B1", np.abs(np.array([run[c] for c in "SIR"]).T - truth).max() / 763, 2e-8)
    }


def b2_work(runs=4096, until=1820):
    """Our side of B2: ``work(rtol, threads)``, and the values swept."""
    rng = np.random.default_rng(1)
    values = pd.DataFrame({"beta": rng.uniform(0.3, 0.9, runs), "gamma": rng.uniform(0.08, 0.2, runs)})
    model = km.load("seir-seasonal").set(sigma=0.2, mu=0.005, amplitude=0.2, period=365, I=0.01)
    return (
        lambda rtol=None, threads=1: km.sweep(model, values, until=until, every=7, rtol=rtol, threads=threads)
    ), values


def b2():
    import heyoka as hy

    ours, values = b2_work()
    S, E, I, R = hy.make_vars("S", "E", "I", "R")
    infection = hy.par[0] * (1 + 0.2 * hy.cos(2 * np.pi / 365 * hy.time)) * S * I
    system = [
        (S, 0.005 - infection - 0.005 * S),
        (E, infection - 0.205 * E),
        (I, 0.2 * E - (hy.par[1] + 0.005) * I),
        (R, hy.par[1] * I - 0.005 * R),
    ]

    def peer(tolerance, lanes):
        start, pars = np.tile([[0.99], [0], [0.01], [0]], lanes), values.to_numpy().T
        grid = np.tile(np.arange(0, 1821.0, 7)[:, None], lanes)
        solver = hy.taylor_adaptive_batch(system, start, tol=tolerance, pars=pars[:, :lanes].copy())

        def work():
            blocks = []
            for first in range(0, len(values), lanes):
                solver.set_time(0.0)
                solver.state[:], solver.pars[:] = start, pars[:, first : first + lanes]
                blocks.append(solver.propagate_grid(grid)[-1])
            return blocks

        return work

    native = hy.recommended_simd_size()
    truth = np.concatenate(peer(1e-15, native)(), axis=2)

    def our_error(rtol):
        result = ours(rtol)
        return np.abs(np.array([result[c] for c in "SEIR"]).transpose(2, 0, 1) - truth).max()

    mine = loosest(our_error, 1e-7, TOLERANCES[4:])
    theirs = loosest(
        lambda tol: np.abs(np.concatenate(peer(tol, native)(), axis=2) - truth).max(), 1e-7, TOLERANCES[8::4]
    )
    widths = {lanes: in_turn(lambda: ours()["I"], peer(theirs, lanes)) for lanes in (native, 2 * native)}
    lanes = min(widths, key=lambda each: widths[each]["ratio"])  # heyoka at its faster batch size
    loose = in_turn(lambda: ours(mine)["I"], peer(theirs, lanes))
    extra = {
        "error": agree("B2", our_error(None), 1e-7),
        "loosest rtol": mine,
        "ratio at that": loose["ratio"],
    }
    return per(widths[lanes], len(values)) | extra | {"compile": None}


def b6():
    script = (
        "import json; from scipy.integrate import odeint\n"
        "y = odeint(lambda y, t: [-.5*y[0]*y[1], .5*y[0]*y[1] - .2*y[1], .2*y[1]], [.99, .01, 0], range(101))\n"
        "print(json.dumps({'final': dict(zip('SIR', y[-1]))}))"
    )
    commands = (
        [Path(sys.executable).with_name("kermack"), "simulate", "sir", "--until", "100", "--json"],
        [sys.executable, "-c", script],
    )
    ours, peer = (
        lambda command=command: subprocess.run(command, capture_output=True, check=True).stdout
        for command in commands
    )
    figures = in_turn(ours, peer, 9)
    finals = [pd.read_json(pd.io.common.BytesIO(work()), typ="series")["final"]["R"] for work in (ours, peer)]
    return figures | {"compile": None, "error": agree("B6", abs(finals[0] - finals[1]), 1e-6)}


def b8_work(regions=100, until=365):
    """Both sides of B8, as functions of the tolerance. Ages mix by one matrix, and regions by another."""
    rng = np.random.default_rng(2)
    contacts = rng.uniform(0, 1, (16, 16)) + 3 * np.eye(16)
    mixing = 0.95 * np.eye(regions) + rng.uniform(0, 0.1 / regions, (regions, regions))
    people, seeds = rng.uniform(2e3, 2e4, (16, regions)), np.zeros((16, regions))
    seeds[4, 0] = 10
    by = ["age", "region"]
    model = km.Model(
        strata={"age": 16, "region": regions},
        compartments={"S": "N - I", "E": 0, "I": {"by": by, "value": seeds}, "R": 0},
        parameters={
            "N": {"by": by, "value": people},
            "C": {"by": ["age", "age"], "value": contacts},
            "M": {"by": ["region", "region"], "value": mixing},
        },
        flows={
            "infection": "S -> E : 0.04 * S * (M @ (C @ (I / N)))",
            "onset": "E -> I : 0.25 * E",
            "recovery": "I -> R : 0.2 * I",
        },
    )

    def slope(_, y):
        S, E, I, _ = y.reshape(4, 16, regions)
        infection, onset, recovery = 0.04 * S * (contacts @ (I / people) @ mixing.T), 0.25 * E, 0.2 * I
        return np.concatenate([-infection, infection - onset, onset - recovery, recovery]).ravel()

    start, times = (
        np.concatenate([people - seeds, 0 * seeds, seeds, 0 * seeds]).ravel(),
        np.arange(until + 1.0),
    )

    def peer(rtol, method="RK45"):
        return (
            solve_ivp(slope, (0, until), start, method, times, rtol=rtol, atol=rtol)
            .y.reshape(4, -1, len(times))[2]
            .sum(axis=0)
        )

    return (lambda rtol=None: km.simulate(model, until=until, every=1, rtol=rtol)["I"]), peer


def b8():
    from timing import timed

    ours, peer = b8_work()
    first, _ = timed(ours)
    truth = peer(1e-12, "DOP853")

    def error(series):
        return np.abs(series - truth).max() / truth.max()

    mine, theirs = (
        loosest(lambda rtol, work=work: error(work(rtol)), 1e-7, TOLERANCES) for work in (ours, peer)
    )
    default = in_turn(ours, lambda: peer(1e-8))
    extra = {"compile": first - default["ours"], "rtol": mine, "ratio at rtol 1e-8": default["ratio"]}
    return (
        in_turn(lambda: ours(mine), lambda: peer(theirs))
        | extra
        | {"error": agree("B8", error(ours(mine)), 1e-7)}
    )
