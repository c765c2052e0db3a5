"""Moving a model's clock, so that a fit which starts at some other time is reproduced from time 0."""

from __future__ import annotations

import re
from typing import Any

from kermack.model.model import Model

_TIME = re.compile(r"\[[^\[\]]*\]|(?<![\w.])t(?!\w)")
_WORDS = ("name", "doc", "by", "along", "interpolation", "compartments")


def _reads_clock(model: Model) -> bool:
    system = model._system
    roots = [*system.names.values(), *(channel.rate for channel in system.channels)]
    return bool(system.triggers) or any(system.graph.reads(root, ["time"]) for root in roots)


def rebased(model: Model, origin: float) -> Model:
    """The model whose time 0 is this one's ``origin``. Parameters that name a moment keep their values."""
    if not origin or not _reads_clock(model):
        return model
    later, earlier = (f"{'+' if shift > 0 else '-'} {abs(shift)!r}" for shift in (origin, -origin))

    def moved(entry: Any) -> Any:
        if isinstance(entry, str):  # the rate of a flow follows its colon
            ends, colon, rate = entry.rpartition(":") if re.search("->|→", entry) else ("", "", entry)
            return ends + colon + _TIME.sub(lambda m: f"(t {later})" if m[0] == "t" else m[0], rate)
        if isinstance(entry, list):
            return [moved(item) for item in entry]
        if not isinstance(entry, dict):
            return entry
        inner = {key: item if key in _WORDS else moved(item) for key, item in entry.items()}
        return (
            inner | {"times": [time - origin for time in entry["times"]]}
            if "values" in entry and "times" in entry
            else inner
        )

    document = model.to_dict()
    for section in ("compartments", "parameters", "definitions", "flows", "moves"):
        if section in document:
            document[section] = {name: moved(entry) for name, entry in document[section].items()}
    for place, trigger in enumerate(model._system.triggers):
        entry = document["interventions"][place] = moved(document["interventions"][place])
        for key, node in (("at", trigger.at), ("until", trigger.end)):
            if node is not None:
                entry[key] = (
                    f"({entry[key]}) {earlier}" if isinstance(entry[key], str) else entry[key] - origin
                )
    return model.replace(**document)
