"""Tables of revisions, and a source that is read many times."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor

import pytest

from kermack import InputError
from kermack.tables.shapes import Source, read, read_data

REVISED = b"""as_of,date,location,value
2024-01-20,2024-01-13,06,110
2024-01-20,2024-01-13,US,900
2024-01-27,2024-01-13,06,121
2024-01-27,2024-01-20,06,150
2024-01-27,2024-01-20,US,950
2024-02-03,2024-01-20,06,163
2024-02-03,2024-01-27,06,170
"""


@pytest.mark.parametrize(
    ("as_of", "values"),
    [
        ("2024-01-20", [110]),
        ("26 Jan 2024", [110]),
        (dt.date(2024, 1, 27), [121, 150]),
        ("2030-01-01", [121, 163, 170]),
    ],
)
def test_each_row_is_as_last_published(as_of, values):
    data = read_data(REVISED, where="location=06", as_of=as_of)
    assert (data.to_dict()["columns"], data.warnings) == ({"value": values}, [])


@pytest.mark.parametrize(
    "table",
    [
        REVISED.replace(b"as_of", b"issue"),
        REVISED.replace(b"value\n", b"value\n,,,-\n"),
        REVISED.replace(b"\n2024-01-20", b"\n45311")
        .replace(b"\n2024-01-27", b"\n45318")
        .replace(b"\n2024-02-03", b"\n45325"),
        b"\n".join([REVISED.splitlines()[0], *REVISED.splitlines()[:0:-1]]),
    ],
    ids=["another name", "a row of units", "a spreadsheet's day numbers", "newest first"],
)
def test_other_forms(table):
    assert read_data(table, where="location=06", as_of="2024-01-28")["value"].tolist() == [121, 150]
    assert list(map(str, Source(table).revisions)) == ["2024-01-20", "2024-01-27", "2024-02-03"]


def test_places_are_revised_apart():
    assert read_data(REVISED, sum=True, as_of="2024-02-03", to="2024-01-20")["value"].tolist() == [1021, 1113]
    assert read_data(REVISED, by="location", as_of="2024-01-27")["value[US]"].tolist() == [900, 950]


def test_a_wide_table_of_revisions():
    wide = b"as_of,place,2024-01-06,2024-01-13\n2024-01-20,A,1,2\n2024-01-27,A,3,4\n"
    assert read_data(wide, where="place=A", as_of="2024-01-21")["count"].tolist() == [1, 2]


def test_the_date_of_a_download_is_no_revision():
    table = b"as_of,date,value\n2024-02-01,2024-01-13,1\n2024-02-01,2024-01-20,2\n"
    assert read_data(table)["value"].tolist() == [1, 2]
    assert Source(table).revisions == []


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (REVISED, {"where": "location=06"}, "--as-of 2024-02-03"),
        (REVISED, {"sum": True}, "--as-of 2024-02-03"),
        (REVISED, {"as_of": "2023-01-01"}, "from 2024-01-20 to 2024-02-03"),
        (REVISED, {"as_of": "soon"}, "not a date"),
        (REVISED + b",2024-01-27,US,5\n", {"as_of": "2024-02-03"}, ':9: "" in column "as_of"'),
        (b"date,value\n2024-01-13,1\n2024-01-20,2\n", {"as_of": "2024-01-20"}, "--to"),
    ],
)
def test_faults(table, options, message):
    with pytest.raises(InputError, match=message):
        read_data(table, **options)


def test_a_source_tells_of_the_rows_that_it_keeps():
    assert Source(REVISED).labels("Location") == ["06", "US"]
    nation = Source(REVISED, where="location=US")
    assert (nation.labels("location"), nation.texts("value")) == (["US"], ["900", "950"])
    assert list(map(str, nation.revisions)) == ["2024-01-20", "2024-01-27"]
    with pytest.raises(InputError, match="no row where"):
        nation.read(where="location=06")
    with pytest.raises(InputError, match="too late"):
        nation.read(separator=";")


def test_a_source_parses_once_and_each_reading_is_as_a_fresh_one(tmp_path, monkeypatch):
    path = tmp_path / "revised.csv"
    path.write_bytes(REVISED)
    asked = [
        {"where": {"location": place}, "as_of": day}
        for day in Source(path).revisions
        for place in ("06", "US")
    ]
    fresh = [str(read_data(path, **options)) for options in asked]
    parses, parsed = [], read.Parsed
    monkeypatch.setattr(read, "Parsed", lambda *a, **k: parses.append(1) or parsed(*a, **k))
    source = Source(path)
    path.unlink()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda options: str(source.read(**options)), asked)) == fresh
    assert len(parses) == 1
