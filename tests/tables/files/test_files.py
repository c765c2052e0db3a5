"""A file as people save it reads like a clean one, or gets a message naming the fault."""

import datetime as dt
import gzip
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

from kermack import InputError
from kermack.tables.cells import numbers
from kermack.tables.shapes.read import read_data

CLEAN = "day,cases\n0,1\n1,30\n2,1336\n3,8\n"


def read(text, **options):
    return read_data(text.encode() if isinstance(text, str) else text, **options)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def open_document(rows):
    space = "urn:oasis:names:tc:opendocument:xmlns"
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{space}:manifest:1.0"/>',
            "content.xml": f'<office:document-content xmlns:office="{space}:office:1.0" '
            f'xmlns:table="{space}:table:1.0"><office:body><office:spreadsheet><table:table table:name="A">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>",
        }
    )


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"parted by {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", "   ", ", ", " , ")},
    **{f"ended by {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "zip": zipped({"a.csv": CLEAN}),
    "title": "Outbreak report\n\n" + CLEAN,
    "title with a comma": "Influenza, England\n" + CLEAN,
    "year as title": "2020\n" + CLEAN,
    "preamble": "Source,WHO\nPopulation,763\nUpdated,2020-03-01\n\n" + CLEAN,
    "comments": "# made by hand, 2020\n" + CLEAN.replace("2,1336", "# a pause\n2,1336") + "# end\n",
    "commented header": "# " + CLEAN.replace(",", " "),
    "units": CLEAN.replace("cases\n", "cases\n(d),(people)\n"),
    "total": CLEAN + "Total,1375\n",
    "footer": CLEAN + "\nSource: WHO, 2020\n* provisional\n",
    "total and footer": CLEAN + "Total,1375\nNotes\nSee the report, page 3, table 2\n",
    "repeated header": CLEAN.replace("2,1336", "day,cases\n2,1336"),
    "heading among rows": CLEAN.replace("2,1336", "Second wave,\n2,1336"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "rows quoted whole": "".join(f'"{line}"\n' for line in CLEAN.split()),
    "markdown": "```\n| day | cases |\n|---|--:|\n| 0 | 1 |\n| 1 | 30 |\n| 2 | 1336 |\n| 3 | 8 |\n```\n",
    "margin": "".join(f",{line}\n" for line in CLEAN.split()),
    "pandas index": ",day,cases\n0,0,1\n1,1,30\n2,2,1336\n3,3,8\n",
    "R row names": '"day" "cases"\n"1" 0 1\n"2" 1 30\n"3" 2 1336\n"4" 3 8\n',
    "newest first": "day,cases\n3,8\n2,1336\n1,30\n0,1\n",
    "shuffled": "cases,Day\n8,3\n1,0\n1336,2\n30,1\n",
    "worded days": "when,cases\nDay 0,1\nDay 1,30\nDay 2,1336\nDay 3,8\n",
    "no header": CLEAN[10:],
    "title but no header": "Influenza\n" + CLEAN[10:],
    "bare column": "1\n30\n1336\n8\n",
    "named column": "cases\n1\n30\n1336\n8",
    "two rows": "0,1,2,3\n1,30,1336,8\n",
    "bare row": "1, 30, 1336, 8\n",
    "turned": "day,0,1,2,3\ncases,1,30,1336,8\n",
    "thousands comma": CLEAN.replace("1336", '"1,336"'),
    "thousands space": CLEAN.replace("1336", "1\u202f336"),
    "thousands space alone": "1\n30\n1 336\n8\n",
    "thousands apostrophe": CLEAN.replace("1336", "1'336"),
    "German": "Tag;cases;R\n0;1;0,5\n1;30;1,2\n2;1.336;.\n3;8;1\n",
    "spaces and decimal commas": "day cases\n0 1,0\n1 30,0\n2 1336,0\n3 8,0\n",
    "fullwidth": CLEAN.replace("1336", "１３３６．０"),
    "exponent": CLEAN.replace("1336", "1.336E+03"),
    "note on two lines": 'day,cases,note\n0,1,"a\nb, c"\n1,30,\n2,1336,5" of rain\n3,8,\n',
    "aligned names": "day  area       cases\n0    New York       1\n1    Ohio          30\n"
    "2    New York    1336\n3    New York       8\n",
}


@pytest.mark.parametrize("name", SAME)
def test_reads_like_the_clean_file(name):
    data = read(SAME[name])
    assert data.time.tolist() == [0, 1, 2, 3]
    assert data["cases"].tolist() == [1, 30, 1336, 8]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Fälle"), ("cp1252", "décès"), ("cp1251", "Число заболевших"), ("cp932", "新規の感染者数")],
)
def test_legacy_code_pages(encoding, name):
    raw = CLEAN.replace("cases", name).encode(encoding)
    assert list(read(raw).columns) == [name]
    assert "--encoding" in read(raw).warnings[0]
    assert read(raw, encoding=encoding).warnings == []


