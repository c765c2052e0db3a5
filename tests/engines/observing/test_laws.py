"""Each law scores, sums and draws as SciPy's does, and pulls as its own density says."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from kermack.engines.observing.laws import LAW_NAMED
from kermack.model.language.observations import LAWS


def rounded(mean, sd):
    return stats.rv_discrete(
        values=(range(200), np.diff(stats.norm(mean, sd).cdf(np.arange(200) + 0.5), prepend=0))
    )


CASES = {
    "poisson": ((12.0,), stats.poisson),
    "negbin": ((12.0, 3.0), lambda mean, size: stats.nbinom(size, size / (size + mean))),
    "binomial": ((40.0, 0.3), lambda n, p: stats.binom(int(n), p)),
    "betabinomial": ((40.0, 0.3, 6.0), lambda n, p, size: stats.betabinom(int(n), p * size, (1 - p) * size)),
    "normal": ((12.0, 3.0), stats.norm),
    "lognormal": ((12.0, 0.4), lambda median, sd: stats.lognorm(sd, scale=median)),
    "student": ((12.0, 3.0, 5.0), lambda centre, scale, df: stats.t(df, centre, scale)),
    "rounded": ((4.0, 5.0), rounded),
}
POINTS = np.arange(1.0, 25)


def test_every_law_of_the_language_is_defined():
    assert set(LAWS) == set(LAW_NAMED) == set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_law_scores_sums_and_draws_one_distribution(name):
    law, (args, family) = LAW_NAMED[name], CASES[name]
    true, other = family(*args), family(args[0] * 1.1, *args[1:])
    assert law.log_density(POINTS, *args) == approx(
        getattr(true, "logpmf" if law.counts else "logpdf")(POINTS)
    )
    assert law.below(POINTS, *args) == approx(true.cdf(POINTS))
    with np.errstate(divide="ignore"):
        within = np.exp(law.log_within(np.array([3.0, -np.inf, 9]), np.array([8.0, 4, np.inf]), *args))
    assert within == approx([true.cdf(8) - true.cdf(3 - law.counts), true.cdf(4), true.sf(9 - law.counts)])
    draws = law.draw(np.random.default_rng(0), np.full(40_000, args[0]), *args[1:])
    shares, bound = (draws[:, None] <= POINTS).mean(axis=0), 1.95 / len(draws) ** 0.5  # Kolmogorov's, at 0.1%
    assert np.abs(shares - true.cdf(POINTS)).max() < bound < np.abs(shares - other.cdf(POINTS)).max()


@pytest.mark.parametrize("name", CASES)
def test_the_pull_on_each_argument_is_the_slope_of_the_density(name):
    law, args = LAW_NAMED[name], CASES[name][0]
    for place, value in enumerate(args):
        above, under = (
            law.log_density(POINTS, *args[:place], value * k, *args[place + 1 :])
            for k in (1 + 1e-6, 1 - 1e-6)
        )
        pulled = sum(each.weights[place] * each.score for each in law.pulls([place], POINTS, args))
        assert pulled == approx((above - under) / (2e-6 * value), rel=2e-3, abs=1e-5)


def test_what_is_impossible_has_no_chance_and_a_far_tail_has_some():
    with np.errstate(all="ignore"):
        assert LAW_NAMED["poisson"].log_density(np.array([0.0, 1]), 0.0).tolist() == [0, -np.inf]
        assert LAW_NAMED["negbin"].log_density(np.array([0.0, 1]), np.float64(0), 2.0).tolist() == [
            0,
            -np.inf,
        ]
        assert LAW_NAMED["binomial"].log_density(np.array([3.0, 4]), 3.0, 1.0).tolist() == [0, -np.inf]
        assert LAW_NAMED["rounded"].log_density(np.array([500.0]), 1.0, 2.0) == approx(
            stats.norm(1, 2).logsf(499.5)
        )
