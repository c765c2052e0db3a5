"""B3 and B4: the stochastic engines beside rebop and NumPy."""

import numpy as np
from scipy import stats
from timing import agree, in_turn, per

import kermack as km


def gap(ours, theirs):
    """How many standard errors part two samples' means."""
    return abs(stats.ttest_ind(ours, theirs, equal_var=False).statistic)


def b3_work(people, runs, until=200):
    model = km.load("sir").set(N=people, I=10, beta=0.5, gamma=0.1)
    return lambda threads=1: km.simulate(
        model, until=until, every=1, method="exact", runs=runs, seed=1, threads=threads
    )


def b3(people, runs):
    import rebop

    ours, system = b3_work(people, runs), rebop.Gillespie()
    system.add_reaction(0.5 / people, ["S", "I"], ["I", "I"])
    system.add_reaction(0.1, ["I"], ["R"])
    core = system.gillespie  # the compiled core, without the xarray that wraps each run

    def peer():
        core.set_init({"S": people - 10, "I": 10})
        return [core.run(200, 200, params={}, seed=seed)[1]["R"][-1] for seed in range(runs)]

    figures, result = in_turn(ours, peer, 5), ours()
    events = sum(total.sum() for total in result.totals.values())
    return per(figures, events) | {"error": agree("B3", gap(result.final["R"], peer()), 4)}


def b4_work(runs=1000, until=365):
    contacts = np.random.default_rng(3).uniform(0, 1, (16, 16)) + 3 * np.eye(16)
    model = km.Model(
        strata={"age": 16},
        compartments={"S": "N - I", "E": 0, "I": 10, "R": 0},
        parameters={"N": 62_500, "C": {"by": ["age", "age"], "value": contacts}},
        flows={
            "infection": "S -> E : 0.03 * S * (C @ (I / N))",
            "onset": "E -> I : 0.25 * E",
            "recovery": "I -> R : 0.2 * I",
        },
    )

    def peer():
        rng, out = np.random.default_rng(1), np.empty((until + 1, 4, runs, 16), np.int64)
        out[0] = np.array([62_490, 0, 10, 0])[:, None, None]
        for day in range(until):
            S, E, I, R = out[day]
            infection = rng.binomial(S, -np.expm1(-0.03 * (I / 62_500) @ contacts.T))
            onset, recovery = rng.binomial(E, -np.expm1(-0.25)), rng.binomial(I, -np.expm1(-0.2))
            out[day + 1] = S - infection, E + infection - onset, I + onset - recovery, R + recovery
        return out[-1, 3].sum(axis=1)

    return (
        lambda: km.simulate(
            model, until=until, every=1, method="binomial", dt=1, runs=runs, seed=1, threads=1
        ).final["R"]
    ), peer


def b4():
    ours, peer = b4_work()
    return per(in_turn(ours, peer, 5), 1000) | {"error": agree("B4", gap(ours(), peer()), 4)}
