"""The notebook's kernel, if this code runs in one. IPython is never imported here."""

from __future__ import annotations

import sys
import threading
from typing import Any


def shell() -> Any:
    """The kernel's shell. There is none in a script or a terminal, nor for a thread that runs no cell."""
    ipython = sys.modules.get("IPython")
    found = (
        ipython.get_ipython() if ipython and threading.current_thread() is threading.main_thread() else None
    )
    return found if getattr(found, "kernel", None) else None


def running_cell() -> tuple[str | None, int]:
    """The cell's identity, if the notebook tells it, and the number of this run of a cell."""
    request = getattr(shell(), "parent_header", None) or {}
    return request.get("metadata", {}).get("cellId"), shell().execution_count


def show(html: str, text: str, identity: str | None = None, update: bool = False) -> None:
    """Put this in the cell's output; or with ``update``, in the place of what has that ``identity``."""
    content = {"text/html": html, "text/plain": text}
    shell().display_pub.publish(
        content, transient={"display_id": identity} if identity else None, update=update
    )
