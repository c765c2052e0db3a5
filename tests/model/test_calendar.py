"""Dates wherever a time goes."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.base.methods import METHODS

FILES = Path(__file__).parents[1] / "inference" / "files"
SIR = km.load("sir").set(N=1000, I=10)
DATED = SIR.replace(start=datetime.date(2020, 3, 1))
SPELLINGS = [
    ({"at": "2020-03-16 until 2020-04-01: beta=0.1"}, {"at": "15 until 31: beta=0.1"}),
    ({"at": "2020-03-16 + 2: beta=0.1"}, {"at": "17: beta=0.1"}),
    ({"param": "lockdown=2020-03-16", "at": "lockdown: beta=0.1"}, {"at": "15: beta=0.1"}),
    ({"set": "beta=0.1 if t >= 2020-3-16 else 0.5"}, {"set": "beta=0.1 if t >= 15 else 0.5"}),
    ({"when": "t>=2020-03-16T12:00: beta=0.1"}, {"when": "t >= 15.5: beta=0.1"}),
    (
        {"set": {"beta": {"times": ["2020-02-01", "2020-03-16"], "values": [0.5, 0.1]}}},
        {"at": "15: beta=0.1", "set": "beta=0.5"},
    ),
    ({"at": "2020-03-10, 3, 6: S -> R : 0.2 * S"}, {"at": [f"{t}: S -> R : 0.2 * S" for t in (3, 6, 9)]}),
    ({"at": "3 every 3 last 2020-03-10: S -> R : 0.2 * S"}, {"at": "[3, 6, 9]: S -> R : 0.2 * S"}),
    ({"at": "3, 9 for 2: beta=0"}, {"at": ["3 for 2: beta=0", "9 for 2: beta=0"]}),
]


@pytest.mark.parametrize(
    ("index", "method"), [(i, METHODS[i % 4]) for i in range(len(SPELLINGS))] + [(6, "ode"), (7, "exact")]
)
def test_a_date_is_its_time(index, method):
    given = {"method": method, "seed": 1, "dt": 0.5 if method in ("discrete", "binomial") else None}
    dated, numbered = SPELLINGS[index]
    found = km.simulate(DATED, until="2020-04-10", **given, **dated)
    assert found["I"] == approx(km.simulate(SIR, until=40, **given, **numbered)["I"], rel=1e-6)
    assert km.loads(found.model.to_toml()) == found.model


@pytest.mark.parametrize("index", [0, 5, 6, 7, 8])
def test_sbml_keeps_the_times(index, tmp_path):
    run = km.simulate(DATED, until=40, **SPELLINGS[index][0])
    km.convert(run.model, tmp_path / "model.xml")
    assert km.simulate(tmp_path / "model.xml", until=40)["I"] == approx(run["I"], rel=1e-6)


def test_results_show_dates():
    run = km.simulate(DATED, until=30, at="2020-03-16: beta=0.1")
    assert run.dates[-1] == np.datetime64("2020-03-31") and "15 (2020-03-16)" in repr(run)
    assert run.to_csv().splitlines()[2].startswith("1.0,2020-03-02,")
    assert run.to_dict()["interventions"][0]["date"] == run.to_dict()["peaks"]["I"]["date"] == "2020-03-16"
    ax = run.plot()
    ax.figure.canvas.draw()
    assert ax.get_xlabel() == "Date" and "Mar" in [tick.get_text() for tick in ax.get_xticklabels()]
    peak = DATED.start + np.timedelta64(int(km.analyze(DATED).peaks["I"].time), "D")
    for result in (
        km.analyze(DATED, until="2020-06-01"),
        km.compare(DATED, "same: beta=beta", until="2020-06-01"),
        km.sweep(DATED, {"R": [0]}, until="2020-06-01"),
    ):
        assert str(peak) in repr(result) and str(peak) in result.to_csv()
    assert "that is" in repr(km.simulate(DATED, method="exact", runs=5))


def test_a_date_can_be_swept():
    given = {"param": "lockdown=0", "at": "lockdown: beta=0"}
    swept = km.sweep(DATED, "lockdown=2020-03-05:2020-03-09:3", **given)
    assert swept.values["lockdown"].tolist() == [4, 6, 8]


@pytest.mark.parametrize(
    ("unit", "date"), [("week", "2020-03-15"), ("month", "2020-05-01"), ("hour", "2020-03-01T02:00:00")]
)
def test_other_units(unit, date):
    assert str(km.simulate(DATED, time_unit=unit, until=date, every=1).dates[2]) == date


def test_a_months_row_holds_during_that_month():
    model = km.load(FILES / "doses.toml")
    assert km.simulate(model, until=59).final["V"] == approx(2800)
    saved = km.loads(model.to_toml())
    assert km.simulate(saved, start="2021-02-15", until="2021-06-01").final["V"] == approx(1400)


def test_a_last_round_is_no_lasting_pulse():
    assert km.analyze("sir-demography", at="0 every 100 last 200: S -> R : 0.5 * S").R_pulsed is None


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"at": "2020-03-16: beta=0"}, "--start"),
        ({"until": "2020-03-16"}, "--start"),
        ({"param": "lockdown=2020-03-16"}, "--start"),
        ({"start": "2020-03-01", "at": "14/03/2024: beta=0"}, "year-month-day"),
        ({"start": "2020-03-01", "set": "beta=0.5 * (t < 14.03.2024)"}, "year-month-day"),
        ({"start": "2020-03-01", "at": "2020-02-30: beta=0"}, "no date of the calendar"),
        ({"start": "2020-03-01", "until": "16/03/2020"}, "year-month-day"),
        ({"start": "2020-03-01", "until": "2020-02-01"}, "not after the start"),
        ({"start": "2020-03-01", "at": "3 for 2020-03-09: beta=0"}, "length of time"),
        ({"start": "March"}, "not a date"),
        ({"start": "2020-03-01", "time_unit": "generation"}, "generations"),
        ({"at": "3 last 9: beta=0"}, 'without "every"'),
        ({"at": "9 every 3 last 2: beta=0"}, "put it after"),
        ({"at": "3, 6 until 9: beta=0"}, "duration"),
    ],
)
def test_bad_dates(given, words):
    with pytest.raises(km.InputError) as caught:
        km.simulate(SIR, **given)
    assert words in str(caught.value)


def test_arithmetic_stays_arithmetic():
    assert SIR.set(beta="1/12/2000 + 2020 - 3 - 16 + 10/2/5").parameters["beta"] == approx(2002 + 1 / 24000)
