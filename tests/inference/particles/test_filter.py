"""The filter's likelihood against the forward algorithm, closed forms, and the ODE where chance is negligible."""

import pickle

import numpy as np
import pytest
from inference.particles.forward import DAILY, TINY, forward, jumps, poisson, steps
from inference.particles.published import CONSETT, SCHOOL, london
from scipy import stats

import kermack as km


def filtered(
    model, method, counts=DAILY, days=range(1, 11), observe="cases ~ poisson(new(infection))", **options
):
    options = {"particles": 2000, "replicates": 30, "dt": 1 if method == "binomial" else None} | options
    return km.likelihood(
        model, {"day": list(days), "cases": counts}, observe=observe, method=method, **options
    )


def agrees(found, truth):
    return abs(found.log_likelihood - truth) < 4 * found.standard_error


EACH = pytest.mark.parametrize(("method", "move"), [("exact", jumps), ("binomial", steps)])


@EACH
def test_the_mean_likelihood_is_that_of_the_forward_algorithm(method, move):
    found = filtered(TINY, method)
    assert agrees(found, forward([move(0.9)] * 10, poisson(DAILY)))
    assert not agrees(found, forward([move(0.7)] * 10, poisson(DAILY)))
    assert found.to_pandas()["log_likelihood"].sum() == pytest.approx(found.log_likelihood)


def test_it_is_unbiased_with_very_few_particles():
    assert agrees(
        filtered(TINY, "exact", particles=10, replicates=6000), forward([jumps(0.9)] * 10, poisson(DAILY))
    )


@EACH
def test_an_intervention_lasts_across_rows(method, move):
    usual, lowered = move(0.9), move(0.3)
    found = filtered(TINY, method, at="1 for 2: beta=beta/3")
    assert agrees(found, forward([usual] + [lowered] * 2 + [usual] * 7, poisson(DAILY)))
    for rows in (1, 9):
        assert not agrees(found, forward([usual] + [lowered] * rows + [usual] * (9 - rows), poisson(DAILY)))


@EACH
def test_a_table_and_dates(method, move):
    model = TINY.replace(
        start="2024-03-01",
        parameters={
            "N": 20,
            "gamma": 0.3,
            "beta": {"times": ["2024-03-01", "2024-03-05"], "values": [0.9, 0.4]},
        },
    )
    found = filtered(model, method, days=np.datetime64("2024-03-01") + np.arange(1, 11))
    assert agrees(found, forward([move(0.9)] * 4 + [move(0.4)] * 6, poisson(DAILY)))


@EACH
def test_missing_irregular_and_censored_rows(method, move):
    chances = poisson(DAILY)
    chances[2], chances[3] = np.ones_like, lambda new: stats.poisson.cdf(4, new)
    counts = [*DAILY[:2], None, "<5", *DAILY[4:]]
    assert agrees(filtered(TINY, method, counts, censored=True), forward([move(0.9)] * 10, chances))
    found = filtered(TINY, method, [1, 3, 6, 1, 3], [1, 2, 4, 5, 8], interval="since-last")
    assert agrees(found, forward([move(0.9, span) for span in (1, 1, 2, 1, 3)], poisson([1, 3, 6, 1, 3])))


@EACH
def test_a_fixed_lag_and_a_share_reported(method, move):
    found = filtered(TINY, method, [0, 0, *DAILY[:8]], observe="cases ~ poisson(delay(new(infection), 2, 0))")
    assert agrees(found, forward([move(0.9)] * 8, poisson(DAILY[:8])))
    thinned = [lambda new, y=y: stats.binom.pmf(y, new, 0.8) for y in DAILY]
    found = filtered(TINY, method, observe="cases ~ binomial(new(infection), 0.8)")
    assert agrees(found, forward([move(0.9)] * 10, thinned))


def test_strata_that_mix_evenly_are_one_population():
    model = km.Model(
        strata={"age": [str(k) for k in range(18)]},  # so many rates that they are kept in a tree
        compartments={"S": 1, "I": 0, "I[3]": 2},
        flows={"infection": "S -> I : 0.9 * S * sum(I) / 20", "recovery": "I -> : 0.3 * I"},
    )
    assert agrees(filtered(model, "exact", particles=500), forward([jumps(0.9)] * 10, poisson(DAILY)))
    assert agrees(filtered(model, "binomial", particles=500), forward([steps(0.9)] * 10, poisson(DAILY)))


def test_a_condition_fires_once_in_each_particle():
    """Everyone is removed when the third has arrived, and later arrivals stay."""
    model = km.Model(
        compartments={"X": 0},
        flows={"arrival": "-> X : 1"},
        interventions=[{"when": "X >= 3", "set": {"X": 0}}],
    )
    data = {"day": range(1, 9), "seen": [None] * 7 + [5], "idle": [0] * 8}
    found = km.likelihood(
        model, data, observe=["seen ~ binomial(X, 1)", "idle ~ poisson(0 * X)"], method="exact"
    )
    assert agrees(found, stats.poisson.logpmf(8, 8))


