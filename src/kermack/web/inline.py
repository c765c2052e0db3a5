"""The explorer inside a notebook: it serves in the background, and its page is the cell's output."""

from __future__ import annotations

import atexit
import html
import socket
from typing import TYPE_CHECKING, Any

from kermack.views.notebook import running_cell, shell, show

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEIGHT = 760  # pixels
# A notebook that this computer serves may frame the page. Any other site still may not.
_NOTEBOOKS = b"http://localhost:* http://127.0.0.1:* https://localhost:* https://127.0.0.1:*"

_running: list[Served] = []


class Served:
    """An explorer that runs at ``address`` until ``stop()``, until its cell is run again, or until the kernel ends."""

    def __init__(self, explorer: Any, browser: bool) -> None:
        self.address: str = explorer.address
        self._explorer, self.port = explorer, explorer.port
        self._cell, self._run = running_cell()
        if browser:
            explorer.config.app = _framed(explorer.config.app)
        explorer.start()
        _running.append(self)
        atexit.register(self.stop)
        link = html.escape(self.address)
        frame = (
            f'<iframe src="{link}" title="The kermack explorer" allow="clipboard-write" '
            f'style="width:100%;height:{_HEIGHT}px;border:1px solid #ccc;background:white"></iframe>'
        )
        words = f'<p>The explorer is at <a href="{link}" target="_blank" rel="noopener">{link}</a></p>'
        show(frame * browser + words, repr(self))

    def stop(self) -> None:
        """Stop serving, and free the port."""
        if self in _running:
            _running.remove(self)
            atexit.unregister(self.stop)
            self._explorer.stop()

    def __repr__(self) -> str:
        return f"The explorer {'is' if self in _running else 'was'} at {self.address}"

    def _ipython_display_(self) -> None:
        """As the value of the cell that made it, it has been shown already."""
        if shell() is None or running_cell()[1] != self._run:
            print(self)


def cleared(port: int, usual: int) -> int:
    """The port to listen on, once the explorers that the new one replaces have stopped.

    Those are the ones from an earlier run of this cell, and one on a port that was asked for. If the ``usual``
    port is taken, any free one will do, so that a notebook can hold several.
    """
    cell, run = running_cell()
    for each in list(_running):
        if (cell and each._cell == cell and each._run != run) or each.port == port != usual:
            each.stop()
    if port == usual:
        try:
            socket.create_server(("127.0.0.1", usual)).close()
        except OSError:
            return 0
    return port


def _framed(app: ASGIApp) -> ASGIApp:
    """The same application with all its guards, but for who may show its page in a frame."""

    async def framed(scope: Scope, receive: Receive, send: Send) -> None:
        async def sent(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, value.replace(b"frame-ancestors 'none'", b"frame-ancestors " + _NOTEBOOKS))
                    for name, value in message["headers"]
                ]
            await send(message)

        await app(scope, receive, sent)

    return framed
