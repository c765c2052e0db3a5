"""A model expanded into one graph of expressions, and evaluated with NumPy."""

from typing import TYPE_CHECKING

from kermack.base.exports import on_demand

if TYPE_CHECKING:
    from . import checks as checks
    from .arrays import Arrays as Arrays
    from .expansion import expand as expand
    from .graph import (
        ARITHMETIC as ARITHMETIC,
        CHANGING as CHANGING,
        LOGICAL as LOGICAL,
        STATEFUL as STATEFUL,
        Graph as Graph,
        Node as Node,
    )
    from .scope import Scope as Scope
    from .system import (
        START as START,
        Channel as Channel,
        Control as Control,
        Handles as Handles,
        Measure as Measure,
        Setting as Setting,
        System as System,
        Term as Term,
        Trigger as Trigger,
        own_measures as own_measures,
    )
else:
    __getattr__ = on_demand(__name__)