@pytest.mark.parametrize("cell", ["NA", "n/a", ".", "-", "X", "#N/A", "null", '""'])
@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("form", ["{i},{cell}", "{cell}"])
def test_missing_keeps_its_place(cell, place, form):
    rows = [form.format(i=i, cell=cell if i == place else 5) for i in range(4)]
    data = read("\n".join([form.format(i="day", cell="cases"), *rows]))
    assert data.time.tolist() == [0, 1, 2, 3]
    assert np.flatnonzero(np.isnan(data["cases"])).tolist() == [place]


def test_aligned_text_with_gaps_and_spaced_names():
    data = read(
        "date          in bed   deaths\n22 Mar 2014        3        1\n23 Mar 2014                 2\n"
        "24 Mar 2014       26\n25 Mar 2014       76        4\n26 Mar 2014       80        5\n"
    )
    assert data.to_dict()["columns"] == {"in bed": [3, None, 26, 76, 80], "deaths": [1, 2, None, 4, 5]}


def test_header_of_two_rows():
    data = read(",Guinea,,Liberia,\nday,cases,deaths,cases,deaths\n0,1,2,3,4\n1,5,6,7,8\n")
    assert data["Liberia cases"].tolist() == [3, 7]
    assert data["guinea_deaths"].tolist() == [2, 6]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("rate\n1,5\n2,25\n7,5\n", [1.5, 2.25, 7.5]),
        ("1,5\n3\n2,25\n", [1.5, 3, 2.25]),
        ("day,x\n0,1.336\n1,2.125\n", [1.336, 2.125]),
        ("day;x\n0;1.336\n1;0.125\n", [1.336, 0.125]),
        ("day;x\n0;1.336\n1;1.200.000\n", [1336, 1200000]),
        ('day,x\n0,"1,23,456"\n1,−5\n', [123456, -5]),
    ],
)
def test_decimal_mark_is_settled_from_the_column(text, values):
    assert [column.tolist() for column in read(text).columns.values()] == [values]


@pytest.mark.parametrize(
    "text", ["day;x\n0;998\n1;1.336\n", "day,x\n0,998\n1,1.336\n", "day\tx\n0\t998\n1\t1.336\n"]
)
def test_an_open_decimal_mark_is_asked_for(text):
    with pytest.raises(InputError, match=r"(?s):3: .*1336 or 1\.336.*--decimal"):
        read(text)
    assert read(text, decimal="comma")["x"][1] == 1336
    assert read(text, decimal="point")["x"][1] == 1.336


@pytest.mark.parametrize(
    ("text", "mark"),
    [
        ("day,x\n0,304.0\n1,1.336\n", "point"),
        ("day;x\n0;304.0\n1;1.336\n2;1.2\n3;2.0\n4;998.0\n5;\n", "point"),
        ("day;x\n0;304,0\n1;1,336\n", "comma"),
    ],
)
def test_counts_whose_thousands_became_decimals_are_asked_about(text, mark):
    with pytest.raises(InputError, match=rf"(?s):3: .*1336 or 1\.336.*--decimal {mark}"):
        read(text)
    assert read(text, decimal=mark)["x"][:2].tolist() == [304, 1.336]


@pytest.mark.parametrize(
    "cells",
    [
        "304.5 1.336",
        "762.0 700.125 20.336",
        "304.0 1.336 0.5",
        "3.0 1.336",
        "304.0 1.336 2.0625",
        "1304.0 1.336",
        "100 55.125 250.25",
    ],
)
def test_true_fractions_beside_whole_numbers_are_not_doubted(cells):
    text = "day,x\n" + "".join(f"{day},{cell}\n" for day, cell in enumerate(cells.split()))
    assert read(text)["x"].tolist() == [float(cell) for cell in cells.split()]


def test_a_dash_under_a_lone_header_may_be_its_unit():
    data = read("cases\n-\n1\n2\n")
    np.testing.assert_array_equal(data["cases"], [np.nan, 1, 2])
    assert "line 2" in data.warnings[0]
    assert "unit" in data.warnings[0]
    assert read("cases\nNA\n1\n2\n").warnings == read("cases\n1\n-\n2\n").warnings == []


def test_a_fault_in_one_column_spares_the_others():
    data = read("day;cases;tests;icu;ward\n0;1;998;<5;A\n1;3;1.336;7;B\n")
    assert list(data.columns) == ["cases"]
    assert len(data.warnings) == 2
    for name, message in [
        ("tests", "--decimal"),
        ("ICU", ':2: "<5"'),
        ("ward", ':2: "A"'),
        ("case", "Did you mean"),
    ]:
        with pytest.raises(InputError, match=message):
            data[name]


