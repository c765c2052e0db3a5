import json
import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from kermack.cli import main

MODELS = Path(__file__).parent / "models"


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
