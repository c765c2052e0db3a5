"""The compiled weights against the laws' own NumPy, and the choice of ancestors against its definition."""

import numpy as np
import pytest
from scipy import special

from kermack.engines.observing import LAW_NAMED, Weights

COUNT = 1003


def arguments(name, rng):
    mean, spread, chance = 10 ** rng.uniform(-6, 6, COUNT), 10 ** rng.uniform(-2, 5, COUNT), rng.random(COUNT)
    mean[0], chance[1], chance[2] = 0, 0, 1
    return {
        "poisson": [mean],
        "binomial": [mean.round(), chance],
        "betabinomial": [mean.round(), chance, spread],
        "student": [mean, spread, 1 + 30 * chance],
    }.get(name, [mean, spread])


@pytest.mark.parametrize("seen", [0.0, 1.0, 7.0, 12345.0])
@pytest.mark.parametrize("name", LAW_NAMED)
def test_a_compiled_law_gives_the_log_density_of_its_definition(name, seen):
    law, args, weights = LAW_NAMED[name], arguments(name, np.random.default_rng(1)), Weights(1, COUNT)
    seen += 0.5 * (name == "lognormal")
    weights.weigh(law, seen, args)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(weights.logs, law.log_density(np.array(seen), *args), rtol=1e-9, atol=2e-8)


@pytest.mark.parametrize("size", [1, 5, 8, 203])
def test_each_particle_is_copied_in_proportion_to_its_weight(size):
    rng, weights = np.random.default_rng(2), Weights(40, size)
    logs = rng.normal(-900, 2, (40, size))
    logs[:, 1:][rng.random((40, size - 1)) < 0.3] = -np.inf
    weights.logs[:] = logs.ravel()
    log_mean, effective, ancestors = weights.choose(rng)
    shares = special.softmax(logs, axis=1)
    np.testing.assert_allclose(log_mean, special.logsumexp(logs, axis=1) - np.log(size))
    np.testing.assert_allclose(effective, 1 / (shares**2).sum(axis=1))
    assert (ancestors // size == np.arange(40).repeat(size)).all()
    assert (np.abs(np.bincount(ancestors, minlength=40 * size) - size * shares.ravel()) < 1).all()


def test_a_group_with_no_weight_goes_on_whole():
    weights = Weights(2, 9)
    weights.logs[:9] = [-np.inf] * 8 + [np.nan]
    log_mean, effective, ancestors = weights.choose(np.random.default_rng(3))
    assert (log_mean.tolist(), effective.tolist(), ancestors.tolist()) == (
        [-np.inf, 0],
        [0, 9],
        list(range(18)),
    )
