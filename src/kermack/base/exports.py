"""A room's exports, which load on first use so that a command starts with only what it needs."""

from __future__ import annotations

import ast
import functools
import importlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any


def on_demand(package: str) -> Callable[[str], Any]:
    """A ``__getattr__`` that makes the relative imports which the package's ``__init__`` shows to type checkers."""
    module = sys.modules[package]

    @functools.cache
    def homes() -> dict[str, str | None]:
        statements = ast.parse(Path(str(module.__file__)).read_bytes()).body
        imports = [each for block in statements if isinstance(block, ast.If) for each in block.body]
        return {
            name.name: each.module
            for each in imports
            if isinstance(each, ast.ImportFrom)
            for name in each.names
        }

    def export(name: str) -> Any:
        if name not in homes():
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        home = importlib.import_module(f"{package}.{homes()[name] or name}")
        setattr(module, name, getattr(home, name) if homes()[name] else home)
        return getattr(module, name)

    return export


def when_used(module: str) -> Any:
    """A stand-in for a module, which is imported when something of it is first read."""

    class Module:
        def __getattr__(self, name: str) -> Any:
            setattr(self, name, getattr(importlib.import_module(module), name))
            return getattr(self, name)

    return Module()
