"""Long tables, wide tables, line lists and Python objects."""

import pickle

import numpy as np
import pandas as pd
import pytest

from kermack import InputError, KermackWarning
from kermack.tables.shapes.read import data, read_data

LONG = b"""date,country,region,cases
2020-03-01,Italy,North,1
2020-03-01,Italy,South,2
2020-03-01,New_Zealand,,40
2020-03-02,Italy,North,3
2020-03-02,Italy,South,NA
2020-03-02,New_Zealand,,50
"""
WIDE = b"""state,country,Lat,1/22/20,1/23/20,1/24/20
North,Italy,45.5,1,2,3
South,Italy,40.1,10,20,30
,Spain,40.0,0,0,7
"""
PEOPLE = b"""case_id,onset,age,sex
1,2020-03-07,34,f
2,2020-03-07,5,m
3,2020-03-08,61,f
4,,40,f
5,2020-03-10,18,m
"""


def columns(source, **options):
    return read_data(source, **options).to_dict()["columns"]


def test_built_in_series():
    school = read_data("boarding-school")
    assert school.time.tolist() == list(range(15))
    assert school["In Bed"].tolist() == [1, 3, 8, 28, 75, 221, 291, 255, 235, 190, 125, 70, 28, 12, 5]
    assert read_data("boarding-school-14", to=2)["in_bed"].tolist() == [3, 7, 25]
    assert "British Medical Journal" in repr(school)
    assert school.to_csv().startswith("day,in_bed\n0.0,1.0\n")
    with pytest.raises(InputError, match='Did you mean "boarding-school"'):
        read_data("boarding-shool")


def test_long_table_is_summed_only_on_request():
    with pytest.raises(InputError, match=r'(?s)3 rows share.*--where "country=Italy".*--sum'):
        read_data(LONG)
    assert columns(LONG, where="Country=new zealand")["cases"] == [40, 50]
    assert columns(LONG, where={"country": "Italy"})["cases"] == [3, None]
    assert columns(LONG, where=["country=Italy", "region=North"])["cases"] == [1, 3]
    assert columns(LONG, where={"region": ["North", ""]})["cases"] == [41, 53]
    assert columns(LONG, sum=True)["cases"] == [43, None]
    with pytest.warns(KermackWarning, match="Summed"):
        data(LONG, where="country=Italy")


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [("0,a,1\n0,Total,1\n", '"Total"'), ("0,a,1\n0,a,1\n", "copies"), ("0,a,1\n0,b,1\n1,a,1\n", "fewer")],
)
def test_doubtful_sums(rows, doubt):
    assert doubt in read_data(f"day,area,n\n{rows}".encode(), sum=True).warnings[0]


def test_wide_table():
    assert columns(WIDE, where="country=Italy") == {"count": [11, 22, 33]}
    assert read_data(WIDE, where="country=Spain")["Spain"].tolist() == [0, 0, 7]
    assert columns(WIDE + b"Total,,,11,22,40\n", sum=True) == {"count": [11, 22, 40]}
    assert list(columns(WIDE)) == ["North Italy", "South Italy", "Spain"]
    years = read_data(b"area,2018,2019,2020\nNorth,5,3,9\nSouth,1,8,2\n", where="area=South")
    assert (years.time.tolist(), years["count"].tolist()) == ([2018, 2019, 2020], [1, 8, 2])


def test_line_list():
    counted = read_data(PEOPLE)
    assert counted["count"].tolist() == [2, 1, 0, 1]
    assert "1 of 5 rows" in counted.warnings[0]
    assert "counted by day" in counted.warnings[1]
    assert columns(PEOPLE, where="sex=f") == {"count": [1, 1]}
    assert columns(b"2020-03-01\n2020-03-03\n2020-03-01\n") == {"count": [2, 0, 1]}
    for weeks, ends, counts in [
        ("iso", ["2020-03-08", "2020-03-15"], [3, 1]),
        ("mmwr", ["2020-03-07", "2020-03-14"], [2, 2]),
    ]:
        weekly = read_data(PEOPLE, count="week", weeks=weeks).to_dict()
        assert (weekly["time"], weekly["columns"]["count"]) == (ends, counts)
    assert read_data(PEOPLE, count="month").to_dict()["time"] == ["2020-03-31"]


