import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import kermack as km

DAYS = np.arange(400.0)


def wave(period, amplitude, shift=0.0, time=DAYS):
    return amplitude * np.cos(2 * np.pi * time / period + shift)


@pytest.mark.parametrize(("beta", "period"), [(1.5, 64.862), (2, 45.327), (4, 26.076)])
@pytest.mark.parametrize(
    "span", [{"skip": 200}, {"skip": 200, "until": 1000}, {"skip": 200, "until": 5000}, {}]
)
def test_damped_waves_peak_at_the_natural_period(beta, period, span):
    found = km.spectrum("sir-demography", set={"beta": beta, "gamma": 1, "mu": 0.02}, **span)
    assert found.peaks[0].period == pytest.approx(period, rel=0.03)
    assert found.natural_period == pytest.approx(period, abs=5e-4)
    assert found.forcing_period is None


@pytest.mark.parametrize("beta", [1.5, 2, 4])
def test_forced_waves_peak_at_the_forcing_period(beta):
    values = {"beta": beta, "sigma": 1 / 7, "gamma": 1, "mu": 0.02, "amplitude": 1, "period": 10 * np.pi}
    found = km.spectrum("seir-seasonal", set=values)
    assert found.peaks[0].period == pytest.approx(31.42, abs=0.005)
    assert found.forcing_period == pytest.approx(10 * np.pi)


def test_amplitude_is_that_of_a_forced_linear_model():
    tank = km.Model(compartments={"X": 0}, flows={"fill": "-> X : 5 + 2 * sin(t)", "drain": "X -> : 0.5 * X"})
    found = km.spectrum(tank)
    (peak,) = found.peaks
    assert (peak.period, peak.amplitude, found.mean) == pytest.approx(
        (2 * np.pi, 2 / np.hypot(1, 0.5), 10), 1e-5
    )
    (counted,) = km.spectrum(tank, of="new(fill)", every=1, skip=0, until=500).peaks
    assert counted.amplitude == pytest.approx(4 * np.sin(0.5), rel=1e-5)


@settings(max_examples=25)
@given(st.floats(2.2, 60), st.floats(1e-6, 1e6), st.floats(0, 6.3))
def test_a_sinusoid_between_bins_is_one_exact_peak(period, amplitude, shift):
    (peak,) = km.spectrum({"t": DAYS, "y": 7 * amplitude + wave(period, amplitude, shift)}).peaks
    assert (peak.period, peak.amplitude) == pytest.approx((period, amplitude), rel=1e-3)


def test_peaks_come_strongest_first_from_an_array():
    found = km.spectrum(100 + wave(7, 3) + wave(30.5, 10, 1)).to_dict()
    assert [(p["period"], p["amplitude"]) for p in found["peaks"]] == [
        pytest.approx(each, rel=1e-3) for each in ((30.5, 10), (7, 3))
    ]
    json.dumps(found, allow_nan=False)


def test_an_alternating_series_is_not_counted_twice():
    found = km.spectrum([10, 30] * 20)
    assert found.peaks[0] == pytest.approx((0.5, 2, 10))
    assert found.amplitude.max() == pytest.approx(10, rel=0.05)


def test_monthly_dates_in_a_file_with_gaps(tmp_path):
    months = pd.date_range("1950-01-01", periods=240, freq="MS")
    frame = pd.DataFrame({"date": months, "cases": 50 + wave(24, 20, time=np.arange(240)), "births": 1})
    frame.loc[70, "cases"] = np.nan
    frame.drop([100, 131]).to_csv(tmp_path / "measles.csv", index=False, sep=";")
    found = km.spectrum(tmp_path / "measles.csv", of="Cases", time_unit="year", from_="1952-01-01")
    assert (found.peaks[0].period, found.peaks[0].amplitude) == pytest.approx((2, 20), rel=0.01)
    assert found.warnings[0].startswith("3 of 216 values are missing")
    assert km.spectrum(frame, of="cases").peaks[0].period == pytest.approx(730.5, rel=0.01)


def test_what_does_not_repeat_says_so():
    assert km.spectrum([5.0] * 50).peaks == []
    assert "constant" in km.spectrum("sis").warnings[0]
    assert "without repeating" in km.spectrum(DAYS**2).warnings[0]
    assert km.spectrum("boarding-school").warnings


def test_chance_sustains_the_natural_period():
    values = {"N": 100_000, "beta": 4, "gamma": 1, "mu": 0.02, "I": 1500, "R": 73_000}
    found = km.spectrum("sir-demography", set=values, method="exact", seed=1, until=2000)
    assert found.peaks[0].period == pytest.approx(26.076, rel=0.2)
    assert found.to_dict()["seed"] == 1


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("sir", {"skip": 50, "until": 20}, "leaves nothing"),
        ("sir", {"skip": -1}, "0 or more"),
        ("sir", {"of": "J"}, "J"),
        ("sir", {"of": "log(I - 2)"}, "no finite value"),
        ("sir", {"where": "a=b"}, "is for data"),
        ("sir", {"until": 100, "every": 30}, "at least 8"),
        ("sir", {"untl": 3}, "no option"),
        ("sir-demografy", {}, "sir-demography"),
        ([1, 2, 3], {}, "at least 8"),
        (DAYS, {"set": "beta=1"}, "is for models"),
        ({"t": DAYS, "a": DAYS % 3, "b": DAYS % 5}, {}, "--of"),
        ({"time": DAYS**1.5, "y": DAYS % 3}, {}, "not evenly spaced"),
    ],
)
def test_bad_input(source, options, words):
    with pytest.raises(km.InputError, match=words):
        km.spectrum(source, **options)


def test_the_plot_marks_both_periods():
    found = km.spectrum("sir-seasonal")
    _, below = found.plot()
    marks = {str(line.get_label()).split()[0]: line.get_xdata()[0] for line in below.lines}
    assert (marks["natural"], marks["forcing"]) == pytest.approx((1 / found.natural_period, 1 / 365))
    assert km.picture(km.spectrum({"t": DAYS, "$a^$": wave(9, 1)}), log=True).startswith(b"\x89PNG")


def test_the_stages_of_a_closed_epidemic_give_no_natural_period():
    flows = {"catch": "S -> I : S * I / 2", "mend": {"flow": "I -> R : I / 5", "stages": 4}}
    model = km.Model(infected=["I"], compartments={"S": 0.99, "I": 0.01, "R": 0}, flows=flows)
    with pytest.warns(km.KermackWarning, match="no cycles"):
        assert km.spectrum(model).to_dict()["natural_period"] is None
