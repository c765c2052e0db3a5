"""Checks that every dependency of kermack and its users' extras resolves to a wheel on macOS and Windows.

pip reads markers for the machine that it runs on, so uv resolves instead, from the indexes that pip is set to use.
"""

import ast
import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PLATFORMS = ["aarch64-apple-darwin", "x86_64-apple-darwin", "x86_64-pc-windows-msvc"]
EXTRAS = ["web", "sbml", "cluster"]
SETTINGS = {  # pip's, and the variable that tells uv the same
    "index-url": "UV_INDEX_URL",
    "extra-index-url": "UV_EXTRA_INDEX_URL",
    "find-links": "UV_FIND_LINKS",
    "trusted-host": "UV_INSECURE_HOST",
    "cert": "SSL_CERT_FILE",
    "client-cert": "SSL_CLIENT_CERT",
    "proxy": "ALL_PROXY",
}


def pip_settings():
    listed = subprocess.check_output([sys.executable, "-m", "pip", "config", "list"], text=True)
    given = dict(line.split("=", 1) for line in listed.splitlines())
    return {
        key.partition(".")[2]: ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")  # a later one overrules
        for key, value in given.items()
        if key.startswith(section)
    }


def uv_pip(*words):
    """Run ``uv pip``, taking packages from where pip would."""
    settings = pip_settings()
    for key, gap in {"extra-index-url": " ", "trusted-host": " ", "find-links": ","}.items():
        settings[key] = gap.join(settings.get(key, "").split())
    variables = {name: settings[key] for key, name in SETTINGS.items() if settings.get(key)}
    flags = ["--quiet", "--no-config", "--index-strategy", "unsafe-best-match"]
    if settings.get("no-index", "").lower() in ("1", "true", "yes", "on"):
        flags.append("--no-index")
    command = [sys.executable, "-m", "uv", "pip", *map(str, words), *flags]
    return subprocess.run(command, env=os.environ | variables, cwd=ROOT, capture_output=True, text=True)


def check(platform, python):
    """pip takes the newest release even if it has to build it. So what is chosen freely must be what wheels alone give."""
    extras = [word for extra in EXTRAS for word in ("--extra", extra)]
    where = ["--python-platform", platform, "--python-version", python]

    def resolved(*flags):
        done = uv_pip("compile", "pyproject.toml", *extras, *where, "--no-header", "--no-annotate", *flags)
        if done.returncode:
            raise SystemExit(f"{platform}, Python {python}:\n{done.stderr}")
        return set(done.stdout.split())

    wheels = resolved("--only-binary", ":all:")
    if lacking := resolved() - wheels:
        raise SystemExit(f"{platform}, Python {python}: no wheel for {', '.join(sorted(lacking))}.")
    return f"{platform}, Python {python}: {len(wheels)} wheels"


if __name__ == "__main__":
    classifiers = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["classifiers"]
    pythons = [each.split()[-1] for each in classifiers if each.startswith("Programming Language")]
    pairs = [(platform, python) for platform in PLATFORMS for python in (pythons[0], pythons[-1])]
    with ThreadPoolExecutor(len(pairs)) as pool:  # the time goes in waiting for the index
        print(*pool.map(lambda pair: check(*pair), pairs), sep="\n")
