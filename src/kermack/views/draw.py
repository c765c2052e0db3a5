"""From a result to the view that draws it."""

from __future__ import annotations

import importlib
import inspect
from typing import Any

from kermack.base.errors import InputError, suggest
from kermack.base.result import Result
from kermack.views.canvas import style


def draw(result: Result, ax: Any = None, **options: Any) -> Any:
    """Call the function that the result's ``_view`` names, as ``module:function``, in kermack's look."""
    module, _, name = getattr(result, "_view", "").partition(":")
    if not name:
        raise InputError(f"there is no plot of a {type(result).__name__}", "Give the result of a command.")
    view = getattr(importlib.import_module(f"kermack.views.{module}"), name)
    parameters = list(inspect.signature(view).parameters.values())[2:]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        known = [each.name for each in parameters]
        for key in options:
            if key not in known:
                raise InputError(f'this plot has no option "{key}"', suggest(key, known, "options"))
    with style.look():
        return view(result, ax, **options)


def picture(result: Result, format: str = "png", **options: Any) -> bytes:
    """A result's plot as the bytes of a "png", "svg" or "pdf" file. The options are those of its ``plot``.

    It opens no window and leaves no figure behind, and may be called from any thread.
    """
    if not isinstance(result, Result):
        raise InputError(f"there is no plot of a {type(result).__name__}", "Give the result of a command.")
    with style.headless():
        return style.render(result.plot(**options), format)
