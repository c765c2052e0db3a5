"""Runs the main job and a case of each engine on emulated arm64 Linux, and compares the figures with this machine's.

It needs Debian's apt, but not root: qemu and an arm64 Python are unpacked into build/arm64, and nothing is installed.
"""

import json
import os
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
from wheels import ROOT, uv_pip

FOLDER = ROOT / "build" / "arm64"
# Kernels should agree to the bit. SciPy's solvers go through each machine's own BLAS and C library.
TOLERANCES = {"main job": 1e-5, "stiff": 1e-6}
USUAL = 1e-9


def unpacked(architecture, *packages):
    """A folder that holds these Debian packages and all that they need."""
    root, state = FOLDER / architecture, FOLDER / f"apt-{architecture}"
    if root.exists():
        return root
    for part in ("lists", "archives"):
        (state / part / "partial").mkdir(parents=True, exist_ok=True)
    (state / "status").touch()
    settings = {
        "Dir::State": state,
        "Dir::State::status": state / "status",
        "Dir::Cache": state,
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "Acquire::Languages": "none",
        "Debug::NoLocking": "true",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", *packages], check=True)
    for package in (state / "archives").glob("*.deb"):
        subprocess.run(["dpkg", "-x", package, state / "root"], check=True)
    (state / "root").rename(root)
    shutil.rmtree(state)
    return root


def emulated():
    """The command of an arm64 Python, and a folder with the dependencies at the versions that are here."""
    own = subprocess.check_output(["dpkg", "--print-architecture"], text=True).strip()
    qemu = shutil.which("qemu-aarch64") or unpacked(own, "qemu-user-static") / "usr/bin/qemu-aarch64-static"
    root, site, pins = unpacked("arm64", "python3", "libstdc++6"), FOLDER / "site", FOLDER / "pins.txt"
    python = (root / "usr/bin/python3").resolve()
    pins.write_text("".join(f"{each.name}=={each.version}\n" for each in metadata.distributions()))
    where = [
        "--python-platform",
        "aarch64-manylinux_2_36",
        "--python-version",
        python.name.removeprefix("python"),
    ]
    done = uv_pip(
        "install",
        "--target",
        site,
        *where,
        "--only-binary",
        ":all:",
        "-r",
        "pyproject.toml",
        "--constraints",
        pins,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    return [qemu, "-cpu", "neoverse-n1", "-L", root, python], site


def figures(python, *paths):
    variables = {
        "PYTHONPATH": os.pathsep.join(map(str, [ROOT / "src", *paths])),
        "MPLCONFIGDIR": str(FOLDER / "matplotlib"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    return json.loads(subprocess.check_output([*python, Path(__file__).with_name("cases.py")], env=variables))


if __name__ == "__main__":
    there, here = figures(*emulated()), figures([sys.executable])
    assert there["machine"] == "aarch64"
    print(f"aarch64 against {here['machine']}:")
    failed = []
    for name, own in here["figures"].items():
        own, other = np.array(own), np.array(there["figures"][name])
        gap = np.max(np.abs(other - own) / np.maximum(np.abs(own), 1e-300))
        print(f"  {name:28}{len(own):4} figures, {f'within {gap:.1e}' if gap else 'the same bits'}")
        failed += [name] * (not gap <= TOLERANCES.get(name, USUAL))
    sys.exit(f"These differ: {', '.join(failed)}." if failed else 0)