@given(st.lists(st.text("0123456789.,eE+- %\n", max_size=7), min_size=1, max_size=8))
def test_a_column_read_at_once_agrees_with_each_cell_alone(texts):
    point, comma, _ = numbers._readings(np.array(texts, object), {""})
    np.testing.assert_array_equal(point, [numbers.number(text, ".") for text in texts])
    np.testing.assert_array_equal(comma, [numbers.number(text, ",") for text in texts])


@pytest.mark.parametrize("form", ["{},{}", '"{}","{}"', "{} {}"])
def test_rows_and_lines_survive_batches(form):
    rows = [form.format(i, i / 4) for i in range(60_000)]
    assert (read("\n".join(rows))["count"] == np.arange(60_000) / 4).all()
    rows[54_320] = form.format(54_320, "oops")
    with pytest.raises(InputError, match=':54321: "oops"'):
        read("\n".join(rows))


def test_columns_that_differ_in_their_decimal_mark_are_reported():
    data = read("day;a;b\n0;0.5;0,5\n1;1.336;1,336\n")
    assert data["a"].tolist() == data["b"].tolist() == [0.5, 1.336]
    assert "differ in their decimal mark" in data.warnings[0]


def test_further_spellings_of_missing():
    data = read("day,icu\n0,<5\n1,7\n2,-999.0\n", missing=["<5", -999])
    assert data.to_dict()["columns"] == {"icu": [None, 7, None]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("day,cases\n", "no rows"),
        (CLEAN.replace("1336", "1,336"), ":4: this row has 3 cells"),
        (CLEAN.replace("1336", '"1336'), ":4: a quote"),
        (CLEAN.replace("1336", "13x6"), ':4: "13x6"'),
        (CLEAN.replace("1336", "1e999"), ':4: "1e999"'),
        (CLEAN.replace("1336", "1_336"), ':4: "1_336"'),
        (CLEAN.replace("0,1", "O,1"), ':2: "O"'),
        (CLEAN.replace("3,8", "3a,8"), ':5: "3a"'),
        (CLEAN + "\nweek,deaths\n7,1\n8,2\n", ':7: "week"'),
        ("cases\n<5\n7\n9\n", ':2: "<5"'),
        ("cases\n7\n9\n<5\n", ':4: "<5"'),
        ("cases\n7\n9\n1O\n", ':4: "1O"'),
        ("cases\n1\n2\n\n4\n", ":4: in a single column"),
        ("day a b\n0 1 2\n1 3\n2 40 5\n10 400 5\n", ":3: this row has 2 of the 3"),
        ("day\n0\n1\n2\n", "no column of numbers"),
        ('[{"day": 1}]', "JSON"),
        ("<!DOCTYPE html><p>404", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "not text"),
        (b"\x1f\x8b\x08", "damaged"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "workbook"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "archive of"),
    ],
    ids=lambda value: repr(value)[:30] if isinstance(value, str) else "bytes",
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_workbook_sheets_and_typed_cells():
    rows = [["Report"], [], ["Date", "rate"], [dt.date(2020, 3, 1), 998], [dt.datetime(2020, 3, 2), 1.336]]
    raw = workbook(About=[["Notes"]], North=rows, South=[["day", "n"], [0, 4], [1, 5]])
    data = read(raw)
    assert data.to_dict()["time"] == ["2020-03-01", "2020-03-02"]
    assert data["rate"].tolist() == [998, 1.336]
    assert "--sheet" in data.warnings[0]
    assert read(raw, sheet="south")["n"].tolist() == read(raw, sheet=3)["n"].tolist() == [4, 5]
    with pytest.raises(InputError, match='Did you mean "North"'):
        read(raw, sheet="Nort")


def test_open_document():
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(
        f"<table:table-row>{cell.format(i)}{cell.format(i + 0.5)}</table:table-row>" for i in range(3)
    )
    assert read(open_document(rows))["count"].tolist() == [0.5, 1.5, 2.5]


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "misnamed.xlsx"
    path.write_text(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    for source in (path, str(path), "-", io.StringIO(CLEAN), io.BytesIO(CLEAN.encode())):
        assert read_data(source)["cases"].sum() == 1375


def test_a_far_cell_is_refused_before_the_sheet_is_loaded():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    stream = io.BytesIO()
    book.save(stream)
    repeated = open_document(
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value-type="float" '
        'office:value="1" table:number-columns-repeated="16000"/></table:table-row>'
    )
    for raw in (stream.getvalue(), repeated):
        with pytest.raises(InputError, match="over the limit"):
            read(raw)


@pytest.mark.parametrize(
    ("limit", "size"), [("BYTES", 500), ("ROWS", 3), ("COLUMNS", 1), ("CELLS", 5), ("LINE", 5)]
)
def test_limits(monkeypatch, limit, size):
    monkeypatch.setattr(f"kermack.tables.cells.limits.MAX_{limit}", size)
    raw = (CLEAN + "\n" * 1000).encode()
    for content in (raw, gzip.compress(raw), zipped({"a": raw})):
        with pytest.raises(InputError, match="over the limit"):
            read(content)
