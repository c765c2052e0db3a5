"""A model or scenario file that names other files, which come with it from the browser.

A name is only ever looked up among those uploads. The values that it gives are then written into the text.
"""

from __future__ import annotations

import json
import os
import re
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kermack as km
from kermack.web.messages import Json

_SECTIONS = ("strata", "compartments", "parameters")


class MissingFilesError(km.InputError):
    """The ``names`` that were not among the uploads."""

    def __init__(self, names: list[str]) -> None:
        self.names = list(dict.fromkeys(names))
        listed = ", ".join(f'"{name:.80}"' for name in self.names[:10])
        super().__init__(
            f"the file also needs {listed}",
            "Open or drop what is missing now, or choose all of them together.",
        )


def decoded(raw: bytes) -> str:
    try:
        text = raw.decode(json.detect_encoding(raw))  # UTF-8, -16 or -32, with or without a mark
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return re.sub(r"\r\n?", "\n", text)


def standing_alone(text: str, files: dict[str, bytes], scenarios: bool) -> tuple[str, list[str]]:
    """The text with the values of its files written in, and the names of the uploads that it used."""
    with tempfile.TemporaryDirectory(prefix="kermack-") as folder:
        uploads = _Uploads(files, Path(folder))
        try:
            return (uploads.scenarios if scenarios else uploads.model)(text), uploads.used
        except km.KermackError as error:
            place = re.escape(folder + os.sep) + r"\d+" + re.escape(os.sep)
            error.message, error.hint = (re.sub(place, "", each) for each in (error.message, error.hint))
            raise


def _document(text: str) -> Json:
    """Nothing where the text is faulty, which the library then explains."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return {}


def _naming(holder: Json, sections: tuple[str, ...]) -> Iterator[tuple[str, str, Json]]:
    for section in sections:
        table = holder.get(section)
        for name, entry in table.items() if isinstance(table, dict) else ():
            if isinstance(entry, dict) and "file" in entry:
                yield section, name, entry


def _base(name: object) -> str:
    """A browser does not say which folder a file is in."""
    return re.split(r"[/\\]", str(name))[-1]


class _Uploads:
    def __init__(self, files: dict[str, bytes], folder: Path) -> None:
        self._files = {_base(name).casefold(): (name, content) for name, content in files.items()}
        self._folder, self._paths = folder, dict[str, str]()
        self.used: list[str] = []

    def _contents(self, names: list[Any]) -> list[bytes]:
        if missing := [_base(name) for name in names if _base(name).casefold() not in self._files]:
            raise MissingFilesError(missing)
        for name in map(str, names):
            if (other := self._paths.setdefault(_base(name).casefold(), name)).lstrip("./") != name.lstrip(
                "./"
            ):
                raise km.InputError(
                    f'"{other:.80}" and "{name:.80}" have the same name', "Rename one of them."
                )
        found = [self._files[_base(name).casefold()] for name in names]
        self.used += [name for name, _ in found]
        return [content for _, content in found]

    def _place(self, entries: list[Json]) -> None:
        """Point each entry at a copy of its upload."""
        for entry, content in zip(entries, self._contents([each["file"] for each in entries]), strict=True):
            name = re.sub(r"[^\w.-]", "_", _base(entry["file"]), flags=re.ASCII)[-80:].strip(".") or "file"
            path = self._folder / str(list(self._paths).index(_base(entry["file"]).casefold())) / name
            if not path.exists():
                path.parent.mkdir(exist_ok=True)
                path.write_bytes(content)
            entry["file"] = str(path)

    def model(self, text: str) -> str:
        document = _document(text)
        entries = [entry for _, _, entry in _naming(document, _SECTIONS)]
        if not entries:
            return text
        self._place(entries)
        try:
            return km.Model(**document).to_toml()
        except TypeError:
            raise km.InputError(
                "the model has a key that is unknown, or lacks its compartments or flows",
                "`kermack show` on the command line says which.",
            ) from None

    def _named_model(self, model: Any) -> Any:
        if isinstance(model, dict):
            return self.model(_toml(model)) if any(_naming(model, _SECTIONS)) else model
        if not isinstance(model, str) or model.lower() in list(km.models()):
            return model
        text = model if "\n" in model else decoded(self._contents([model])[0])
        return km.loads(text).to_toml() if text.lstrip().startswith("<") else self.model(text) + "\n"

    def scenarios(self, text: str) -> str:
        document = _document(text)
        named = document.get("scenarios")
        tables = [document, document.get("baseline"), *(named.values() if isinstance(named, dict) else ())]
        for holder in (each for each in tables if isinstance(each, dict)):
            if "model" in holder:
                holder["model"] = self._named_model(holder["model"])
            for section, name, entry in list(_naming(holder, ("param", "set"))):
                self._place([entry])
                own = {"model": holder.get("model", document.get("model", ""))}
                model = km.Scenarios.loads(_toml(own)).models()["baseline"]
                declared = section == "param" or name.partition("[")[0] not in {
                    **model.parameters,
                    **model.compartments,
                }
                written = (model.declare if declared else model.set)({name: entry}).to_dict()
                holder[section][name] = (written["compartments"] | written.get("parameters", {}))[name]
        return _toml(document) if self.used else text


def _toml(document: Json) -> str:
    return "".join(f"{_value(key)} = {_value(item)}\n" for key, item in document.items())


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_value(key)} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
