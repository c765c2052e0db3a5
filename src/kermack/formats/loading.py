"""Finding a model by its name, its file or its text."""

from __future__ import annotations

import functools
import os
from pathlib import Path

from kermack.base.errors import InputError, suggest
from kermack.base.files import PathLike, read_bytes
from kermack.formats.toml import MAX_BYTES, decode, parse_toml
from kermack.model.model import Model, build

ModelLike = Model | PathLike

_LIBRARY = Path(__file__).parents[1] / "model" / "library"


@functools.cache
def built_in_names() -> tuple[str, ...]:
    return tuple(
        sorted(
            (file.stem for file in _LIBRARY.glob("*.toml")), key=lambda name: (len(name.split("-")[0]), name)
        )
    )


@functools.cache
def _built_in(name: str) -> Model:
    return build(*parse_toml((_LIBRARY / f"{name}.toml").read_text("utf-8"), name), None)


def load(model: ModelLike) -> Model:
    """The model with this built-in name, or in this TOML or SBML file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"a model was expected, not {type(model).__name__}",
            "Give a Model, a built-in name or a file's path.",
        )
    name = os.fspath(model)
    if name in built_in_names() or (name.lower() in built_in_names() and not os.path.isfile(name)):
        return _built_in(name.lower())
    if not os.path.exists(name) and not Path(name).suffix:
        if os.path.isfile(name + ".toml"):
            raise InputError(f'there is no model "{name}"', f'Did you mean "{name}.toml"?')
        raise InputError(
            f'"{name[:100]}" is neither a built-in model nor a file',
            suggest(name, built_in_names(), "built-in models"),
        )
    return _from_text(decode(read_bytes(name, MAX_BYTES), name), name, Path(name).parent)


def loads(text: str) -> Model:
    """The model in this TOML or SBML text. It cannot read files, so the text may come from anyone."""
    if not isinstance(text, str):
        raise InputError(
            f"a model's text was expected, not {type(text).__name__}", "To read a file, use load()."
        )
    return _from_text(text, None, None)


def _from_text(text: str, file: str | None, folder: Path | None) -> Model:
    if text.lstrip("\ufeff \t\r\n").startswith("<"):  # no TOML text starts so
        from kermack.formats.sbml import from_sbml

        return from_sbml(text, file)
    return build(*parse_toml(text, file), folder)
