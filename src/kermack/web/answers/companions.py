"""Other ways to move a parameter: by the R0 that it gives, or by the duration that is its reciprocal."""

from __future__ import annotations

import contextlib
import math
import re

import kermack as km
from kermack.web.messages import Json

_TRIED = 6  # parameters, in the search for one that scales R0
_BRACKETS = re.compile(r"\([^()]*\)")
_NAMED = re.compile(r"\b1 */ *([^\W\d][\w ]*)")


def companions(model: km.Model, sliders: list[Json]) -> list[Json]:
    """Each is proportional to the parameter ``of``, raised to a ``power``."""
    plain = {
        each["name"]: each
        for each in sliders
        if each["kind"] == "parameter" and each["name"] == each["base"] != "N" and not each["written"]
    }
    durations = _durations(model, plain)
    waits = {each["of"] for each in durations}
    return [*_reproduction(model, {k: v for k, v in plain.items() if k not in waits}), *durations]


def _durations(model: km.Model, plain: dict[str, Json]) -> list[Json]:
    """A parameter is a rate per person if a flow is the product of it, its source, and perhaps shares."""
    exits: dict[str, dict[str, str]] = {}
    for flow, text in model.flows.items():
        ends, _, rate = text.rpartition(":")
        source, _, target = (end.strip() for end in ends.replace("→", "->").partition("->"))
        factors = [factor.strip() for factor in _BRACKETS.sub("1", rate).split("*")]
        others = [
            name for name in factors if name not in (source, "1") and plain.get(name, {}).get("max") != 1
        ]
        if source in factors and len(others) == 1 and others[0] in plain and flow not in model.infections:
            exits.setdefault(others[0], {})[flow] = target
    found = []
    for name, flows in exits.items():
        named = _NAMED.search(plain[name]["doc"] or "")
        if named:
            title = named[1].strip()
        elif len(flows) > 1 and not any(flows.values()):
            title = "lifetime"
        else:
            title = f"wait for {next(iter(flows))}"
        found.append({"kind": "duration", "of": name, "power": -1, "title": title})
    return found


def _reproduction(model: km.Model, plain: dict[str, Json]) -> list[Json]:
    if "R0" in model.parameters:
        return []
    likeliest = sorted(plain, key=lambda name: (name != "beta", plain[name]["max"] is not None))
    for name in likeliest[:_TRIED]:
        value = plain[name]["value"]
        with contextlib.suppress(km.KermackError):
            whole, half, tenth = (km.analyze(model.set({name: value / n})).R0 or 0 for n in (1, 2, 10))
            if not 0 < tenth < half < whole < math.inf:
                continue
            power = math.log2(whole / half)
            if math.isclose(power, math.log10(whole / tenth), rel_tol=1e-4):
                return [{"kind": "R0", "of": name, "power": round(power, 3), "title": "R₀"}]
    return []
