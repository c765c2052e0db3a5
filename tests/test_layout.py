"""Folders stay small, and a room is entered only through its ``__init__``."""

import ast
import importlib
from pathlib import Path

import pytest

import kermack as km

SOURCE = Path(km.__file__).parent
ROOMS = [".".join(file.parent.parts[-3:]) for file in sorted(SOURCE.glob("*/*/__init__.py"))]


def imports(file):
    return [node for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.ImportFrom)]


def test_no_folder_holds_more_than_a_dozen_source_files():
    folders = [file.parent for file in SOURCE.rglob("[!_]*") if file.suffix in (".py", ".js")]
    assert [folder for folder in set(folders) if folders.count(folder) > 12] == []


def test_other_rooms_use_only_what_a_room_exports():
    for file in SOURCE.glob("*/**/*.py"):
        own = ".".join(file.relative_to(SOURCE.parent).parts[:3])
        for node in imports(file):
            room = ".".join((node.module or "").split(".")[:3])
            if room in ROOMS and room != own:
                door = SOURCE.parent.joinpath(*room.split("."), "__init__.py")
                exported = {name.name for each in imports(door) if each.level for name in each.names}
                assert node.module == room, file
                assert {name.name for name in node.names} <= exported, file


@pytest.mark.parametrize("name", ROOMS)
def test_a_room_says_what_it_is_for_and_no_file_hides_an_export(name):
    room = importlib.import_module(name)
    assert room.__doc__
    exports = [
        alias.name
        for node in imports(Path(room.__file__))
        if node.level and node.module
        for alias in node.names
    ]
    assert not set(exports) & {file.stem for file in Path(room.__file__).parent.glob("*.py")}
    assert all(hasattr(room, each) for each in exports)