LAWS = [
    "poisson(1e-9 * delay(new(infection), 6, 3))",
    "negbin(weekday(1e-9 * new(infection), 1.2, 1.2, 1.1, 1, 1, 0.8, 0.7), 8)",
    "binomial(400, sum(R) / 2e12)",
    "betabinomial(400, delay(sum(R), 3, 2) / 2e12, 50)",
    "normal(1e-9 * I, 30)",
    "lognormal(1e-9 * delay(delay(R, 5, 4), 5, 4) + 10, 0.3)",
    "student(1e-9 * E, 20, 5)",
    "rounded(1e-9 * new(recovery), 5)",
]
VAST = km.Model(
    strata={"age": ["young", "old"]},
    compartments={"S": 1e12, "E": 0, "I": 1e10, "R": 0},
    parameters={"beta": {"by": "age", "value": [0.7, 0.4]}},
    flows={
        "infection": "S -> E : beta * S * sum(I) / 2e12",
        "onset": {"flow": "E -> I : 0.5 * E", "stages": 2},
        "recovery": "I -> R : 0.2 * I",
    },
    interventions=[{"at": 10, "duration": 6, "set": {"beta": "beta / 2"}}],
)


@pytest.mark.parametrize("law", LAWS)
def test_where_chance_is_negligible_each_law_scores_as_in_one_run(law):
    observe = f"seen ~ {law}"
    run = km.simulate(VAST, until=30, method="binomial", dt=0.01, observe=observe, seed=1)
    data = {"day": run.time[1:], "seen": run["seen"][1:]}
    plain = km.likelihood(VAST, data, observe=observe, start=0).to_pandas()
    found = km.likelihood(
        VAST, data, observe=observe, start=0, method="binomial", dt=0.002, particles=2, replicates=1
    )
    np.testing.assert_allclose(found.to_pandas()["expected"], plain["expected"], rtol=0.01, atol=0.03)
    assert found.log_likelihood == pytest.approx(plain["log_likelihood"].sum(), abs=0.3)


def test_a_seed_gives_one_answer_on_any_threads():
    one, two, other = (
        filtered(TINY, "exact", particles=3000, replicates=8, threads=threads, seed=seed).log_likelihood
        for threads, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert one == two != other
    one, two = (
        filtered(TINY, "binomial", particles=40_000, replicates=1, threads=n).log_likelihood for n in (1, 2)
    )
    assert one == two


def test_the_standard_error_is_the_scatter_between_seeds():
    found = [filtered(TINY, "exact", particles=100, replicates=10, seed=seed) for seed in range(40)]
    scatter = np.std([each.log_likelihood for each in found], ddof=1)
    assert np.mean([each.standard_error for each in found]) == pytest.approx(scatter, rel=0.35)


def test_the_filtered_states_and_the_result_survive_pickling():
    found = pickle.loads(pickle.dumps(filtered(TINY, "exact", observe="cases ~ binomial(new(infection), 1)")))
    assert found.states["S"].value.tolist() == [18, *(18 - DAILY.cumsum())]


def test_a_row_that_no_particle_explains_is_named():
    with pytest.raises(
        km.ComputationError, match=r'explain "cases" = 30 at 4, where they expected \d'
    ) as caught:
        filtered(TINY, "exact", [1, 3, 2, 30, *DAILY[4:]], observe="cases ~ binomial(new(infection), 0.8)")
    assert "negbin" in caught.value.hint
    found = filtered(TINY, "exact", [1, 3, 2, 90, *DAILY[4:]])
    assert 'explain "cases" = 90 at 4' in found.warnings[0]
    with pytest.raises(km.ComputationError, match="No case has reached it yet"):
        filtered(TINY.set(I=0), "binomial")
    with pytest.raises(km.ComputationError, match="died out"):
        filtered(TINY, "binomial", at="4: beta=0")


@pytest.mark.parametrize(
    ("model", "options", "said"),
    [
        (km.load("sir"), {}, "whole people"),
        (TINY, {"particles": 9_000_000}, "over the limit"),
        (TINY, {"particles": 0}, "--particles"),
        (TINY.set(N=1e9, I=1e6), {}, "--method binomial"),
        (TINY, {"observe": "cases ~ poisson(5 - I)"}, "cannot take"),
        (TINY.replace(flows={"infection": "S -> I : 5 - I"}), {"at": "2: I=9"}, "negative rate"),
    ],
)
def test_what_cannot_be_filtered_is_refused(model, options, said):
    with pytest.raises(km.KermackError, match=said):
        filtered(model, "exact", **options)


def test_a_spread_that_is_left_out_is_estimated():
    counts, means = np.array([3, 40, 12, 0, 25, 9, 60, 14, 5, 30]), 20
    still = km.Model(compartments={"X": means, "Y": 0}, flows={"none": "X -> Y : 0 * X"})
    sizes = np.geomspace(0.2, 10, 400)[:, None]
    scores = stats.nbinom.logpmf(counts, sizes, sizes / (sizes + means)).sum(axis=1)
    found = filtered(still, "binomial", counts, observe="cases ~ negbin(X)", particles=10, replicates=2)
    assert found.estimated["size[cases]"] == pytest.approx(sizes[scores.argmax(), 0], rel=0.05)
    assert found.log_likelihood == pytest.approx(scores.max(), abs=0.01)


def test_measles_in_consett(real_data):
    found = km.likelihood(CONSETT, real_data / "measles_consett_1948.csv", to=42)
    assert agrees(found, -104.37)
    assert found.standard_error < 0.1
    assert not found.warnings


def test_influenza_in_a_school_is_noisy(real_data):
    found = km.likelihood(
        SCHOOL, real_data / "flu_school_1978_pomp.csv", time="day", start=0, particles=30_000
    )
    assert agrees(found, -74.1)
    assert "noisy" in found.warnings[0]


def test_measles_in_london(real_data):
    data, options = real_data / "measles_london_weekly.csv", {"time": "time", "start": 1949.99452430}
    found = km.likelihood(london(real_data), data, particles=2000, replicates=2, **options)
    assert found.log_likelihood == pytest.approx(
        -3801, abs=7
    )  # one such pass scatters by 2, and is low by as much
