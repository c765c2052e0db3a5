"""Checks kermack as a user gets it: in a clean environment, outside the checkout, with no compiler and no home.

python .ci/installed.py                  # from a wheel built here
python .ci/installed.py --git            # from this repository's git URL
python .ci/installed.py --python PATH    # under another Python
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SCHOOL = ["--set", "N=763", "--set", "I=1"]


def check(folder, python, git):
    tools = folder / "venv" / "bin"
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)

    def pip(*words):
        subprocess.run([tools / "python", "-m", "pip", "--quiet", *words], check=True, cwd=folder)

    if git:
        source = f"git+{ROOT.as_uri()}"
    else:
        pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        source = next(folder.glob("*.whl")).as_uri()
    pip("install", "--no-compile", f"kermack @ {source}")

    # Nothing can be created beneath a file, even by root.
    bare = {
        "cwd": folder,
        "env": {"PATH": str(tools), "HOME": str(folder / "venv" / "pyvenv.cfg")},
        "text": True,
    }

    def kermack(*words, status=0):
        done = subprocess.run(["kermack", *words], capture_output=True, timeout=300, **bare)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return json.loads(done.stdout) if "--json" in words else done.stderr

    outputs = ["--plot", "fit.png", "--report", "fit.html", "--json"]
    fit = kermack(
        "fit", "sir", "boarding-school", *SCHOOL, "--observe", "in_bed=I", "--free", "beta,gamma", *outputs
    )
    assert round(fit["derived"]["R0"]["value"], 2) == 3.72
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG") and "3.72" in (
        folder / "fit.html"
    ).read_text()
    assert kermack("simulate", "sir", *SCHOOL, "--method", "exact", "--runs", "100", "--json")["runs"] == 100
    for extra, words in {
        "web": ["serve", "--no-browser"],
        "sbml": ["convert", "sir", "sir.xml"],
        "cluster": ["sweep", "sir", "--vary", "beta=1,2", "--scheduler", "tcp://127.0.0.1:1"],
    }.items():
        assert f'pip install ".[{extra}]"' in kermack(*words, status=2)

    pip("install", "--no-compile", f"kermack[web] @ {source}")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(["kermack", "serve", "--no-browser", "--port", str(port)], **bare) as server:
        try:
            assert b"<script" in page(f"http://127.0.0.1:{port}/")
        finally:
            server.terminate()


def page(address):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(120):
        try:
            return direct.open(address, timeout=30).read()
        except OSError:
            time.sleep(0.5)
    raise SystemExit("the explorer did not start")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--git", action="store_true")
    parser.add_argument("--python", default=sys.executable)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), options.python, options.git)
    print("The installed package works.")
