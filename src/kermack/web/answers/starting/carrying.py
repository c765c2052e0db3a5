"""Changing the model: which of the values and interventions still apply to the new one."""

from __future__ import annotations

import kermack as km
from kermack.web.answers import describe
from kermack.web.messages import Fields, Json, Scenario, Source, actions


def carried(request: Fields) -> Json:
    """What is kept of the scenario under the model ``to``, and the names of what is ``dropped``."""
    target = request.part("to").with_({key: request.text(key) for key in ("time_unit", "calendar")})
    old, new = Source.of(request), Source.of(target)
    before, after = ({each["name"]: each for each in describe.sliders(source)} for source in (old, new))
    values = request.values("set")
    kept = {name: value for name, value in values.items() if _alike(before.get(name), after.get(name))}

    def works(values: Json, interventions: list[Json]) -> bool:
        try:
            Scenario.of(target.with_({"set": values, "interventions": interventions})).model()
        except km.KermackError:
            return False
        return True

    if "N" not in kept and ("N" in values or abs(old.load().population - new.load().population) > 1e-9):
        kept = {name: value for name, value in kept.items() if after[name]["kind"] == "parameter"}
    if not works(kept, []):
        chosen: Json = {}
        for name in sorted(kept, key=lambda name: name != "N"):
            chosen |= {name: kept[name]} if works(chosen | {name: kept[name]}, []) else {}
        kept = chosen

    def applies(entry: Json) -> bool:
        """A new value means the same if the parameter does, or if it is given by way of the old value."""
        shared = [(name, str(value)) for name, value in entry.get("set", {}).items() if name in before]
        return all(name in text or _alike(before[name], after.get(name)) for name, text in shared)

    entries = zip(request.given.get("interventions", []), Scenario.of(request).interventions, strict=True)
    verdicts = [(given, entry, applies(entry) and works(kept, [given])) for given, entry in entries]
    measures, observe = (
        {each["expression"] for each in describe.observables(new.load())},
        request.part("observe"),
    )
    return {
        "set": kept,
        "interventions": [given for given, _, keep in verdicts if keep],
        "observe": {name: observe.text(name) for name in observe.given if observe.text(name) in measures},
        "dropped": [
            *(name for name in values if name not in kept),
            *(f"the intervention {actions(entry)}" for _, entry, keep in verdicts if not keep),
        ],
    }


def _alike(old: Json | None, new: Json | None) -> bool:
    """A parameter of the same name may mean something else, as its description then shows, or follow from others."""
    if not old or not new or old["kind"] != new["kind"]:
        return False
    if new["kind"] == "compartment" or new["name"] == "N":
        return True
    meanings = {(each["doc"] or "").partition(",")[0] for each in (old, new)} - {""}
    return len(meanings) < 2 and not (new["written"] and not old["written"])
