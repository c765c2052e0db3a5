"""A series for each level, and labels that look like numbers."""

import pickle

import numpy as np
import pytest

from kermack import InputError
from kermack.tables.shapes import read_data

AGES = b"""date,age,region,cases
2024-03-01,20-64,N,10
2024-03-01,20-64,S,20
2024-03-01,0-19,N,1
2024-03-01,0-19,S,<5
2024-03-02,20-64,N,30
2024-03-02,20-64,S,40
2024-03-02,0-19,S,7
"""
CODES = b"date,location,value\n2024-03-01,06,5\n2024-03-01,12,7\n2024-03-02,06,8\n2024-03-02,12,9\n"


def columns(source, **options):
    return read_data(source, **options).to_dict()["columns"]


def test_levels_keep_the_order_of_the_file_and_an_absent_row_is_missing():
    data = read_data(AGES, by="age", where="region=N", censored=True)
    assert data.to_dict()["columns"] == {"cases[20-64]": [10, 30], "cases[0-19]": [1, None]}
    assert data._by == ("age",)
    assert list(data._levels("Cases").items()) == [(("20-64",), "cases[20-64]"), (("0-19",), "cases[0-19]")]
    assert data._levels("cases[0-19]") == {}
    with pytest.raises(InputError, match="a series for each age"):
        data["cases"]


def test_several_columns_of_labels():
    data = read_data(AGES, by="age,region", censored=True)
    assert data[data._levels("cases")["20-64", "S"]].tolist() == [20, 40]
    assert list(data._ranges) == ["cases[0-19, S]"]


def test_sums_are_within_levels():
    data = read_data(AGES, by="age", sum=True, censored=True)
    assert data["cases[20-64]"].tolist() == [30, 70]
    np.testing.assert_array_equal(data._ranges["cases[0-19]"], [[1, np.nan], [5, np.nan]])


def test_levels_and_ranges_outlast_a_second_reading_and_a_pickle():
    data = read_data(AGES, by="age", sum=True, censored=True)
    again = read_data(pickle.loads(pickle.dumps(data)), to="2024-03-01")
    assert (again._by, again._levels("cases")) == (data._by, data._levels("cases"))
    np.testing.assert_array_equal(again._ranges["cases[0-19]"], [[1], [5]])


def test_wide_tables_and_line_lists():
    wide = b"state,country,1/22/20,1/23/20\nN,Italy,1,2\nS,Italy,10,20\n,Spain,0,7\n"
    assert columns(wide, by="country", sum=True) == {"count[Italy]": [11, 22], "count[Spain]": [0, 7]}
    people = b"id,onset,sex\n1,2020-03-07,f\n2,2020-03-07,m\n3,2020-03-09,f\n"
    assert columns(people, by="sex", count="day") == {"count[f]": [1, 0, 1], "count[m]": [1, 0, 0]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, '--by "age"'),
        ({"by": "age"}, '--by "age,region"'),
        ({"by": "agee"}, '"age"'),
        ({"by": "date", "time": "date"}, "holds the times"),
    ],
)
def test_faults_name_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        read_data(AGES, **options)


@pytest.mark.parametrize("where", ["location=06", "location=6", {"location": 6}])
def test_a_code_is_a_label_and_no_column_of_values(where):
    assert columns(CODES, where=where) == {"value": [5, 8]}


def test_codes_keep_their_zeros():
    assert list(columns(CODES, by="location")) == ["value[06]", "value[12]"]
    assert columns(CODES.replace(b",12,", b",6,"), where="location=6") == {"value": [7, 9]}
    with pytest.raises(InputError, match="holds labels"):
        read_data(CODES, sum=True)["location"]


def test_the_flags(kermack, folder):
    (folder / "ages.csv").write_bytes(AGES)
    assert kermack("data ages.csv --by age --sum --censored --out out.csv").status == 0
    assert (folder / "out.csv").read_text().splitlines()[:2] == [
        "date,cases[20-64],cases[0-19]",
        "2024-03-01,30.0,1 to 5",
    ]
