"""``models``: what is built in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from kermack.base.result import Result
from kermack.base.summary import Section
from kermack.formats.loading import built_in_names, load
from kermack.model.model import Model

if TYPE_CHECKING:
    import pandas as pd


class Catalogue(Result):
    """The built-in models. Iterating gives their names, and ``catalogue["sir"]`` the model."""

    def __init__(self) -> None:
        self.warnings = []

    def __iter__(self) -> Iterator[str]:
        return iter(built_in_names())

    def __len__(self) -> int:
        return len(built_in_names())

    def __getitem__(self, name: str) -> Model:
        return load(name)

    def to_pandas(self) -> pd.DataFrame:
        """A row for each model."""
        import pandas as pd

        return pd.DataFrame(
            {key: ", ".join(value) if isinstance(value, list) else value for key, value in entry.items()}
            for entry in self._entries()
        )

    def _entries(self) -> list[dict[str, Any]]:
        return [
            {
                "name": name,
                "title": declared.name,
                "doc": declared.doc,
                "compartments": list(declared.compartments),
                "parameters": list(declared.parameters),
            }
            for name, declared in ((name, load(name)._system.declared) for name in self)
        ]

    def _fields(self) -> dict[str, Any]:
        from kermack.tables.files import BUILT_IN

        return {"models": self._entries(), "data": list(BUILT_IN)}

    def _sections(self) -> list[Section]:
        fields = self._fields()
        rows = [
            (each["name"], ", ".join(name for name in each["parameters"] if name != "N"), each["doc"])
            for each in fields["models"]
        ]
        note = "In each, N is the initial population. It is 1 until it is set, so that values are fractions."
        return [
            Section("Built-in models", ("name", "parameters besides N", "about"), rows, [note]),
            Section("Built-in data", notes=[", ".join(fields["data"])]),
        ]


def models() -> Catalogue:
    """The built-in models and data. Iterating gives the models' names."""
    return Catalogue()
