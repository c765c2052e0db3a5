"""Places that are the sum of the others, and sums with suppressed parts."""

import numpy as np
import pytest

from kermack import InputError
from kermack.tables.shapes import read_data

PARTS = {"North": [5, 9, 14], "South": [2, 3, 7], "West": [4, 8, 12]}
TOWNS = b"""date,code,town,cases
2024-03-01,101,Alpha,<5
2024-03-01,102,Somme-Haute,<5
2024-03-02,101,Alpha,<5
2024-03-02,102,Somme-Haute,6
2024-03-03,101,Alpha,120
2024-03-03,102,Somme-Haute,9
"""


def places(series):
    rows = [f"2024-03-0{i + 1},{name},{values[i]}" for i in range(3) for name, values in series.items()]
    return "\n".join(["date,region,cases", *rows]).encode()


def test_the_warning_names_the_where_that_keeps_the_whole():
    table = places(PARTS | {"Ruritania": [11, 20, 33]})
    (warning,) = read_data(table, sum=True).warnings
    assert "is the sum of the others" in warning
    assert '--where "region=Ruritania"' in warning
    whole = read_data(table, where="region=Ruritania")
    assert (whole["cases"].tolist(), whole.warnings) == ([11, 20, 33], [])


@pytest.mark.parametrize(
    "series",
    [
        {"UK": [1010, 2015, 3020], "A": [600, 1200, 1800], "B": [400, 800, 1200]},
        {"UK": [103, 202, 304], "A": [60, 120, 180], "B": [40, 80, 120], "C": ["<5"] * 3},
    ],
    ids=["a few cases belong to no region", "a region is suppressed"],
)
def test_a_whole_that_is_not_the_exact_sum(series):
    assert '"region=UK"' in read_data(places(series), sum=True, censored=True).warnings[0]


def test_a_whole_among_levels_and_in_a_wide_table():
    assert "every level" in read_data(places(PARTS | {"R": [11, 20, 33]}), by="region").warnings[0]
    wide = b"region,2024-03-01,2024-03-02\nA,5,9\nB,6,11\nR,11,20\n"
    assert '"region=R"' in read_data(wide, sum=True).warnings[0]


@pytest.mark.parametrize("name", ["East", "Somme-Haute", "All Saints"])
def test_an_ordinary_place_raises_no_alarm(name):
    assert read_data(places(PARTS | {name: [11, 31, 20]}), sum=True).warnings == []


def test_a_suppressed_cell_names_its_remedy():
    with pytest.raises(InputError, match=r'(?s):2: "<5".*--censored'):
        read_data(TOWNS, where="town=Alpha")["cases"]
    assert "--censored" in read_data(TOWNS, sum=True, missing="<5").warnings[0]


def test_a_sum_with_suppressed_parts_is_a_range():
    data = read_data(TOWNS, sum=True, censored=True)
    np.testing.assert_array_equal(data["cases"], [np.nan, np.nan, 129])
    np.testing.assert_array_equal(data._ranges["cases"], [[0, 6, np.nan], [8, 10, np.nan]])
    assert data.warnings == []
    assert data.to_dict()["ranges"] == {"cases": {"low": [0, 6, None], "high": [8, 10, None]}}


def test_a_sum_with_a_missing_part_is_no_range():
    data = read_data(places({"A": ["<5", "<5", 8], "B": ["NA", 7, 9]}), sum=True, censored=True)
    np.testing.assert_array_equal(data._ranges["cases"], [[np.nan, 7, np.nan], [np.nan, 11, np.nan]])


@pytest.mark.parametrize("row", [0, 1, 3])
@pytest.mark.parametrize(
    ("cell", "low", "high"),
    [
        ("<5", -np.inf, np.nextafter(5, 0)),
        ("≤ 4", -np.inf, 4),
        (">100", np.nextafter(100, 200), np.inf),
        ("100+", 100, np.inf),
        ("1-4", 1, 4),
        ("1 to 4", 1, 4),
    ],
)
def test_spellings_of_a_range_in_any_row(cell, low, high, row):
    cells = [cell if i == row else 7 for i in range(4)]
    text = "day,cases\n" + "".join(f"{i},{each}\n" for i, each in enumerate(cells))
    data = read_data(text.encode(), censored=True)
    assert data.time.tolist() == [0, 1, 2, 3]
    assert [ends[row] for ends in data._ranges["cases"]] == [low, high]
    written = read_data(data.to_pandas().to_csv(index=False).encode(), censored=True)
    np.testing.assert_array_equal(written._ranges["cases"], data._ranges["cases"])


def test_a_backward_range_is_a_fault():
    with pytest.raises(InputError, match=':3: "4-1"'):
        read_data(b"day,cases\n1,7\n2,4-1\n3,9\n", censored=True)


def test_ranges_are_drawn_as_bars():
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots()
    read_data(TOWNS, sum=True, censored=True).plot(ax=ax, of="cases")
    plt.close(figure)
    assert [bar[:, 1].tolist() for bar in ax.collections[0].get_segments()] == [[0, 8], [6, 10]]
