"""The setting of each tutorial, ready to open, and the made-up data that some of them fit."""

from __future__ import annotations

import functools
import tomllib
from pathlib import Path

from kermack.web.messages import Fields, Json

_FOLDER = Path(__file__).parents[1] / "lessons"


@functools.cache
def _lessons() -> Json:
    return tomllib.loads((_FOLDER / "lessons.toml").read_text("utf-8"))


def listed() -> list[Json]:
    return [{"name": name, "title": each["title"]} for name, each in _lessons().items()]


def lesson(request: Fields) -> Json:
    """The ``scenario`` of the lesson ``name``, and a ``note`` on what to try. Its pins share its model and values."""
    scenario = dict(_lessons()[request.choice("name", _lessons())])
    note, _ = scenario.pop("note"), scenario.pop("title")
    shared: Json = {key: scenario.get(key, "") for key in ("model", "text")} | {"interventions": []}
    how = {"method": scenario.get("method", "ode")}
    pins = [
        shared | how | pin | {"set": scenario.get("set", {}) | pin.get("set", {})}
        for pin in scenario.get("pins", [])
    ]
    return {"scenario": scenario | {"pins": pins}, "note": note}


def example(name: str) -> bytes:
    """A lesson's data file; nothing if there is none of that name."""
    return next((file.read_bytes() for file in _FOLDER.glob("*.csv") if file.name == name), b"")
