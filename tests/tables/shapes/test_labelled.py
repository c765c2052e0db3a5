"""Contact matrices and populations."""

import pytest

from kermack import InputError
from kermack.tables.shapes.matrices import read_labelled

AGES = ["0-4", "5-9"]
MATRIX = [[1, 2.5], [3, 4]]


@pytest.mark.parametrize(
    ("text", "rows", "columns", "values"),
    [
        (",0-4,5-9\n0-4,1,2.5\n5-9,3,4\n", AGES, AGES, MATRIX),
        ("Contacts a day\n\nage;0-4;5-9\n0-4;1;2,5\n5-9;3;4\n\nSource: survey\n", AGES, AGES, MATRIX),
        ('"0-4" "5-9"\n"0-4" 1 2.5\n"5-9" 3 4\n', AGES, AGES, MATRIX),
        ("0-4,5-9\n1,2.5\n3,4\n", None, AGES, MATRIX),
        (",0,05\n0,1,2.5\n05,3,4\n", ["0", "05"], ["0", "05"], MATRIX),
        ("age,0,5\n0,1,2.5\n5,3,4\n", ["0", "5"], ["0", "5"], MATRIX),
        ("band,0,5\n0.0,1,2.5\n5.0,3,4\n", ["0.0", "5.0"], ["0", "5"], MATRIX),
        ("0,5+\n1,2.5\n3,4\n", None, ["0", "5+"], MATRIX),
        ("1,2.5\n3,4\n", None, None, MATRIX),
        ("1 2.5\n3 4\n", None, None, MATRIX),
        ("0-4,1,2.5\n5-9,3,4\n", AGES, None, MATRIX),
        ("age,people\n0-4,100\n5-9,200\nTotal,300\n", AGES, ["people"], [[100], [200]]),
        ("0-4,100\n5-9,200\n", AGES, None, [[100], [200]]),
        ("age,people\n0,100\n5,200\n", ["0", "5"], ["people"], [[100], [200]]),
        ("0,100\n5,200\n10+,50\n", ["0", "5", "10+"], None, [[100], [200], [50]]),
        ("age,2020\n0-4,100\n5-9,200\n", AGES, ["2020"], [[100], [200]]),
        ("area,code,year,0-4,5-9\nWales,W,2020,3.125,4\n", ["Wales"], AGES, [[3.125, 4]]),
        ("people,age,area\n100,0-4,a\n200,5-9,a\n", AGES, ["people"], [[100], [200]]),
        ("area,0-4,5-9\n,(n),(n)\nWales,3,4\nTotal,3,4\n", ["Wales"], AGES, [[3, 4]]),
        ("100\n200\n", None, None, [[100], [200]]),
    ],
)
def test_layouts(text, rows, columns, values):
    read = read_labelled(text.encode())
    assert (read.row_labels, read.column_labels, read.values.tolist()) == (rows, columns, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b\na,1,\nb,3,4\n", ":2: .*no value"),
        (",a,b\na,1,2\nb,3,4x\n", ':3: "4x"'),
        ("age,people\n0-4,100\n5-9,NA\n", ":3: .*no value"),
        ("age,people\n0-4,\n5-9,100\n10+,50\n", ":2: .*no value"),
        ("a;1.336\nb;998\n", "1336 or 1.336"),
        ("a,b\n", "no numbers"),
    ],
)
def test_faults(text, message):
    with pytest.raises(InputError, match=message):
        read_labelled(text.encode())
