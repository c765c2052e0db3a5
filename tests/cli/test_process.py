"""What only a process of its own can show: imports, pipes, encodings and signals."""

import json
import os
import signal
import subprocess
import sys

import pytest

import kermack as km

KERMACK = [sys.executable, "-m", "kermack"]


def test_a_plain_simulation_loads_nothing_that_it_does_not_need():
    script = (
        "import sys; from kermack.cli import main;"
        "main('simulate sir --until 100 --json'.split()); print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["final"]["R"] > 0
    loaded = set(done.stderr.split())
    assert "llvmlite" in loaded
    assert not loaded & {"scipy", "pandas", "matplotlib", "rich", "jinja2", "sympy", "libsbml", "starlette"}
    assert not loaded & {"kermack.analysis", "kermack.inference", "kermack.web", "kermack.tables.shapes.read"}


def test_version():
    done = subprocess.run([*KERMACK, "--version"], capture_output=True, text=True, check=True)
    assert done.stdout == f"kermack {km.__version__}\n"


def test_a_reader_that_has_gone_costs_no_file(folder):
    reading, writing = os.pipe()
    os.close(reading)
    line = [*KERMACK, "simulate", "sir", "--out", "a.csv"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (folder / "a.csv").exists()


def test_a_windows_code_page_can_carry_tables_errors_and_help(folder):
    def run(*line):
        return subprocess.run(
            [*KERMACK, *line], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
        )

    (folder / "greek.toml").write_text(
        'name = "Été 流"\n[compartments]\nΩ = 1\n[flows]\nμ = "Ω -> : Ω"', "utf-8"
    )
    assert run("simulate", "greek.toml").stdout.decode("cp1252").startswith("Été \\u6d41")
    assert b'"beta" is not a parameter' in run("simulate", "greek.toml", "--set", "β=1").stderr
    assert b"--json" in run("models", "--help").stdout


def test_standard_input_is_read_and_not_overwritten(folder):
    (folder / "a.csv").write_text("day,cases\n0,4\n1,7\n")
    with open("a.csv") as stream:
        done = subprocess.run([*KERMACK, "data", "-", "--json"], stdin=stream, capture_output=True)
        assert json.loads(done.stdout)["columns"] == {"cases": [4, 7]}
        done = subprocess.run([*KERMACK, "data", "-", "--out", "a.csv"], stdin=stream, capture_output=True)
        assert (done.returncode, b"would overwrite" in done.stderr) == (2, True)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_stops_long_work_that_has_shown_progress(folder):
    line = "simulate sir --set N=1e9 --method exact --runs 1000 --threads 1 --json --out a.csv"
    with subprocess.Popen(
        [*KERMACK, *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits "ignore"
    ) as process:
        try:
            assert "%" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "Stopped.\n")
        finally:
            process.kill()
    assert process.returncode == 130
    assert not (folder / "a.csv").exists()
