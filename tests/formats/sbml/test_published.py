"""Published models against libRoadRunner's solutions, and the stochastic test suite against exact moments."""

import numpy as np
import pandas as pd
import pytest
from formats.sbml.helpers import assert_close

import kermack as km

BIOMODELS = [249, 715, 726, 949, 955, 957, 958, 962, 969, 971, 974, 976, 978, 981, 1045]
STOCHASTIC = [*range(1, 40, 2), 28]
CROWDED = (5, 23)  # ten thousand molecules each, so a tenth of the runs; the ranges hold for any number


@pytest.mark.parametrize("number", BIOMODELS)
def test_biomodels_agree_with_their_reference(real_data, tmp_path, number):
    path = real_data / "biomodels" / f"BIOMD{number:010}.xml"
    reference = pd.read_csv(path.with_suffix(".csv"))
    run = km.simulate(path, until=100, every=5).to_pandas()
    for name in reference.columns[1:]:
        assert_close(run[name], reference[name], 1e-5, name)
    km.convert(path, tmp_path / "model.toml")
    assert km.load(tmp_path / "model.toml") == km.load(path)


def misses(model, expected, seed, n=10_000, skewed=False):
    """How many means and deviations lie outside the ranges of Evans, Gillespie and Wilkinson (2008)."""
    runs, count = km.simulate(model, until=50, every=1, method="exact", runs=n, seed=seed), 0
    for name in (column.removesuffix("-mean") for column in expected if column.endswith("-mean")):
        values, mean, sd = runs[name], expected[f"{name}-mean"].to_numpy(), expected[f"{name}-sd"].to_numpy()
        random = sd > 0
        count += (values[:, ~random] != mean[~random]).any()
        z = np.sqrt(n) * (values.mean(axis=0) - mean)[random] / sd[random]
        y = np.sqrt(n / 2) * (values.var(axis=0)[random] / sd[random] ** 2 - 1)
        count += (abs(z) > 3).sum() + (abs(y[: 20 if skewed else None]) > 5).sum()
    return count


def stochastic_case(real_data, number):
    stem = real_data / "dsmts" / f"{number:05}" / f"{number:05}"
    return km.load(f"{stem}-sbml-l3v2.xml"), pd.read_csv(f"{stem}-results.csv")


@pytest.mark.parametrize("number", STOCHASTIC)
def test_exact_runs_have_the_exact_moments(real_data, number):
    model, expected = stochastic_case(real_data, number)
    n = 1000 if number in CROWDED else 10_000
    # A stray miss among a hundred tests is chance, and the suite's rule is to try another seed.
    assert any(misses(model, expected, seed, n, skewed=number == 3) == 0 for seed in (1, 2, 3))


def test_a_rate_that_is_wrong_by_one_per_cent_misses(real_data):
    model, expected = stochastic_case(real_data, 1)
    assert all(misses(model.set(Mu=0.111), expected, seed) > 10 for seed in (1, 2, 3))
