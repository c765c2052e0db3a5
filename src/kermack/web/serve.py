"""``serve``: listen on loopback, open the page, and run until interrupted."""

from __future__ import annotations

import os
import threading
import webbrowser
from typing import Any

import kermack as km
from kermack.base.errors import require
from kermack.views.notebook import shell
from kermack.web import inline
from kermack.web.access import LOOPBACK, listening

PORT = 8765


def serve(
    model: km.Model | str | os.PathLike[str] | None = None,
    *,
    port: int = PORT,
    browser: bool = True,
    host: str = LOOPBACK,
    **changes: Any,
) -> inline.Served | None:
    """Open the explorer in a browser, and serve it until Ctrl-C.

    It starts with ``model``, by default "sir", and listens on this computer only.

    port: where to listen; 0 takes any free port.
    browser: whether to open the page, or only to print its address.
    host: an address for other computers to reach, or "0.0.0.0" for all. They need the token in the printed link.

    In a notebook it shows the page in the cell and returns at once. What it returns has ``address`` and ``stop()``.
    """
    port = inline.cleared(port, PORT) if shell() else port
    explorer = Explorer("sir" if model is None else model, port, host, **changes)
    if shell():
        return inline.Served(explorer, browser)
    try:
        explorer.start()
        print(f"The explorer is at {explorer.address}  (Ctrl-C stops it)", flush=True)
        if browser:
            threading.Thread(target=webbrowser.open, args=(explorer.address,), daemon=True).start()
        explorer.wait()
    except KeyboardInterrupt:
        pass
    finally:
        explorer.stop()
    return None


class Explorer:
    """The server. It has a thread of its own, so it also runs where an event loop does, as in a notebook."""

    def __init__(
        self, model: km.Model | str | os.PathLike[str], port: int, host: str = LOOPBACK, /, **changes: Any
    ) -> None:
        uvicorn = require("uvicorn", "web", "The explorer")
        require("starlette", "web", "The explorer")
        from kermack.web.answers import first_scenario
        from kermack.web.app import application
        from kermack.web.work import Work

        first = first_scenario(model, changes)
        self._socket, access = listening(host, port)
        self.address, self.port = access.link, access.port
        self._work = Work()
        self.config = uvicorn.Config(
            application(first, access, self._work),
            log_config=None,
            access_log=False,
            lifespan="off",
            ws="none",
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=60,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(self.config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wait(self) -> None:
        while self._thread.is_alive():
            self._thread.join(0.2)  # on Windows, an endless wait is deaf to Ctrl-C

    def stop(self) -> None:
        self._work.close()
        self._server.should_exit = True
        if self._thread.is_alive():
            self._thread.join(3)
        self._socket.close()
