"""Dates without a year that are very short, or broken over two lines."""

import pytest

from kermack import InputError
from kermack.tables.shapes import read_data


def test_short_dates_without_a_header_keep_their_rows():
    data = read_data(b"3/8,1\n3/9,2\n3/10,4\n3/11,5\n3/13,9\n", year=2020)
    assert (str(data.time[0]), data["count"].tolist(), data.warnings) == ("2020-03-08", [1, 2, 4, 5, 9], [])
    assert len(read_data(b"3/7,1\n3/8,2\n3/9,4\n", year=2020, date_order="mdy").time) == 3


@pytest.mark.parametrize("cell", ["14\nMar", "14/\n3", "14\r\n/3"])
def test_a_wrapped_date_is_read(cell):
    data = read_data(f'date,cases\n13/3,1\n"{cell}",2\n15/3,4\n'.encode(), year=2020)
    assert str(data.time[1]) == "2020-03-14"


@pytest.mark.parametrize(
    "cells", [("13 Mar", "14 Mar\n12"), ("13 Mar", "14 Mar\n(Sat)"), ("13 Mar\n(Fri)", "14 Mar\n(Sat)")]
)
def test_a_line_break_is_blamed_and_not_the_year(cells):
    with pytest.raises(InputError, match="line break") as caught:
        read_data(("date,cases\n" + "".join(f'"{cell}",2\n' for cell in cells)).encode(), year=2020)
    assert "--year" not in str(caught.value)


def test_shares_are_no_dates():
    assert read_data(b"day,dose,cases\n1,1/2,5\n2,1/4,7\n3,1/8,9\n").time.tolist() == [1, 2, 3]
