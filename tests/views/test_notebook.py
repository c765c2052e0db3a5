"""What a notebook shows. Cells run in IPython's own shell, in a process apart, since it takes the process over."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

import kermack as km

KERNEL = """
import json, sys, types
from IPython.core.interactiveshell import InteractiveShell

shell, outputs = InteractiveShell.instance(), []
shell.kernel = sys.modules["ipykernel"] = types.ModuleType("ipykernel")
shell.display_pub.publish = lambda data, update=False, **_: outputs[-1].append([data["text/html"], update])
shell._showtraceback = lambda kind, error, lines: outputs[-1].append(lines)
for identity, code in json.load(sys.stdin):
    outputs.append([])
    shell.parent_header = {"metadata": {"cellId": identity}}
    shell.run_cell(code, store_history=True)
print("\\n" + json.dumps(outputs))
"""
GUARDS = """
import httpx
with httpx.Client(base_url=page.address, trust_env=False) as client:
    policy = client.get("/").headers["content-security-policy"]
    assert "frame-ancestors http://localhost:* http://127.0.0.1:* https" in policy and "default-src 'self'" in policy
    assert client.get("/api/library", headers={"origin": "http://localhost:8888"}).status_code == 403
"""
CELLS = {
    "set up": "import kermack as km, kermack.views.notebook.meter as meter\nfrom kermack.base.progress import tell",
    "bad": 'x = 1\nkm.simulate("sir", runs=3)',
    "own error": "1 / 0",
    "quick": 'meter._QUIET = 1e6\ntell("Quick", 0.5)',
    "long": 'meter._QUIET = meter._BETWEEN = 0\ntell("<Slow>", 0.25)\ntell("<Slow>")',
    "listened": 'with km.progress(lambda *_: None):\n    tell("Slow", 0.5)\nmeter._QUIET = 1e6',
    "serve": 'page = km.serve("sir", port=0)\npage',
    "guards": GUARDS,
    "serve again": 'again = km.serve("sir", port=0, browser=False)',
    "replaced": 'assert " was at " in repr(page) and " is at " in repr(again)\nagain.stop()',
}


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    pytest.importorskip("IPython")
    cells = [(name.removesuffix(" again"), code) for name, code in CELLS.items()]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(tmp_path_factory.mktemp("ipython")))
        ended = subprocess.run(
            [sys.executable, "-c", KERNEL],
            input=json.dumps(cells),
            text=True,
            capture_output=True,
            timeout=120,
        )
    assert ended.returncode == 0, ended.stderr
    return dict(zip(CELLS, json.loads(ended.stdout.splitlines()[-1]), strict=True))


def test_a_bad_input_shows_its_line_and_its_message(outputs):
    ((line, message, hint),) = outputs["bad"]
    assert line == 'Line 2: km.simulate("sir", runs=3)'
    assert "InputError" in message and 'method="exact"' in hint
    assert "Traceback" in str(outputs["own error"])


def test_long_work_has_one_bar_which_then_goes(outputs):
    assert outputs["quick"] == outputs["listened"] == []
    (first, new), (second, updated), last = outputs["long"]
    assert 'value="0.250"' in first and "&lt;Slow&gt;: 25%" in first and not new
    assert "<progress" in second and "value=" not in second and updated
    assert last == ["", True]


def test_serve_returns_and_shows_the_page_once(outputs):
    ((page, _),), ((link, _),) = outputs["serve"], outputs["serve again"]
    assert '<iframe src="http://127.0.0.1:' in page and "<iframe" not in link and "href" in link
    assert outputs["guards"] == outputs["replaced"] == []


def test_a_model_shows_its_diagram_and_equations_and_keeps_text_as_text():
    page = km.load("sir").replace(name="<b>flu", doc="<script>")._repr_html_()
    assert page.count("<math") == 3 and '<img src="data:image/svg+xml' in page and "gamma" in page
    assert "<b>" not in page and "<script>" not in page


def test_a_model_too_large_to_draw_shows_the_rest():
    flows = {f"f{i}": f"C{i} -> C{i + 1} : C{i}" for i in range(125)}
    page = km.Model(compartments={f"C{i}": 1 for i in range(126)}, flows=flows)._repr_html_()
    assert "There is no diagram" in page and page.count("<math") == 40


def test_a_type_checker_sees_every_name_and_no_catch_all():
    """A ``__getattr__`` that it could see would let ``km.simulat`` pass."""
    body = ast.parse(Path(km.__file__).read_bytes()).body
    seen = [each for node in body for each in (node.body if isinstance(node, ast.If) else [node])]
    assert "__getattr__" not in "".join(map(ast.unparse, seen))
    imported = {name.name for node in seen if isinstance(node, ast.ImportFrom) for name in node.names}
    assert set(km.__all__) <= imported
