"""``convert``: between TOML and SBML."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Unpack

from kermack.base.errors import InputError, KermackWarning
from kermack.base.files import PathLike, write_text
from kermack.formats.changes import Changes, changed, prepared
from kermack.formats.loading import ModelLike
from kermack.formats.sbml import to_sbml
from kermack.model.model import Model


def convert(model: ModelLike, out: PathLike, **changes: Unpack[Changes]) -> None:
    """Write a model to ``out``: as a model file if that ends in .toml, and as SBML if in .xml or .sbml."""
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out is {out!r:.60}, not a file's path", 'Give a path such as "model.xml".')
    suffix = Path(out).suffix.lower()
    if suffix not in (".toml", ".xml", ".sbml"):
        raise InputError(
            "the name does not say which format to write",
            "End it in .toml for a model file, or in .xml or .sbml for SBML.",
            file=os.fspath(out),
        )
    ready = (changed if suffix == ".toml" else prepared)(model, **changes)
    write_text(out, ready.to_toml() if suffix == ".toml" else to_sbml(ready))
    if suffix != ".toml" and (lost := _beyond_sbml(ready)):
        text = f"SBML has no place for {', nor for '.join(lost)}, so the file leaves that out. Keep the model file too."
        warnings.warn(text, KermackWarning, stacklevel=2)


def _beyond_sbml(model: Model) -> list[str]:
    declared = model._system.declared
    parts = {
        "[observations]": declared.observations,
        "[fit]": declared.fit,
        "the noise on a flow": any(flow.noise for flow in declared.flows.values()),
        f"the calendar (dates are written as times since {model.start})": declared.calendar,
    }
    return [name for name, held in parts.items() if held]
