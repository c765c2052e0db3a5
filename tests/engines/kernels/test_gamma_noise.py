"""Gamma white noise on a flow, against the gamma distribution."""

import numpy as np
import pytest
from scipy import stats

import kermack as km

RATE = 1e12  # so that the Poisson count shows its factor


def births(noise, **keys):
    return km.Model(
        compartments={"X": 0}, flows={"birth": {"flow": f"-> X : {RATE}", "noise": noise}}, **keys
    )


def finals(model, name="X", until=1, **options):
    runs = km.simulate(model, method="binomial", until=until, every=until, runs=4000, seed=1, **options)
    return np.asarray(runs[name])[:, -1]


@pytest.mark.parametrize(("sigma", "dt"), [(0.02, 1), (0.5, 1), (1, 1), (1.3, 1), (0.5, 0.1), (0.3, 0.01)])
def test_the_noise_adds_up_to_a_gamma_process_whatever_the_step(sigma, dt):
    drawn = finals(births(sigma), dt=dt) / RATE
    assert stats.kstest(drawn, stats.gamma(1 / sigma**2, scale=sigma**2).cdf).pvalue > 0.001
    assert stats.kstest(drawn, stats.gamma(0.7 / sigma**2, scale=sigma**2 / 0.7).cdf).pvalue < 0.001


def test_strata_share_the_noise_unless_it_differs_by_them():
    strata = {"age": ["young", "old"]}
    shared = births(0.3, strata=strata)
    apart = births("sigma", strata=strata, parameters={"sigma": {"by": "age", "value": [0.3, 0.1]}})
    assert np.corrcoef(finals(shared, "X[young]", dt=1), finals(shared, "X[old]", dt=1))[0, 1] > 0.999
    young, old = (finals(apart, f"X[{age}]", dt=1) / RATE for age in strata["age"])
    assert abs(np.corrcoef(young, old)[0, 1]) < 0.06
    assert (young.std(), old.std()) == pytest.approx((0.3, 0.1), rel=0.05)


def test_survival_under_a_noisy_hazard_is_the_laplace_transform():
    model = km.Model(compartments={"X": 1000}, flows={"death": {"flow": "X -> : 2 * X", "noise": 0.7}})
    left = finals(model, dt=0.25) / 1000
    assert left.mean() == pytest.approx((1 + 2 * 0.49) ** (-1 / 0.49), abs=4 * stats.sem(left))


def test_an_intervention_can_switch_the_noise_on():
    model = births("sigma", parameters={"sigma": 0}, interventions=[{"at": 3, "set": {"sigma": 0.2}}])
    assert (finals(model, until=4, dt=0.5) / RATE).std() == pytest.approx(0.2, rel=0.05)


def test_the_ode_ignores_it_and_the_exact_method_says_that_it_does():
    model = km.Model(compartments={"X": 100}, flows={"death": {"flow": "X -> : X", "noise": 0.7}})
    assert km.simulate(model, until=1)["X"][-1] == pytest.approx(100 / np.e)
    assert "leaves out the noise" in km.simulate(model, until=1, method="exact", seed=1).warnings[0]