@pytest.mark.parametrize("header", ["id,date,age,cases", "id,date,ward,beds", "row,date,age,admitted"])
def test_a_long_table_is_not_taken_for_a_line_list(header):
    with pytest.raises(InputError, match="share the time"):
        read_data(f"{header}\n1,2020-03-01,10,4\n2,2020-03-01,20,6\n".encode())


@pytest.mark.parametrize("name", ["mean_age", "age 0-4", "name_changes"])
def test_a_series_is_not_taken_for_a_line_list(name):
    assert columns(f"date,{name}\n2020-03-01,41\n2020-03-02,7\n".encode()) == {name: [41, 7]}


def test_cumulative_counts_are_not_taken_for_times():
    read = read_data(b"cases,deaths\n1,0\n2,0\n3,1\n4,2\n")
    assert read.time.tolist() == [0, 1, 2, 3]
    assert "--time" in read.warnings[0]


DAYS = pd.date_range("2020-03-01", periods=3)


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"date": DAYS, "count": [998, None, 1.336]}),
        pd.DataFrame({"count": pd.array([998, None, 1.336], dtype="Float64")}, index=DAYS),
        pd.DataFrame({"date": DAYS.strftime("%d %b %Y"), "count": [998, pd.NA, 1.336]}, index=[7, 8, 12]),
        pd.Series([998, None, 1.336], index=DAYS.tz_localize("Asia/Tokyo")),
        pd.Series([998, None, 1.336], index=DAYS.to_period()),
        {"when": list(DAYS.date), "count": [998, None, 1.336]},
        {"when": DAYS.to_numpy(), "count": np.ma.array([998, 0, 1.336], mask=[0, 1, 0])},
        [
            {"date": "2020-03-01", "count": 998},
            {"date": "2020-03-02"},
            {"date": "2020-03-03", "count": 1.336},
        ],
    ],
)
def test_python_objects(source):
    assert read_data(source).to_dict() == {
        "time": ["2020-03-01", "2020-03-02", "2020-03-03"],
        "columns": {"count": [998, None, 1.336]},
        "warnings": [],
    }


@pytest.mark.parametrize(
    "source", [[4, 9, 2], np.array([4, 9, 2]), pd.Series([4, 9, 2]), [(0, 4), (1, 9), (2, 2)]]
)
def test_bare_counts(source):
    assert read_data(source).to_dict() == {"time": [0, 1, 2], "columns": {"count": [4, 9, 2]}, "warnings": []}


def test_data_can_be_read_again_and_pickled():
    first = pickle.loads(pickle.dumps(read_data(LONG, where="region=North")))
    assert read_data(first) is first
    assert columns(first, from_="2020-03-02") == {"cases": [3]}
    with pytest.raises(InputError, match=':2: "Italy"'):
        read_data(first, from_="2020-03-02")["country"]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, {}, "NoneType"),
        ([], {}, "empty"),
        ([1, float("inf")], {}, "not a number"),
        ([1, 10**5000], {}, "not a number"),
        ({"a": 1}, {}, "not a list"),
        ({"a": [1], "b": [1, 2]}, {}, "differ in length"),
        ("a,b\n1,2", {}, "StringIO"),
        (LONG, {"where": "country"}, "COLUMN=VALUE"),
        (LONG, {"where": "cases>=3"}, "equality"),
        (LONG, {"where": "country=Itly"}, 'Did you mean "Italy"'),
        (LONG, {"time": 0}, "--time"),
        (LONG, {"time": "country"}, "not a number or a date"),
        (LONG, {"count": "fortnight"}, "day or week"),
        (LONG, {"encoding": "rot13"}, "--encoding"),
        (LONG, {"dayfirst": True}, "no option"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arguments(source, options, message):
    with pytest.raises(InputError, match=message):
        read_data(source, **options)


@pytest.mark.parametrize("cells", [["(148)", "5", "9"], ["5", "(148)", "9"], ["5", "9", "(148)"]])
@pytest.mark.parametrize("timed", [True, False])
def test_brackets_make_a_number_negative(cells, timed):
    rows = [f"{i},{cell}" for i, cell in enumerate(cells)] if timed else cells
    read = read_data("\n".join(["day,cases" if timed else "cases", *rows]).encode())
    assert read["cases"].tolist() == [-148 if "(" in cell else int(cell) for cell in cells]
    assert "read as negative" in read.warnings[0]
