import gc
import json
import os
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from kermack.base import advice
from kermack.cli import main
from kermack.compiler import jit

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000, 20, 100)  # with every library loaded, a full collection takes a second
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def advice_as_written():
    """Tests read advice in flags, as the source has it. Those of the translation choose their own dialect."""
    with advice.spoken("flags"):
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's files, which the project may not ship."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the folder of real data files is absent")
    return folder


MODELS = Path(__file__).parent / "cli" / "models"


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working folder, but for the sample models."""
    shutil.copytree(MODELS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    return tmp_path


@pytest.fixture
def kermack(folder, capsys):
    """Run a command line through the entry point, in this process."""

    def run(line):
        status = main(shlex.split(line))
        ending = Ending(status, *capsys.readouterr())
        assert "Traceback" not in ending.err
        assert "a fault of its own" not in ending.err
        return ending

    return run


@pytest.fixture
def compile_for(monkeypatch):
    """Sets KERMACK_CPU, which a process otherwise reads once."""

    forget = jit.target.cache_clear

    def choose(cpu):
        monkeypatch.setenv("KERMACK_CPU", cpu)
        forget()

    yield choose
    forget()
