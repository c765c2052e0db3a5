"""Dates in their spellings, and the calendar of a series."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given, strategies as st

from kermack import InputError
from kermack.tables.shapes.read import read_data


def series(cells, name="date", **options):
    rows = "".join(f"{cell};{i}\n" for i, cell in enumerate(cells))
    return read_data(f"{name};cases\n{rows}".encode(), **options)


def times(cells, name="date", **options):
    return series(cells, name, **options).to_dict()["time"]


FORMATS = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%Y",
    "%d%b%Y",
    "%d %B %Y",
]
FORMATS += [
    "%B %d, %Y",
    "%a, %d %b %Y",
    "%Y-%m-%dT18:00:00",
    "%Y-%m-%d 23:30:00.5-05:00",
    "%m/%d/%Y 06:00 PM",
]
FORMATS += ["%a %b %d 00:00:00 UTC %Y", "%Y年%m月%d日", "%G-W%V-%u"]


@given(st.dates(dt.date(1600, 1, 1), dt.date(2100, 1, 1)), st.sampled_from(FORMATS))
def test_spellings_agree_with_the_standard_library(start, form):
    days = [start + dt.timedelta(i) for i in range(15)]
    assert times([day.strftime(form) for day in days]) == [day.isoformat() for day in days]


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("date", ["1/22/20", "2/1/20"], ["2020-01-22", "2020-02-01"]),
        ("date", ["22-Jan-78", "23-Jan-78"], ["1978-01-22", "1978-01-23"]),
        ("date", ["31/12/49", "13/01/50"], ["1949-12-31", "1950-01-13"]),
        ("Datum", ["1. März 2020", "2. Okt. 2020"], ["2020-03-01", "2020-10-02"]),
        ("date", ["March 1st, 2020", "2020-03-02"], ["2020-03-01", "2020-03-02"]),
        ("date", ["6819", "6820"], ["1918-09-01", "1918-09-02"]),
        ("date", ["43831", "43832"], ["2020-01-01", "2020-01-02"]),
        ("timestamp", ["1577836800", "1577923200"], ["2020-01-01", "2020-01-02"]),
        ("week", ["2020-W53", "2021-W01"], ["2021-01-03", "2021-01-10"]),
        ("year_week", ["2020-01", "2020-02"], ["2020-01-05", "2020-01-12"]),
        ("epiweek", ["201453", "201501"], ["2015-01-03", "2015-01-10"]),
        ("MMWR year;MMWR week", ["2019;1", "2019;2"], ["2019-01-05", "2019-01-12"]),
        ("year;week", ["2015;52", "2016;1"], ["2016-01-02", "2016-01-09"]),
        ("week;year", ["53;2015", "1;2016"], ["2016-01-03", "2016-01-10"]),
        ("month", ["2020-01", "2020-02"], ["2020-01-31", "2020-02-29"]),
        ("year;month", ["2020;Jan", "2020;Feb"], ["2020-01-31", "2020-02-29"]),
        ("day;month;year", ["1;2;2020", "2;2;2020"], ["2020-02-01", "2020-02-02"]),
        ("year", ["1950", "1951"], [1950, 1951]),
        ("month", ["Dec-19", "Jan-20"], ["2019-12-31", "2020-01-31"]),
        ("year;week", ["2020;1", ";2"], ["2020-01-05", "2020-01-12"]),
        ("season;year;week", ["2019/20;2019;52", "2019/20;2020;1"], ["2019-12-29", "2020-01-05"]),
        ("download date;day", ["2020-05-01;1", "2020-05-01;2"], [1, 2]),
        ("week", [51, 52, 1, 2], [51, 52, 53, 54]),
        ("week", [2, 1, 52, 51], [51, 52, 53, 54]),
        ("time", ["0,5", "1,5"], [0.5, 1.5]),
        ("date", ["2020-03-01 06:00", "2020-03-01 18:00"], ["2020-03-01T06:00:00", "2020-03-01T18:00:00"]),
        (
            "t",
            ["2020-10-25T02:30+02:00", "2020-10-25T02:30+01:00"],
            ["2020-10-25T00:30:00", "2020-10-25T01:30:00"],
        ),
    ],
)
def test_times(name, cells, expected):
    assert times(cells, name) == expected


def test_open_order_is_asked_for():
    cells = ["01/01/2020", "02/01/2020", "03/01/2020"]
    with pytest.raises(InputError, match=r"(?s):3: .*2020-01-02 or 2020-02-01.*--date-order dmy"):
        times(cells)
    assert times(cells, date_order="dmy")[2] == "2020-01-03"
    assert times(cells, date_order="mdy")[2] == "2020-03-01"
    with pytest.raises(InputError, match="--date-order ymd"):
        times(["20-03-14", "20-03-15"])


def test_order_is_settled_before_rows_are_chosen():
    raw = b"date,area,n\n01/02/2020,a,1\n02/02/2020,a,2\n13/02/2020,b,3\n"
    assert read_data(raw, where="area=a").to_dict()["time"] == ["2020-02-01", "2020-02-02"]


def test_open_week_system_is_said():
    assert "--weeks" in series(["2019;1", "2019;2"], "year;week").warnings[0]
    assert times(["2019;1"], "year;week", weeks="MMWR") == ["2019-01-05"]


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("date", ["2021-02-28", "2021-02-29"], ':3: "2021-02-29"'),
        ("date", ["2021-0227", "2021-02-28", "2021-03-01"], ':2: "2021-0227"'),
        ("date", ["2021-02-27", "2021-02-28", "2021-03"], ':4: "2021-03"'),
        ("date", ["13/01/2020", "14/01/2020", "01/15/2020"], ':4: "01/15/2020"'),
        ("date", ["22 Jan", "23 Jan"], "has no year"),
        ("date", ["Jan-22", "Jan-23"], "has no year"),
        ("year;week", ["2019;52", "2019;53"], ':3: "2019-53"'),
    ],
)
def test_bad_dates(name, cells, message):
    with pytest.raises(InputError, match=message):
        times(cells, name)


def test_from_and_to_are_inclusive():
    cells = ["12/03/2020", "13/03/2020", "01/04/2020", "02/04/2020"]
    assert times(cells, from_="13 March 2020", to="01/04/2020") == ["2020-03-13", "2020-04-01"]
    assert (
        len(times(["2020-03-01 06:00", "2020-03-01 18:00", "2020-03-02 06:00"], to=dt.date(2020, 3, 1))) == 2
    )
    assert times([0, 1, 2, 3], "day", from_="1", to=2) == [1, 2]
    for options, message in [({"from_": 3}, "not a date"), ({"to": "2019-01-01"}, "run from 2020-03-12")]:
        with pytest.raises(InputError, match=message):
            times(cells, **options)
    with pytest.raises(InputError, match="times are numbers"):
        times([0, 1], "day", to="2020-01-01")


def test_daily_clock():
    clock = series(["2020-02-26", "2020-02-27", "2020-02-28", "2020-03-02"])._clock
    start = clock.moment("19 Feb 2020", "--start")
    assert clock.elapsed(clock.times, start, "day").tolist() == [7, 8, 9, 12]
    assert clock.elapsed(clock.times[0], start, "week") == 1
    assert (clock.spacing("week"), clock.uneven(), clock.describe()) == (1 / 7, 1, "1 day")
    assert clock.following(2).astype(str).tolist() == ["2020-03-03", "2020-03-04"]
    with pytest.raises(InputError, match="2020-02-01 or 2020-01-02"):
        clock.moment("01/02/2020", "--start")


@pytest.mark.parametrize(
    ("cells", "unit", "following"),
    [
        (["2019-11", "2019-12", "2020-01"], "month", ["2020-02-29", "2020-03-31"]),
        (["2020-01-01", "2020-02-01", "2020-03-01"], "month", ["2020-04-01", "2020-05-01"]),
        (["2020-01-30", "2020-02-29", "2020-03-30"], "month", ["2020-04-30", "2020-05-30"]),
        (["2019-07-01", "2020-07-01", "2021-07-01"], "year", ["2022-07-01", "2023-07-01"]),
    ],
)
def test_calendar_rows_are_evenly_spaced(cells, unit, following):
    clock = series(cells)._clock
    start = clock.shifted(clock.times[0], -1)
    assert clock.elapsed(clock.times, start, unit).tolist() == [1, 2, 3]
    assert clock.spacing(unit) == 1
    assert clock.following(2).astype(str).tolist() == following
    assert (clock.after(start, [1, 2, 3], unit) == clock.times).all()


def test_numeric_clock_ignores_rounding():
    clock = read_data({"t": np.arange(30) * 0.1, "x": np.ones(30)})._clock
    assert (clock.spacing(), clock.uneven()) == (0.1, 0)
    assert clock.following(2) == pytest.approx([3.0, 3.1])
