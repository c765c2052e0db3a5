"""The stochastic engines against exact distributions, each with a wrong one that must be rejected."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import kermack as km
from kermack.engines.kernels import build as kernels
from kermack.engines.results import ensemble

RUNS = 40_000


def fit(draws, chances):
    """The p-value of a chi-square test against the chances of 0, 1, 2, ...; rare values are pooled."""
    observed, expected = (
        np.bincount(draws.astype(int), minlength=len(chances))[: len(chances)],
        np.asarray(chances) * len(draws),
    )
    common = expected > 5
    observed, expected = observed[common], expected[common]
    rest = (len(draws) - observed.sum(), len(draws) - expected.sum())
    extra = (rest[0] - rest[1]) ** 2 / max(rest[1], 1)
    return stats.chi2.sf(((observed - expected) ** 2 / expected).sum() + extra, common.sum())


def final_sizes(people, ratio):
    """The distribution of further infections from one case, by the jump chain."""
    chance = np.zeros((people, people + 2))
    chance[people - 1, 1] = 1
    for s in range(people - 1, -1, -1):
        infect = ratio * s / (ratio * s + people)
        for i in range(people, 0, -1):
            chance[s - 1, i + 1] += chance[s, i] * infect
            chance[s, i - 1] += chance[s, i] * (1 - infect)
    return chance[::-1, 0]


def test_the_final_size_in_a_small_group():
    truth = final_sizes(20, 2)
    assert [*truth[:3], truth @ np.arange(20)] == pytest.approx(
        [0.344828, 0.083568, 0.042032, 7.11794], abs=5e-6
    )
    sizes = km.simulate("sir", set="N=20, I=1, beta=2, gamma=1", method="exact", runs=RUNS, seed=1).final_size
    assert fit(sizes, truth) > 1e-3
    assert fit(sizes, final_sizes(20, 2.15)) < 1e-6


def test_early_extinction_in_the_boarding_school():
    runs = km.simulate(
        "sir", set="N=763, I=1, beta=1.66512, gamma=0.44761", method="exact", runs=RUNS, seed=2, every=50
    )
    assert runs.extinction == np.mean(runs.final_size <= 76)
    assert runs.extinction == pytest.approx(0.26948, abs=4 * math.sqrt(0.27 * 0.73 / RUNS))


@pytest.mark.parametrize(
    ("text", "hazard"),
    [
        ("0.1 * (1 + cos(3 * t))", lambda t: 0.1 * (1 + math.cos(3 * t))),
        ("0.02 * t^2 / (1 + t)", lambda t: 0.02 * t**2 / (1 + t)),
        ("20 * exp(-((t - 4) / 0.02)^2)", lambda t: 20 * math.exp(-(((t - 4) / 0.02) ** 2))),
        (
            "(0.5 if sin(t) > 0.8 else 0) + 50 * (4 < t < 4.01)",
            lambda t: 0.5 * (math.sin(t) > 0.8) + 50 * (4 < t < 4.01),
        ),
    ],
)
@pytest.mark.parametrize("groups", [1, 40])
def test_rates_that_vary_in_time_stay_exact(text, hazard, groups):
    """Each of 40 people survives independently. In 40 groups there are many flows, and so another kernel."""
    strata = {"group": groups} if groups > 1 else None
    model = km.Model(compartments={"X": 40 // groups}, flows={"death": f"X -> : ({text}) * X"}, strata=strata)
    alive = km.simulate(model, until=7, every=7, method="exact", runs=RUNS // 4, seed=3).final["X"]
    total = quad(
        hazard, 0, 7, points=[3.9, 4, 4.01, 4.1, math.asin(0.8), math.pi - math.asin(0.8)], limit=200
    )[0]
    assert fit(alive, stats.binom.pmf(range(41), 40, math.exp(-total))) > 1e-3
    assert fit(alive, stats.binom.pmf(range(41), 40, math.exp(-1.05 * total))) < 1e-6


def test_many_flows_with_contacts_give_the_same_final_sizes():
    """Twenty strata of one person, all meeting equally, are one group of twenty."""
    model = km.Model(
        strata={"house": 4, "room": 5},
        compartments={"S": "1 - I", "I": 0, "I[house=1, room=1]": 1, "R": 0},
        parameters={"C": {"by": ["house", "house"], "value": np.full((4, 4), 0.1)}},
        flows={"infection": "S -> I : S * (C @ sum(I / N, room))", "recovery": "I -> R : I"},
        infected=["I"],
    )
    runs = km.simulate(model, method="exact", runs=RUNS, seed=1, every=100)
    assert fit(runs.final_size, final_sizes(20, 2)) > 1e-3
    assert fit(runs.final_size, final_sizes(20, 2.15)) < 1e-6
    whole = km.simulate("sir", set="N=20, I=1, beta=2, gamma=1", method="exact", runs=RUNS, seed=2)
    assert stats.ks_2samp(runs.peaks["I"].time, whole.peaks["I"].time).pvalue > 1e-3


def test_a_long_chain_of_flows():
    """One step along a chain at each event of a Poisson process."""
    flows = {f"f{i}": f"X{i} -> X{i + 1} : 2 * X{i}" for i in range(60)}
    model = km.Model(compartments={f"X{i}": 20_000 * (i == 0) for i in range(61)}, flows=flows)
    places = np.repeat(
        np.arange(61),
        np.array(list(km.simulate(model, until=10, method="exact", seed=1).final.values()), int),
    )
    assert fit(places, stats.poisson.pmf(range(60), 20)) > 1e-3
    assert fit(places, stats.poisson.pmf(range(60), 20.4)) < 1e-6


def test_competing_exits_are_multinomial_and_births_poisson():
    flows = {"a": "X -> A : 0.6 * X", "b": "X -> B : 0.3 * X", "birth": "-> C : 40"}
    model = km.Model(compartments={"X": 200, "A": 0, "B": 0, "C": 0}, flows=flows)
    runs = km.simulate(model, until=1, dt=1, method="binomial", runs=RUNS, seed=1)
    leave = 1 - math.exp(-0.9)
    for name, chance in (("A", leave * 2 / 3), ("B", leave / 3), ("X", 1 - leave)):
        assert fit(runs.final[name], stats.binom.pmf(range(201), 200, chance)) > 1e-3
    assert fit(runs.final["B"], stats.binom.pmf(range(201), 200, 1 - math.exp(-0.3))) < 1e-6
    assert fit(runs.final["C"], stats.poisson.pmf(range(100), 40)) > 1e-3
    assert "long against the fastest rate" in runs.warnings[0]
    assert km.simulate(model, until=1, method="binomial", dt=0.1).warnings == []


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_flows_that_take_two_at_once_never_overdraw(method):
    model = km.Model(compartments={"A": 11, "B": 0}, flows={"pair": "2 A -> B : 30 * A"})
    runs = km.simulate(model, until=5, method=method, runs=200, seed=1)
    assert set(runs.final["A"]) == {1} and set(runs.final["B"]) == {5}


@pytest.mark.parametrize(("method", "dt", "people"), [("exact", None, 1e5), ("binomial", 0.005, 1e9)])
def test_large_ensembles_approach_the_ode(method, dt, people):
    model = (
        km.load("seir-seasonal")
        .set(N=people, period=30, amplitude=0.5)
        .intervene(at=25, move="S -> R : S / 3")
    )
    runs = km.simulate(model, until=60, every=5, method=method, dt=dt, runs=32, seed=1)
    np.testing.assert_allclose(runs.mean("I"), km.simulate(model, until=60, every=5)["I"], rtol=0.02)


def test_a_seed_is_drawn_and_reported_and_the_output_grid_changes_nothing():
    options = {"set": "N=500, I=5", "method": "exact", "until": 40}
    first = km.simulate("sir", runs=20, every=1, **options)
    again = km.simulate("sir", runs=20, every=10, seed=first.to_dict()["seed"], **options)
    np.testing.assert_array_equal(again["I"], first["I"][:, ::10])
    np.testing.assert_array_equal(km.simulate("sir", seed=first.seed, every=1, **options)["I"], first["I"][0])
    np.testing.assert_array_equal(first["new(infection)"].sum(axis=1), first.final_size)
    assert list(first.to_pandas()) == ["run", "time", "S", "I", "R", "infection", "recovery"]


def test_streamed_bands_match_those_of_kept_runs(monkeypatch):
    def run():
        return km.simulate("sir", set="N=50000, I=5", until=80, method="binomial", runs=9000, seed=5)

    kept = run()
    monkeypatch.setattr(ensemble, "KEPT_VALUES", 0)
    streamed = run()
    assert streamed._tally.states is None
    np.testing.assert_allclose(streamed.quantiles("I"), kept.quantiles("I"), rtol=1.1e-3)
    np.testing.assert_array_equal(streamed.quantiles("I")[:, :15], kept.quantiles("I")[:, :15])
    np.testing.assert_array_equal(streamed.mean("R"), kept.mean("R"))
    np.testing.assert_array_equal(streamed["I"], kept["I"])
    assert streamed.to_dict() == kept.to_dict()


@pytest.mark.parametrize(
    "infection",
    [
        "S * (C @ (I / N))",
        "S * sum(I) / sum(N) * (1 + 0.9 * sin(t))",
        "S * ((C * (1 + t / 9)) @ (M @ I)) / sum(N, age)",
        "S * (C @ (I * (1 + cos(t)))) / 20",
        "0.2 * I[age=1] * exp(-sum(total(infection)) / 50)",
        "S * ((C / N) @ I) + 0.01 * (sum(R - I) > 3)",
    ],
)
def test_updating_only_what_an_event_changes_gives_the_same_runs(infection, monkeypatch):
    def run():
        model = km.Model(
            strata={"age": 3, "town": 2},
            compartments={"S": 20, "I": 1, "R": 0},
            parameters={
                "C": {"by": ["age", "age"], "value": [[1, 0.5, 0], [0, 1, 0.2], [0.3, 0, 1]]},
                "M": {"by": ["town", "town"], "value": [[1, 0.1], [0, 1]]},
            },
            flows={
                "infection": f"S -> I : {infection}",
                "recovery": {"flow": "I -> R : I / 2", "stages": 2},
                "death": "R -> : R / 9",
            },
            moves={"travel": {"along": "town", "rate": "M / 5"}},
            interventions=[
                {"when": "I > 15", "set": {"C[age=2]": "C / 2"}, "move": "I -> R : I / 4", "duration": 1}
            ],
        )
        return km.simulate(model, until=8, every=1, method="exact", seed=3)

    tree = run()
    monkeypatch.setattr(kernels, "_FEW_RATES", 1000)
    plain = run()
    assert tree.totals["infection"] > 0
    if " t " in infection or "(t)" in infection:  # thinning maps the same random numbers to other events
        assert tree.totals["infection"] == pytest.approx(plain.totals["infection"], abs=40)
    else:
        assert tree.totals == plain.totals
        assert tree.peaks == {
            name: (pytest.approx(time), value) for name, (time, value) in plain.peaks.items()
        }


def test_a_season_may_touch_zero():
    model = km.Model(compartments={"X": 0}, flows={"birth": "-> X : 50 * (1 + cos(2 * pi * t / 10))"})
    assert km.simulate(model, method="exact", runs=400, seed=1).final["X"].mean() == pytest.approx(
        5000, abs=4 * math.sqrt(5000 / 400)
    )


def test_growth_past_countable_numbers_is_a_blow_up():
    with pytest.raises(km.ComputationError, match="blows up"):
        km.simulate(km.Model(compartments={"X": 10}, flows={"birth": "-> X : X"}), method="binomial")
