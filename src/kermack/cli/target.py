"""``--target-r0``, the command line's way to ``calibrate`` a model before a command uses it."""

from __future__ import annotations

import math
from typing import Any

import kermack as km
from kermack.base.summary import number
from kermack.cli.options import CHANGES


def calibrated(given: dict[str, Any], text: str) -> tuple[dict[str, Any], float]:
    """A command's options with the model changed and calibrated in them, and the R0 that was asked for."""
    from kermack.formats.scenarios import is_scenario_file

    value, _, by = text.partition(":")
    try:
        target = float(value)
    except ValueError:
        raise km.InputError(
            f'--target-r0 "{text[:40]}" is not a number', "Write 2.5, or 2.5:contacts to say what to scale."
        ) from None
    model = given.get("model", "sir")
    if is_scenario_file(model):
        raise km.InputError(
            "--target-r0 needs a model, and this is a scenario file",
            "Save a calibrated model for it to name: kermack convert MODEL new.toml --target-r0 2.5",
            file=model,
        )
    changes = {each.name: given[each.name] for each in CHANGES if each.name in given}
    if "data" in given:  # a fit's start is a time of its data
        changes.pop("start", None)
    try:
        model = km.calibrate(model, R0=target, by=by.strip() or "beta", **changes)
    except km.InputError as error:
        if not by and error.message.startswith('"beta" is not'):
            error.hint = f"Name the parameter to scale: --target-r0 {value}:NAME. {error.hint}"
        raise
    # The unit also tells a fit how to read its data, and giving it twice changes nothing.
    kept = {name: option for name, option in given.items() if name not in changes or name == "time_unit"}
    return kept | {"model": model}, target


def check_reached(result: Any, target: float) -> None:
    """Warn if R0 was moved again, by a scenario file's baseline or by ``--period``."""
    reached = result.R0 if hasattr(result, "R0") else km.analyze(result.model).R0
    if reached is not None and not math.isclose(reached, target, rel_tol=1e-5):
        result.warnings.append(
            f"R0 is {number(reached)}, not {target:g}: --target-r0 is applied before --period and scenario files."
        )
