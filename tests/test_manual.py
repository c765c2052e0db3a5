"""Every example in the README, the docs and examples/ runs, and every link between pages leads somewhere."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import kermack as km
from kermack.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("uvicorn.Server.run", lambda *_, **__: None)  # serving would never end
    monkeypatch.setattr("webbrowser.open", lambda *_, **__: True)
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


def exit_status(line, monkeypatch):
    words = shlex.split(line, comments=True)
    monkeypatch.setattr(sys, "argv", words[: words.index(">")] if ">" in words else words)
    try:
        return main() or 0
    except SystemExit as stop:
        return stop.code or 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_of_a_page(page, monkeypatch, capsys):
    text, namespace = page.read_text("utf-8"), {}
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, "utf-8")
        if language == "toml" and "[flows]" in body and "[compartments]" in body and title:
            km.load(title)
        elif language == "python":
            exec(compile(body, str(page), "exec"), namespace)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if line.startswith("kermack "):
                    assert exit_status(line, monkeypatch) == 0, f"{line}\n{capsys.readouterr().err}"
    for link in re.findall(r"\]\((?!https?:)([^)#]+)", BLOCK.sub("", text)):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.stem)
def test_a_tutorial_script_draws_the_pictures_of_its_page(script):
    runpy.run_path(str(script), run_name="__main__")
    page = ROOT / "docs" / "tutorials" / f"{script.stem.replace('_', '-')}.md"
    shown = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    assert shown
    assert set(shown) <= {path.name for path in Path().iterdir()}
