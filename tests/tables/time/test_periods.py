"""Dates without a year, what a row stands for, and counts that are pooled over gaps."""

import numpy as np
import pytest

from kermack import InputError
from kermack.tables.shapes import read_data

NEW_YEAR = ["2023-12-30", "2023-12-31", "2024-01-01"]


def table(times, name="date"):
    return (f"{name},cases\n" + "".join(f"{time},{7 + i * i}\n" for i, time in enumerate(times))).encode()


@pytest.mark.parametrize(
    "cells",
    [
        ["30 Dec", "31 Dec", "1 Jan"],
        ["Dec 30", "Dec 31", "Jan 1"],
        ["1-Jan", "31-Dec", "30-Dec"],
        ["30/12", "31/12", "01/01"],
        ["12/30", "12/31", "1/1"],
        ["30.12.", "31.12.", "1.1."],
        ["12-30", "12-31", "01-01"],
    ],
)
def test_dates_without_a_year_run_over_new_year(cells):
    assert read_data(table(cells), year=2023).to_dict()["time"] == NEW_YEAR


@pytest.mark.parametrize("days", [3, 12, 31])
def test_dates_of_single_digits(days):
    data = read_data(table([f"3/{day + 1}" for day in range(days)]), year=2020, date_order="mdy")
    assert data.to_dict()["time"] == [f"2020-03-{day + 1:02}" for day in range(days)]


def test_a_wide_table_without_years():
    data = read_data(b"place,3/8,3/9,3/10,3/11\nA,1,2,3,4\nB,5,6,7,8\n", year=2020, date_order="mdy")
    assert (str(data.time[0]), data["B"].tolist()) == ("2020-03-08", [5, 6, 7, 8])


def test_a_long_table_does_not_move_on_a_year_with_each_place():
    rows = [f"{day},{place},1" for place in "AB" for day in ("30 Dec", "31 Dec", "1 Jan")]
    data = read_data("\n".join(["date,place,cases", *rows]).encode(), year=2023, by="place")
    assert data.to_dict()["time"] == NEW_YEAR


def test_the_leap_day_needs_a_leap_year():
    days = table(["28 Feb", "29 Feb", "1 Mar"])
    assert read_data(days, year=2024).to_dict()["time"] == ["2024-02-28", "2024-02-29", "2024-03-01"]
    with pytest.raises(InputError, match=':3: "29 Feb"'):
        read_data(days, year=2023)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["30 Dec", "31 Dec"], {}, "--year 2020"),
        (["3/1", "3/2"], {}, "--year 2020"),
        (["12-30", "12-31"], {}, "--year 2020"),
        (["01/02", "01/03"], {"year": 2020}, "--date-order"),
        (NEW_YEAR, {"year": 2020}, "Leave out --year"),
        (["30 Dec", "31 Dec"], {"year": 20}, "--year"),
        (NEW_YEAR, {"data_unit": "week"}, "holds dates"),
        ([1, 2], {"data_unit": "fortnight"}, "day or week"),
        ([1, 2], {"interval": "weekly"}, "since-last"),
    ],
)
def test_faults(cells, options, message):
    with pytest.raises(InputError, match=message):
        read_data(table(cells), **options)


@pytest.mark.parametrize(
    ("name", "cells", "period"),
    [
        ("date", NEW_YEAR, "day"),
        ("date", ["2024-W01", "2024-W02"], "week"),
        ("week_ending", ["2024-01-06", "2024-01-13"], "week"),
        ("month", ["2021-01", "2021-02"], "month"),
        ("date", ["2021-Q1", "2021-Q2"], "quarter"),
        ("week", [1, 2, 3], "week"),
        ("date", ["2024-01-06", "2024-01-13"], None),
        ("week_starting", ["2024-01-06", "2024-01-13"], None),
        ("day", [0, 7, 14], None),
        ("biweek", [1, 2, 3], None),
        ("time", [1, 2, 3], None),
    ],
)
def test_the_period_of_a_row(name, cells, period):
    data = read_data(table(cells, name))
    assert data._period == read_data(data, sum=True)._period == period


def test_the_unit_is_recorded_and_the_times_are_left():
    weeks = table([1, 2, 3], "week")
    assert "--data-unit" in str(read_data(weeks))
    data = read_data(read_data(weeks, data_unit="Weeks"), to=2)
    assert (data._unit, data.time.tolist()) == ("week", [1, 2])
    assert "--data-unit" not in str(data)


def weekdays(pooled, seed=0, weekend=None):
    """Eight weeks of a wave from a Monday on. The weekends are left out, or hold ``weekend``."""
    days = np.arange(56)
    counts = np.random.default_rng(seed).poisson(30 + 500 * np.exp(-(((days - 28) / 12) ** 2))).astype(float)
    if pooled:
        counts[7::7] += counts[5:-2:7] + counts[6:-1:7]
    kept = days % 7 < 5
    dates = np.datetime64("2021-03-01") + days.astype("timedelta64[D]")
    if weekend is None:
        return {"date": dates[kept], "cases": counts[kept]}
    return {"date": dates, "cases": np.where(kept, counts, weekend)}


@pytest.mark.parametrize("weekend", [None, 0, np.nan])
@pytest.mark.parametrize("pooled", [True, False])
def test_pooled_weekends_are_told_from_lost_ones(pooled, weekend):
    found = {read_data(weekdays(pooled, seed, weekend))._looks_pooled("cases") for seed in range(20)}
    assert found == {pooled}


def test_since_last_is_suggested_and_recorded():
    plain, given = read_data(weekdays(True)), read_data(weekdays(True), interval="since-last")
    assert (plain._since_last, given._since_last, given._before) == (False, True, None)
    assert "since-last" in str(plain)
    assert "since-last" not in str(given)
    later = read_data(given, from_="2021-03-08")
    assert (later._since_last, str(later._before)) == (True, "2021-03-05")
