"""Worked problems whose answers were computed apart from kermack."""

import numpy as np
import pytest

import kermack as km


def shown(text):
    """A number to the digits shown."""
    return pytest.approx(float(text), abs=0.51 * 10.0 ** -len(text.partition(".")[2]))


@pytest.mark.parametrize(
    ("vaccinated", "peak", "day", "ever"),
    [(0, "288.71", "6.377", "742.60"), (50, "252.63", "6.844", "688.15"), (300, "91.34", "11.185", "395.98")],
)
def test_vaccinating_the_boarding_school(vaccinated, peak, day, ever):
    school = km.load("sir").set(N=763, I=1, beta=1.66511611, gamma=0.44760999, R=vaccinated)
    run = km.simulate(school, until=200)
    assert run.peaks["I"] == (shown(day), shown(peak))
    assert 1 + run.totals["infection"] == shown(ever)


@pytest.mark.parametrize(
    ("beta", "first", "peak", "day", "never"),
    [
        (0.71, 1e5, "204341.8", "4.9726", "174333.4"),
        (0.71, 1e4, "156399.0", "12.3585", "203021.4"),
        (7.1, 1e5, "804610.0", "0.7809", "0.0020915"),
    ],
)
def test_a_city_in_days_and_in_scaled_time(beta, first, peak, day, never):
    run = km.simulate(km.load("sir").set(N=1e6, gamma=1 / 2.8, beta=beta, I=first), until=280, every=2.8)
    assert run.peaks["I"] == (shown(day), shown(peak))
    assert run.final["S"] == shown(never)
    scaled = km.simulate(km.load("sir-scaled").set(N=1e6, R0=beta * 2.8, I=first), until=100, every=1)
    np.testing.assert_allclose(scaled["I"], run["I"], rtol=1e-6)


def test_fractions():
    sir = km.load("sir")
    run = km.simulate(sir.set(beta=2, gamma=0.5, I=0.001))
    assert run.peaks["I"] == (shown("5.43124"), shown("0.403677"))
    assert run.final["S"] == shown("0.0198059")
    assert km.simulate(run.model, until=run.peaks["I"].time).final["S"] == shown("0.250000")
    run = km.simulate(sir.set(beta=0.5, gamma=0.1), until=400)
    assert run.peaks["I"] == (shown("15.3389"), shown("0.480122"))
    assert run.final["S"] == shown("0.0069049")
    assert km.simulate(sir.set(beta=0.3, gamma=0.5)).peaks["I"] == (0, 0.01)


MEASLES = {"N": 1000, "I": 1, "contacts": 20, "contagion": 0.2}
FLU = {"N": 2_500_000, "I": 100, "contacts": 40, "contagion": 0.015}


@pytest.mark.parametrize(
    ("values", "when", "fires", "peak", "day", "ever"),
    [
        ({"N": 1000, "I": 5, "contacts": 1, "contagion": 0.4}, None, None, "87.8917", 30, "656.1101"),
        (MEASLES, None, None, "854.4061", 5, "1000.0000"),
        (MEASLES, "I >= 0.05*N: contacts=2", 3, "154.3150", 10, "726.4584"),
        ({**MEASLES, "contagion": 0.015}, None, None, "15.8118", 83, "319.8335"),
        (FLU, None, None, "590091.87", 34, "2238364.08"),
        (FLU, "I >= 0.05*N: contacts=20", 25, "161645.58", 29, "1144235.90"),
        (FLU, "N - S >= 0.05*N: contacts=20", 23, "107561.96", 33, "1023994.13"),
        ({**FLU, "contagion": 0.0085}, None, None, "99151.25", 97, "1208283.97"),
    ],
)
def test_discrete_time(values, when, fires, peak, day, ever):
    run = km.simulate("sir-contacts", set=values, when=when, method="discrete", until=365)
    assert run.peaks["I"] == (day, shown(peak))
    assert values["N"] - run.final["S"] == shown(ever)
    assert [each.time for each in run.interventions] == ([fires] if when else [])
    assert run["S"].min() >= 0
    assert pytest.approx(4 * values["contacts"] * values["contagion"]) == km.analyze(run.model).R0
    assert any("dt = 1" in text for text in run.warnings) == (values is MEASLES and not when)
