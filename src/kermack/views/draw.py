"""From a result to the view that draws it."""

from __future__ import annotations

import importlib
import inspect
import textwrap
from typing import Any

import numpy as np

from kermack.base.errors import InputError, suggest
from kermack.base.result import Result
from kermack.views.canvas import style

_OPTIONS = {
    "ax": "Matplotlib axes to draw on: one for each panel, or a single one. By default, a new figure.",
    "by": "a dimension of the strata, to draw a line for each of its levels.",
    "kind": "which of the plots above to draw.",
    "label": "this spectrum's name in the legend.",
    "log": "whether the scale is logarithmic.",
    "model": "whose forecasts to draw.",
    "of": 'what to draw: a name or an expression, or a list of them, as in of=["I", "new(infection)"].',
    "outcome": '"final_size", "peak", "peak_time", "final", "R0", or a flow for its total.',
    "outcomes": "whether to draw the panels of outcomes beneath.",
    "paths": "how many single runs to draw.",
    "stack": "whether to draw stacked areas in place of lines.",
    "starts": 'a number of starts; or each one\'s initial values, ["I=0.1", "I=0.2"]; or "varied" for the sweep\'s own.',
    "title": "the title, drawn as typed; an empty one leaves it out.",
}
_TITLE_WIDTH = 8.5  # characters to an inch


def _view(result: Result | type[Result]) -> Any:
    """The function that a result's ``_view`` names, as ``module:function``."""
    module, _, name = getattr(result, "_view", "").partition(":")
    if not name:
        raise InputError(f"there is no plot of a {type(result).__name__}", "Give the result of a command.")
    return getattr(importlib.import_module(f"kermack.views.{module}"), name)


def _options(view: Any) -> list[inspect.Parameter]:
    title = inspect.Parameter("title", inspect.Parameter.KEYWORD_ONLY, default=None)
    own = list(inspect.signature(view).parameters.values())[2:]
    return [*(each.replace(annotation=each.empty) for each in own), title]


def described(kind: type[Result]) -> tuple[list[inspect.Parameter], str]:
    """The keywords of a kind of result's plot, and its help."""
    view = _view(kind)
    options = _options(view)
    lines = [f"{name}: {_OPTIONS[name]}" for name in ("ax", *(each.name for each in options))]
    returns = "Returns the axes, or an array of them for several panels."
    return options, "\n\n".join([inspect.getdoc(view) or "Draw the result.", "\n".join(lines), returns])


def draw(result: Result, ax: Any = None, **options: Any) -> Any:
    """Call the result's view, in kermack's look."""
    view = _view(result)
    only = [each.name for each in _options(view)]
    for key in options:
        if key not in only:
            raise InputError(f'this plot has no option "{key}"', suggest(key, only, "options"))
    for key in ("title", "label"):
        if not isinstance(options.get(key), str | None):
            raise InputError(f"{key} is {options[key]!r:.40}", "Give it as text.")
    title = options.pop("title", None)
    with style.look():
        axes = view(result, ax, **options)
        if title is not None:
            _entitle(list(np.ravel(np.array(axes, object))), title, own=ax is None)
        return axes


def _entitle(axes: list[Any], title: str, own: bool) -> None:
    """Put the title in the place of the plot's own, and above any titles that name panels."""
    first = axes[0]
    whole = first.figure.figure
    width = whole.get_figwidth() * (1 if own else first.get_position().width + 0.1)
    wrapped = [
        part for line in title.splitlines() for part in textwrap.wrap(line, int(_TITLE_WIDTH * width) + 1)
    ]
    words = "\n".join(style.text(line, most=len(line)) for line in wrapped[:6])
    named = sum(bool(each.get_title()) for each in axes if each.figure is first.figure) > 1
    beside = any(
        each.get_position().x0 > first.get_position().x1 for each in axes if each.figure is first.figure
    )
    if own and not first.axison:  # a diagram fills its figure, which must grow to make room
        room, height = 0.12 + 0.22 * len(wrapped[:6]) if words else 0, whole.get_figheight()
        whole.set_figheight(height + room)
        first.set_position((0, 0, 1, height / (height + room)))
        whole.suptitle(words, y=1 - 0.1 / (height + room))
    elif own and (whole.get_suptitle() or named or beside):
        if not (whole.get_suptitle() or named):
            first.set_title("")
        whole.suptitle(words)
    else:
        first.set_title("\n".join(filter(None, [words, first.get_title() * named])))


def picture(result: Result, format: str = "png", **options: Any) -> bytes:
    """A result's plot as the bytes of a "png", "svg" or "pdf" file. The options are those of its ``plot``.

    It opens no window and leaves no figure behind, and may be called from any thread.
    """
    if not isinstance(result, Result):
        raise InputError(f"there is no plot of a {type(result).__name__}", "Give the result of a command.")
    with style.headless():
        return style.render(result.plot(**options), format)
