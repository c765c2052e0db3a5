"""Where results go, and that none is lost."""

import io
import os
import re

import pandas as pd
import pytest

import kermack as km
from kermack.base.summary import Section
from kermack.cli import meter
from kermack.views.text.terminal import render


def test_every_output_at_once(kermack, folder):
    ending = kermack(
        "simulate sir --until 10 --every 1 --json --out a.csv --plot a.PNG --report a.html --stack"
    )
    assert ending.json == km.simulate("sir", until=10, every=1).to_dict()
    assert list(pd.read_csv("a.csv")) == ["time", "S", "I", "R", "infection", "recovery"]
    assert (folder / "a.PNG").read_bytes().startswith(b"\x89PNG")
    assert "kermack simulate sir --until 10" in (folder / "a.html").read_text("utf-8")


def test_out_can_be_standard_output(kermack):
    assert kermack("data boarding-school --to 1 --out -").out == "day,in_bed\n0.0,1.0\n1.0,3.0\n"
    assert kermack("data boarding-school --out - --json").status == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--out absent/a.csv", "folder does not exist"),
        ("--out .", "is a folder"),
        ("--out a.xlsx", ".csv"),
        ("--out ''", "lacks its file name"),
        ("--plot --json", "lacks its file name"),
        ("--plot a.jpg", ".png"),
        ("--report a.pdf", ".html"),
    ],
)
def test_paths_are_checked_before_the_work(kermack, monkeypatch, flags, words):
    monkeypatch.setattr(km, "simulate", lambda *_, **__: pytest.fail("the work began"))
    ending = kermack(f"simulate sir {flags}")
    assert ending.status == 2
    assert words in ending.err


@pytest.mark.parametrize(
    "line",
    [
        "data table.csv --out table.csv",
        "data table.csv --out ./link.csv",
        "simulate tabled.toml --out table.csv",
        "compare scenarios.toml --out table.csv",
        "convert tabled.toml tabled.toml",
    ],
)
def test_an_input_is_never_overwritten(kermack, folder, line):
    (folder / "table.csv").write_text("time,k\n0,1\n5,2\n")
    os.link("table.csv", "link.csv")
    (folder / "tabled.toml").write_text(
        '[compartments]\nA = 1\n[parameters]\nk = { file = "table.csv" }\n[flows]\nloss = "A -> : k * A"\n'
    )
    (folder / "scenarios.toml").write_text('model = "tabled.toml"\n[scenarios.more]\nset = { A = 2 }\n')
    before = {file: file.read_bytes() for file in folder.iterdir()}
    ending = kermack(line)
    assert ending.status == 2
    assert "would overwrite" in ending.err
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def test_an_earlier_output_is_replaced(kermack, folder):
    (folder / "a.csv").write_text("old")
    assert kermack("simulate ages.toml --out a.csv").status == 0
    assert (folder / "a.csv").read_text().startswith("time,S,I,R")


def test_a_failed_plot_costs_nothing_else(kermack, folder):
    ending = kermack("simulate sir --of Q --plot a.png --out a.csv --report a.html")
    assert ending.status == 2
    assert ending.err.count("Error") == 1
    assert "Compartments" in ending.out
    assert (folder / "a.csv").exists()
    assert not (folder / "a.png").exists()


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_numbers_align_right_and_text_is_not_markup():
    section = Section("[red]T[/red]", ("", "count"), [("[bold]a :smile:", 5), ("b\x1b[2J", 12345)], ["[/x]"])
    assert render([section], io.StringIO()).splitlines() == [
        "[red]T[/red]",
        "                    count",
        "  [bold]a :smile:       5",
        "  b [2J            12,345",
        "  [/x]",
    ]


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_wide_table_fits_and_keeps_every_number(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    rows = [[f"row {i}", "some words " * 9, *(1_000_000 + 100 * i + j for j in range(14))] for i in range(3)]
    text = render(
        [Section("Wide", ["", "about", *(f"peak of I{j}" for j in range(14))], rows)], io.StringIO()
    )
    assert max(map(len, text.splitlines())) <= width
    assert all(f"{cell:,}" in text for row in rows for cell in row[2:])


@pytest.mark.parametrize("width", [79, 80, 81])
def test_a_legacy_windows_console_splits_no_number(kermack, monkeypatch, width):
    line = "sweep seir --set N=8000000,I=10 --vary beta=1,2"
    numbers = set(re.findall(r"\d[\d,.]*\d", kermack(line).out))
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setattr("rich.console.detect_legacy_windows", lambda: True)
    text = kermack(line).out
    assert set(re.findall(r"\d[\d,.]*\d", text)) == numbers
    assert max(map(len, text.splitlines())) < width


def test_signs_that_the_encoding_lacks_are_spelled_before_aligning():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    text = render([Section("é ≥ 1", rows=[("β", 1), ("mu", 2)])], stream)
    assert text == "é >= 1\n  beta  1\n  mu    2\n"


def test_progress_waits_a_second_and_is_sparing_in_a_log(monkeypatch, capsys):
    listener = meter.Meter()
    for now, fraction in ((0, 0.0), (0.9, 0.1), (1.1, 0.2), (5, 0.5), (12, None)):
        monkeypatch.setattr(meter.time, "monotonic", lambda now=now: now)
        listener("Running", fraction)
    assert capsys.readouterr() == ("", "Running: 20%\nRunning...\n")


def test_progress_on_a_terminal_is_a_bar(monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(meter, "_QUIET", 0)
    listener = meter.Meter()
    listener("[Running]", None)
    listener("[Running]", 0.4)
    listener.clear()
    assert "[Running]" in screen.getvalue()
    assert "40%" in screen.getvalue()
    assert screen.getvalue().rfind("\x1b[?25h") > screen.getvalue().rfind("\x1b[?25l")  # the cursor is back
