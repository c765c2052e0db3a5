"""Vector maths and samplers, compiled alone and compared with NumPy and SciPy."""

import struct

import numpy as np
import pytest
from scipy import stats

from kermack.compiler import jit, maths
from kermack.compiler.builder import Builder
from kermack.compiler.memory import Memory
from kermack.compiler.random import Stream, normal_quantile

TARGETS = {"host": jit.target(), "baseline": jit.BASELINE}


def compiled(body, width, target):
    """``body(b, run, *columns)`` applied to arrays, ``width`` elements at a time."""
    b = Builder(width, target.native)
    arity = body.__code__.co_argcount - 2
    lanes = [Memory(b, b.buffer(2 + i).base, 0, "float", width) for i in range(arity + 2)]
    with b.count(0, b.argument(1, "int")) as i:
        lanes[0][i] = body(b, lanes[1][i].integer(), *(column[i] for column in lanes[2:]))
    machine, data = jit.machine_code(b.text(), target.cpu, target.features), np.concatenate(b.data)

    work = np.zeros(b.workspace)

    def call(*columns):
        size = len(columns[0])
        padded = -(-size // width) * width
        arrays = [
            np.zeros(padded),
            np.arange(float(padded)),
            *(np.resize(c, padded).astype(float) for c in columns),
        ]
        addresses = [data.ctypes.data, padded // width, *(array.ctypes.data for array in arrays)]
        machine.call(struct.pack(f"{len(addresses)}Q", *addresses), work.ctypes.data)
        return arrays[0][:size]

    return call


RNG = np.random.default_rng(1)
EDGES = [
    0.0,
    -0.0,
    1.0,
    -1.0,
    np.inf,
    -np.inf,
    np.nan,
    5e-324,
    1e-310,
    1e308,
    -1e308,
    709.7,
    709.8,
    -745.1,
    -746,
    1e22,
]
WIDE = np.concatenate(
    [
        EDGES,
        RNG.uniform(-10, 10, 20_000),
        RNG.uniform(-750, 750, 20_000),
        np.exp(RNG.uniform(-700, 700, 20_000)),
        1 + RNG.normal(0, 1e-6, 1000),
        np.arange(1, 2000) * np.pi / 2,
        RNG.uniform(-2e6, 2e6, 20_000),
    ]
)


@pytest.mark.parametrize("exponent", [0.976, -2.5, 0.0, 5.0])
def test_the_quick_power_is_near_that_of_numpy(exponent):
    def power(b, run, x):
        return maths.near_power(x, b.lanes(exponent))

    alone, together = (compiled(power, width, TARGETS["host"])(WIDE) for width in (1, 8))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(alone, WIDE**exponent, rtol=3e-14, atol=1e-320)
    np.testing.assert_array_equal(together, alone)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh", "sqrt", "floor"])
def test_functions_match_numpy_to_a_few_ulp_at_every_width(name, target):
    function = getattr(maths, name)
    found = [compiled(lambda b, run, x: function(x), width, TARGETS[target])(WIDE) for width in (1, 2, 4, 8)]
    with np.errstate(all="ignore"):
        truth = getattr(np, name)(WIDE)
    finite = np.isfinite(truth)
    np.testing.assert_array_equal(found[0][~finite], truth[~finite])
    assert (np.abs(found[0][finite] - truth[finite]) <= 4 * np.spacing(np.abs(truth[finite]))).all()
    for other in found[1:]:
        np.testing.assert_array_equal(other, found[0])


def stream(b, run):
    source = Stream(b)
    source.start(b.lanes(7), run)
    return source


def chi_square(draws, distribution):
    """The p-value of a test of fit on about forty cells of similar probability."""
    edges = np.unique(distribution.ppf(np.linspace(0.002, 0.998, 40)))
    edges = edges[distribution.sf(edges) * len(draws) > 5]
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(draws)
    return stats.chisquare(
        np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected
    ).pvalue


DRAWS = 400_000
BINOMIALS = [
    (1, 0.3),
    (10, 0.5),
    (159, 0.5),
    (161, 0.5),
    (1000, 0.0801),
    (100, 0.93),
    (1000, 0.0301),
    (5000, 0.4),
    (1e6, 0.9),
    (1e10, 1e-10),
    (1e10, 7.9e-9),
    (1e10, 9e-9),
    (1e10, 0.3),
    (1e10, 1 - 1e-9),
]


@pytest.mark.parametrize("target", TARGETS)
def test_binomial_draws_follow_the_exact_distribution(target):
    draw = compiled(lambda b, run, n, p: stream(b, run).binomial(n, p), 4, TARGETS[target])
    for n, p in BINOMIALS:
        draws = draw(np.full(DRAWS, n), np.full(DRAWS, p))
        assert chi_square(draws, stats.binom(int(n), p)) > 1e-4, (n, p)
    assert draw([0, 5, 5, 1e10], [0.5, 0, 1, 1]).tolist() == [0, 0, 5, 1e10]


def test_the_test_of_fit_rejects_a_normal_approximation():
    rounded = np.round(RNG.normal(1000 * 0.0301, np.sqrt(1000 * 0.0301 * 0.9699), DRAWS))
    assert chi_square(rounded, stats.binom(1000, 0.0301)) < 1e-10


def test_poisson_draws_follow_the_exact_distribution():
    draw = compiled(lambda b, run, mean: stream(b, run).poisson(mean), 8, TARGETS["host"])
    for mean in (0.01, 3, 79.9, 80, 250, 1e10):
        assert chi_square(draw(np.full(DRAWS, mean)), stats.poisson(mean)) > 1e-4, mean
    assert chi_square(draw(np.full(DRAWS, 30)), stats.poisson(30.15)) < 1e-10


def test_a_draw_does_not_depend_on_the_width_or_the_neighbours():
    def twice(b, run, n, p):
        source = stream(b, run)
        return source.binomial(n, p) + source.uniform()

    n, p = np.floor(np.exp(RNG.uniform(0, 15, 999))), RNG.uniform(0, 1, 999)
    found = [compiled(twice, width, TARGETS["host"])(n, p) for width in (1, 2, 8)]
    np.testing.assert_array_equal(found[0], found[1])
    np.testing.assert_array_equal(found[0], found[2])


def test_streams_of_neighbouring_runs_are_independent():
    first = compiled(lambda b, run, _: stream(b, run).uniform(), 8, TARGETS["host"])(np.zeros(DRAWS))
    pairs = np.histogram2d(first[::2], first[1::2], 20, [[0, 1], [0, 1]])[0]
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-4


def test_the_normal_quantile():
    u = np.concatenate(
        [RNG.uniform(0, 1, 20_000), 2.0 ** RNG.uniform(-53, -1, 20_000), [2.0**-53, 1 - 2.0**-53]]
    )
    found = compiled(lambda _, run, x: normal_quantile(x), 4, TARGETS["host"])(u)
    np.testing.assert_allclose(found, stats.norm.ppf(u), rtol=2e-12, atol=1e-15)


def test_the_log_of_a_share_of_32_bits():
    words = np.concatenate([np.arange(100), np.floor(2 ** RNG.uniform(0, 32, 20_000)), [2**32 - 1]])
    found = compiled(lambda _, run, x: maths.log_share(x.integer() + (5 << 40)), 8, TARGETS["host"])(words)
    np.testing.assert_allclose(found, np.log((words // 2 + 0.5) / 2**31), rtol=3e-7, atol=1e-7)
    assert found.max() <= 0


@pytest.mark.parametrize("p", [0, 1e-4, 0.03, 0.2, 0.5])
@pytest.mark.parametrize("mean", [0.3, 9, 10.5, 21, 79, 81, 700, 1e5])
def test_each_draw_is_the_exact_quantile_even_beside_an_edge(mean, p):
    def draw(b, run, u, n, chance):
        source = Stream(b)
        source.uniform = lambda: u
        return source.binomial(n, chance) if p else source.poisson(n)

    n = np.round(mean / p) if p else mean
    law = stats.binom(int(n), p) if p else stats.poisson(mean)
    edges = law.cdf(np.unique(law.ppf(stats.norm.cdf(np.linspace(-6, 5, 400)))))
    edges = edges[edges < 1 - 1e-7]
    gaps = np.outer([-1e-3, -1e-5, 1e-5, 1e-3], np.minimum(edges, 1 - edges))
    u = np.concatenate([(edges + gaps).ravel(), RNG.uniform(0, 1, 2000)])
    found = compiled(draw, 8, TARGETS["host"])(u, np.full(len(u), n), np.full(len(u), p))
    np.testing.assert_array_equal(found, law.ppf(u))
